"""Heavy trees against light ones. A deep tree meets many light trees at once, as one forest.

The table of subtree similarities of a tree and a forest holds the tree's similarity to each of the
forest's trees. So the planner can give them to the max-plus engine together, and the deep tree is
cut along its spines once for them all.
"""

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


def heavy_and_light(trees: Batch) -> tuple[Array, Array]:
    """The rows of the trees that would take long against their like, and of the others."""
    is_heavy = most_work(trees.node_counts) ** 2 > planner.HEAVY_SECONDS
    if is_heavy.any():
        is_heavy = tree_work(trees) ** 2 > planner.HEAVY_SECONDS
    return np.flatnonzero(is_heavy), np.flatnonzero(~is_heavy)


def against_light(heavy: Batch, light: Batch, costs: Costs, heavy_is_left: bool) -> Array:
    """The distances, by heavy tree and light tree."""

    def in_tile(rows: Array, columns: Array) -> None:
        sides = heavy.take(rows), light.take(columns)
        found = (
            direct.cross(*sides, costs) if heavy_is_left else direct.cross(*sides[::-1], costs).T
        )
        out[np.ix_(rows, columns)] = found

    out = np.empty((len(heavy), len(light)), costs.dtype)
    if not out.size:
        return out
    heavy_work, light_work = tree_work(heavy), tree_work(light)
    # Light trees of like depth go together, as they suit the same engine.
    order = np.argsort(light_work / light.node_counts, kind="stable")
    is_tiled = np.ones(out.shape, bool)
    for row, nodes in enumerate(heavy.node_counts.tolist()):
        for run in runs((light.node_counts[order], _FOREST_ENTRIES / nodes)):
            some = order[run]
            seconds = heavy_work[row] * light_work[some].sum()
            entries = nodes * light.node_counts[some].sum()
            if seconds < rates.LEAST_RECURSION + rates.LEAST_RECURSION_ENTRY * entries:
                continue
            found = _as_forest(heavy.take([row]), light.take(some), costs, heavy_is_left, seconds)
            if found is not None:
                out[row, some], is_tiled[row, some] = found, False
    is_shallow = is_tiled.all(axis=1)
    in_tile(np.flatnonzero(is_shallow), order)
    for row in np.flatnonzero(~is_shallow):
        in_tile(np.array([row]), np.flatnonzero(is_tiled[row]))
    return out


def _as_forest(
    tree: Batch, light: Batch, costs: Costs, tree_is_left: bool, tile_seconds: float
) -> Array | None:
    """One tree's distances to the light trees, unless a tile would be quicker."""
    if tree_is_left:
        weights = Weights.of(costs, tree, light)
    else:
        weights = Weights.of(costs, light, tree).transposed()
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
