"""The sweep of many row trees, written out as a list of steps in which nothing is computed twice.

Which steps there are depends only on the row trees, so one program serves every pack. A step that
is already in the list is used again: equal subtrees thus share their match rows, and tables that
begin alike share their first rows.

A cell cannot exceed the best gains of the row nodes so far. So the steps for small subtrees, and
the first rows of every table, take narrow lanes even where whole trees need wide ones.
"""

from typing import NamedTuple

import numpy as np

from ted_dask.engines.direct.kernels.steps import (
    ETA,
    GAINS,
    MATCH,
    PATHS,
    RESULT,
    ROW,
    SHORT,
    SPREAD,
    TOP,
    WIDEN,
    ZEROS,
)
from ted_dask.engines.direct.kernels.walk import Walk, is_only_child
from ted_dask.jit.decorators import borrowing, kernel
from ted_dask.jit.vectors import intp
from ted_dask.model.arrays import Array


class RowLabels(NamedTuple):
    """By label code of the row side."""

    gains: Array  # the most that matching such a node can save
    alike: Array  # the first label with the same delete cost and rename class
    twin: Array  # the same label's code on the column side, or -1
    has_many_alike: Array  # whether so many price alike that most packs will lack most of them


class Draft(NamedTuple):
    """A program as it is written. `latest`, `known`, `totals` and step 0 start as zeros."""

    steps: Array
    latest: Array  # one number: the last step so far
    known: Array  # a hash table of steps, whose length is a power of two
    # By step, the steps that make its other forms: expanded over PATHS or TOP, and widened.
    forms: Array
    # By position in the tree at hand:
    match_of: Array  # the node's MATCH
    row_before: Array  # by layout too: the ROW before the node, in the latest table
    totals: Array  # the best gains of all nodes before it


_WIDENED = intp(2)  # in `Draft.forms`
# A node adds at most a GAINS, an ETA, a MATCH and two SPREADs, WIDENs of the last three, those
# six again as stand-ins, and a RESULT. A position of a table adds at most a ROW and its WIDEN.
STEPS_PER_NODE, STEPS_PER_POSITION = 15, 2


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
            code = intp(walk.codes[walk.nodes[x]])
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
    twin = labels.twin[code]
    eta = (
        gains
        if twin < 0
        else _find_or_append(draft, ETA, SHORT, is_wide, code, gains, ZEROS, ZEROS)
    )
    # In a pack that lacks the label, eta is `gains`, and all such leaves have one match row.
    leaf_stand_in = ZEROS
    if twin >= 0 and labels.has_many_alike[code]:
        draft.steps[eta].stand_in, draft.steps[eta].twin = gains, twin
        if children == ZEROS:
            leaf_stand_in = _find_or_append(
                draft, MATCH, SHORT, is_wide, ZEROS, gains, ZEROS, ZEROS
            )
    only_child = _in_lanes(draft, only_child, is_wide)
    children = _in_lanes(draft, _read(draft, children), is_wide)
    match = _find_or_append(draft, MATCH, SHORT, is_wide, ZEROS, eta, only_child, children)
    draft.steps[match].stand_in, draft.steps[match].twin = leaf_stand_in, twin
    return match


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
    """The step that widens this one, or expands it over the layout `form`."""
    given = draft.steps[step]
    stand_in = _own_form(draft, intp(given.stand_in), form) if given.stand_in else ZEROS
    found = _own_form(draft, step, form)
    draft.steps[found].stand_in, draft.steps[found].twin = stand_in, given.twin
    return found


@borrowing
def _own_form(draft: Draft, step: int, form: int) -> int:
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
    step.source, step.above, step.before = source, above, before
    step.is_read, step.stand_in = False, ZEROS
    draft.forms[number, PATHS] = draft.forms[number, TOP] = draft.forms[number, _WIDENED] = ZEROS
    return number
