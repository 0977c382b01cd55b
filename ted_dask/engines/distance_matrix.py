"""Distance matrices in one process: blocks of trees on threads, each by the engine that suits."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines import direct, planner, solving
from ted_dask.engines.direct.direct_estimates import tree_work
from ted_dask.engines.executors import check_workers
from ted_dask.engines.watching import Crew
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs
from ted_dask.model.errors import TooLargeError
from ted_dask.model.memory import machine_memory, size

# Two blocks take about this long, which also bounds the wait after Ctrl-C.
_BLOCK_SECONDS = 1.0
_BLOCK_TREES = 1024


class _Block(NamedTuple):
    rows: Array
    trees: Batch


def condensed(trees: Batch, costs: Costs, workers: int) -> Array:
    """The distance from tree i to tree j for every i < j, in SciPy's order."""
    count = len(trees)
    costs.check_labels(trees.vocabulary)
    out = _allocated(count * (count - 1) // 2, costs)

    def solve(first: _Block, second: _Block) -> None:
        if first is second:
            _put(out, count, first.rows, first.rows, direct.square(first.trees, costs))
        elif costs.symmetric or first.rows[0] < second.rows[-1]:
            distances = solving.cross(first.trees, second.trees, costs)
            _put(out, count, first.rows, second.rows, distances)
            if costs.symmetric:
                _put(out, count, second.rows, first.rows, distances.T)

    blocks = _blocks(trees, costs, workers)
    upper = itertools.combinations_with_replacement(blocks, 2)
    _each(solve, upper if costs.symmetric else itertools.product(blocks, blocks), workers)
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

    def solve(first: _Block, second: _Block) -> None:
        out[np.ix_(first.rows, second.rows)] = solving.cross(first.trees, second.trees, costs)

    blocks = (_blocks(side, costs, workers) for side in (left, right))
    _each(solve, itertools.product(*blocks), workers)
    return out


def _blocks(trees: Batch, costs: Costs, workers: int) -> list[_Block]:
    """Runs of light trees, enough of them to share among the workers, and each heavy tree alone."""
    check_workers(workers)
    work = tree_work(trees, costs)
    is_heavy = work**2 > planner.HEAVY_SECONDS
    light = np.flatnonzero(~is_heavy)
    count = max(work[light].sum() / _BLOCK_SECONDS**0.5, len(light) / _BLOCK_TREES, 2 * workers - 1)
    runs = np.array_split(light, int(np.ceil(count)))
    return [_Block(rows, trees.take(rows)) for rows in (*runs, *np.argwhere(is_heavy)) if len(rows)]


def _each(solve: Callable[[_Block, _Block], None], tiles: Iterator[Any], workers: int) -> None:
    with Crew(workers) as threads:
        list((threads.map if workers > 1 else map)(lambda blocks: solve(*blocks), tiles))


def _allocated(count: int, costs: Costs) -> Array:
    needed = count * costs.dtype.itemsize
    if needed > (room := machine_memory()):
        raise TooLargeError(
            f"{count:,} distances need {size(needed)} of memory, but this machine has "
            f"{size(room)}: td.pairs writes them to Parquet instead"
        )
    return np.empty(count, costs.dtype)
