"""The sweep: every table of a row forest against every table of a pack, a long row at a time."""

from typing import Any, NamedTuple

import numpy as np

from ted_dask.kernels.direct.gather import gather
from ted_dask.kernels.direct.matches import Short, make_short, match_homes, read_homes
from ted_dask.kernels.direct.pack import Pack, make_pack
from ted_dask.kernels.direct.running_max import scanned
from ted_dask.kernels.direct.walk import Walk, is_only_child
from ted_dask.kernels.jit import borrowing, kernel
from ted_dask.kernels.simd.vectors import lanes, load, maximum, splat, stay_rolled, store
from ted_dask.model.arrays import Array

# `Space.rows` holds a row of zeros. Then a table has its current row, and a saved row a level.
SPARE_ROWS = 2

# What `Space.table` holds, by pre-order row node and column node.
NOTHING = 0  # each pack holds whole forests, so nothing passes from one to the next
INNER_MATCHES = 1  # match weights, for row nodes that are not leaves
ALL_MATCHES = 2
SUBTREES = 3  # subtree similarities; both walks must give leaves their tables


class Schedule(NamedTuple):
    """Which row forests meet which packs. A similarity goes to `out[row slot + column slot]`."""

    packs: Array  # by pack: first and stop table, then first and stop entry of `row_forests`
    row_forests: Array
    row_slots: Array  # by entry of `row_forests`
    column_slots: Array  # by column table; -1 unless it is a forest's outermost


class Space(NamedTuple):
    """Working memory, in the lane type. Long rows lie an odd number of vectors apart."""

    rows: Array
    # All tables advance together through this many row nodes, whose match rows are then spent.
    stretch: int
    rows_per_level: int  # between the rows of nested tables; 0 if a stretch is a whole forest
    matches: Array  # a long row for each node of a stretch, and one more
    match_of: Array  # int64 by node of a stretch: where its match row starts, or -1
    table: Array  # flat
    table_stride: int
    table_holds: int
    # Empty, or rows of a larger table that the outermost one continues, pack after pack: the
    # row before the first node's subtree, and the row above it, which becomes the last row.
    before: Array
    above: Array


@kernel
def sweep(
    rows: Walk, columns: Walk, weights: Any, schedule: Schedule, space: Space, out: Array
) -> None:
    """Compute the scheduled similarities, which must fit the lane type."""
    in_pack = np.zeros(len(weights.insert) + 1, np.bool_)  # by right code; the last is for -1
    done = 0
    for number in range(len(schedule.packs)):
        first_table, stop_table = schedule.packs[number, 0], schedule.packs[number, 1]
        bare = space.table_holds != SUBTREES
        pack = make_pack(columns, first_table, stop_table, space.rows.itemsize, bare)
        short = make_short(pack, columns.codes, weights, space.rows)
        current = (pack.expand.vectors | 1) * lanes(space.rows)
        for code in short.codes:
            in_pack[code] = True
        for at in range(0, current, lanes(space.rows)):
            store(space.rows, at, splat(space.rows, 0))
        if len(space.above):
            _copy(space.before, done, space.rows, current, pack.length)
            gather(pack.before_subtree, space.rows, current, space.rows, SPARE_ROWS * current)
            _copy(space.above, done, space.rows, current, pack.length)
        for entry in range(schedule.packs[number, 2], schedule.packs[number, 3]):
            forest = schedule.row_forests[entry]
            first, table = rows.offsets[forest], rows.first_table[forest]
            while first < rows.offsets[forest + 1]:
                stop = min(first + space.stretch, rows.offsets[forest + 1])
                while is_only_child(rows.sizes, stop - 1):
                    stop += 1
                while rows.tables[table, 1] <= first and table + 1 < rows.first_table[forest + 1]:
                    table += 1
                stretch = (first, stop, table, rows.first_table[forest + 1] - 1)
                _advance(rows, stretch, pack, short, weights, space, in_pack)
                first = stop
            end = current
            for segment in range(first_table, stop_table):
                end += columns.tables[segment, 2]
                if schedule.column_slots[segment] >= 0:
                    slot = schedule.row_slots[entry] + schedule.column_slots[segment]
                    out[slot] = space.rows[end - 1]
        if len(space.above):
            _copy(space.rows, current, space.above, done, pack.length)
        for code in short.codes:
            in_pack[code] = False
        done += pack.length


