"""The distance of one pair, inside a corridor that widens until it holds a best mapping."""

from typing import NamedTuple

import numpy as np

from ted_dask.engines.banded import estimates as estimates
from ted_dask.engines.banded.bounds import Alignments, Band, Bands, label_bound
from ted_dask.engines.plan import rates
from ted_dask.model.arrays import Array
from ted_dask.model.pair import Pair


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
        from ted_dask.engines.banded.kernels import corridor

        n, m = pair.shape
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


class OverBudgetError(Exception):
    """The next step would take more time or memory than is left."""


class _Budget:
    """Work is paid for before it is done, by estimate, so the outcome never depends on a clock."""

    def __init__(self, seconds: float, memory: float) -> None:
        self.seconds, self.memory = seconds, memory

    def spend(self, seconds: float, memory: float = 0) -> None:
        self.seconds -= seconds
        if self.seconds < 0 or memory > self.memory:
            raise OverBudgetError


def attempt(pair: Pair, seconds: float, memory: float, limit: int | None = None) -> Solution | None:
    """The best mapping, or None if it costs more than `limit`. Raises OverBudgetError.

    Ever larger bounds are tried, until a mapping costs no more than its bound.
    What is searched grows with the bound's excess over the string distance, so that is what
    grows. Each failed round still finds a mapping, and its cost caps the later bounds.
    """
    nodes, budget = sum(pair.shape), _Budget(seconds, memory)
    budget.spend(rates.BANDED_CALL + estimates.seconds(nodes), estimates.memory(nodes))
    limit = pair.total if limit is None else min(limit, pair.total)
    bands = Bands(pair)
    lower = max(bands.size_bound, label_bound(pair))
    slack = 16 * max(pair.total // nodes, 1)
    reach = lower + lower // 4 + 2 * slack
    while lower <= limit:
        reach = min(reach, limit)
        strings = _align(pair, bands.for_bound(reach), budget)
        lower = max(lower, min(strings.distance, reach + 1))
        while lower <= reach:
            bound = min(lower + slack, reach)
            if limit <= min(lower + 4 * slack, reach):
                bound = limit
            corridor = Corridor.of(pair, bands.for_bound(bound), strings.columns(bound))
            solution = _solve(pair, corridor, budget)
            if solution.distance <= bound + 1 and solution.distance <= limit:
                return solution
            limit, lower, slack = min(limit, solution.distance), bound + 1, 3 * slack
            reach = min(reach, limit)
            del solution
        reach *= 2
    return None


def _align(pair: Pair, band: Band, budget: _Budget) -> Alignments:
    n, m = pair.shape
    cells = 2 * min(n, m) * min(sum(band) + 1, max(n, m))
    budget.spend(estimates.seconds(n + m, aligned=cells))
    return Alignments(pair, band)


def _solve(pair: Pair, corridor: Corridor, budget: _Budget) -> Solution:
    from ted_dask.engines.banded.kernels.corridor import corridor_work, fill_gains, fill_matches

    plan, n, m, deletions, cells = corridor
    filling = estimates.seconds(n + m, stored=cells, is_spelled=pair.weights.is_spelled)
    budget.spend(filling, estimates.memory(n + m, cells))
    affordable = int(min(budget.seconds / rates.VISITED_CELL, 2**62))
    budget.spend(estimates.seconds(visited=corridor_work(plan, n, m, deletions, affordable)))
    match, table = np.empty(cells, np.int64), np.empty(cells, np.int64)
    fill_gains(plan, pair.left.codes, 0, n, pair.right.codes, 0, m, pair.weights, match)
    similarity = fill_matches(plan, n, m, deletions, match, table)
    return Solution(pair.total - similarity, corridor, match)
