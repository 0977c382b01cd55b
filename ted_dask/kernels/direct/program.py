"""The sweep of many row trees, written out as a list of steps in which nothing is computed twice.

A step makes one row from earlier rows. Which steps there are depends only on the row trees, so one
program serves every pack. A step that is already in the list is used again: equal subtrees thus
share their match rows, and tables that begin alike share their first rows. In the terms of `sweep`:

    GAINS   eta for a label that no column has, which all labels that price alike start from
    ETA     eta for one label
    MATCH   match(x, y) = eta + the similarity of their children, as a short row
    SPREAD  a short row, laid out as a long one
    ROW     S(x, y) = max(S(x - 1, y), S(x', y') + match(x, y), S(x, y - 1))
    WIDEN   a row in narrow lanes, copied to wide ones
    RESULT  a tree's similarities, read from its last row

A cell cannot exceed the best gains of the row nodes so far. So the steps for small subtrees, and
the first rows of every table, take narrow lanes even where whole trees need wide ones.
"""

from typing import NamedTuple

import numpy as np

from ted_dask.kernels.direct.walk import Walk, is_only_child
from ted_dask.kernels.jit import borrowing, kernel
from ted_dask.kernels.simd.vectors import intp
from ted_dask.model.arrays import Array

# NumPy integers, as Numba would compile a function anew for each literal.
GAINS, ETA, MATCH, SPREAD, ROW, WIDEN, RESULT = map(intp, range(7))
# The layouts of a row: the long rows of the paths' tables and of the top tables, and the short row.
PATHS, TOP, SHORT = map(intp, range(3))
ZEROS = intp(0)  # the first step is a row of zeros, in every layout and lane type

STEP = np.dtype(
    [
        ("kind", np.int8),
        ("layout", np.int8),
        ("is_wide", np.bool_),
        ("is_read", np.bool_),  # at other columns, so that a ROW needs its running maximum
        ("code", np.int32),  # the label; for a RESULT, the tree
        # The rows that it reads and makes: steps at first, and slots after `assign_slots`.
        ("source", np.int32),  # a ROW's match row; a MATCH's eta
        ("above", np.int32),  # a ROW's row above; the MATCH of an only child
        ("before", np.int32),  # a ROW's row before x's subtree; a MATCH's row for x's children
        ("target", np.int32),
    ],
    align=True,
)


class RowLabels(NamedTuple):
    """By label code of the row side."""

    gains: Array  # the most that matching such a node can save
    alike: Array  # the first label with the same delete cost and rename class
    stand_in: Array  # the first label with the same eta for every column


class Draft(NamedTuple):
    """A program as it is written. `latest`, `known`, `totals` and step 0 start as zeros."""

    steps: Array
    latest: Array  # one number: the last step so far
    known: Array  # a hash table of steps, whose length is a power of two
    # By step, the steps that make its other forms: spread over PATHS or TOP, and widened.
    forms: Array
    # By position in the tree at hand:
    match_of: Array  # the node's MATCH
    row_before: Array  # by layout too: the ROW before the node, in the latest table
    totals: Array  # the best gains of all nodes before it


_WIDENED = intp(2)  # in `Draft.forms`
# A node adds at most a GAINS, an ETA, a MATCH and two SPREADs, WIDENs of the last three, and a
# RESULT. A position of a table adds at most a ROW and its WIDEN.
STEPS_PER_NODE, STEPS_PER_POSITION = 9, 2
FREE_LISTS = 6  # of slots: for each layout, in narrow lanes and in wide


