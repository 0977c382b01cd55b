"""The direct engine against the definition. The harness runs this file for other CPUs too."""

import itertools
import random

import numpy as np
import pytest

from ted_dask.engines import direct
from ted_dask.engines.direct import batches, forests, launch, tile_sides
from ted_dask.engines.direct.kernels.pack import make_pack
from ted_dask.engines.direct.lanes import LANE_TYPES
from ted_dask.engines.direct.launch import table_lengths
from ted_dask.jit.decorators import kernel
from ted_dask.model.batch import Batch, Packed
from ted_dask.model.costs import UNIT, Costs
from ted_dask.model.pair import Pair
from ted_dask.model.tree import Forest, Tree, parents_of
from tests import naive

every_cost = pytest.mark.parametrize("costs", naive.COSTS.values(), ids=naive.COSTS)


@pytest.fixture(params=["whole", "stretches", "cut"])
def packing(request, monkeypatch):
    """Run as for small trees, as for large shallow ones, and as for large deep ones."""
    if request.param != "whole":
        monkeypatch.setattr(launch, "STRETCH_BYTES", 0)
        monkeypatch.setattr(launch, "MIN_STRETCH", 3)
        monkeypatch.setattr(tile_sides, "_PACKING_ROWS", 0)
    if request.param == "cut":
        for module in (launch, batches):
            monkeypatch.setattr(module, "PACK_BYTES", 24)
        for module in (forests, tile_sides):
            monkeypatch.setattr(module, "MAX_WHOLE_LENGTH", 12)
        monkeypatch.setattr(forests, "_MAX_REPEATS", 0)
        monkeypatch.setattr(tile_sides, "_MAX_KEPT_ROWS", 100)


def random_pairs(count, most, seed=0):
    rng = random.Random(seed)
    for _ in range(count):
        yield tuple(naive.random_tree(rng, rng.randint(1, most), s) for s in ("abcd", "abce"))


def children(forest):
    return Forest(forest.sizes[1:], forest.codes[1:])


@every_cost
def test_pairs_equal_the_definition(costs, packing):
    for a, b in random_pairs(25, 14):
        pair, expected = Pair.of(a, b, costs), naive.subtree_distances(a, b, costs)
        assert pair.distance(direct.similarity(*pair)) == pytest.approx(expected[0, 0], abs=1e-9)
        found = pair.subtree_distances(direct.subtree_similarities(*pair))
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


@every_cost
def test_rows_of_many_vectors(costs, packing):
    for a, b in random_pairs(6, 260, seed=1):
        pair = Pair.of(a, b, costs)
        expected = naive.subtree_similarities(*pair)
        assert direct.similarity(*pair) == expected[0, 0]
        np.testing.assert_array_equal(direct.subtree_similarities(*pair), expected)


@every_cost
def test_batches_equal_single_pairs(costs, packing):
    rng = random.Random(2)
    trees = [naive.random_tree(rng, n, "abcde") for n in (1, 9, 140, 2, 30, 1, 127, 5, 128, 60, 7)]
    pairs = [[Pair.of(a, b, costs) for b in trees] for a in trees]
    expected = np.array([[p.distance(direct.similarity(*p)) for p in row] for row in pairs])
    batch = Batch.of(trees)
    assert not expected.diagonal().any()
    np.testing.assert_array_equal(direct.square(batch, costs), expected)
    np.testing.assert_array_equal(direct.cross(batch[:3], batch[2:], costs), expected[:3, 2:])
    np.testing.assert_array_equal(direct.cross(batch, batch[8:9], costs), expected[:, 8:9])
    np.testing.assert_array_equal(
        direct.paired(batch, batch[::-1], costs), expected[:, ::-1].diagonal()
    )
    i, j = np.random.default_rng(0).integers(len(trees), size=(2, 60))
    np.testing.assert_array_equal(direct.paired(batch, batch, costs, i, j), expected[i, j])


def test_large_rename_tables_are_split(monkeypatch):
    costs, rng = naive.COSTS["functions"], random.Random(3)
    trees = [naive.random_tree(rng, 6, "abcdefgh") for _ in range(5)]
    expected = np.array([[naive.distance(a, b, costs) for b in trees] for a in trees])
    monkeypatch.setattr(batches, "MAX_RENAMES", 4)
    batch = Batch.of(trees)
    np.testing.assert_array_equal(direct.square(batch, costs), expected)
    np.testing.assert_array_equal(
        direct.paired(batch, batch[::-1], costs), expected[:, ::-1].diagonal()
    )


