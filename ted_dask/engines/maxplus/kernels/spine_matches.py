"""The similarities between the two spines of a small DISED instance, in cubic time.

As in Klein's algorithm, a forest of f grows from sub(q): by what hangs on the right of a spine
node, by what hangs on its left, and by the node itself. The state is that forest's similarity to
every subforest G[x', y') of g. A node on the left changes it by one row of a border sweep along x',
with y' in the lanes. A node on the right does the same along y', with x' in the lanes. So the state
is transposed twice for each spine node.

The hole is the blank that stands for sub(q) or sub(q'). No sweep can step into it, so the values
at g's hole come first, from `hole_similarities`.
"""

from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines.maxplus.kernels.border import (
    clip_reach,
    new_rows,
    relax,
    row_slots,
    row_width,
    slot_count,
)
from ted_dask.jit.decorators import borrowing, inlined, kernel
from ted_dask.jit.table_rows import floor_of, read, transpose
from ted_dask.jit.vectors import (
    greater,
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


class Course(NamedTuple):
    """A segment's nodes in the order that a path from its left, or from its right, meets them."""

    nodes: Array  # by step: the node's position in the segment
    ends: Array  # by step: the step after its subtree
    position: Array  # by step, and after the last: where in the segment the path stands
    step_at: Array  # by position: the first step that stands there
    spine: Array  # the steps of the spine nodes from the top, and then that of the hole


@kernel
def hole_similarities(
    f: Course, g: Course, weights: Array, given: Any, spans: Any, found: Array
) -> None:
    """found[k, p]: forest k of f against sub(q') and what hangs between it and position p of g.

    Forest k has the steps from `spans[0][k]` to `spans[1][k]`, and they are nested. `given` has a
    column for each forest: by position of f, its similarity to sub(q') from there on; and by step
    of g, that of its part from f's hole on.
    """
    alone, mixed = given
    starts, stops = spans
    step, hole = lanes(weights), intp(g.spine[-1])
    slots, width = row_slots(f.ends), row_width(hole)
    nowhere, span = slot_count(slots), width * step
    cells, reach = new_rows(weights, nowhere + 1, width), np.empty(width, np.int32)
    clip_reach(g.ends, hole, width, step, reach)
    for first in range(0, len(starts), step):
        last, k = stops[first], min(first + step, len(starts)) - 1
        for i in range(last, starts[first] - 1, -1):
            row, run = slots[i] * span, read(alone, f.position[i], first)
            if i == last or i == f.spine[-1]:
                for j in range(hole + 1):
                    stay_rolled()
                    store(cells, row + j * step, read(mixed, j, first) if i == f.spine[-1] else run)
            else:
                jump = slots[f.ends[i]] if f.ends[i] <= last else nowhere
                rows = row, slots[i + 1] * span, jump * span
                store(cells, row + hole * step, run)
                relax(cells, rows, reach, weights, i, intp(0), hole, run)
            while k >= first and starts[k] == i:
                for j in range(hole, -1, -1):
                    stay_rolled()
                    found[np.uintp(k), np.uintp(g.position[j])] = cells[row + j * step + k - first]
                k -= 1


class _Side(NamedTuple):
    """What the sweeps from one side need. A group is the positions of g in one vector."""

    ends: Array  # of f's course
    slots: Array  # by step of f
    weights: Array
    at_hole: Array  # a row for each step of f that is taken from this side
    hole: int  # the step of g
    stops: Array  # by group: the last step of g that any lane has
    reach: Array  # by group and step of g
    places: Array  # by position of g: where its cell lies in a row


@kernel
def _side(f: Course, g: Course, weights: Array, at_hole: Array, width: int) -> _Side:
    step, count = lanes(weights), len(g.step_at)
    groups = -(-count // step)
    stops, reach = np.empty(groups, np.intp), np.empty((groups, width), np.int32)
    places = np.empty(groups * step, np.int32)
    for p in range(len(places)):
        stay_rolled()
        places[p] = (g.step_at[p] if p < count else width - 2) * step
    for group in range(groups):
        stops[group] = max(g.step_at[group * step], g.step_at[min((group + 1) * step, count) - 1])
        clip_reach(g.ends, stops[group], width, step, reach[group])
    slots = row_slots(f.ends[: f.spine[-1]])
    return _Side(f.ends, slots, weights, at_hole, intp(g.spine[-1]), stops, reach, places)


@borrowing
def _add_node(cells: Any, rows: Any, side: Any, group: int, i: int, taken: int) -> None:
    step, stop, reach = lanes(cells), side.stops[group], side.reach[group]
    run, inner = load(cells, rows[1] + stop * step), min(side.hole + 1, stop)
    store(cells, rows[0] + stop * step, run)
    run = relax(cells, rows, reach, side.weights, i, inner, stop, run)
    run = maximum(run, read(side.at_hole, taken, group * step))
    relax(cells, rows, reach, side.weights, i, intp(0), inner, run)


@borrowing
def _add_forest(cells: Any, rows: Any, side: Any, group: int, steps: Any, taken: int) -> Any:
    """Add a range of steps, the last of which has row `taken` - 1 of `at_hole`.

    `rows` locates the state before, and the state after unless there is no step. Returns where
    the state then lies.
    """
    (start, stop), (before, after) = steps, rows
    span, row = side.reach.shape[1] * lanes(cells), before
    for i in range(stop - 1, start - 1, -1):
        row, below = after if i == start else side.slots[i] * span, row
        jump = before if side.ends[i] == stop else side.slots[side.ends[i]] * span
        _add_node(cells, (row, below, jump), side, group, i, taken - (stop - i))
    return row


@inlined
def _turn(cells: Array, source: int, old: Any, target: int, new: Any, to_left: np.bool_) -> None:
    """Transpose the state from one side's layout to the other's."""
    step, span = lanes(cells), old.reach.shape[1] * lanes(cells)
    floor, zero = splat(cells, floor_of(cells)), splat(cells, 0)
    for y in range(len(old.stops)):
        for x in range(y + 1):
            a, b = (x, y) if to_left else (y, x)
            rows, columns = pointer(old.places, b * step), pointer(new.places, a * step)
            transpose(cells, source + a * span, rows, target + b * span, columns)
        # Where x' is past y', gains from both sides could add up to lift minus infinity to 0.
        for p in range(y * step, (y + 1) * step):
            stay_rolled()
            at = target + y * span + new.places[p]
            is_negative = greater(zero, load(cells, at))
            store(cells, at, load(cells, at) & ~is_negative | floor & is_negative)


@inlined
def _empty_forest(cells: Array, at: int, count: int) -> None:
    """Similarities of 0 for `count` cells, and then in the lanes from each cell's number on."""
    step = lanes(cells)
    for cell in range(count + step):
        for lane in range(max(cell - count, 0), step):
            stay_rolled()
            cells[at + cell * step + lane] = 0


@kernel
def match_spines(f: Any, g: Any, weights: Any, at_hole: Any, alone: Array, outputs: Any) -> None:
    """Raise the left `weights` between spine nodes from eta to the weights of their matches.

    The first four arguments are pairs, for the left side and the right. `alone` is the first
    state. The `outputs` are the similarities of the spines, and `rootless` for f and for g.
    """
    spines, f_rootless, g_rootless = outputs
    step, width = lanes(alone), row_width(len(g[1].ends))
    left = _side(f[0], g[0], weights[0], at_hole[0], width)
    right = _side(f[1], g[1], weights[1], at_hole[1], width)
    # The rows: those for the nodes of a forest, a spare, three states, and the empty forest's.
    groups, span, last = len(left.stops), width * step, len(alone) - 1
    slots = max(slot_count(left.slots), slot_count(right.slots))
    cells = new_rows(alone, slots + 1 + 3 * groups + 3, width)
    spare, state = slots * span, (slots + 1) * span
    other, turned, empty = (
        state + groups * span,
        state + 2 * groups * span,
        state + 3 * groups * span,
    )
    _empty_forest(cells, empty, groups * step)
    for group in range(groups):
        for x in range(left.stops[group] + 1):
            store(cells, state + group * span + x * step, read(alone, x, group * step))

    taken, g_spine, g_ends = len(right.at_hole), g[0].spine, g[0].ends
    for rank in range(len(spines) - 1, -1, -1):
        # 1. What hangs on the right.
        steps = intp(f[1].spine[rank] + 1), intp(f[1].spine[rank + 1])
        if steps[0] < steps[1]:
            _turn(cells, state, left, turned, right, np.bool_(False))
            for group in range(groups):
                rows = turned + group * span, other + group * span
                _add_forest(cells, rows, right, group, steps, taken)
            _turn(cells, other, right, state, left, np.bool_(True))
            taken -= steps[1] - steps[0]
        top, t = intp(f[0].spine[rank]), spines.shape[1] - 1
        steps = top + 1, intp(f[0].spine[rank + 1])
        for group in range(groups):
            # 2. What hangs on the left.
            first, row = group * step, other + group * span
            below = _add_forest(cells, (state + group * span, spare), left, group, steps, steps[1])
            # 3. The spine node, whose matches with those of g are now known up to this group.
            while t >= 0 and g_ends[g_spine[t]] < first + step:
                inside = below + (g_spine[t] + 1) * step + g_ends[g_spine[t]] - first
                left.weights[top, g_spine[t]] += cells[inside]
                t -= 1
            jump = empty + (groups - group) * step * step
            _add_node(cells, (row, below, jump), left, group, top, top)
            f_rootless[rank] = cells[below + last % step]
        state, other = other, state
        for t in range(spines.shape[1]):
            end = g_ends[g_spine[t]]
            at = state + end // step * span + g_spine[t] * step + end % step
            spines[rank, t], g_rootless[t] = cells[at], cells[at + step]
