"""The kernels of `kernels.small` in NumPy, with the same arguments and the same results."""

import numpy as np

from ted_dask.kernels.small.post_order import (
    LEAF,
    NODE,
    PLACE,
    TOP,
    RightTables,
    better_orders,
    fill_columns,
    has_table,
)
from ted_dask.kernels.small.small_trace import follow
from ted_dask.model.arrays import Array
from ted_dask.model.tree import CODES, SIZES


def best_matches(
    left: Array,
    right: Array,
    twin: Array,
    left_class: Array,
    right_class: Array,
    prices: Array,
    like: Array,
    most_work: int,
) -> tuple[int, Array, Array]:
    """The scaled distance, or -1 if it takes over `most_work`; match(x, y); and each y's column.

    The trees are the `nodes` of a `Coded`, and the next four are described by `Tariff` and
    `Weights`. The type of `like` holds every similarity.
    """
    n, m = left.shape[1], right.shape[1]
    rows, order, length, work = better_orders(left[SIZES], right[SIZES])
    if work > most_work:
        return -1, like.reshape(0, 0), order[PLACE]
    nowhere = np.full(length, -1)
    columns = RightTables(nowhere.copy(), np.zeros(length, bool), nowhere, np.full(m, -1))
    fill_columns(order, m, columns)

    old, new = left[CODES], right[CODES, order[NODE, :m]]
    deletes, inserts = prices[left_class[old], -1], prices[-1, right_class[new]]
    renames = prices[np.ix_(left_class[old], right_class[new])] * (twin[old, None] != new)
    match = np.maximum(deletes[:, None] + inserts - renames, 0)
    total = int(deletes.sum() + inserts.sum())

    # With each table raised above the one before, one running maximum serves as many as fit int64.
    runs, steps = np.divmod(np.cumsum(~columns.continues), 2**62 // (total + 1))
    raised = steps * (total + 1)
    starts = [0, *(np.flatnonzero(np.diff(runs)) + 1).tolist()]
    current = np.zeros(length + 1, np.int64)
    row = current[:-1]
    parts = np.split(row, starts[1:])

    nodes, leaves, tops = (rows[field].tolist() for field in (NODE, LEAF, TOP))
    for leaf in reversed(range(n)):
        if not has_table(rows, leaf):
            continue
        row[:], saved = 0, []
        for x in range(leaf, tops[leaf] + 1):
            matches = match[nodes[x]]
            if leaves[x] == x:
                saved.append(current[columns.before_subtree])
            elif leaves[x] == leaf:
                matches += current[columns.children]
            np.maximum(row, matches[columns.place] + saved[-1], out=row)
            row += raised
            for part in parts:
                np.maximum.accumulate(part, out=part)
            row -= raised
            if tops[leaves[x]] == x:
                saved.pop()
    return total - int(row[-1]), match.astype(like.dtype), order[PLACE]


def partners(left: Array, right: Array, match: Array, places: Array) -> Array:
    """For each left node, its right node or -1."""
    n, m = left.shape[1], right.shape[1]
    match = match[:, places[:m]].astype(np.int64)
    left_ends, right_ends = np.arange(n) + left[SIZES], np.arange(m) + right[SIZES]
    table, partner = np.empty((n + 1, m + 1), np.int64), np.full(n, -1, np.int64)
    e = f = -1
    for x in range(-1, n):
        y, ends = -1, (n, m)
        if x >= 0:
            y = int(partner[x])
            if y < 0 or left[SIZES, x] == 1 or right[SIZES, y] == 1:
                continue
            ends = left_ends[x], right_ends[y]
        if ends != (e, f):  # else the latest table holds this one
            e, f = ends
            span = slice(y + 1, f)
            table[e, span] = table[x + 1 : e + 1, f] = 0
            for i in range(e - 1, x, -1):
                matched = match[i, span] + table[left_ends[i]][right_ends[span]]
                best = np.maximum(table[i + 1, span], matched)
                table[i, span] = np.maximum.accumulate(best[::-1])[::-1]
        follow(table, left, right, x, y, partner)
    return partner
