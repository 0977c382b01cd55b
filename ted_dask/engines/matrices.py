"""Distance matrices in one process: tiles on threads."""

import functools
from collections.abc import Callable

import numpy as np

from ted_dask.engines.direct.estimates import tree_work
from ted_dask.engines.interrupts import DaemonThreads
from ted_dask.engines.plan.many_pairs import solve_tile
from ted_dask.engines.plan.tiles import Order, Tile, Tiling
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.copies import Copies
from ted_dask.model.costs import Costs
from ted_dask.model.errors import TooLargeError
from ted_dask.model.memory import machine_memory, size

# A tile takes from so long, to repay its calls, up to so long, which bounds the wait after Ctrl-C.
_TILE_SECONDS = (0.002, 1.0)
_TILES_PER_WORKER = 4
_KEPT_BLOCKS = 1024


def condensed(trees: Batch, costs: Costs, workers: int) -> Array:
    """The distance from tree i to tree j for every i < j, in SciPy's order."""
    count = len(trees)
    costs.check_labels(trees.vocabulary)
    out = _allocated(count * (count - 1) // 2, costs)

    def store(tile: Tile, solve: Callable[[], Array]) -> None:
        rows, columns = tile.left.rows, tile.right.rows
        if costs.symmetric or rows[0] < columns[-1]:
            _put(out, count, rows, columns, distances := solve())
        if costs.symmetric and tile.kind == "cross" and columns[0] < rows[-1]:
            _put(out, count, columns, rows, distances.T)

    each = _singles(trees, costs)
    region = Tile("square", each, each, Order.ASCENDING if costs.symmetric else Order.BOTH)
    _in_tiles(region, trees, trees, costs, workers, store)
    return out


def _put(out: Array, count: int, rows: Array, columns: Array, distances: Array) -> None:
    """Store the distances from each row to the later columns, which ascend."""
    starts = rows * (2 * count - rows - 3) // 2 - 1
    firsts = columns.searchsorted(rows, "right")
    for start, first, row in zip(starts.tolist(), firsts.tolist(), distances, strict=True):
        if first < len(columns):
            out[start + columns[first:]] = row[first:]


def rectangular(left: Batch, right: Batch, costs: Costs, workers: int) -> Array:
    """The distance from each left tree to each right tree."""
    out = _allocated(len(left) * len(right), costs).reshape(len(left), len(right))

    def store(tile: Tile, solve: Callable[[], Array]) -> None:
        out[np.ix_(tile.left.rows, tile.right.rows)] = solve()

    region = Tile("cross", _singles(left, costs), _singles(right, costs))
    _in_tiles(region, left, right, costs, workers, store)
    return out


def _singles(trees: Batch, costs: Costs) -> Copies:
    return Copies.singles(trees.node_counts, tree_work(trees, costs))


def _in_tiles(
    region: Tile,
    left: Batch,
    right: Batch,
    costs: Costs,
    workers: int,
    store: Callable[[Tile, Callable[[], Array]], None],
) -> None:
    @functools.lru_cache(_KEPT_BLOCKS)
    def trees_of(side: Batch, block: Copies) -> Batch:
        return side.take(block.rows)

    def solve(tile: Tile) -> Array:
        return solve_tile(tile, trees_of(left, tile.left), trees_of(right, tile.right), costs)

    shortest, longest = _TILE_SECONDS
    span = shortest if workers > 1 else longest, longest
    tiles = Tiling([region], _TILES_PER_WORKER * workers, span)
    with DaemonThreads(workers) as threads:
        each = threads.map if workers > 1 else map
        list(each(lambda tile: store(tile, functools.partial(solve, tile)), tiles))


def _allocated(count: int, costs: Costs) -> Array:
    needed = count * costs.dtype.itemsize
    if needed > (room := machine_memory()):
        raise TooLargeError(
            f"{count:,} distances need {size(needed)} of memory, but this machine has "
            f"{size(room)}: td.pairs writes them to Parquet instead"
        )
    return np.empty(count, costs.dtype)
