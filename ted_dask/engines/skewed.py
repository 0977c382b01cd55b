"""Tiles with heavy trees. A deep tree meets many light trees at once, as one forest.

The table of subtree similarities of a tree and a forest holds the tree's similarity to each of the
forest's trees. So the planner can give them to the max-plus engine together, and the deep tree is
cut along its spines once for them all.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ted_dask.engines import direct, planner, rates
from ted_dask.engines.direct.direct_estimates import most_work, tree_work
from ted_dask.engines.executors import THIS_THREAD
from ted_dask.model.arrays import Array, runs
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs
from ted_dask.model.pair import Output, Pair
from ted_dask.model.tree import Forest
from ted_dask.model.weights import Weights

# A forest grows until its table with the deep tree has this many entries.
_FOREST_ENTRIES = 2**23


class _Weighed(NamedTuple):
    trees: Batch
    work: Array  # see `tree_work`
    heavy: Array  # the rows of the trees that would take long against their like
    light: Array  # and of the others

    @classmethod
    def of(cls, trees: Batch, costs: Costs) -> "_Weighed":
        work = tree_work(trees, costs)
        is_heavy = work**2 > planner.HEAVY_SECONDS
        return cls(trees, work, np.flatnonzero(is_heavy), np.flatnonzero(~is_heavy))


def planned_cross(
    left: Batch, right: Batch, costs: Costs, distance: Callable[[Pair], float | None]
) -> Array:
    """As `direct.cross`, but no pair runs there that would be much quicker elsewhere.

    `distance` solves a pair of two heavy trees.
    """
    largest = max(side.node_counts.max(initial=0) for side in (left, right))
    if most_work(largest) ** 2 <= planner.HEAVY_SECONDS:
        return direct.cross(left, right, costs)
    lefts, rights = _Weighed.of(left, costs), _Weighed.of(right, costs)
    is_short = lefts.work.sum() * rights.work.sum() < rates.LEAST_RECURSION
    if is_short or not (len(lefts.heavy) or len(rights.heavy)):
        return direct.cross(left, right, costs)

    out = np.empty((len(left), len(right)), costs.dtype)

    def in_tile(rows: Array, columns: Array) -> None:
        if len(rows) and len(columns):
            out[np.ix_(rows, columns)] = direct.cross(left.take(rows), right.take(columns), costs)

    in_tile(lefts.light, rights.light)
    for rows, columns in _as_forests(lefts, rights, costs, out, is_transposed=False):
        in_tile(rows, columns)
    for columns, rows in _as_forests(rights, lefts, costs, out.T, is_transposed=True):
        in_tile(rows, columns)
    for i in lefts.heavy:
        for j in rights.heavy:
            out[i, j] = distance(Pair.between(left.take([i]), right.take([j]), costs))
    return out


def _as_forests(
    own: _Weighed, other: _Weighed, costs: Costs, out: Array, is_transposed: bool
) -> list[tuple[Array, Array]]:
    """Own heavy trees against the other's light ones. Returns the rectangles that suit tiles."""
    # Light trees of like depth go together, as they suit the same engine.
    sizes = other.trees.node_counts
    light = other.light[np.argsort((other.work / sizes)[other.light], kind="stable")]
    rectangles, shallow = [], []
    for row in own.heavy:
        nodes, is_tiled = own.trees.node_counts[row], np.ones(len(light), bool)
        for run in runs((sizes[light], _FOREST_ENTRIES / nodes)):
            some = light[run]
            seconds, entries = own.work[row] * other.work[some].sum(), nodes * sizes[some].sum()
            if seconds < rates.LEAST_RECURSION + rates.LEAST_RECURSION_ENTRY * entries:
                continue
            tree, forest = own.trees.take([row]), other.trees.take(some)
            if (found := _as_forest(tree, forest, costs, is_transposed, seconds)) is not None:
                out[row, some], is_tiled[run] = found, False
        if is_tiled.all():
            shallow.append(row)
        else:
            rectangles.append((np.array([row]), light[is_tiled]))
    return [*rectangles, (np.array(shallow, np.int64), light)]


def _as_forest(
    tree: Batch, light: Batch, costs: Costs, is_transposed: bool, tile_seconds: float
) -> Array | None:
    """One tree's distances to the light trees, unless a tile would be quicker."""
    if is_transposed:
        weights = Weights.of(costs, light, tree).transposed()
    else:
        weights = Weights.of(costs, tree, light)
    pair = Pair(tree.forest(0), Forest(light.sizes, light.codes), weights)
    choice = planner.choose(pair, "auto", Output.TABLE)
    if choice.engine == "direct" or choice.seconds > tile_seconds:
        return None
    _, (by_subtree,) = THIS_THREAD.prepare(choice, _root_distances)()
    distances: Array = by_subtree[light.offsets[:-1]]
    return distances


def _root_distances(pair: Pair, _first_row: int, similarities: Array) -> Array:
    distances: Array = pair.subtree_distances(similarities[:1])[0]
    return distances
