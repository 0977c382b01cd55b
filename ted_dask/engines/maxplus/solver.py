"""Where the recursion sends its work. This solver does it at once; `Recorder` records it."""

import copy
import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ted_dask.engines.interrupts import Progress
from ted_dask.engines.maxplus.problem import Problem
from ted_dask.engines.maxplus.product import multiply, table_dtype
from ted_dask.engines.maxplus.spines import HasNodes
from ted_dask.engines.maxplus.tables import Known, Table, assemble, is_transposed, nothing_matched
from ted_dask.model.arrays import Array

Region = tuple[HasNodes, HasNodes]
Size = tuple[int, int]


class Work(NamedTuple):
    """What a graph must know of a call in order to make it a task."""

    name: str
    seconds: float
    shapes: Sequence[Size | None] = ()  # of the tables that it returns
    region: Region | None = None  # the subtree similarities that it reads or writes
    writes: Region | None = None


class Solver:
    """Functions that it calls take a solver first, and never change the tables they are given."""

    # Work estimated to take longer than this many seconds is to be divided.
    grain = math.inf
    known: Known

    def __init__(self, problem: Problem) -> None:
        self.problem, self.estimate, self.dtype = problem, problem.estimate, problem.dtype
        self.counts: Counter[str] = Counter()

    def task(self, work: Work, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function that needs real arrays."""
        return function(self, *arguments)

    def stage(self, work: Work, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function that leaves its work to the solver: one task if it is short enough."""
        if work.seconds <= self.grain:
            return self.task(work, function, *arguments)
        return function(self, *arguments)

    def narrowed(self, largest: int) -> "Solver":
        """A solver for a sub-instance with no value over `largest`: this one, or a narrower."""
        if largest >= self.problem.largest or table_dtype(largest).itemsize >= self.dtype.itemsize:
            return self
        narrow = copy.copy(self)
        narrow.dtype = table_dtype(largest)
        return narrow

    def read(self, rows: HasNodes, columns: HasNodes) -> Array:
        """A copy of some subtree similarities, in this solver's type."""
        return self.known.read(rows, columns).astype(self.dtype, copy=False)

    def product(self, *terms: tuple[Table, Table], floor: Table = None) -> Table:
        """The entrywise maximum of `floor` and the max-plus product of each pair of tables."""
        # Mirrored formulas have every table transposed; the kernels want rows in memory order.
        flip = is_transposed(terms[0][1])
        out = None if floor is None else (floor.T if flip else floor).copy()
        for a, b in terms:
            out = multiply(b.T, a.T, out) if flip else multiply(a, b, out)
        self.counts["product"] += len(terms)
        assert out is not None
        return out.T if flip else out

    def block(self, rows: Sequence[Sequence[Table]]) -> Table:
        """A table of blocks, where None is minus infinity."""
        heights = [next(part.shape[0] for part in row if part is not None) for row in rows]
        widths = [
            next(part.shape[1] for part in column if part is not None)
            for column in zip(*rows, strict=True)
        ]
        parts = [
            (sum(heights[:i]), sum(widths[:j]), part)
            for i, row in enumerate(rows)
            for j, part in enumerate(row)
            if part is not None
        ]
        return self._join((sum(heights), sum(widths)), parts)

    def _join(self, shape: Size, parts: Sequence[tuple[int, int, Table]]) -> Table:
        return assemble(shape, self.dtype, parts)

    def nothing_matched(self, size: int) -> Table:
        return nothing_matched(size, self.dtype)

    def zeros(self, rows: int, columns: int) -> Table:
        return self.nothing_matched(rows + columns)[:rows, rows:]


class WatchedSolver(Solver):
    """Tells `progress` what share of the estimated time its finished calls stand for."""

    def __init__(self, problem: Problem, seconds: float, progress: Progress) -> None:
        super().__init__(problem)
        self._seconds, self._progress = seconds, progress
        self._done = [0.0]  # in a list, which narrowed copies share

    def task(self, work: Work, function: Callable[..., Any], *arguments: Any) -> Any:
        when_done = self._done[0] + work.seconds
        result = function(self, *arguments)
        self._done[0] = max(self._done[0], when_done)
        self._progress(min(self._done[0] / self._seconds, 1))
        return result
