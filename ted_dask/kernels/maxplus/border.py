"""Longest paths to the border of an alignment graph, with one target in each vector lane.

An axis of the graph is a forest in pre-order: position p comes before node p, and `ends[p]` is the
position after its subtree. From (i, j) a path skips a node of either forest, or aligns the two
subtrees. So the longest path from there to a target is

    D(i, j) = max(D(i + 1, j), D(i, j + 1), weights[i, j] + D(f.ends[i], g.ends[j]))

Sweeps run backwards from the targets, and keep one vector a cell.
"""

from typing import Any, NamedTuple

import numpy as np

from ted_dask.kernels.jit import borrowing, inlined, kernel
from ted_dask.kernels.maxplus.dense_product import aligned
from ted_dask.kernels.maxplus.table_rows import floor_of, write
from ted_dask.kernels.simd.vectors import intp, lanes, load, maximum, splat, stay_rolled, store
from ted_dask.model.arrays import Array


class Axis(NamedTuple):
    """A forest, and the positions where paths may start and end along it.

    A node whose subtree ends past the last position is not part of it.
    """

    ends: Array
    entries: Array
    exits: Array

    @classmethod
    def whole(cls, ends: Array) -> "Axis":
        every = np.arange(len(ends) + 1, dtype=np.int32)
        return cls(ends, every, every)

    @property
    def is_cut(self) -> bool:
        """Whether paths enter and leave on different sides of a spine."""
        return min(len(self.entries), len(self.exits)) < len(self.ends)


@kernel
def row_slots(ends: Array) -> Array:
    """A slot of memory for each position's row; rows that are needed together never share one."""
    count = len(ends)
    last_reader = np.empty(count + 1, np.int32)
    for p in range(count, -1, -1):
        last_reader[p] = p - 1
    for p in range(count - 1, -1, -1):
        if ends[p] <= count:
            last_reader[ends[p]] = p
    slots, free = np.empty(count + 1, np.int32), np.empty(count + 1, np.int32)
    slots[count], used, spare = 0, 1, 0
    for p in range(count - 1, -1, -1):
        if spare:
            spare -= 1
            slots[p] = free[spare]
        else:
            slots[p] = used
            used += 1
        if last_reader[p + 1] == p:
            free[spare] = slots[p + 1]
            spare += 1
        if p + 1 < ends[p] <= count and last_reader[ends[p]] == p:
            free[spare] = slots[ends[p]]
            spare += 1
    return slots


@borrowing
def slot_count(slots: Array) -> int:
    most = 0
    for slot in slots:
        most = max(most, slot)
    return most + 1


@inlined
def new_rows(like: Array, rows: int, width: int) -> Any:
    """Rows of `width` cells at minus infinity. The last row and column are to stay so."""
    cells = aligned(like, rows * width * lanes(like))
    for at in range(0, len(cells), lanes(like)):
        stay_rolled()
        store(cells, at, splat(like, floor_of(like)))
    return cells


@borrowing
def clip_reach(ends: Array, stop: int, width: int, step: int, reach: Array) -> None:
    """Where in a row each column's edge lands; in the last column if that is past `stop`."""
    for j in range(stop):
        stay_rolled()
        reach[j] = (ends[j] if ends[j] <= stop else width - 1) * step


@borrowing
def seed(cells: Any, row: int, i: int, rows: Array, columns: Array, waiting: int) -> int:
    """Set to 0 the targets in row i, which are the last of the first `waiting` lanes."""
    while waiting and rows[waiting - 1] == i:
        waiting -= 1
        cells[row + columns[waiting] * lanes(cells) + waiting] = 0
    return waiting


@borrowing
def start_row(cells: Any, row: int, i: int, stop: int, rows: Array, columns: Array) -> int:
    """The last row, in which paths can only skip. Returns how many targets lie in other rows."""
    step, run = lanes(cells), splat(cells, floor_of(cells))
    for j in range(stop + 1):
        stay_rolled()
        store(cells, row + j * step, run)
    waiting = seed(cells, row, i, rows, columns, len(rows))
    for j in range(stop, -1, -1):
        stay_rolled()
        run = maximum(run, load(cells, row + j * step))
        store(cells, row + j * step, run)
    return waiting


@borrowing
def relax(
    cells: Any, rows: Any, reach: Array, weights: Array, i: int, start: int, stop: int, run: Any
) -> Any:
    """Fill columns `start` to `stop` of row i. `rows` locates it, the next row, and its jump."""
    row, below, jump = rows
    step, line = lanes(cells), np.uintp(i)
    for j in range(stop - 1, start - 1, -1):
        stay_rolled()
        column = np.uintp(j)
        through = load(cells, jump + reach[column]) + splat(cells, weights[line, column])
        run = maximum(run, maximum(through, load(cells, below + j * step)))
        store(cells, row + j * step, run)
    return run


@kernel
def border_distances(
    f: Axis, g: Axis, weights: Array, targets: tuple[Array, Array], from_f: Array, from_g: Array
) -> None:
    """Distances from (f.entries[k], 0) and from (0, g.entries[k]) to each target.

    The targets' rows and columns ascend along either the last row or the last column. An edge that
    ends past the graph does not exist.
    """
    target_rows, target_columns = targets
    step, width = lanes(weights), len(g.ends) + 2
    slots, span = row_slots(f.ends), width * lanes(weights)
    nowhere = slot_count(slots)
    cells = new_rows(weights, nowhere + 1, width)
    reach = np.empty(width, np.int32)
    nothing = splat(weights, floor_of(weights))
    for first in range(0, len(target_rows), step):
        rows, columns = target_rows[first : first + step], target_columns[first : first + step]
        last, stop = intp(rows[-1]), intp(columns[-1])
        clip_reach(g.ends, stop, width, step, reach)
        source = len(f.entries) - 1
        while source >= 0 and f.entries[source] > last:
            write(from_f, source, first, nothing)
            source -= 1
        row = slots[last] * span
        waiting = start_row(cells, row, last, stop, rows, columns)
        for i in range(last, -1, -1):
            if i < last:
                row, below = slots[i] * span, row
                jump = (slots[f.ends[i]] if f.ends[i] <= last else nowhere) * span
                store(cells, row + stop * step, load(cells, below + stop * step))
                waiting = seed(cells, row, i, rows, columns, waiting)
                run = load(cells, row + stop * step)
                relax(cells, (row, below, jump), reach, weights, i, intp(0), stop, run)
            if source >= 0 and f.entries[source] == i:
                write(from_f, source, first, load(cells, row))
                source -= 1
        for source in range(len(g.entries)):
            j = g.entries[source]
            found = load(cells, row + j * step) if j <= stop else nothing
            write(from_g, source, first, found)
