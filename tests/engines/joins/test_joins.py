"""The join engines against the dense result, with each index forced in turn."""

import functools
import random
from collections import Counter

import numpy as np
import pytest

from ted_dask import formats
from ted_dask.engines import direct
from ted_dask.engines.joins import stages
from ted_dask.engines.joins.block import Block
from ted_dask.engines.joins.floor import Floor
from ted_dask.engines.joins.key_index import LabelIndex, SegmentIndex
from ted_dask.engines.joins.near_pairs import within
from ted_dask.engines.joins.nearest import Neighbours
from ted_dask.engines.joins.size_index import SizeWindow
from ted_dask.kernels.joins.marks import marks_of
from ted_dask.kernels.joins.string_bounds import Candidates, align
from ted_dask.model.batch import Batch
from ted_dask.model.costs import RNADISTANCE, UNIT, Costs
from ted_dask.model.tree import Tree
from ted_dask.model.weights import Weights
from tests import naive
from tests.engines.banded.test_banded import edited

COSTS = {
    **naive.COSTS,
    "free renames": Costs(2, 3, 0),
    "cheap renames": Costs(1, 1, {("a", "b"): 0.1}),
    "tenths": Costs(0.1, 0.1, 0.1),
}
INDEXES = [LabelIndex, SegmentIndex, SizeWindow]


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


class ForcedBlock(Block):
    def __init__(self, trees, kind):
        super().__init__(chained(trees))
        self.kind = kind

    def _choose(self, labelled, edits):
        return self.kind if edits <= getattr(self.kind, "most_edits", edits) else SizeWindow


@functools.cache
def known(name):
    trees = families(1, 110, 40, "abcdefgh")
    return trees, direct.cross(trees, trees, COSTS[name])


def rows_of(columns):
    return sorted(zip(*(column.tolist() for column in columns), strict=True))


def dense_within(dense, limit, allowed):
    left, right = np.nonzero((dense <= limit) & allowed)
    return rows_of((left, right, dense[left, right]))


def dense_nearest(dense, k, limit, self_join):
    rows = []
    for left, distances in enumerate(dense.tolist()):
        ranked = sorted((d, right) for right, d in enumerate(distances))
        others = [(left, right, d) for d, right in ranked if not self_join or right != left]
        rows += [row for row in others[:k] if limit is None or row[2] <= limit]
    return sorted(rows)


def self_join(block, costs, limit, backward=(True,)):
    counts, rows = Counter(), range(len(block.trees))
    found = within(block.trees, rows, block, np.arange(len(rows)), costs, limit, counts, backward)
    return sorted(row for _, pairs in found for row in rows_of(pairs)), counts


@pytest.mark.parametrize("kind", INDEXES)
@pytest.mark.parametrize("name", COSTS)
def test_self_join_equals_the_filtered_dense_result(name, kind):
    trees, dense = known(name)
    occurring = np.unique(dense).tolist()
    apart = ~np.eye(len(trees), dtype=bool)
    # Each limit is a distance that occurs, or lies just under one.
    for limit in [*occurring[:4], occurring[6], np.nextafter(occurring[6], 0).item(), 1e30]:
        found, counts = self_join(ForcedBlock(trees, kind), COSTS[name], limit, (True, False))
        assert found == dense_within(dense, limit, apart)
        assert counts.total() == apart.sum()
        assert min(counts.values()) >= 0


@pytest.mark.parametrize("kind", INDEXES)
@pytest.mark.parametrize("name", ["unit", "asymmetric", "fractional", "free", "functions"])
def test_join_of_two_corpora_equals_the_filtered_dense_result(name, kind):
    trees, dense = known(name)
    limit = np.unique(dense)[3].item()
    probes, block = chained(trees[60:]), ForcedBlock(trees[:60], kind)
    found = within(probes, range(5, 50), block, np.full(45, 60), COSTS[name], limit, Counter())
    expected = dense_within(dense[60:, :60], limit, np.arange(50)[:, None] >= 5)
    assert expected
    assert sorted(row for _, pairs in found for row in rows_of(pairs)) == expected


@pytest.mark.parametrize("name", COSTS)
@pytest.mark.parametrize(("k", "rank"), [(1, None), (4, None), (109, None), (3, 0), (3, 3)])
def test_nearest_equals_the_sorted_dense_result(name, k, rank):
    trees, dense = known(name)
    limit = None if rank is None else np.unique(dense)[rank].item()
    for order, kind in zip(
        [(0, 70), (70, 0), (0, 70)], INDEXES[: 1 if rank is None else 3], strict=False
    ):
        best = Neighbours(chained(trees), k, COSTS[name], limit, np.arange(len(trees)))
        for first in order:
            best.search(ForcedBlock(trees[first : first + 70], kind), first)
        assert rows_of(best.pairs()) == dense_nearest(dense, k, limit, True)
        assert best.counts.total() == len(trees) * (len(trees) - 1)
        assert min(best.counts.values()) >= 0