@borrowing
def _advance(
    walk: Walk,
    stretch: tuple[int, int, int, int],
    pack: Pack,
    short: Short,
    weights: Any,
    space: Space,
    in_pack: Array,
) -> None:
    """Add the rows of a stretch of nodes to every table that covers them, inner tables first."""
    origin, end, first_table, outermost = stretch
    rows, matches, match_of, holds = space.rows, space.matches, space.match_of, space.table_holds
    stride, continued = (pack.expand.vectors | 1) * lanes(rows), len(space.above) > 0
    for x in range(end - origin):
        match_of[x] = -1
    zero = unused = len(rows) * 0  # not a literal, for which Numba would compile callees again
    # Leaves that price alike share a match row: one whose label the pack has, one whose it lacks.
    known_code = known_match = stranger_code = stranger_match = zero - 1

    for table in range(first_table, outermost + 1):
        start, stop = walk.tables[table, 0], walk.tables[table, 1]
        if start >= end:
            continue
        current = (1 + walk.levels[start] * space.rows_per_level) * stride
        above = current if continued or start < origin else zero
        for x in range(max(start, origin), min(stop, end)):
            size, node = walk.sizes[x], walk.nodes[x]
            on_path, only_child = x + 1 - size == start, is_only_child(walk.sizes, x)
            saved = zero if on_path and not continued else current + (1 + walk.levels[x]) * stride
            if size == 1 and not on_path:
                gather(pack.before_subtree, rows, above, rows, saved)
            if only_child and not on_path:
                continue

            match, stored = match_of[x - origin], node * space.table_stride + pack.first_node
            if match < 0:
                code, match = walk.codes[node], unused
                is_shared = size == 1 and holds <= INNER_MATCHES
                has_only_child = size > 1 and is_only_child(walk.sizes, x - 1)
                if is_shared and in_pack[weights.twin[code]]:
                    match = known_match if code == known_code else unused
                    known_code, known_match = code, match
                elif is_shared:
                    alike = stranger_code >= 0 and _alike(weights, code, stranger_code)
                    match = stranger_match if alike else unused
                    stranger_code, stranger_match = code, match
                elif has_only_child and size > 2 and on_path:
                    match = match_of[x - 1 - origin]  # no other table will ask for the child's
                is_new, is_tabled = match == unused or not is_shared, holds > 0 and not is_shared
                if is_tabled and not walk.wanted[node]:
                    _copy(space.table, stored, short.row, zero, pack.node_count)
                elif is_new or only_child:
                    if is_tabled and not pack.is_closed:
                        _copy(space.table, stored, short.stored, zero, pack.node_count)
                    children = zero if is_shared else above
                    match_homes(
                        pack, short, weights, code, rows, children, has_only_child, is_tabled
                    )
                    if is_tabled and holds != SUBTREES:
                        _copy(short.row, zero, space.table, stored, pack.node_count)
                if is_new:
                    gather(pack.expand, short.row, zero, matches, match)
                match_of[x - origin] = match
                unused += stride * (match == unused)

            is_last, exports = x + 1 == stop, holds == SUBTREES and on_path and walk.wanted[node]
            if is_last and table != outermost and not exports:
                break  # only the keyroot's match row was needed
            # The running maximum can wait until a leaf or a node of the path reads this row.
            is_read = is_last or exports or walk.sizes[x + 1] in (1, x + 2 - start)
            _row(pack, rows, above, current, saved, matches, match, is_read)
            above = current
            if exports:
                read_homes(pack, short, rows, current)
                _copy(short.row, zero, space.table, stored, pack.node_count)


@borrowing
def _row(
    pack: Pack,
    rows: Array,
    above: int,
    below: int,
    saved: int,
    matches: Array,
    match: int,
    is_read: bool,
) -> None:
    """One table row: leave x out, or match it to y after the best for all that precedes both.

    `rows[saved:]` has those bests, as x's leftmost leaf looked them up in the row above it.
    """
    value = splat(rows, 0)
    for vector in range(pack.expand.vectors):
        stay_rolled()
        at = vector * lanes(rows)
        best = maximum(load(rows, above + at), load(rows, saved + at) + load(matches, match + at))
        value = scanned(pack.masks, vector, best, value) if is_read else best
        store(rows, below + at, value)


@borrowing
def _alike(weights: Any, code: int, other: int) -> bool:
    same_class: bool = weights.left_class[code] == weights.left_class[other]
    return same_class and weights.delete[code] == weights.delete[other]


@borrowing
def _copy(source: Array, origin: int, target: Array, start: int, count: int) -> None:
    last = count - lanes(source)
    if last < 0:
        for at in range(count):
            stay_rolled()
            target[start + at] = source[origin + at]
        return
    for at in range(0, count, lanes(source)):
        stay_rolled()
        store(target, start + min(at, last), load(source, origin + min(at, last)))
