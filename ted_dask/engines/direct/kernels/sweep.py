"""The sweep: every table of a row forest against every table of a pack, a long row at a time.

With both sides in post-order, a table's cell (x, y) is the similarity of its nodes up to x and
its nodes up to y. Writing x' and y' for the positions just before the subtrees of x and y,

    S(x, y) = max(S(x - 1, y), S(x', y') + match(x, y), S(x, y - 1))

where match(x, y) is eta plus the similarity of their children. Each term is one row operation:

    S(x - 1, y)    the row *above*
    S(x', y')      the *saved* row: x's leftmost leaf permuted the row above it, for all its path
    match(x, y)    x's *match row*, made in the first table that meets x: see `matches`
    S(x, y - 1)    a running maximum, which can wait until a row is read at another column
"""

from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines.direct.kernels.gather import gather
from ted_dask.engines.direct.kernels.matches import Short, make_short, match_homes, read_homes
from ted_dask.engines.direct.kernels.pack import Pack, make_pack
from ted_dask.engines.direct.kernels.running_max import running_max
from ted_dask.engines.direct.kernels.walk import Walk, is_only_child
from ted_dask.jit.decorators import borrowing, kernel
from ted_dask.jit.vectors import intp, lanes, load, maximum, splat, stay_rolled, store
from ted_dask.model.arrays import Array

# `Space.rows` holds a row of zeros. Then a table has its current row, and a saved row a level.
SPARE_ROWS = 2

# What `Space.table` holds, by pre-order row node and column node.
NOTHING = 0  # each pack holds whole forests, so nothing passes from one to the next
INNER_MATCHES = 1  # match weights, for row nodes that are not leaves
SUBTREES = 2  # subtree similarities; both walks must give leaves their tables


class Schedule(NamedTuple):
    """Which row forests meet which packs. A similarity goes to the sum of their targets."""

    first_tables: Array  # by pack: it holds the column tables from this one
    stop_tables: Array  # up to this one,
    first_entries: Array  # and meets `row_forests` from this entry
    stop_entries: Array  # up to this one
    row_forests: Array
    row_targets: Array  # by entry of `row_forests`
    column_targets: Array  # by column table; -1 unless it is a forest's outermost


class Borders(NamedTuple):
    """What a pack exchanges with those on its left and right, if its tables go on there.

    Each row of each table has a *line*. All arrays are flat, and empty where tables are whole.
    """

    next_lines: Array  # int64 by row table: the line of its next row
    inlets: Array  # int64: the positions of the long row whose values come from the left
    incoming: Array  # by line and inlet
    outlets: Array  # int64: the positions whose values go to the right
    outgoing: Array  # by line and outlet
    record: Array  # by line and position: every value, if a mapping is to be traced through them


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
    borders: Borders


class _Leaves(NamedTuple):
    """Match rows that a later leaf of the stretch can share, if it prices alike."""

    known_code: int  # the latest leaf whose label the pack has, or -1
    known_match: int
    stranger_code: int  # the latest leaf whose label it lacks, or -1
    stranger_match: int


@kernel
def sweep(
    rows: Walk, columns: Walk, weights: Any, schedule: Schedule, space: Space, out: Array
) -> None:
    """Compute the scheduled similarities, which must fit the lane type."""
    in_pack = np.zeros(len(weights.insert) + 1, np.bool_)  # by right code; the last is for -1
    for number in range(len(schedule.first_tables)):
        first_table, stop_table = schedule.first_tables[number], schedule.stop_tables[number]
        bare = space.table_holds != SUBTREES
        pack = make_pack(columns, first_table, stop_table, space.rows.itemsize, bare)
        short = make_short(pack, columns.codes, weights, space.rows)
        current = (pack.expand.vectors | 1) * lanes(space.rows)
        for code in short.codes:
            in_pack[code] = True
        for at in range(0, current, lanes(space.rows)):
            store(space.rows, at, splat(space.rows, 0))
        for entry in range(schedule.first_entries[number], schedule.stop_entries[number]):
            forest = schedule.row_forests[entry]
            first, table = rows.offsets[forest], rows.first_table[forest]
            while first < rows.offsets[forest + 1]:
                stop = min(first + space.stretch, rows.offsets[forest + 1])
                while is_only_child(rows.sizes, stop - 1):
                    stop += 1
                while rows.stops[table] <= first and table + 1 < rows.first_table[forest + 1]:
                    table += 1
                stretch = (first, stop, table, rows.first_table[forest + 1] - 1)
                _advance(rows, stretch, pack, short, weights, space, in_pack)
                first = stop
            end = current
            for segment in range(first_table, stop_table):
                end += columns.lengths[segment]
                if schedule.column_targets[segment] >= 0:
                    target = schedule.row_targets[entry] + schedule.column_targets[segment]
                    out[target] = space.rows[end - 1]
        for code in short.codes:
            in_pack[code] = False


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
    rows, match_of, sizes = space.rows, space.match_of, walk.sizes
    stride, has_borders = (pack.expand.vectors | 1) * lanes(rows), len(space.borders.outlets) > 0
    zeros, none = intp(0), intp(-1)  # the row of zeros comes first
    free, leaves = zeros, _Leaves(none, none, none, none)  # `free` is the next unused match row
    for x in range(end - origin):
        match_of[x] = none

    for table in range(first_table, outermost + 1):
        start, stop = walk.starts[table], walk.stops[table]
        if start >= end:
            continue
        current = (1 + walk.levels[start] * space.rows_per_level) * stride
        above = current if start < origin else zeros
        for x in range(max(start, origin), min(stop, end)):
            # 1. S(x', y'). Nothing precedes the subtree of a node on the table's own path.
            on_path = x + 1 - sizes[x] == start
            saved = zeros if on_path else current + (1 + walk.levels[x]) * stride
            if sizes[x] == 1 and not on_path:
                gather(pack.before_subtree, rows, above, rows, saved)
            if is_only_child(sizes, x) and not on_path:
                continue  # its parent's match row stands for it

            # 2. match(x, y), unless an inner table has made it.
            match = match_of[x - origin]
            if match < 0:
                match, leaves = _shared_match(walk, x, weights, space, in_pack, free, leaves)
                if on_path and sizes[x] > 2 and is_only_child(sizes, x - 1):
                    match = match_of[x - 1 - origin]  # no other table will ask for the child's
                _make_match(walk, x, above, match, match == free, pack, short, weights, space)
                match_of[x - origin] = match
                free += stride * (match == free)

            # 3. The row itself. Of an inner table's last node, only the match row is needed.
            node, is_last = walk.nodes[x], x + 1 == stop
            is_output = space.table_holds == SUBTREES and on_path and walk.wanted[node]
            if is_last and table != outermost and not is_output:
                break
            # The next node reads this row at other columns if it is a leaf, or lies on the path.
            is_read = is_last or is_output or sizes[x + 1] in (1, x + 2 - start)
            if has_borders:
                _take_in(space.borders, table, rows, saved, space.matches, match)
            _row(pack, rows, above, current, saved, space.matches, match, is_read)
            if has_borders:
                _hand_on(space.borders, table, rows, current, pack.length)
            above = current
            if is_output:
                read_homes(pack, short, rows, current)
                stored = node * space.table_stride + pack.first_node
                _copy(short.row, zeros, space.table, stored, pack.node_count)


