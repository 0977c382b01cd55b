"""Longest paths to the border of an alignment graph, with one target in each vector lane.

An axis of the graph is a forest in pre-order: position p comes before node p, and `ends[p]` is the
position after its subtree. From (i, j) a path skips a node of either forest, or aligns the two
subtrees. So the longest path from there to a target is

    D(i, j) = max(D(i + 1, j), D(i, j + 1), weights[i, j] + D(f.ends[i], g.ends[j]))

Sweeps run backwards from the targets, and keep one vector a cell.
"""

from typing import Any, NamedTuple

import numpy as np

from ted_dask.jit.decorators import borrowing, inlined, kernel
from ted_dask.jit.table_rows import floor_of, splat_pair, write
from ted_dask.jit.vectors import (
    aligned,
    intp,
    lanes,
    load,
    maximum,
    pointer,
    splat,
    stay_rolled,
    store,
)
from ted_dask.model.arrays import Array

# So many rows of leaves are filled in one pass: loads and stores limit a sweep, not arithmetic.
_LEAVES = 4
_BAND = _LEAVES + 1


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


@inlined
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


@borrowing
def row_width(count: int) -> int:
    """Cells for the positions of `count` nodes, and at least two more.

    A load waits for any store that is a multiple of 4,096 bytes away, which can triple the time of
    a sweep. So rows start far from such multiples.
    """
    return count + 3 + (21 - count) % 64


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


@borrowing
def _leaf_column(column: Any, jumps: Any, below: Any, weights: Any, j: int) -> Any:
    """Five rows of column j, from those of the next column and of where its edge lands."""
    d1 = maximum(maximum(column[1], jumps[0] + splat_pair(weights[0], j)), below)
    d2 = maximum(maximum(column[2], jumps[1] + splat_pair(weights[1], j)), d1)
    d3 = maximum(maximum(column[3], jumps[2] + splat_pair(weights[2], j)), d2)
    d4 = maximum(maximum(column[4], jumps[3] + splat_pair(weights[3], j)), d3)
    return below, d1, d2, d3, d4


@borrowing
def _four_vectors(cells: Any, at: int) -> Any:
    step = lanes(cells)
    first, second = load(cells, at), load(cells, at + step)
    return first, second, load(cells, at + 2 * step), load(cells, at + 3 * step)


@borrowing
def _relax_leaves(cells: Any, rows: Any, columns: Any, pairs: Array, i: int, stop: int) -> None:
    """Fill rows i to i - 3, which are leaves, in one pass that stores only the last of them.

    `rows` locates row i - 3, row i + 1, and a band with room for all five rows of each column. It
    has those of column `stop`, and gets the first four of each column that is to be kept.
    `pairs` has each weight twice.
    """
    row, below, band = rows
    reach, is_kept, plain_from = columns
    step = lanes(cells)
    first, second = pointer(pairs, (i, 0)), pointer(pairs, (i - 1, 0))
    weights = first, second, pointer(pairs, (i - 2, 0)), pointer(pairs, (i - 3, 0))
    at = band + _BAND * stop * step
    d0, d1, d2, d3 = _four_vectors(cells, at)
    column = d0, d1, d2, d3, load(cells, at + 4 * step)
    for j in range(stop - 1, min(plain_from, stop) - 1, -1):
        stay_rolled()
        column = _leaf_column(column, column, load(cells, below + j * step), weights, j)
        store(cells, row + j * step, column[4])
    for j in range(min(plain_from, stop) - 1, -1, -1):
        stay_rolled()
        under, landing = load(cells, below + j * step), reach[np.uintp(j)]
        if landing == (j + 1) * step:
            column = _leaf_column(column, column, under, weights, j)
        else:
            jumps = _four_vectors(cells, band + _BAND * landing)
            column = _leaf_column(column, jumps, under, weights, j)
        store(cells, row + j * step, column[4])
        if is_kept[np.uintp(j)]:
            for k in range(_LEAVES):
                store(cells, band + (_BAND * j + k) * step, column[k])


@inlined
def _doubled(weights: Array) -> Array:
    pairs = np.empty((len(weights), 2 * weights.shape[1]), weights.dtype)
    for i in range(len(weights)):
        for j in range(weights.shape[1]):
            pairs[i, 2 * j] = pairs[i, 2 * j + 1] = weights[i, j]
    return pairs


