"""The output tables of a small DISED instance, once `spine_matches` has found its weights.

Each axis is a segment of a spine with the subtree below it cut out: positions before `gap` lie on
the way down, the others on the way up. A path crosses a gap by the instance's input tables. Sweeps
run backwards from the two ways up, with one target in each lane.
"""

from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines.maxplus.kernels.border import (
    clip_reach,
    new_rows,
    relax,
    row_slots,
    row_width,
    seed,
    slot_count,
    start_row,
)
from ted_dask.jit.decorators import borrowing, kernel
from ted_dask.jit.table_rows import floor_of, write
from ted_dask.jit.vectors import intp, lanes, load, maximum, splat, stay_rolled, store
from ted_dask.model.arrays import Array


class TileAxis(NamedTuple):
    """A segment, and the tables that lead along it across the other segment's gap."""

    ends: Array
    gap: int
    spine_rank: Array  # by position before the gap: how many spine nodes precede it
    entries: Array  # by row of the tables: the first position that shares the row
    down: Array  # from the way down to the way down
    up: Array  # from the way up to the way up
    around: Array  # from the way down to the way up
    mixed: Array  # from the way down to the other segment's way up
    rootless: Array  # by spine node: its entry of `around`, with that node left out


@borrowing
def _best(best: Any, table: Array, row: int, start: int, stop: int, cells: Any, at: int) -> Any:
    """The largest of `best` and each table[row, k] plus cell k of the line at `at`."""
    for k in range(start, stop):
        stay_rolled()
        entry = splat(cells, table[np.uintp(row), np.uintp(k)])
        best = maximum(best, entry + load(cells, at + k * lanes(cells)))
    return best


@borrowing
def _cross(axis: Any, p: int, cells: Any, lines: Any, shared: Any, done: int) -> Any:
    """The best path that crosses the other axis's gap from position p.

    `lines` says where the distances beyond that gap lie and where they stop, and then the same for
    the way up of the other axis. Positions that differ only by spine nodes share a row of the
    tables: calls go backwards, and hand on the part they share in `shared` and `done`.
    """
    line, stop, other, other_count = lines
    step, gap = lanes(cells), axis.gap
    nothing = splat(cells, floor_of(cells))
    up, count = line + gap * step, stop - gap + 1
    if p >= gap:
        return _best(nothing, axis.up, p - gap, p - gap + 1, count, cells, up), shared, done
    rank = axis.spine_rank[p]
    row = p - rank
    if p == gap - 1 or axis.spine_rank[p + 1] == rank:
        shared, done = _best(nothing, axis.mixed, row, intp(0), other_count, cells, other), 0
        for k in range(row + 1, len(axis.entries)):
            stay_rolled()
            entry = splat(cells, axis.down[np.uintp(row), np.uintp(k)])
            shared = maximum(shared, entry + load(cells, line + axis.entries[np.uintp(k)] * step))
    limit, best = count, nothing
    if p > axis.entries[row] and axis.ends[p - 1] <= stop:
        # Right after a spine node, the entries of `around` that could use that node are out.
        limit = axis.ends[p - 1] - gap
        best = splat(cells, axis.rootless[rank - 1]) + load(cells, up + limit * step)
    shared = _best(shared, axis.around, row, done, limit, cells, up)
    return maximum(best, shared), shared, limit


@borrowing
def _sweep(f: Any, g: Any, weights: Array, space: Any, targets: Any) -> Any:
    """Distances to the targets from the first column and the first row. Returns where that lies."""
    cells, slots, reach, first_column, spare = space
    rows, columns = targets
    step, width = lanes(cells), len(reach)
    span = width * step
    after_f, crossed, after_g, nowhere = spare, spare + span, spare + 2 * span, len(cells) - span
    last, stop = intp(rows[-1]), intp(max(columns[0], columns[-1]))
    clip_reach(g.ends, stop, width, step, reach)
    along_f = after_g, last, after_f + g.gap * step, stop - g.gap + 1
    along_g = after_f, stop, after_g + f.gap * step, last - f.gap + 1
    row = below = slots[last] * span
    waiting = start_row(cells, row, last, stop, rows, columns)
    store(cells, after_g + last * step, load(cells, row + g.gap * step))
    shared, done = load(cells, row), 0
    for i in range(last - 1, -1, -1):
        row, below = slots[i] * span, row
        jump = slots[f.ends[i]] * span if f.ends[i] <= last else nowhere
        if i == f.gap - 1:
            for j in range(stop, -1, -1):
                direct = load(cells, below + j * step)
                store(cells, after_f + j * step, direct)
                best, shared, done = _cross(g, j, cells, along_g, shared, done)
                store(cells, crossed + j * step, maximum(best, direct))
            below = crossed
        store(cells, row + stop * step, load(cells, below + stop * step))
        waiting = seed(cells, row, i, rows, columns, waiting)
        run = load(cells, row + stop * step)
        run = relax(cells, (row, below, jump), reach, weights, i, g.gap, stop, run)
        store(cells, after_g + i * step, run)
        best, shared, done = _cross(f, i, cells, along_f, shared, done)
        run = maximum(run, best)
        run = relax(cells, (row, below, jump), reach, weights, i, intp(0), g.gap, run)
        store(first_column, i * step, run)
    return row


@kernel
def tile_outputs(
    f: Any, g: Any, weights: Array, along_f: bool, from_f: Array, from_g: Array
) -> None:
    """Fill the tables from the two ways down to f's way up, or else to g's."""
    step, width = lanes(weights), row_width(len(g.ends))
    slots = row_slots(f.ends)
    used = slot_count(slots)
    cells = new_rows(weights, used + 4 + len(f.ends) // width, width)
    first_column = new_rows(weights, intp(1), len(f.ends))
    space = cells, slots, np.empty(width, np.int32), first_column, used * width * step
    rows, columns = np.empty(step, np.int32), np.empty(step, np.int32)
    for first in range(0, from_f.shape[1], step):
        count = min(step, from_f.shape[1] - first)
        for lane in range(count):
            rows[lane] = f.gap + first + lane if along_f else len(f.ends) - 1
            columns[lane] = len(g.ends) - 1 if along_f else g.gap + first + lane
        row = _sweep(f, g, weights, space, (rows[:count], columns[:count]))
        for k in range(len(f.entries)):
            write(from_f, k, first, load(first_column, f.entries[k] * step))
        for k in range(len(g.entries)):
            write(from_g, k, first, load(cells, row + g.entries[k] * step))
