"""Exact distances for trees that are close: time and memory follow the distance, not n x m."""

from typing import NamedTuple

import numpy as np

from ted_dask.engines.banded.bounds import Alignments, Band, Bands, label_bound
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.pair import Pair
from ted_dask.model.weights import Weights

# Seconds on one core: for each node of a round, string cell, stored cell and visited cell.
_NODE_SECONDS = 3e-7
_STRING_SECONDS = 3e-10
_STORED_SECONDS = 1e-8
_VISIT_SECONDS = 2.5e-9
_START_SECONDS = 0.005
_STORED_BYTES = 16
_NODE_BYTES = 1000


def paired(
    left: Batch, right: Batch, left_rows: Array, right_rows: Array, weights: Weights, limits: Array
) -> Array:
    """The scaled distance of each pair of rows; where that is over its limit, the limit plus 1."""
    from ted_dask.kernels.banded.listed_pairs import paired_distances

    return paired_distances(
        (left.offsets, left.sizes, left.codes),
        (right.offsets, right.sizes, right.codes),
        np.ascontiguousarray(left_rows, np.int64),
        np.ascontiguousarray(right_rows, np.int64),
        weights,
        np.ascontiguousarray(limits, np.int64),
    )


class Corridor(NamedTuple):
    """The node pairs that the kernels look at: see `kernels.corridor`."""

    plan: Array
    n: int
    m: int
    deletions: int
    cells: int

    @classmethod
    def of(cls, pair: Pair, band: Band, columns: tuple[Array, Array] | None = None) -> "Corridor":
        """The band, narrowed to `columns` if given."""
        from ted_dask.kernels.banded import corridor

        n, m = len(pair.left.sizes), len(pair.right.sizes)
        first, last = band.columns(n, m)
        if columns is not None:
            first, last = np.maximum(first, columns[0]), np.minimum(last, columns[1])
        plan = np.empty((corridor.PLAN_ROWS, max(n, m) + 1), np.int64)
        plan[corridor.FIRST, : n + 1], plan[corridor.LAST, : n + 1] = first, last
        cells = corridor.lay_out(plan, pair.left.sizes, 0, n, pair.right.sizes, 0, m)
        return cls(plan, n, m, band.deletions, cells)


class Solution(NamedTuple):
    """The best mapping inside a corridor: its scaled cost, and the table to trace it through."""

    distance: int
    corridor: Corridor
    match: Array


class _OverBudgetError(Exception):
    pass


class _Budget:
    """Work is paid for before it is done, by estimate, so the outcome never depends on a clock."""

    def __init__(self, seconds: float, memory: float) -> None:
        self.seconds, self.memory = seconds, memory

    def spend(self, seconds: float, memory: float = 0) -> None:
        self.seconds -= seconds
        if self.seconds < 0 or memory > self.memory:
            raise _OverBudgetError


def attempt(pair: Pair, seconds: float, memory: float, limit: int | None = None) -> int | None:
    """The scaled distance; `limit + 1` if it is over `limit`; None if that would cost too much."""
    outcome = search(pair, seconds, memory, limit)
    return outcome.distance if isinstance(outcome, Solution) else outcome


def search(
    pair: Pair, seconds: float, memory: float, limit: int | None = None
) -> Solution | int | None:
    """As `attempt`, with the whole solution in place of a distance within the limit."""
    limit = pair.total if limit is None else limit
    try:
        solution = _grow_bound(pair, min(limit, pair.total), _Budget(seconds, memory))
    except _OverBudgetError:
        return None
    return limit + 1 if solution is None else solution


def _grow_bound(pair: Pair, limit: int, budget: _Budget) -> Solution | None:
    """Try ever larger bounds until a mapping costs no more than its bound; None past `limit`.

    What is searched grows with the bound's excess over the string distance, so that is what
    grows. Each failed round still finds a mapping, and its cost caps the later bounds.
    """
    nodes = len(pair.left.sizes) + len(pair.right.sizes)
    budget.spend(_START_SECONDS + nodes * _NODE_SECONDS, nodes * _NODE_BYTES)
    bands = Bands(pair)
    lower = max(bands.size_bound, label_bound(pair))
    slack = 16 * max(pair.total // nodes, 1)
    reach = lower + lower // 4 + 2 * slack
    while lower <= limit:
        reach = min(reach, limit)
        strings = _align(pair, bands.within(reach), budget)
        lower = max(lower, min(strings.distance, reach + 1))
        while lower <= reach:
            bound = min(lower + slack, reach)
            if limit <= min(lower + 4 * slack, reach):
                bound = limit
            corridor = Corridor.of(pair, bands.within(bound), strings.columns(bound))
            solution = _solve(pair, corridor, budget)
            if solution.distance <= bound + 1 and solution.distance <= limit:
                return solution
            limit, lower, slack = min(limit, solution.distance), bound + 1, 3 * slack
            reach = min(reach, limit)
            del solution
        reach *= 2
    return None


def _align(pair: Pair, band: Band, budget: _Budget) -> Alignments:
    n, m = len(pair.left.sizes), len(pair.right.sizes)
    cells = 2 * min(n, m) * min(sum(band) + 1, max(n, m))
    budget.spend(cells * _STRING_SECONDS + (n + m) * _NODE_SECONDS)
    return Alignments(pair, band)


def _solve(pair: Pair, corridor: Corridor, budget: _Budget) -> Solution:
    from ted_dask.kernels.banded.corridor import corridor_work, fill_gains, fill_matches

    plan, n, m, deletions, cells = corridor
    budget.spend(
        cells * _STORED_SECONDS + (n + m) * _NODE_SECONDS,
        cells * _STORED_BYTES + (n + m) * _NODE_BYTES,
    )
    affordable = int(min(budget.seconds / _VISIT_SECONDS, 2**62))
    budget.spend(corridor_work(plan, n, m, deletions, affordable) * _VISIT_SECONDS)
    match, table = np.empty(cells, np.int64), np.empty(cells, np.int64)
    fill_gains(plan, pair.left.codes, 0, n, pair.right.codes, 0, m, pair.weights, match)
    similarity = fill_matches(plan, n, m, deletions, match, table)
    return Solution(pair.total - similarity, corridor, match)
