"""Distance matrices in one process: blocks of trees on threads, each by the engine that suits."""

import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ted_dask.engines import direct, planner
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs
from ted_dask.model.errors import InputError, TooLargeError
from ted_dask.model.memory import machine_memory, size
from ted_dask.model.pair import Pair

# Two blocks take about this long, which also bounds the wait after Ctrl-C.
_BLOCK_SECONDS = 1.0
_BLOCK_TREES = 1024
# Two trees that each take this long against themselves are worth the planner's time.
_HEAVY_SECONDS = 0.05


class _Block:
    def __init__(self, batch: Batch, rows: Array, is_heavy: bool) -> None:
        self.rows, self.trees, self.is_heavy = rows, batch.take(rows), is_heavy


def condensed(trees: Batch, costs: Costs, workers: int) -> Array:
    """The distance from tree i to tree j for every i < j, in SciPy's order."""
    count = len(trees)
    costs.check_labels(trees.vocabulary)
    out = _allocated(count * (count - 1) // 2, costs)

    def solve(blocks: tuple[_Block, _Block]) -> None:
        first, second = blocks
        i, j = np.meshgrid(first.rows, second.rows, indexing="ij")
        if first is second:
            distances, kept = direct.within(first.trees, costs), i < j
        elif costs.symmetric:
            distances, kept = _cross(first, second, costs), np.ones(i.shape, bool)
            i, j = np.minimum(i, j), np.maximum(i, j)
        elif (kept := i < j).any():
            distances = _cross(first, second, costs)
        else:
            return
        i, j = i[kept], j[kept]
        out[i * (2 * count - i - 3) // 2 + j - 1] = distances[kept]

    blocks = _blocks(trees, workers)
    upper = itertools.combinations_with_replacement(blocks, 2)
    _each(solve, upper if costs.symmetric else itertools.product(blocks, blocks), workers)
    return out


def rectangular(left: Batch, right: Batch, costs: Costs, workers: int) -> Array:
    """The distance from each left tree to each right tree."""
    out = _allocated(len(left) * len(right), costs).reshape(len(left), len(right))

    def solve(blocks: tuple[_Block, _Block]) -> None:
        out[np.ix_(blocks[0].rows, blocks[1].rows)] = _cross(*blocks, costs)

    _each(solve, itertools.product(_blocks(left, workers), _blocks(right, workers)), workers)
    return out


def _blocks(trees: Batch, workers: int) -> list[_Block]:
    """Runs of light trees, enough of them to share among the workers, and each heavy tree alone."""
    if isinstance(workers, bool) or not isinstance(workers, int | np.integer) or workers < 1:
        raise InputError(f"workers must be a whole number from 1, not {workers!r}")
    work = direct.work(trees)
    is_heavy = work**2 > _HEAVY_SECONDS
    light = np.flatnonzero(~is_heavy)
    count = max(work[light].sum() / _BLOCK_SECONDS**0.5, len(light) / _BLOCK_TREES, 2 * workers - 1)
    runs = np.array_split(light, int(np.ceil(count)))
    return [_Block(trees, rows, False) for rows in runs if len(rows)] + [
        _Block(trees, rows, True) for rows in np.argwhere(is_heavy)
    ]


def _cross(left: _Block, right: _Block, costs: Costs) -> Array:
    if left.is_heavy and right.is_heavy:
        return np.array([[planner.distance(Pair.of(left.trees[0], right.trees[0], costs))]])
    return direct.cross(left.trees, right.trees, costs)


def _each(
    solve: Callable[[tuple[_Block, _Block]], None],
    jobs: Iterator[tuple[_Block, _Block]],
    workers: int,
) -> None:
    if workers == 1:
        for job in jobs:
            solve(job)
        return
    with ThreadPoolExecutor(workers) as threads:
        list(threads.map(solve, jobs))


def _allocated(count: int, costs: Costs) -> Array:
    needed = count * costs.dtype.itemsize
    if needed > (room := machine_memory()):
        raise TooLargeError(
            f"{count:,} distances need {size(needed)} of memory, but this machine has "
            f"{size(room)}: td.pairs writes them to Parquet instead"
        )
    return np.empty(count, costs.dtype)
