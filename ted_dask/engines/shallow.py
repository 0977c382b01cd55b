"""The direct engine as a graph, for trees with few large subtrees.

Moving the n x m table would cost more than computing it. So each piece of the larger tree keeps
its part where it was computed, and single rows travel from piece to piece.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ted_dask.engines import direct
from ted_dask.engines.direct.pieces import Columns
from ted_dask.engines.direct.sides import cuts
from ted_dask.engines.tasks import Task
from ted_dask.model.arrays import Array
from ted_dask.model.pair import Pair
from ted_dask.model.tree import Forest

# Each ancestor of the pieces costs a task for every table around it.
_MOST_ANCESTORS = 200
_PIECE_BYTES = 1 << 27


@dataclass
class _Table:
    """The Zhang-Shasha table of one path of ancestors, known by the task with its last row."""

    row: int


class _Recorder:
    def __init__(self, pair: Pair, columns: Columns, limit: int) -> None:
        self.pair, self.columns, self.limit = pair, columns, limit
        self.row_bytes = columns.length * columns.dtype.itemsize
        self.tasks: list[Task] = []
        self.start = self.add("row", _first_row, (), 0.0, self.row_bytes)
        self.row_seconds = self.seconds(Forest(np.ones(limit, np.int32), pair.left.codes[:limit]))
        self.row_seconds /= limit

    def seconds(self, piece: Forest) -> float:
        return direct.seconds(piece, self.pair.right, self.pair.weights)

    def add(
        self, name: str, call: Callable[..., Any], needs: tuple[int, ...], seconds: float, kept: int
    ) -> int:
        working = 2 * kept + sum(self.tasks[need].kept for need in needs)
        self.tasks.append(Task(name, call, needs, seconds, kept, working))
        return len(self.tasks) - 1

    def add_piece(self, start: int, stop: int, tables: list[_Table]) -> None:
        piece = Forest(*(array[start:stop] for array in self.pair.left))
        one_pass = (stop - start) * self.row_seconds
        kept = (stop - start) * len(self.pair.right.sizes) * self.columns.dtype.itemsize
        seconds = max(self.seconds(piece) - one_pass, one_pass)
        matches = self.add("direct", partial(_matches, piece), (), seconds, kept)
        for table in tables:
            needs = table.row, matches
            table.row = self.add(
                "row", partial(_after_piece, piece), needs, one_pass, self.row_bytes
            )

    def add_ancestor(self, node: int, own: _Table, outer: list[_Table]) -> None:
        """All of a large subtree, in post-order. Its first child continues the table `own`."""
        sizes, befores = self.pair.left.sizes, [table.row for table in outer]
        for at, (start, stop) in enumerate(self._parts_below(node)):
            if sizes[start] <= self.limit:
                self.add_piece(start, stop, [*outer, own])
            elif at == 0:
                self.add_ancestor(start, own, outer)
            else:
                self.add_ancestor(start, _Table(self.start), [*outer, own])
        code, figures = int(self.pair.left.codes[node]), (self.row_seconds, 2 * self.row_bytes)
        own.row = self.add("row", partial(_after_path_node, code), (own.row,), *figures)
        for table, before in zip(outer, befores, strict=True):
            needs = table.row, before, own.row
            table.row = self.add("row", partial(_after_ancestor, code), needs, *figures)

    def _parts_below(self, node: int) -> list[tuple[int, int]]:
        """The node's children in the order of the tables: large ones alone, the others in runs."""
        sizes, starts = self.pair.left.sizes, [node + 1]
        while starts[-1] < node + sizes[node]:
            starts.append(starts[-1] + int(sizes[starts[-1]]))
        bounds = np.array(starts)[cuts(np.diff(starts), self.limit)].tolist()
        return list(itertools.pairwise(bounds))[:: -1 if self.columns.mirrored else 1]


def record(pair: Pair, pieces: int) -> tuple[Columns, list[Task]] | None:
    """The context and tasks, of which the last gives the similarity; None for a deep tree."""
    if len(pair.left.sizes) < len(pair.right.sizes):
        pair = Pair(pair.right, pair.left, pair.weights.transposed())
    columns, count = Columns.of(*pair), len(pair.left.sizes)
    most = _PIECE_BYTES // (len(pair.right.sizes) * columns.dtype.itemsize)
    limit = max(min(count // max(pieces, 2), most), 1)
    if not 0 < np.count_nonzero(pair.left.sizes > limit) <= _MOST_ANCESTORS:
        return None
    recorder = _Recorder(pair, columns, limit)
    whole = _Table(recorder.start)
    recorder.add_ancestor(0, whole, [])
    recorder.add("distance", _last_entry, (whole.row,), 0.0, columns.dtype.itemsize)
    return columns, recorder.tasks


_Result = tuple[Array, ...]


def _first_row(columns: Columns) -> _Result:
    return (columns.first_row(),)


def _matches(piece: Forest, columns: Columns) -> _Result:
    return (columns.piece_matches(piece),)


def _after_piece(piece: Forest, columns: Columns, row: _Result, matches: _Result) -> _Result:
    return (columns.after_piece(row[0], piece, matches[0]),)


def _after_path_node(code: int, columns: Columns, row: _Result) -> _Result:
    return columns.after_path_node(row[0], code)


def _after_ancestor(
    code: int, columns: Columns, row: _Result, before: _Result, own: _Result
) -> _Result:
    return (columns.after_ancestor(row[0], before[0], code, own[1]),)


def _last_entry(_: Columns, row: _Result) -> _Result:
    return (row[0][-1:],)
