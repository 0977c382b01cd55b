"""The kernels `best_matches` and `partners` in NumPy, with the same arguments and results."""

import numpy as np

from ted_dask.engines.small.kernels.post_order import NODE, PLACE, better_orders, follow
from ted_dask.engines.small.numpy_sweep import best_similarity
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

    The trees are the `nodes` of a `Coded`, and the next four are described by `CostTable` and
    `Weights`. The type of `like` holds every similarity.
    """
    n, m = left.shape[1], right.shape[1]
    rows, order, _, work = better_orders(left[SIZES], right[SIZES])
    if work > most_work:
        return -1, like.reshape(0, 0), order[PLACE]
    xs, ys = rows[NODE, :n], order[NODE, :m]
    old, new = left[CODES], right[CODES, ys]
    deletes, inserts = prices[left_class[old], -1], prices[-1, right_class[new]]
    renames = prices[np.ix_(left_class[old], right_class[new])] * (twin[old, None] != new)
    match = np.zeros((n, m + 1), np.int64)
    np.maximum(deletes[:, None] + inserts - renames, 0, out=match[:, :m])
    sizes = left[SIZES, xs].tolist(), right[SIZES, ys].tolist()
    similarity = best_similarity(*sizes, (match[x] for x in xs.tolist()), int(match.max()))
    distance = int(deletes.sum() + inserts.sum()) - similarity
    return distance, match[:, :m].astype(like.dtype), order[PLACE]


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