def test_nearest_in_another_corpus_may_be_fewer_than_asked_for():
    trees, dense = known("asymmetric")
    best = Neighbours(chained(trees), 8, COSTS["asymmetric"], None, None)
    best.search(Block(chained(trees[:5])), 0)
    assert rows_of(best.pairs()) == dense_nearest(dense[:, :5], 8, None, False)


def test_duplicates_are_neighbours_at_zero_and_the_lower_rows_win():
    trees = Batch.of([formats.parse("{a{b}{c}}")] * 200)
    best = Neighbours(chained(trees), 2, UNIT, None, np.arange(200))
    best.search(Block(chained(trees)), 0)
    assert rows_of(best.pairs()) == dense_nearest(np.zeros((200, 200), int), 2, None, True)
    assert best.counts[stages.SETTLED] <= 3 * 200


@pytest.mark.parametrize("labels", ["a", "ab", "abcdefghijklmnopqrstuvwxyz"])
@pytest.mark.parametrize("kind", INDEXES)
def test_every_index_and_lower_bound_holds_by_the_definition(labels, kind):
    trees = families(2, 36, 8, labels)
    truth = naive_distances(labels)
    for edits in range(6):
        index = ForcedBlock(trees, kind).index(True, edits)
        ends = np.full(len(trees), len(trees))
        found = Candidates(
            *np.hstack([*index.candidates(chained(trees), range(36), ends, Counter())])
        )
        bounds = np.full(truth.shape, edits + 1)
        bounds[found.left, found.right] = found.edits
        assert (bounds <= truth).all()
        assert (bounds > edits).any()


@functools.cache
def naive_distances(labels):
    trees = list(families(2, 36, 8, labels))
    return np.array([[naive.distance(a, b) for b in trees] for a in trees])


@pytest.mark.parametrize("name", ["unit", "weighted", "asymmetric", "fractional", "tenths"])
def test_alignment_bounds_enclose_the_distance(name):
    trees, dense = known(name)
    left, right = np.indices(dense.shape).reshape(2, -1)
    pairs, marks = Candidates(left, right, 0 * left), (marks_of(trees, True),) * 2
    weights = Weights.of(COSTS[name], trees, trees)
    edits, upper = align(trees.packed, trees.packed, marks, weights, pairs, np.full(dense.size, 99))
    assert (edits <= Floor.of(COSTS[name]).edits(dense.ravel())).all()
    assert (weights.to_distance(upper) >= dense.ravel()).all()
    near = known("unit")[1].ravel() == 1
    assert (weights.to_distance(upper) == dense.ravel())[near].mean() > 0.5


def test_shape_bound_holds_across_words_and_bands():
    trees = families(3, 70, 150, "a")
    dense = direct.cross(trees, trees, UNIT)
    for edits in (3, 31, 33, 400):
        index = ForcedBlock(trees, SizeWindow).index(False, edits)
        found = next(index.candidates(chained(trees), range(70), np.full(70, 70), Counter()))
        bounds = np.full(dense.shape, edits + 1)
        bounds[found.left, found.right] = found.edits
        assert (bounds <= dense).all()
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
    found, _ = self_join(Block(chained(Batch.of(chains + chains[-2:]))), costs, 0)
    assert found == [(58, 60, 0), (59, 61, 0)]
    assert len(asked) < 20_000


def read(path):
    chunks = formats.stream(formats.expand(path)[0], formats.ReadOptions())
    return Batch.chain(chunk.trees for chunk in chunks)


@pytest.mark.parametrize("kind", INDEXES)
def test_bolzano_counts_equal_tjoins(data, kind):
    trees = read(data / "bracket/bolzano129.bracket")
    block = ForcedBlock(trees.take(np.arange(len(trees))), kind)
    counts = [len(self_join(block, UNIT, limit)[0]) for limit in range(1, 16)]
    assert counts == [2, 11, 17, 40, 60, 102, 129, 162, 186, 220, 259, 312, 350, 378, 429]


def test_the_index_is_chosen_from_the_corpus():
    rng = random.Random(4)
    shapes = [naive.random_tree(rng, 80, "ab") for _ in range(3000)]
    fields = [[f"{rng.random()}" for _ in range(8)] for _ in range(3000)]
    records = [Tree(["record", *values], [9] + [1] * 8) for values in fields]
    chosen = [
        type(Block(Batch.chain([Batch.of(trees)])).index(True, edits))
        for trees, edits in [(records, 3), (shapes, 1), (shapes, 15), (shapes, 99)]
    ]
    assert chosen == [LabelIndex, SegmentIndex, SizeWindow, type(None)]
