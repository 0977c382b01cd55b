"""The join engines against the dense result, with each route forced in turn."""

import functools
import random
from collections import Counter

import numpy as np
import pytest

import ted_dask as td
from ted_dask.engines import direct
from ted_dask.model.batch import Batch, Candidates
from ted_dask.model.copies import Copies
from ted_dask.model.costs import RNADISTANCE, UNIT, Costs
from ted_dask.model.tree import Tree
from ted_dask.model.weights import Weights
from ted_dask.search import by_size, stages
from ted_dask.search.block import Block
from ted_dask.search.bounds.strings import align
from ted_dask.search.by_size import BySize
from ted_dask.search.digests import digests_of, new_keys
from ted_dask.search.estimates import quickest
from ted_dask.search.floor import Floor
from ted_dask.search.forecast import forecast
from ted_dask.search.indexes.key_index import KEY_INDEXES
from ted_dask.search.indexes.size_search import NO_ROW
from ted_dask.search.label_hashes import label_hashes
from ted_dask.search.neighbours import NO_NEIGHBOUR, Neighbours
from ted_dask.search.query import Query
from ted_dask.search.ranking import Ranking
from ted_dask.search.verify import Verifier, largest_distance
from ted_dask.search.within import within
from tests import naive
from tests.engines.banded.test_banded import edited

COSTS = {
    **naive.COSTS,
    "free renames": Costs(2, 3, 0),
    "cheap renames": Costs(1, 1, {("a", "b"): 0.1}),
    "tenths": Costs(0.1, 0.1, 0.1),
}


def families(seed, count, most_nodes, labels="abc"):
    """Trees that are mostly a few edits from an earlier one, with duplicates and single nodes."""
    rng, trees = random.Random(seed), []
    while len(trees) < count:
        if trees and rng.random() < 0.8:
            trees.append(edited(rng, rng.choice(trees), rng.randint(0, 3), labels))
        else:
            nodes = rng.choice([1, 2, rng.randint(1, most_nodes), most_nodes])
            trees.append(naive.random_tree(rng, nodes, labels))
    return Batch.of(trees)