@kernel
def write_program(
    walk: Walk, trees: Array, is_top_level: Array, labels: RowLabels, ceiling: int, draft: Draft
) -> Array:
    """Add the steps of `trees`, in order. Returns where each tree's steps stop.

    Narrow lanes hold up to `ceiling`. If the roots are set aside, `is_top_level` says by table
    whether its keyroot is a child of the root. Otherwise it is empty.
    """
    stops, has_top = np.empty(len(trees), np.int64), len(is_top_level) > 0
    for number in range(len(trees)):
        tree = trees[number]
        origin, end = walk.offsets[tree], walk.offsets[tree + 1]
        for x in range(end - origin):
            draft.match_of[x] = ZEROS
            gain = labels.gains[walk.codes[walk.nodes[origin + x]]]
            draft.totals[x + 1] = draft.totals[x] + gain

        # The top table catches up after each child of the root, whose match rows are still cached.
        table, last_table = walk.first_table[tree], walk.first_table[tree + 1] - 1
        top_done, top_due, top_row, row = origin, origin, ZEROS, ZEROS
        while table <= last_table or top_done < top_due:
            if top_done < top_due:
                layout, start, first, stop, row = TOP, origin, top_done, top_due, top_row
            else:
                layout, start, stop, row = PATHS, walk.starts[table], walk.stops[table], ZEROS
                first = start
            # Of a keyroot, only the match row is needed, unless its row holds the results.
            rows_stop = stop if layout == TOP or (table == last_table and not has_top) else stop - 1
            span = _Span(origin, start, first, rows_stop, stop)
            row = _add_rows(walk, span, layout, row, labels, ceiling, draft)
            if layout == TOP:
                top_done, top_row = stop, row
                continue
            if has_top and is_top_level[table]:
                top_due = end - 1 if table == last_table else stop
            table += 1

        layout, row = (TOP, top_row) if has_top else (PATHS, row)
        draft.steps[row].is_read = True
        _append(draft, RESULT, layout, draft.steps[row].is_wide, tree, row, ZEROS, ZEROS)
        stops[number] = draft.latest[0] + 1
    return stops


class _Span(NamedTuple):
    """Some positions of one table."""

    origin: int  # of the tree
    start: int  # of the table
    first: int
    rows_stop: int  # nodes from here on get a match row only
    stop: int


@borrowing
def _add_rows(
    walk: Walk, span: _Span, layout: int, above: int, labels: RowLabels, ceiling: int, draft: Draft
) -> int:
    """Add the steps for a span that follows the row `above`. Returns its last row."""
    sizes, totals, origin = walk.sizes, draft.totals, span.origin
    for x in range(span.first, span.stop):
        here = x - origin
        leaf = here + 1 - sizes[x]
        draft.row_before[layout, here] = above
        # 1. match(x, y). The first table to meet x is its path's, so `above` is for its children.
        if draft.match_of[here] == ZEROS:
            code = labels.stand_in[walk.codes[walk.nodes[x]]]
            is_wide = totals[here + 1] - totals[leaf] > ceiling
            children = above if sizes[x] > 1 else ZEROS
            has_only_child = sizes[x] > 1 and is_only_child(sizes, x - 1)
            only_child = draft.match_of[here - 1] if has_only_child else ZEROS
            draft.match_of[here] = _match(draft, labels, code, is_wide, only_child, children)
        # 2. The row, unless x's parent stands for it.
        on_path = layout == PATHS and leaf == span.start - origin
        if x >= span.rows_stop or (is_only_child(sizes, x) and not on_path and x + 1 < span.stop):
            continue
        is_wide = totals[here + 1] - totals[span.start - origin] > ceiling
        match = _in_lanes(draft, _form(draft, draft.match_of[here], layout), is_wide)
        before = _in_lanes(draft, _read(draft, draft.row_before[layout, leaf]), is_wide)
        above = _in_lanes(draft, above, is_wide)
        above = _find_or_append(draft, ROW, layout, is_wide, ZEROS, match, above, before)
    return above


@borrowing
def _match(
    draft: Draft, labels: RowLabels, code: int, is_wide: bool, only_child: int, children: int
) -> int:
    gains = _find_or_append(draft, GAINS, SHORT, is_wide, labels.alike[code], ZEROS, ZEROS, ZEROS)
    eta = _find_or_append(draft, ETA, SHORT, is_wide, code, gains, ZEROS, ZEROS)
    only_child = _in_lanes(draft, only_child, is_wide)
    children = _in_lanes(draft, _read(draft, children), is_wide)
    return _find_or_append(draft, MATCH, SHORT, is_wide, ZEROS, eta, only_child, children)


