"""Zhang-Shasha in pre-order, restricted to a corridor of node pairs.

There is one forest table for each pair of subtree ends (e, f). Its cell (i, j) is the similarity
of the left nodes from i up to e and the right nodes from j up to f:

    S(i, j) = max(S(i + 1, j), S(i, j + 1), match(i, j) + S(end of i, end of j))

where match(i, j) is the gain of matching i to j plus the similarity of their children. A cell that
is left out counts as 0. So every value belongs to a legal mapping, and the result is exact if the
cells that an optimal mapping passes through are kept. Three rules leave cells out:

- Row i keeps columns `FIRST[i]` to `LAST[i]`. Neither may fall as i grows.
- A cell is dropped if getting to it, then to (e, f), then to the ends of the two forests takes
  more than `deletions` deletions.
- A row is dropped if it lies under more than `deletions` nodes that end before e, for all of
  them would have to be deleted (Touzet's depth pruning).

With a corridor w wide that is O(n w^3) time at worst and about n w on shallow trees.
"""

from typing import Any

import numpy as np

from ted_dask.engines.kernels.prices import rename_cost
from ted_dask.jit.decorators import inlined, kernel
from ted_dask.jit.vectors import pointer
from ted_dask.model.arrays import Array
from ted_dask.model.weights import Weights

# The rows of a plan, an int64 array with a column for each node of the larger forest and one more.
FIRST, LAST = 0, 1  # by left node, and for the end of the forest: the corridor
BASE = 2  # by left node i: cell (i, j) is stored at BASE[i] + j
LEFT_END, RIGHT_END = 3, 4  # by node: the first node after its subtree
LEFT_TOP, RIGHT_TOP = 5, 6  # by end: the highest inner node that ends there, or NO_TABLE
ROWS, OPEN = 7, 8  # scratch: the current table's rows, and a stack to list them
LOW, HIGH = 9, 10  # by left node: the columns that the current table has filled
PLAN_ROWS = 11

NO_TABLE = -1
# What starting a row costs, in cells.
_ROW_WORK = 4


@inlined
def _describe(sizes: Any, count: int, end: Any, top: Any) -> None:
    for node in range(count):
        top[node] = NO_TABLE
    for node in range(count - 1, -1, -1):
        end[node] = node + sizes[node]
        # An earlier node with the same end is an ancestor, so leaves come first and do no harm.
        top[node + sizes[node]] = node if sizes[node] > 1 else NO_TABLE
    top[count] = 0


@kernel
def lay_out(plan: Array, left: Array, x: int, n: int, right: Array, y: int, m: int) -> int:
    """Complete a plan whose corridor is set, from n left sizes at x and m right sizes at y.

    Returns how many cells a table needs.
    """
    _describe(pointer(left, x), n, pointer(plan, (LEFT_END, 0)), pointer(plan, (LEFT_TOP, 0)))
    _describe(pointer(right, y), m, pointer(plan, (RIGHT_END, 0)), pointer(plan, (RIGHT_TOP, 0)))
    first, last = pointer(plan, (FIRST, 0)), pointer(plan, (LAST, 0))
    base = pointer(plan, (BASE, 0))
    cells = 0
    for i in range(n):
        base[i] = cells - first[i]
        cells += last[i] - first[i] + 1
    return cells + 1  # the last cell holds the 0 that stands for all that is left out


@inlined
def _list_rows(plan: Array, start: int, stop: int, deletions: int) -> int:
    """List the rows that depth pruning keeps of the left nodes `start` up to `stop`."""
    end, rows = pointer(plan, (LEFT_END, 0)), pointer(plan, (ROWS, 0))
    open_ends = pointer(plan, (OPEN, 0))
    count, depth, node = 0, 0, start
    while node < stop:
        while depth and open_ends[depth - 1] <= node:
            depth -= 1
        rows[count] = node
        count += 1
        if end[node] == stop or end[node] == node + 1:
            node += 1
        elif depth < deletions:
            open_ends[depth] = end[node]
            depth += 1
            node += 1
        else:
            node = end[node]
    return count


@inlined
def _diagonals(e: int, f: int, surplus: int, deletions: int) -> tuple[int, int]:
    """The least and greatest j - i in table (e, f), if the right has `surplus` more nodes."""
    spare = deletions - max(f - e - surplus, 0)
    return -spare, f - e + spare


@inlined
def _fill_table(
    plan: Array,
    match: Array,
    table: Array,
    rows: int,
    e: int,
    right_start: int,
    f: int,
    diagonals: tuple[int, int],
    completes_matches: bool,
) -> None:
    """Fill table (e, f) for the listed rows, bottom row first."""
    first, last = pointer(plan, (FIRST, 0)), pointer(plan, (LAST, 0))
    low, high = pointer(plan, (LOW, 0)), pointer(plan, (HIGH, 0))
    left_end, right_end = pointer(plan, (LEFT_END, 0)), pointer(plan, (RIGHT_END, 0))
    base, listed = pointer(plan, (BASE, 0)), pointer(plan, (ROWS, 0))
    matches, cells, zero = pointer(match, 0), pointer(table, 0), len(table) - 1
    low[e], high[e] = f, -1
    below, below_low, below_high = 0, f, -1
    for position in range(rows - 1, -1, -1):
        i = listed[position]
        here = base[i]
        start = max(first[i], i + diagonals[0], right_start)
        stop = min(last[i], i + diagonals[1], f - 1)
        if stop < right_start:
            break
        after = left_end[i]
        if completes_matches and after == e:
            for j in range(max(start, below_low - 1), min(stop, below_high - 1) + 1):
                if right_end[j] == f:
                    matches[here + j] += cells[below + j + 1]
        beyond, beyond_low, beyond_high = base[after], low[after], high[after]
        best: Any = 0
        for j in range(stop, start - 1, -1):
            k = right_end[j]
            deleted = cells[below + j if (below_low <= j) & (j <= below_high) else zero]
            rest = cells[beyond + k if (beyond_low <= k) & (k <= beyond_high) else zero]
            best = max(best, max(np.int64(deleted), np.int64(matches[here + j]) + np.int64(rest)))
            cells[here + j] = best
        low[i], high[i] = start, stop
        below, below_low, below_high = here, start, stop