def test_forests(packing):
    for a, b in random_pairs(50, 12, seed=4):
        if min(len(a), len(b)) == 1:
            continue
        left, right, weights = Pair.of(a, b, UNIT)
        rooted = [Tree(("root", *tree.labels[1:]), tree.sizes) for tree in (a, b)]
        expected = len(a) + len(b) - 2 - naive.distance(*rooted)
        assert direct.similarity(children(left), children(right), weights) == expected


@pytest.mark.parametrize("dtype", [np.int16, np.int32, np.int64])
def test_fill_completes_only_what_is_asked(dtype, packing):
    rng = np.random.default_rng(5)

    def with_ancestors(sizes):
        chosen, parents = rng.random(len(sizes)) < 0.05, parents_of(sizes)
        chosen[rng.integers(len(sizes))] = True
        for node in range(len(sizes) - 1, 0, -1):
            chosen[parents[node]] |= chosen[node] and parents[node] >= 0
        return chosen

    for number, (a, b) in enumerate(random_pairs(30, 120, seed=5)):
        left, right, weights = Pair.of(a, b, naive.COSTS["asymmetric"])
        if number % 2 and min(len(a), len(b)) > 1:
            left, right = children(left), children(right)
        expected = naive.subtree_similarities(left, right, weights)
        rows, columns = with_ancestors(left.sizes), with_ancestors(right.sizes)
        framed = np.pad(expected, 3, constant_values=777).astype(dtype)
        table = framed[3:-3, 3:-3]
        table[np.ix_(rows, columns)] = 30_000
        direct.fill(left, right, weights, table, rows, columns)
        np.testing.assert_array_equal(framed, np.pad(expected, 3, constant_values=777))


@pytest.mark.parametrize(
    ("nodes", "indel", "lane"),
    [
        (127, 1, "uint8"),
        (128, 1, "uint16"),
        (151, 217, "uint16"),  # 65,534
        (128, 256, "int32"),
        (99, 10_845_877, "int32"),  # 2^31 - 2
        (128, 2**23, "int64"),
    ],
)
def test_each_lane_type_at_its_limit(nodes, indel, lane):
    rng, costs = random.Random(nodes), Costs(indel, indel, 1)
    tree = naive.random_tree(rng, nodes)
    renamed = Tree(("z", *tree.labels[1:]), tree.sizes)
    wrapped = Tree(("a", "b", *tree.labels), [nodes + 2, 1, *tree.sizes])
    assert forests.lane_type(*Pair.of(tree, wrapped, costs)) == max(np.dtype(lane), LANE_TYPES[0])
    found = direct.cross(Batch.of([tree]), Batch.of([tree, renamed, wrapped]), costs)
    assert found.tolist() == [[0, 1, 2 * indel]]


def test_a_deep_chain_against_a_small_tree():
    chain = Tree(["a"] * 100_000, np.arange(100_000, 0, -1))
    small = Tree(["a", "b", "a"], [3, 1, 1])
    assert direct.square(Batch.of([chain, small]), UNIT)[0, 1] == 100_000 - 2 + 1


@kernel
def _make_pack(walk, first, stop, lane_bytes, bare):
    return make_pack(walk, first, stop, lane_bytes, bare)


def test_a_pack_is_closed_only_if_it_needs_nothing_from_earlier_packs():
    closed = set()
    for a, b in random_pairs(30, 40, seed=7):
        walk = launch.walk_of(Packed.of(Pair.of(a, b, UNIT).right), mirrored=False)
        for first, stop in itertools.combinations(range(len(walk.lengths) + 1), 2):
            pack = _make_pack(walk, first, stop, 2, True)
            assert pack.is_closed == pack.has_home[: pack.node_count].all()
            closed.add(pack.is_closed)
    assert closed == {False, True}


def test_the_summed_lengths_of_many_forests_are_those_of_their_walks():
    rng = random.Random(5)
    trees = Batch.of(naive.random_tree(rng, rng.randint(1, 40)) for _ in range(300)).packed
    for cut in (trees, trees._replace(offsets=trees.offsets[::3].copy())):
        by_walk = table_lengths(cut, np.ones(len(trees.sizes), bool))
        assert table_lengths(cut).tolist() == by_walk.tolist()