@borrowing
def _read(draft: Draft, row: int) -> int:
    draft.steps[row].is_read = True
    return row


@borrowing
def _in_lanes(draft: Draft, step: int, is_wide: bool) -> int:
    is_too_narrow = is_wide and step != ZEROS and not draft.steps[step].is_wide
    return _form(draft, step, _WIDENED) if is_too_narrow else intp(step)


@borrowing
def _form(draft: Draft, step: int, form: int) -> int:
    """The step that widens this one, or spreads it over the layout `form`."""
    if not draft.forms[step, form]:
        given, widens = draft.steps[step], form == _WIDENED
        kind, layout = (WIDEN, intp(given.layout)) if widens else (SPREAD, form)
        is_wide = widens or given.is_wide
        draft.forms[step, form] = _append(draft, kind, layout, is_wide, ZEROS, step, ZEROS, ZEROS)
    found: int = intp(draft.forms[step, form])
    return found


@borrowing
def _find_or_append(
    draft: Draft,
    kind: int,
    layout: int,
    is_wide: bool,
    code: int,
    source: int,
    above: int,
    before: int,
) -> int:
    """`source` implies the layout, so it is no part of the key."""
    mixed = ((source + code) * 0x9E3779B1 + above) * 0x85EBCA6B + before
    at = (mixed * 0x2545F4914F6CDD1D) >> 32
    while True:
        at = (at + 1) & (len(draft.known) - 1)
        found: int = intp(draft.known[at])
        if not found:
            found = _append(draft, kind, layout, is_wide, code, source, above, before)
            draft.known[at] = found
            return found
        step = draft.steps[found]
        same_rows = (step.source == source) & (step.above == above) & (step.before == before)
        if same_rows & (step.kind == kind) & (step.code == code) & (step.is_wide == is_wide):
            return found


@borrowing
def _append(
    draft: Draft,
    kind: int,
    layout: int,
    is_wide: bool,
    code: int,
    source: int,
    above: int,
    before: int,
) -> int:
    draft.latest[0] += 1
    number: int = draft.latest[0]
    step = draft.steps[number]
    step.kind, step.layout, step.is_wide, step.code = kind, layout, is_wide, code
    step.source, step.above, step.before, step.is_read = source, above, before, False
    draft.forms[number, PATHS] = draft.forms[number, TOP] = draft.forms[number, _WIDENED] = ZEROS
    return number


@kernel
def assign_slots(steps: Array, last_use: Array, next_free: Array) -> int:
    """Give each row a slot of memory from its step to its last use. Returns how many there are.

    A new row takes the latest slot that a row of its length gave up, which is likely still in the
    cache. That is never a slot that its step reads. The other arguments are zeros to work in, one
    for each step and each of the `FREE_LISTS`.
    """
    for number in range(1, len(steps)):
        step = steps[number]
        last_use[number] = last_use[step.source] = number
        last_use[step.above] = last_use[step.before] = number
    last_use[ZEROS] = 0
    # `next_free` links each free slot to the next of its list. The lists' heads come after those.
    heads = len(steps)
    slots = 1
    for number in range(1, len(steps)):
        step = steps[number]
        head = heads + 2 * step.layout + step.is_wide
        if next_free[head]:
            step.target = next_free[head]
            next_free[head] = next_free[step.target]
        else:
            step.target, slots = slots, slots + 1
        for used in (intp(step.source), intp(step.above), intp(step.before), number):
            if last_use[used] == number:
                last_use[used], spent = 0, steps[used]
                head = heads + 2 * spent.layout + spent.is_wide
                next_free[spent.target], next_free[head] = next_free[head], spent.target
        step.source, step.above = steps[step.source].target, steps[step.above].target
        step.before = steps[step.before].target
    return slots
