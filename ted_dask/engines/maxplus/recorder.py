"""The recursion as a graph: a solver that records tasks, and tables that stand for their results.

A deferred table is a list of rectangles in the results of tasks. Slicing and joining tables costs
no task, and a task waits only for the rectangles it reads, so DISED's tiles run as a wavefront.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines.graph import GraphTask, TableSink
from ted_dask.engines.maxplus.problem import Problem
from ted_dask.engines.maxplus.solver import Region, Size, Solver, Work
from ted_dask.engines.maxplus.spines import BLANK, NodeSet, positions
from ted_dask.engines.maxplus.subtrees import all_subtrees
from ted_dask.engines.maxplus.tables import Known, Table, assemble, nothing_matched
from ted_dask.model.arrays import Array

# In place of a task: `nothing_matched` of the size given as the output's number.
_CONSTANT = -1
# Blocks of a product have sides that are multiples of this.
_SIDE = 64
_SINK_ENTRIES = 1 << 22


class _Rectangle(NamedTuple):
    task: int
    output: int
    is_transposed: bool
    top: int  # in the table that it is part of
    left: int
    rows: int
    columns: int
    first_row: int  # in the output, after any transposing
    first_column: int


@dataclass(frozen=True, slots=True)
class Deferred:
    shape: Size
    parts: tuple[_Rectangle, ...]

    @classmethod
    def of(cls, task: int, output: int, shape: Size) -> "Deferred":
        return cls(shape, (_Rectangle(task, output, False, 0, 0, *shape, 0, 0),))

    @property
    def T(self) -> "Deferred":
        parts = tuple(
            _Rectangle(task, output, not flipped, left, top, columns, rows, column, row)
            for task, output, flipped, top, left, rows, columns, row, column in self.parts
        )
        return Deferred((self.shape[1], self.shape[0]), parts)

    def __getitem__(self, index: tuple[slice, slice]) -> "Deferred":
        (low, high, _), (start, stop, _) = map(slice.indices, index, self.shape)
        parts = []
        for task, output, flipped, top, left, rows, columns, row, column in self.parts:
            i, j = max(top, low), max(left, start)
            height, width = min(top + rows, high) - i, min(left + columns, stop) - j
            if height > 0 and width > 0:
                place = i - low, j - start, height, width, row + i - top, column + j - left
                parts.append(_Rectangle(task, output, flipped, *place))
        return Deferred((high - low, stop - start), tuple(parts))

    def resolve(self, results: dict[int, Any], dtype: Any) -> Array:
        parts = []
        for task, output, flipped, top, left, rows, columns, row, column in self.parts:
            table = nothing_matched(output, dtype) if task == _CONSTANT else results[task][output]
            table = table.T if flipped else table
            parts.append((top, left, table[row : row + rows, column : column + columns]))
        return assemble(self.shape, dtype, parts)


def _replaced(value: Any, change: Callable[[Deferred], Any]) -> Any:
    """`value` with `change` applied to the deferred tables in it, at any depth of tuples."""
    if isinstance(value, Deferred):
        return change(value)
    if not isinstance(value, tuple):
        return value
    items = [_replaced(item, change) for item in value]
    return getattr(value, "_make", tuple)(items)


def _by_side(region: Region) -> tuple[Array, Array]:
    left, right = sorted(region, key=lambda part: part.side)
    return left.nodes[left.nodes != BLANK], right.nodes[right.nodes != BLANK]


@dataclass(frozen=True)
class _Call:
    """A task's body: the same function that runs in process, on a solver of its own."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    needs: tuple[int, ...]
    blocks: tuple[int, ...]  # the needs whose results are subtree similarities
    region: Region | None
    writes: Region | None

    def __call__(self, problem: Problem, *needed: Any) -> tuple[Any, ...]:
        results = dict(zip(self.needs, needed, strict=True))
        solver = Solver(problem)
        if self.region is not None:
            solver.known = Known(*_by_side(self.region), problem.counts, problem.dtype)
            for left, right, values in map(results.__getitem__, self.blocks):
                solver.known.write(NodeSet(0, left), NodeSet(1, right), values)
        arguments = _replaced(self.arguments, lambda table: table.resolve(results, problem.dtype))
        tables = self.function(solver, *arguments)
        if self.writes is None:
            return tuple(tables)
        left, right = _by_side(self.writes)
        values = solver.known.values
        if values.shape != (len(left), len(right)):
            values = solver.known.read(NodeSet(0, left), NodeSet(1, right))
        return left, right, values