def chained(trees):
    """In two parts, whose vocabularies overlap."""
    return Batch.chain([trees[: len(trees) // 2], trees[len(trees) // 2 :]])


@pytest.fixture(params=[*KEY_INDEXES, "size index", "tiles"])
def route(request):
    return request.param


def query_of(trees, costs, limit, rows=None, ends=None, **fields):
    rows = range(len(trees)) if rows is None else rows
    everyone = np.full(len(rows), NO_ROW)
    limits = np.full(len(rows), largest_distance(costs, limit), costs.dtype)
    return Query(trees, rows, limits, everyone if ends is None else ends, everyone)._replace(
        **fields
    )


def singles(trees, first=0):
    rows = np.arange(first, first + len(trees))
    return Copies(rows, np.ones(len(rows), int), trees.node_counts, np.zeros(len(rows)))


def candidates(trees, name, labelled, edits):
    """The lower bound of each pair; `edits + 1` where the index has ruled it out."""
    block, query = Block(chained(trees)), query_of(chained(trees), UNIT, edits)
    if index := block.key_index(name, labelled, edits):
        found = index.candidates(
            query.trees, query.rows, np.full(len(trees), len(trees)), Counter()
        )
    else:
        search = BySize(query, block, UNIT, Floor(1, labelled, True))
        found = search.candidates(np.arange(len(trees)), Counter())
    bounds = np.full((len(trees), len(trees)), edits + 1)
    for left, right, least in found:
        bounds[left, right] = least
    return bounds


@functools.cache
def known(name):
    trees = families(1, 110, 40, "abcdefgh")
    return trees, direct.cross(trees, trees, COSTS[name])


def rows_of(columns):
    return sorted(zip(*(column.tolist() for column in columns), strict=True))


def dense_within(dense, limit, allowed):
    left, right = np.nonzero((dense <= limit) & allowed)
    return rows_of((left, right, dense[left, right]))


def near_rows(found):
    return sorted(
        row
        for probes, others, distances, is_backward in found
        for row in rows_of((*(probes, others)[:: -1 if is_backward else 1], distances))
    )


def self_join(trees, costs, limit, route, backward=(True,)):
    block, counts = Block(chained(trees)), Counter()
    query = query_of(block.trees, costs, limit, ends=np.arange(len(trees)))
    return near_rows(within(query, block, costs, route, counts, backward)), counts


@pytest.mark.parametrize("name", COSTS)
def test_self_join_equals_the_filtered_dense_result(name, route):
    trees, dense = known(name)
    occurring = np.unique(dense).tolist()
    apart = ~np.eye(len(trees), dtype=bool)
    # Each limit is a distance that occurs, or lies just under one.
    for limit in [*occurring[:4], occurring[6], np.nextafter(occurring[6], 0).item(), 1e30]:
        found, counts = self_join(trees, COSTS[name], limit, route, (True, False))
        assert found == dense_within(dense, limit, apart)
        assert counts.total() == apart.sum()
        assert min(counts.values()) >= 0
    if route not in KEY_INDEXES:  # none of which serves the last limit
        assert bool(counts[stages.SCANNED]) == (route == "tiles" or name == "free")


@pytest.mark.parametrize("name", ["unit", "asymmetric", "fractional", "free", "functions"])
def test_join_of_two_corpora_equals_the_filtered_dense_result(name, route):
    trees, dense = known(name)
    limit, costs = np.unique(dense)[3].item(), COSTS[name]
    query = query_of(chained(trees[60:]), costs, limit, range(5, 50))
    expected = dense_within(dense[65:, :60], limit, True)
    assert expected
    assert near_rows(within(query, Block(chained(trees[:60])), costs, route, Counter())) == expected


@pytest.mark.parametrize("route", ["size index", "tiles"], indirect=True)
def test_each_probe_has_its_own_limit_and_turn(route):
    (trees, dense), rng = known("weighted"), np.random.default_rng(0)
    limits, turns = rng.integers(0, 40, len(trees)), rng.permutation(len(trees)) - 20
    ends, own = rng.integers(0, 100, len(trees)), np.arange(len(trees))
    query, counts = Query(trees, range(len(trees)), limits, ends, own, turns), Counter()
    is_met = (turns < ends[:, None]) & (own != own[:, None])
    found = near_rows(within(query, Block(trees), COSTS["weighted"], route, counts))
    assert found == dense_within(dense, limits[:, None], is_met)
    assert counts.total() == is_met.sum()


@pytest.mark.parametrize("name", sorted(COSTS.keys() - {"free"}))
@pytest.mark.parametrize(("k", "rank"), [(1, None), (4, None), (109, None), (3, 0), (3, 3)])
def test_ranking_finds_the_nearest_or_else_a_radius_that_holds_them(name, k, rank):
    (trees, dense), costs = known(name), COSTS[name]
    limit = largest_distance(costs, None if rank is None else np.unique(dense)[rank].item())
    best, is_crowded = Neighbours(np.full(len(trees), limit, costs.dtype), k), False
    for first in (70, 0):
        block = trees[first : first + 70]
        own = np.arange(len(trees)) - first
        own[(own < 0) | (own >= len(block))] = NO_ROW
        groups = singles(block, first)
        is_crowded |= Ranking(best, chained(trees), own, Block(chained(block)), groups, costs).run()
    found = rows_of(best.pairs())
    assert not is_crowded.all()
    for left, distances in enumerate(dense.tolist()):
        nearest = sorted((d, j) for j, d in enumerate(distances) if j != left and d <= limit)[:k]
        assert all(d <= best.radii[left] for d, _ in nearest)
        assert is_crowded[left] or sorted((d, j) for i, j, d in found if i == left) == nearest


def test_ranking_gives_up_where_the_bounds_single_nothing_out():
    """All have the same shape and the same labels, in other places."""
    rng = random.Random(0)
    trees = Batch.of(Tree(rng.sample("abcdefghij", 10), range(10, 0, -1)) for _ in range(200))
    best = Neighbours(np.full(200, 99), 2)
    ranking = Ranking(best, trees, np.arange(200), Block(trees), singles(trees), UNIT)
    assert ranking.run().all()
    assert sum(ranking.counts[stage] for stage in (stages.BANDED, stages.IN_FULL)) <= 4 * 200


@pytest.mark.parametrize("labels", ["a", "ab", "abcdefghijklmnopqrstuvwxyz"])
@pytest.mark.parametrize("name", [*KEY_INDEXES, "size index"])
def test_every_index_and_lower_bound_holds_by_the_definition(labels, name):
    trees = families(2, 36, 8, labels)
    for edits in range(6):
        bounds = candidates(trees, name, True, edits)
        assert (bounds <= naive_distances(labels)).all()
        assert (bounds > edits).any()


@pytest.mark.parametrize("name", ["unit", "weighted", "asymmetric", "fractional", "free renames"])
@pytest.mark.parametrize(
    ("route", "stage"),
    [("band", stages.BANDED), ("together", stages.IN_FULL), ("alone", stages.LARGE)],
)
def test_larger_trees_are_verified_by_each_route(name, route, stage):
    rng, costs = random.Random(5), COSTS[name]
    roots = [naive.random_tree(rng, nodes, "ab", 0.5) for nodes in (90, 300)]
    trees = Batch.of(
        edited(rng, root, rng.randint(0, 14), "ab")
        for root in roots
        for _ in range(6 if route == "alone" else 12)
    )
    dense, counts = direct.cross(trees, trees, costs).ravel(), Counter()
    left, right = np.divmod(np.arange(len(dense)), len(trees))
    verifier = Verifier(trees, trees, costs, Floor.of(costs), counts, route)
    for limit in np.quantile(dense, [0.1, 0.25, 0.45], method="lower"):
        found = verifier.distances(Candidates(left, right, 0 * left), np.full(len(left), limit))
        assert (found[dense <= limit] == dense[dense <= limit]).all()
        assert (found[dense > limit] > limit).all()
    assert [s for s in (stages.BANDED, stages.IN_FULL, stages.LARGE) if counts[s]] == [stage]


@functools.cache
def naive_distances(labels):
    trees = list(families(2, 36, 8, labels))
    return np.array([[naive.distance(a, b) for b in trees] for a in trees])


@pytest.mark.parametrize("name", ["unit", "weighted", "asymmetric", "fractional", "tenths"])
def test_alignment_bounds_enclose_the_distance(name):
    trees, dense = known(name)
    left, right = np.indices(dense.shape).reshape(2, -1)
    pairs, hashes = Candidates(left, right, 0 * left), (label_hashes(trees, True),) * 2
    weights = Weights.of(COSTS[name], trees, trees)
    edits, upper = align(
        trees.packed, trees.packed, hashes, weights, pairs, np.full(dense.size, 99)
    )
    assert (edits <= Floor.of(COSTS[name]).edits(dense.ravel())).all()
    assert (weights.to_distance(upper) >= dense.ravel()).all()
    near = known("unit")[1].ravel() == 1
    assert (weights.to_distance(upper) == dense.ravel())[near].mean() > 0.5


def test_shape_bound_holds_across_words_and_bands():
    trees = families(3, 70, 150, "a")
    dense = direct.cross(trees, trees, UNIT)
    for edits in (3, 31, 33, 400):
        bounds = candidates(trees, "size index", False, edits)
        assert (bounds <= dense).all()
        # Stopping early rules out no pair that the whole subsequence would let through.
        assert (bounds == candidates(trees, "size index", False, 400).clip(max=edits + 1)).all()
    sizes = trees.node_counts
    assert (bounds > abs(sizes - sizes[:, None])).sum() > 300


@pytest.mark.parametrize(
    ("costs", "cost", "labelled"),
    [
        (UNIT, 1, True),
        (RNADISTANCE, 1, True),
        (Costs(4, {"x": 3, None: 5}, 2), 2, True),
        (Costs(2, 2, {("a", "a"): 0, None: 3}), 2, True),
        (Costs(2, 3, 0), 2, False),
        (Costs(1, 1, lambda a, b: 0 if a.lower() == b.lower() else 1), 1, False),
        (Costs(len, len, lambda a, b: 7), 1, True),
        (Costs({"x": 0}), 0, True),
    ],
)
def test_floor(costs, cost, labelled):
    labels = Batch.of([Tree(["a", "A", "bb"], [3, 1, 1])]).vocabulary
    assert Floor.of(costs, [labels])[:2] == (cost, labelled)


def test_a_rename_function_is_not_asked_about_all_pairs_of_many_labels():
    asked = []
    costs = Costs(rename=lambda old, new: asked.append(old) or 1)
    chains = [Tree([f"{n}-{i}" for i in range(n)], range(n, 0, -1)) for n in range(1, 61)]
    found, _ = self_join(Batch.of(chains + chains[-2:]), costs, 0, "size index")
    assert found == [(58, 60, 0), (59, 61, 0)]
    assert len(asked) < 20_000


def test_bolzano_counts_equal_tjoins(data, route):
    trees = td.read(data / "bracket/bolzano129.bracket")
    counts = [len(self_join(trees, UNIT, limit, route)[0]) for limit in range(1, 16)]
    assert counts == [2, 11, 17, 40, 60, 102, 129, 162, 186, 220, 259, 312, 350, 378, 429]


def test_the_route_is_chosen_from_the_corpus():
    rng = random.Random(4)
    shapes = Batch.of(naive.random_tree(rng, 80, "ab") for _ in range(800))
    fields = [[f"{rng.random()}" for _ in range(8)] for _ in range(800)]
    records = Batch.of(Tree(["record", *values], [9] + [1] * 8) for values in fields)
    chosen = [
        quickest(forecast(trees[:50], trees[50:], 30_000, UNIT, edits).routes, 30_000)[0]
        for trees, edits in [(records, 3), (shapes, 1), (shapes, 15)]
    ]
    assert chosen == [*KEY_INDEXES, by_size.NAME]
    for edits, in_tiles in [(15, False), (99, True)]:
        assert (
            bool(self_join(shapes[:200], UNIT, edits, by_size.NAME)[1][stages.SCANNED]) == in_tiles
        )


def test_digests_tell_trees_apart_whatever_their_vocabulary():
    texts = ["{ab{c}}", "{a{bc}}", "{a{b}{c}}", "{a{b{c}}}", "{{}}", "{}", "{\0}", "{abcdefg}"]
    trees = [*map(td.parse, texts), td.parse("{abcdefg\0}"), *set(families(6, 300, 9))]
    keys, order = new_keys(), np.random.default_rng(0).permutation(len(set(trees)))
    trees = list(dict.fromkeys(trees))
    digests = digests_of(Batch.of(trees), keys)
    assert len(np.unique(digests[:, 0])) == len(np.unique(digests[:, 1])) == len(trees)
    assert (digests_of(Batch.of(trees[at] for at in order), keys) == digests[order]).all()


@pytest.mark.parametrize("places", [1, 5, 32, 100])
@pytest.mark.parametrize("kind", [np.int64, np.float64])
def test_neighbours_keep_the_least_offers_in_runs_of_any_length(places, kind):
    rng = np.random.default_rng(places)
    limits = np.array([0, 3, 9, 99], kind)
    best, offered = Neighbours(limits, places), [[] for _ in limits]
    for rows in np.split(rng.permutation(3000), np.sort(rng.integers(0, 3000, 12))):
        owners, distances = np.sort(rng.integers(0, 4, len(rows))), rng.integers(0, 30, len(rows))
        best.offer(owners, rows, distances.astype(kind))
        for owner, distance, row in zip(owners, distances, rows, strict=True):
            offered[owner] += [(distance, row)] * int(distance <= limits[owner])
        for owner, limit in enumerate(limits):
            wanted = sorted(offered[owner] + [(limit, NO_NEIGHBOUR)] * places)[:places]
            assert sorted(zip(best.distances[owner], best.rows[owner], strict=True)) == wanted
            assert (best.radii[owner], best.last_rows[owner]) == wanted[-1]


@pytest.mark.parametrize("places", [1, 5, 32, 100])
def test_neighbours_keep_the_least_of_a_tile_over_groups_of_copies(places):
    rng, rows = np.random.default_rng(places), np.arange(900)
    copies = Copies.of(rows, np.where(rows % 3, rows, rows % 21), rows, rows)
    limits, owners, groups = np.array([0, 9, 99]), np.array([2, 0, 1]), rng.permutation(len(copies))
    tile, is_met = rng.integers(0, 30, (3, len(groups))), rng.random((3, len(groups))) < 0.9
    best = Neighbours(limits, places)
    best.offer_tile(copies, owners, groups, tile, is_met)
    for owner, distances, met in zip(owners, tile, is_met, strict=True):
        offered = zip(distances[met], groups[met], strict=True)
        every = [(d, row) for d, group in offered for row in copies.take([group]).rows]
        wanted = sorted(every + [(limits[owner], NO_NEIGHBOUR)] * places)[:places]
        assert sorted(zip(best.distances[owner], best.rows[owner], strict=True)) == wanted
