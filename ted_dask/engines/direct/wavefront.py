"""A large shallow pair as a grid: each piece of one tree meets each piece of the other.

A meeting needs only the borders that those above it and on its left hand on. So its rows stay in
the nearest cache, no match weight outlives it, and an antidiagonal of meetings can run at once.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines.direct.forests import Layout
from ted_dask.engines.direct.kernels.sweep import NOTHING, Borders, Schedule, Space, sweep
from ted_dask.engines.direct.kernels.walk import Walk
from ted_dask.engines.direct.lanes import LANE_TYPES, best_gains
from ted_dask.engines.direct.launch import MIN_STRETCH, STRETCH_BYTES, aligned, writable
from ted_dask.engines.direct.pieces import Piece, border_size, cuts_for, positions_before
from ted_dask.engines.interrupts import Progress, unwatched
from ted_dask.jit.cpu import VECTOR_BYTES
from ted_dask.model.arrays import Array, for_kernel, offsets_of
from ted_dask.model.weights import Weights

# The most positions of a column piece and of a row piece, as far as the trees' shapes allow.
COLUMN_POSITIONS, ROW_POSITIONS = 2**11, 2**14
# Borders travel between workers, and not every CPU has byte lanes.
_LANES = [(int(np.iinfo(lane).max), lane) for lane in LANE_TYPES if lane.itemsize > 1]
_NO_BORDER = np.zeros((0, 0), _LANES[0][1])


class Met(NamedTuple):
    """What a meeting hands on. Before the first piece of a side, its border is empty."""

    down: Array  # by kept row and position of the column piece
    across: Array  # by position of the row piece and outlet
    record: Array  # by position of each, if it was asked for


class Wavefront:
    """A *leg* is one row piece against a run of column pieces. The legs form a grid."""

    def __init__(self, rows: Walk, columns: Walk, weights: Weights, legs: int = 1) -> None:
        """The grid has at least so many `legs`, as far as the trees are long enough."""
        self.rows, self.columns = (Walk(*map(for_kernel, walk)) for walk in (rows, columns))
        self.weights, self._legs = writable(weights), legs
        side, (height, width) = math.isqrt(legs - 1) + 1, self.lengths
        self.row_cuts = cuts_for(rows, max(side, -(-height // ROW_POSITIONS)))
        runs = min(side, -(-4 * width // COLUMN_POSITIONS))
        self.column_cuts = cuts_for(columns, runs * max(round(width / runs / COLUMN_POSITIONS), 1))
        count = len(self.column_cuts) - 1
        edges = np.unique(np.rint(np.linspace(0, count, runs + 1)).astype(int)).tolist()
        self.runs = [range(*run) for run in pairwise(edges)]
        self.height = len(self.row_cuts) - 1
        self._pieces: dict[tuple[int, int], Piece] = {}

    @classmethod
    def of(cls, layout: Layout, legs: int = 1) -> "Wavefront":
        return cls(layout.rows, layout.columns, layout.weights, legs)

    def __reduce__(self) -> tuple[Any, ...]:
        return Wavefront, (self.rows, self.columns, self.weights, self._legs)

    @property
    def lengths(self) -> tuple[int, int]:
        return int(self.rows.lengths.sum()), int(self.columns.lengths.sum())

    @property
    def sides(self) -> tuple[tuple[Walk, Array], tuple[Walk, Array]]:
        return (self.rows, self.row_cuts), (self.columns, self.column_cuts)

    def piece(self, side: int, number: int) -> Piece:
        if (side, number) not in self._pieces:
            walk, cuts = self.sides[side]
            self._pieces[side, number] = Piece(walk, *cuts[number : number + 2].tolist())
        return self._pieces[side, number]

    @cached_property
    def gains(self) -> list[list[int]]:
        """By side and piece, the most that matching its nodes can save."""
        priced = self.weights, self.weights.transposed()
        return [
            np.diff(offsets_of(best_gains(weights)[walk.codes[walk.nodes]])[cuts]).tolist()
            for (walk, cuts), weights in zip(self.sides, priced, strict=True)
        ]

    @cached_property
    def spans(self) -> list[tuple[Array, Array]]:
        """For each side: about each piece's positions, and the size of the border after it."""
        return [
            (np.diff(positions_before(walk)[cuts]), border_size(walk, cuts[1:]))
            for walk, cuts in self.sides
        ]

    @cached_property
    def levels(self) -> int:
        return int(self.rows.levels.max()) + 1

    def similarity(self, progress: Progress = unwatched) -> int:
        """On this thread."""
        return similarity_in(deque(self.legs(progress), maxlen=1)[0])

    def legs(self, progress: Progress = unwatched) -> Iterator[tuple[Array, ...]]:
        """What each leg hands on, row by row."""
        above: list[Sequence[Array]] = [()] * len(self.runs)
        for row in range(self.height):
            before: Sequence[Array] = ()
            for run in range(len(self.runs)):
                above[run] = before = self.leg(row, run, above[run], before)
                yield before
            progress((row + 1) / self.height)

    def leg(
        self, row: int, run: int, above: Sequence[Array], before: Sequence[Array]
    ) -> tuple[Array, ...]:
        """The border below each column piece, and then the one on the right.

        `above` and `before` are those of the two neighbours, or empty at the edge of the grid.
        """
        across, below = before[-1] if before else _NO_BORDER, []
        for at, column in enumerate(self.runs[run]):
            down, across, _ = self.meet(row, column, above[at] if above else _NO_BORDER, across)
            below.append(down)
        return (*below, across)

    def borders_up_to(
        self, last: int, row: int, run: int, above: Sequence[Array], before: Sequence[Array]
    ) -> list[tuple[int, tuple[Array, Array]]]:
        """A leg's column pieces up to the `last`, each with the two borders that it takes in."""
        across, found = before[-1] if before else _NO_BORDER, []
        for at, column in enumerate(range(self.runs[run].start, last + 1)):
            found.append((column, borders := (above[at] if above else _NO_BORDER, across)))
            if column < last:
                across = self.meet(row, column, *borders).across
        return found

    def meet(self, row: int, column: int, down: Array, across: Array, records: bool = False) -> Met:
        rows, columns = self.piece(0, row), self.piece(1, column)
        lane = self._lane(row, column, down, across)
        lanes, per_level = VECTOR_BYTES // lane.itemsize, self.levels + 1
        stride = (-(-columns.length // lanes) | 1) * lanes  # as in the sweep
        stretch = max(STRETCH_BYTES // (stride * lane.itemsize), MIN_STRETCH)
        kept = aligned((2 + self.levels * per_level) * stride, lane)
        kept_rows = kept.reshape(-1, stride)[:, : columns.length]
        outgoing = np.zeros((rows.length, len(columns.outlets)), lane)
        record = np.empty((rows.length * records, columns.length), lane)
        if rows.stubs:
            kept_rows[_open_rows(rows.stubs, per_level)] = down
            if records:
                last_rows = kept_rows[1 : 1 + rows.stubs * per_level : per_level]
                record[rows.first_lines[rows.open_at_start] - 1] = last_rows
        inlets = columns.inlets, for_kernel(across, lane).ravel()
        outlets = columns.outlets, outgoing.ravel()
        space = Space(
            rows=kept,
            stretch=stretch,
            rows_per_level=per_level,
            matches=aligned((stretch + 2) * stride, lane),
            match_of=np.empty(rows.stop - rows.start, np.int64),
            table=kept[:0],
            table_stride=0,
            table_holds=NOTHING,
            borders=Borders(rows.first_lines.copy(), *inlets, *outlets, record.ravel()),
        )
        tables, only = columns.as_columns.first_table, np.zeros(1, np.int64)
        schedule = Schedule(only, tables[1:], only, only + 1, only, only, np.full(tables[1], -1))
        sweep(rows.as_rows, columns.as_columns, self.weights, schedule, space, only[:0])
        return Met(kept_rows[_open_rows(rows.open_at_stop, per_level)], outgoing, record)

    def _lane(self, row: int, column: int, down: Array, across: Array) -> np.dtype[Any]:
        """A piece adds at most its gains to the values that come in beside it."""
        from_above = int(down[0, -1]) if down.size else 0
        from_left = int(across[-1].max()) if across.size else 0
        most = min(from_above + self.gains[0][row], from_left + self.gains[1][column])
        return next(lane for ceiling, lane in _LANES if most <= ceiling)


def similarity_in(last_leg: Sequence[Array]) -> int:
    return int(last_leg[-1][-1, -1])


def _open_rows(tables: int, per_level: int) -> list[int]:
    """Where the sweep keeps each open table's last row, and its saved row for each deeper one."""
    return [
        1 + level * per_level + (1 + deeper) * (deeper > level)
        for level in range(tables)
        for deeper in range(level, tables)
    ]