@inlined
def _landings(ends: Array) -> Array:
    """By position: whether an edge that is longer than one step ends there."""
    is_landing = np.zeros(len(ends) + 1, np.uint8)
    for p in range(len(ends)):
        if p + 1 < ends[p] <= len(ends):
            is_landing[ends[p]] = 1
    return is_landing


@borrowing
def _ends_run_of_leaves(ends: Array, is_landing: Array, i: int) -> bool:
    """Whether node i is the last of `_LEAVES` leaves, whose inner rows no other row reads."""
    for p in range(i, i - _LEAVES, -1):
        if p < 0 or ends[p] != p + 1 or (p > i - _LEAVES + 1 and is_landing[p]):
            return False
    return True


@borrowing
def _write_sources(cells: Any, at: Any, sources: Any, table: Array, first: int) -> None:
    """Copy one row's cells in the columns `origins`, each to its own part of the table."""
    start, stride, stop = at
    source, origins = sources
    for part in range(len(origins)):
        j = origins[part]
        found = load(cells, start + j * stride) if j <= stop else splat(cells, floor_of(cells))
        write(table, part * (len(table) // len(origins)) + source, first, found)


@kernel
def border_distances(
    f: Axis, g: Axis, weights: Array, origins: Array, targets: Any, from_f: Array, from_g: Array
) -> None:
    """Distances to each target from (0, g.entries[k]), and from (f.entries[k], each origin).

    The targets' rows and columns ascend along either the last row or the last column. An edge that
    ends past the graph does not exist.
    """
    target_rows, target_columns = targets
    step, width = lanes(weights), row_width(len(g.ends))
    slots, span = row_slots(f.ends), width * lanes(weights)
    nowhere = slot_count(slots)
    cells = new_rows(weights, nowhere + 1 + _BAND, width)
    band, reach = (nowhere + 1) * span, np.empty(width, np.int32)
    f_landings, is_kept, pairs = _landings(f.ends), _landings(g.ends), _doubled(weights)
    for j in origins:
        is_kept[j] = 1
    # From here on, columns are leaves that the band need not keep.
    plain_from = len(g.ends)
    while plain_from and g.ends[plain_from - 1] == plain_from and not is_kept[plain_from - 1]:
        plain_from -= 1
    across = reach, is_kept, plain_from
    for first in range(0, len(target_rows), step):
        rows, columns = target_rows[first : first + step], target_columns[first : first + step]
        last, stop = intp(rows[-1]), intp(columns[-1])
        clip_reach(g.ends, stop, width, step, reach)
        row = slots[last] * span
        waiting = start_row(cells, row, last, stop, rows, columns)
        i, count, source = last, 0, len(f.entries) - 1
        while True:
            # Row i is the newest. The band has those that were filled in the same pass.
            while source >= 0 and f.entries[source] >= i:
                later = f.entries[source] - i
                at = (band + (count - later) * step, _BAND * step) if later else (row, step)
                reached = stop if later <= last - i else -1
                _write_sources(cells, (at[0], at[1], reached), (source, origins), from_f, first)
                source -= 1
            if i == 0:
                break
            count = _LEAVES if _ends_run_of_leaves(f.ends, f_landings, i - 1) else 1
            corner, run = band + _BAND * stop * step, load(cells, row + stop * step)
            store(cells, corner, run)
            for k in range(1, count + 1):
                store(cells, corner + k * step, run)
                waiting = seed(cells, corner + (k - stop) * step, i - k, rows, columns, waiting)
                run = load(cells, corner + k * step)
            row, below = slots[i - count] * span, row
            store(cells, row + stop * step, run)
            if count == _LEAVES:
                _relax_leaves(cells, (row, below, band), across, pairs, i - 1, stop)
            else:
                jump = (slots[f.ends[i - 1]] if f.ends[i - 1] <= last else nowhere) * span
                relax(cells, (row, below, jump), reach, weights, i - 1, intp(0), stop, run)
            i -= count
        nothing = splat(weights, floor_of(weights))
        for source in range(len(g.entries)):
            j = g.entries[source]
            found = load(cells, row + j * step) if j <= stop else nothing
            write(from_g, source, first, found)
