"""The planner for many pairs, on tiles and lists with a few trees far heavier than the rest."""

import random

import numpy as np
import pytest

import ted_dask as td
from ted_dask.engines.direct import batches, launch, tile_sides
from ted_dask.engines.plan import many_pairs
from ted_dask.model.batch import Batch
from ted_dask.model.costs import UNIT
from ted_dask.model.pair import Pair
from ted_dask.model.tree import Tree
from tests import naive
from tests.runs import stored_rows, write_trees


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
@pytest.mark.parametrize("route", ["together", "alone", "forest"])
def test_each_route_gives_the_distances(name, route, monkeypatch, caplog):
    costs, rng = naive.COSTS[name], random.Random(0)
    monkeypatch.setattr(many_pairs, "_FOREST_ENTRIES", 600)
    trees = [naive.random_tree(rng, rng.randint(1, 9)) for _ in range(9)]
    trees[2], trees[7] = zigzag(12, rng), zigzag(10, rng)
    batch, wanted = Batch.of(trees), expected(trees, trees, costs)
    with caplog.at_level("INFO", "ted_dask"):
        found = many_pairs.cross(batch[:6], batch[3:], costs, route)
    np.testing.assert_array_equal(found, wanted[:6, 3:])
    assert ("subtree table of" in caplog.text) == (route == "forest")
    assert route == "forest" or len(caplog.messages) == 36 * (route == "alone")
    np.testing.assert_array_equal(many_pairs.square(batch, costs, route), wanted)
    if route != "forest":
        found = many_pairs.row_by_row(batch[:4], batch[5:], costs, route)
        np.testing.assert_array_equal(found, wanted.diagonal(5))


def test_deep_pairs_meet_the_planner_by_every_way_in(tmp_path, caplog):
    rng = random.Random(3)
    left, right = ([zigzag(125, rng), naive.random_tree(rng, 9)] for _ in "ab")
    files = write_trees(tmp_path / "a", left), write_trees(tmp_path / "b", right)
    wanted = [td.distance(a, b) for a, b in zip(left, right, strict=True)]
    with caplog.at_level("INFO", "ted_dask"):
        td.pairs(files[0], tmp_path / "paired", against=files[1], paired=True)
        td.pairs(files, tmp_path / "all")
        assert td.cdist(left, right).diagonal().tolist() == wanted
        assert td.pdist(left + right)[[1, 4]].tolist() == wanted
    assert [row[2] for row in stored_rows(tmp_path / "paired")] == wanted
    assert caplog.text.count("distance of 501 and 501 nodes: maxplus") == 4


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
