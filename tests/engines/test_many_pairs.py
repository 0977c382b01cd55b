"""Tiles with a few trees far heavier than the rest."""

import random

import numpy as np
import pytest

import ted_dask as td
from ted_dask.engines import solving
from ted_dask.engines.plan import one_pair
from ted_dask.engines.plan import rates
from ted_dask.engines.plan import many_pairs
from ted_dask.engines.direct import batches, launch, tile_sides
from ted_dask.model.batch import Batch
from ted_dask.model.costs import UNIT
from ted_dask.model.pair import Pair
from ted_dask.model.tree import Tree
from tests import naive


def zigzag(turns, rng):
    """A spine whose leaves hang on the left and on the right in turn."""
    sizes = [size for left in range(4 * turns + 1, 1, -4) for size in (left, 1, left - 2)]
    sizes += [1] * (turns + 1)
    return Tree(rng.choices("abc", k=len(sizes)), sizes)


def expected(left, right, costs):
    pairs = [[Pair.of(a, b, costs) for b in right] for a in left]
    rows = [[p.distance(naive.subtree_similarities(*p)[0, 0]) for p in row] for row in pairs]
    return np.array(rows)


@pytest.mark.parametrize("name", ["unit", "asymmetric", "fractional", "functions"])
def test_a_deep_tree_meets_light_trees_as_forests(name, monkeypatch):
    costs, rng, forests = naive.COSTS[name], random.Random(0), []
    as_forest = many_pairs._as_forest

    def recording(*arguments):
        forests.append(as_forest(*arguments))
        return forests[-1]

    # As for trees a hundred times the size.
    for rate in ("CELL", "TILED_CELL"):
        monkeypatch.setattr(rates, rate, 1e-4)
    monkeypatch.setattr(one_pair, "HEAVY_SECONDS", 5)
    monkeypatch.setattr(many_pairs, "_FOREST_ENTRIES", 6000)
    monkeypatch.setattr(many_pairs, "_as_forest", recording)
    trees = [naive.random_tree(rng, rng.randint(1, 9)) for _ in range(9)]
    trees[2], trees[7] = zigzag(70, rng), zigzag(60, rng)
    wanted = expected(trees, trees, costs)
    found = solving.cross(Batch.of(trees[:6]), Batch.of(trees[3:]), costs)
    np.testing.assert_array_equal(found, wanted[:6, 3:])
    assert sum(forest is not None for forest in forests) >= 2
    np.testing.assert_array_equal(td.pdist(trees, costs), wanted[np.triu_indices(9, 1)])


def test_a_deep_tree_is_never_swept_against_tiny_ones(monkeypatch):
    rng = random.Random(1)
    deep, tiny = zigzag(2000, rng), [naive.random_tree(rng, 8) for _ in range(3)]
    wanted = [td.distance(deep, tree) for tree in tiny]
    for route in ("similarity", "_rectangle"):
        monkeypatch.delattr(batches, route)
    assert td.cdist([deep], tiny).tolist() == [wanted]
    assert td.cdist(tiny, [deep]).T.tolist() == [wanted]


def test_a_shallow_giant_meets_small_trees_in_packs(monkeypatch):
    monkeypatch.setattr(tile_sides, "_MAX_KEPT_ROWS", 100)
    monkeypatch.setattr(launch, "STRETCH_BYTES", 0)
    monkeypatch.delattr(batches, "similarity")
    rng = random.Random(2)
    giant = Tree(rng.choices("abc", k=301), [301, *[3, 1, 1] * 100])
    trees = [giant, *(naive.random_tree(rng, 8) for _ in range(4))]
    batch, wanted = Batch.of(trees), expected(trees, trees, UNIT)
    np.testing.assert_array_equal(batches.square(batch, UNIT), wanted)
    np.testing.assert_array_equal(batches.cross(batch[1:], batch, UNIT), wanted[1:])