class Recorder(Solver):
    def __init__(self, problem: Problem, grain: float) -> None:
        super().__init__(problem)
        self.grain = grain
        self.tasks: list[GraphTask] = []
        # The tasks that give subtree similarities, their nodes, and the range of those.
        self._blocks: list[tuple[int, Array, Array]] = []
        self._bounds = np.zeros((64, 4), np.int64)

    def task(self, work: Work, function: Callable[..., Any], *arguments: Any) -> Any:
        number, tables = len(self.tasks), list[Deferred]()
        _replaced(arguments, tables.append)
        sources = {part.task for table in tables for part in table.parts} - {_CONSTANT}
        working = sum(math.prod(table.shape) for table in tables)
        kept = sum(math.prod(shape) for shape in work.shapes if shape)
        blocks: tuple[int, ...] = ()
        if work.region is not None:
            left, right = _by_side(work.region)
            blocks = self._overlapping(left, right)
            working += 2 * len(left) * len(right)
        if work.writes is not None:
            kept = self._add_block(number, *_by_side(work.writes))
        needs = tuple(sorted(sources.union(blocks)))
        call = _Call(function, arguments, needs, blocks, work.region, work.writes)
        width = self.dtype.itemsize
        working = width * (working + kept) + sum(self.tasks[need].kept for need in needs)
        self.tasks.append(GraphTask(work.name, call, needs, work.seconds, width * kept, working))
        return tuple(
            shape and Deferred.of(number, at, shape) for at, shape in enumerate(work.shapes)
        )

    def narrowed(self, largest: int) -> Solver:
        """Tables pass between tasks in the problem's type."""
        return self

    def _add_block(self, number: int, left: Array, right: Array) -> int:
        if len(self._blocks) == len(self._bounds):
            self._bounds = np.concatenate([self._bounds, self._bounds])
        self._bounds[len(self._blocks)] = left[0], left[-1], right[0], right[-1]
        self._blocks.append((number, left, right))
        return len(left) * len(right)

    def _overlapping(self, left: Array, right: Array) -> tuple[int, ...]:
        if not len(left) or not len(right):
            return ()
        low, high, start, stop = self._bounds[: len(self._blocks)].T
        near = (low <= left[-1]) & (high >= left[0]) & (start <= right[-1]) & (stop >= right[0])
        in_left, in_right = (np.zeros(count, bool) for count in self.problem.counts)
        in_left[left] = in_right[right] = True
        candidates = (self._blocks[at] for at in np.flatnonzero(near))
        return tuple(task for task, a, b in candidates if in_left[a].any() and in_right[b].any())

    def product(self, *terms: tuple[Table, Table], floor: Table = None) -> Table:
        height, width = terms[0][0].shape[0], terms[0][1].shape[1]

        def seconds(rows: int, columns: int) -> float:
            return sum(self.estimate.product(rows, a.shape[1], columns) for a, _ in terms)

        count = seconds(height, width) / self.grain
        side = math.sqrt(height * width / max(count, 1))
        rows = _even_slices(height, side)
        columns = _even_slices(width, side * side * len(rows) / height)

        def block(down: slice, across: slice) -> Table:
            shape = down.stop - down.start, across.stop - across.start
            work = Work("product", seconds(*shape), [shape])
            parts = tuple((a[down, :], b[:, across]) for a, b in terms)
            return self.task(work, _product, parts, floor and floor[down, across])[0]

        return self.block([[block(down, across) for across in columns] for down in rows])

    def _join(self, shape: Size, parts: Sequence[tuple[int, int, Table]]) -> Table:
        moved = tuple(
            part._replace(top=part.top + top, left=part.left + left)
            for top, left, table in parts
            for part in table.parts
        )
        return Deferred(shape, moved)

    def nothing_matched(self, size: int) -> Table:
        return Deferred.of(_CONSTANT, size, (size, size))


def _even_slices(length: int, most: float) -> list[slice]:
    step = _SIDE * math.ceil(length / max(round(length / most), 1) / _SIDE)
    return list(itertools.starmap(slice, itertools.pairwise([*range(0, length, step), length])))


def _product(solver: Solver, terms: Sequence[tuple[Array, Array]], floor: Table) -> tuple[Array]:
    return (solver.product(*terms, floor=floor),)


def record(problem: Problem, grain: float, sink: TableSink | None) -> tuple[list[GraphTask], int]:
    """Tasks of at most about `grain` seconds for two trees, and which one gives the similarity."""
    graph = Recorder(problem, grain)
    all_subtrees(graph, *(shape.trees() for shape in problem.shapes))
    answer, (height, width) = len(graph.tasks), problem.counts
    roots = NodeSet(0, positions(0, 1)), NodeSet(1, positions(0, 1))
    graph.task(Work("distance", 0.0, region=roots), _answer)
    step = max(_SINK_ENTRIES // width, 1)
    for first in range(0, height if sink else 0, step):
        rows = NodeSet(0, positions(first, min(first + step, height)))
        seconds = graph.estimate.copying(len(rows.nodes), width)
        region = rows, NodeSet(1, positions(0, width))
        graph.task(Work("table", seconds, region=region), _hand_over, sink, first)
    return graph.tasks, answer


def _answer(solver: Solver) -> tuple[Array]:
    return (solver.known.values,)


def _hand_over(solver: Solver, sink: TableSink, first_row: int) -> tuple[Any]:
    return (sink(solver.problem.pair, first_row, solver.known.values),)