@borrowing
def _shared_match(
    walk: Walk, x: int, weights: Any, space: Space, in_pack: Array, free: int, leaves: _Leaves
) -> tuple[int, _Leaves]:
    """Where an earlier leaf has x's match row, or else `free`."""
    if walk.sizes[x] > 1 or space.table_holds > INNER_MATCHES:
        return free, leaves
    code, other = intp(walk.codes[walk.nodes[x]]), leaves.stranger_code
    if in_pack[weights.twin[code]]:
        match = leaves.known_match if code == leaves.known_code else free
        return match, _Leaves(code, match, other, leaves.stranger_match)
    is_alike = other >= 0 and weights.left_class[code] == weights.left_class[other]
    is_alike = is_alike and weights.delete[code] == weights.delete[other]
    match = leaves.stranger_match if is_alike else free
    return match, _Leaves(leaves.known_code, leaves.known_match, code, match)


@borrowing
def _make_match(
    walk: Walk,
    x: int,
    above: int,
    match: int,
    is_new: bool,
    pack: Pack,
    short: Short,
    weights: Any,
    space: Space,
) -> None:
    """Find x's match weights as a short row, and expand them over the long row at `match`."""
    node, size, zeros = walk.nodes[x], walk.sizes[x], intp(0)
    is_shared = size == 1 and space.table_holds <= INNER_MATCHES
    stored = node * space.table_stride + pack.first_node
    is_tabled, is_written = space.table_holds != NOTHING and not is_shared, is_new or not is_shared
    if is_tabled and not walk.wanted[node]:
        _copy(space.table, stored, short.row, zeros, pack.node_count)
    elif is_written or is_only_child(walk.sizes, x):  # whose parent starts from the short row
        if is_tabled and not pack.is_closed:
            _copy(space.table, stored, short.stored, zeros, pack.node_count)
        code, children = walk.codes[node], zeros if is_shared else above
        has_only_child = size > 1 and is_only_child(walk.sizes, x - 1)
        match_homes(pack, short, weights, code, space.rows, children, has_only_child, is_tabled)
        if is_tabled and space.table_holds != SUBTREES:
            _copy(short.row, zeros, space.table, stored, pack.node_count)
    if is_written:
        gather(pack.expand, short.row, zeros, space.matches, match)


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
    """The recurrence, for one x and every y. It writes the row at `rows[below:]`."""
    value = splat(rows, 0)
    for vector in range(pack.expand.vectors):
        stay_rolled()
        at = vector * lanes(rows)
        best = maximum(load(rows, above + at), load(rows, saved + at) + load(matches, match + at))
        value = running_max(pack.masks, vector, best, value) if is_read else best
        store(rows, below + at, value)


@borrowing
def _take_in(
    borders: Borders, table: int, rows: Array, saved: int, matches: Array, match: int
) -> None:
    """Set the match weights at the inlets, so that the next row gets the incoming values there."""
    first = borders.next_lines[table] * len(borders.inlets)
    for inlet in range(len(borders.inlets)):
        stay_rolled()
        at, value = borders.inlets[inlet], borders.incoming[np.uint64(first + inlet)]
        matches[np.uint64(match + at)] = value - rows[np.uint64(saved + at)]


@borrowing
def _hand_on(borders: Borders, table: int, rows: Array, row: int, length: int) -> None:
    line = borders.next_lines[table]
    borders.next_lines[table] += 1
    for outlet in range(len(borders.outlets)):
        stay_rolled()
        value = rows[np.uint64(row + borders.outlets[outlet])]
        borders.outgoing[np.uint64(line * len(borders.outlets) + outlet)] = value
    if len(borders.record):
        _copy(rows, row, borders.record, line * length, length)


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