@kernel
def fill_matches(plan: Array, n: int, m: int, deletions: int, match: Array, table: Array) -> int:
    """Turn the gains in `match` into match(i, j), and return the two forests' similarity."""
    first, last = pointer(plan, (FIRST, 0)), pointer(plan, (LAST, 0))
    left_top, right_top = pointer(plan, (LEFT_TOP, 0)), pointer(plan, (RIGHT_TOP, 0))
    table[-1] = 0
    for e in range(1, n + 1):
        if left_top[e] == NO_TABLE:
            continue
        rows = _list_rows(plan, left_top[e], e, deletions)
        for f in range(first[e], last[e] + 1):
            if right_top[f] != NO_TABLE:
                diagonals = _diagonals(e, f, m - n, deletions)
                _fill_table(plan, match, table, rows, e, right_top[f], f, diagonals, True)
    similarity: int = table[0]
    return similarity


@kernel
def fill_gains(
    plan: Array,
    left: Array,
    x: int,
    n: int,
    right: Array,
    y: int,
    m: int,
    weights: Weights,
    match: Array,
) -> None:
    """Set each cell of `match` to the gain of its two nodes, whose codes start at x and y."""
    left_codes, right_codes = pointer(left, x), pointer(right, y)
    first, last = pointer(plan, (FIRST, 0)), pointer(plan, (LAST, 0))
    base, gains = pointer(plan, (BASE, 0)), pointer(match, 0)
    insert, right_class = pointer(weights.insert, 0), pointer(weights.right_class, 0)
    rename, scale = weights.rename, weights.scale
    for i in range(n):
        here, old = base[i], left_codes[i]
        delete, twin = weights.delete[old], weights.twin[old]
        kind = weights.left_class[old]
        for j in range(first[i], min(last[i], m - 1) + 1):
            new = right_codes[j]
            cost = rename_cost(rename, kind, right_class[new], scale)
            cost *= new != twin  # no branch to mispredict
            gains[here + j] = max(delete + insert[new] - cost, 0)


@kernel
def corridor_work(plan: Array, n: int, m: int, deletions: int, enough: int) -> int:
    """About how many cells `fill_matches` would visit. Counting stops once past `enough`."""
    work = 0
    for e in range(1, n + 1):
        if plan[LEFT_TOP, e] == NO_TABLE:
            continue
        rows = _list_rows(plan, plan[LEFT_TOP, e], e, deletions)
        work += rows
        for f in range(plan[FIRST, e], plan[LAST, e] + 1):
            top = plan[RIGHT_TOP, f]
            if top == NO_TABLE:
                continue
            least, greatest = _diagonals(e, f, m - n, deletions)
            for position in range(rows - 1, -1, -1):
                i = plan[ROWS, position]
                stop = min(plan[LAST, i], i + greatest, f - 1)
                if stop < top:
                    break
                work += _ROW_WORK + max(stop - max(plan[FIRST, i], i + least, top) + 1, 0)
            if work > enough:
                return work
    return work


@inlined
def _cell(plan: Array, table: Array, i: int, j: int) -> Any:
    return np.int64(table[plan[BASE, i] + j]) if plan[LOW, i] <= j <= plan[HIGH, i] else 0


@kernel
def trace(plan: Array, n: int, m: int, deletions: int, match: Array, table: Array) -> Array:
    """For each left node, its right node in an optimal mapping, or -1."""
    partner = np.empty(n, np.int64)
    for i in range(n):
        partner[i] = -1
    table[-1] = 0
    pending = [(0, n, 0, m)]
    while pending:
        start, e, j, f = pending.pop()
        rows = _list_rows(plan, start, e, deletions)
        diagonals = _diagonals(e, f, m - n, deletions)
        _fill_table(plan, match, table, rows, e, j, f, diagonals, False)
        position = 0
        while position < rows and j < f:
            i = plan[ROWS, position]
            below = plan[ROWS, position + 1] if position + 1 < rows else e
            value = _cell(plan, table, i, j)
            if value == 0:
                break
            if value == _cell(plan, table, below, j):
                position += 1
            elif value == _cell(plan, table, i, j + 1):
                j += 1
            else:
                partner[i] = j
                i_end, j_end = plan[LEFT_END, i], plan[RIGHT_END, j]
                if i_end == e and j_end == f:  # the children's table is this one
                    position, j = position + 1, j + 1
                    continue
                if i_end > i + 1 and j_end > j + 1:
                    pending.append((i + 1, i_end, j + 1, j_end))
                while position < rows and plan[ROWS, position] < i_end:
                    position += 1
                j = j_end
    return partner
