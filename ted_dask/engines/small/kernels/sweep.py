"""The recurrence of `direct.kernels.sweep`, for one small pair in one call:

    S(x, y) = max(S(x - 1, y), S(x', y') + match(x, y), S(x, y - 1))

It takes few of that sweep's shortcuts, so it needs little planning and is quick to compile.
`small.numpy_pairs` is the same in NumPy, and describes the arguments.
"""

import numpy as np

from ted_dask.engines.direct.kernels.gather import gather, gathered, plan_gather
from ted_dask.engines.direct.kernels.matches import where_equal
from ted_dask.engines.direct.kernels.running_max import plan_running_max, running_max
from ted_dask.engines.small.kernels.post_order import (
    LEAF,
    NODE,
    PLACE,
    TOP,
    RightTables,
    better_orders,
    fill_columns,
    has_table,
)
from ted_dask.jit.decorators import borrowing, kernel
from ted_dask.jit.vectors import (
    aligned,
    intp,
    lanes,
    load,
    maximum,
    splat,
    stay_rolled,
    store,
)
from ted_dask.model.arrays import Array
from ted_dask.model.tree import CODES, SIZES


@kernel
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
    n, m, width = left.shape[1], right.shape[1], lanes(like)
    rows, order, length, work = better_orders(left[SIZES], right[SIZES])
    if work > most_work:
        return -1, like.reshape(0, 0), order[PLACE]
    long, short = -(-length // width) * width, -(-m // width) * width

    # 1. Plan the permutations of the long row.
    plans = np.empty(2 * long + 2 * short, np.int32)
    for at in range(len(plans)):
        plans[at] = -1
    codes, children = plans[:short], plans[short : 2 * short]
    place, before = plans[2 * short : 2 * short + long], plans[2 * short + long :]
    continues = np.zeros(long, np.bool_)
    fill_columns(order, m, RightTables(place, continues, before, children))
    masks = plan_running_max(continues, like.itemsize, False)
    expansion, before_subtree = (
        plan_gather(place, like.itemsize),
        plan_gather(before, like.itemsize),
    )
    of_children = plan_gather(children, like.itemsize)

    # The match rows and two to spare; then the current row, and a saved one for each open path.
    current = (n + 2) * short
    space = aligned(like, current + (n // 2 + 3) * long + width)
    for y in range(m):
        codes[y] = right[CODES, order[NODE, y]]
    total = _fill_gains(left, twin, left_class, codes, m, right_class, prices, space)

    # 2. Fill each left table against all right tables, inner ones first.
    for leaf in range(n - 1, -1, -1):
        if not has_table(rows, leaf):
            continue
        for at in range(0, long, width):
            stay_rolled()
            store(space, current + at, splat(like, 0))
        saved, top = current, rows[TOP, leaf]
        for x in range(leaf, top + 1):
            first, match = rows[LEAF, x], rows[NODE, x] * short
            if first == x:
                saved += long
                gather(before_subtree, space, current, space, saved)
            elif first == leaf:  # the row above is for x's children, which completes its match row
                further = of_children.vectors
                for vector in range(of_children.vectors):
                    stay_rolled()
                    below, further = gathered(of_children, vector, further, space, current)
                    at = match + vector * width
                    store(space, at, load(space, at) + below)
            if x == top and leaf:
                break
            # The running maximum can wait until the next node reads this row at other columns.
            is_read = x == top or rows[LEAF, x + 1] == x + 1 or rows[LEAF, x + 1] == leaf
            value, further = splat(like, 0), expansion.vectors
            for vector in range(expansion.vectors):
                stay_rolled()
                at = vector * width
                matched, further = gathered(expansion, vector, further, space, match)
                best = maximum(load(space, current + at), load(space, saved + at) + matched)
                value = running_max(masks, vector, best, value) if is_read else best
                store(space, current + at, value)
            if rows[TOP, first] == x:
                saved -= long
    distance = total - intp(space[current + length - 1])
    return distance, space[: n * short].reshape(n, short), order[PLACE]


@borrowing
def _fill_gains(
    left: Array,
    twin: Array,
    left_class: Array,
    codes: Array,
    m: int,
    right_class: Array,
    prices: Array,
    space: Array,
) -> int:
    """Start each match row as eta. Returns the cost of deleting and inserting everything."""
    n, short = left.shape[1], len(codes)
    inserts, renamed = n * short, (n + 1) * short
    total, latest = 0, -1
    for y in range(m):
        stay_rolled()
        space[inserts + y] = prices[-1, right_class[codes[y]]]
        total += prices[-1, right_class[codes[y]]]
    for node in range(n):
        kind = left_class[left[CODES, node]]
        delete = prices[kind, -1]
        total += delete
        if kind != latest:
            latest = kind
            for y in range(m):
                stay_rolled()
                rename = prices[kind, right_class[codes[y]]]
                space[renamed + y] = max(delete + intp(space[inserts + y]) - rename, 0)
        for at in range(0, short, lanes(space)):
            stay_rolled()
            kept, other = (
                splat(space, delete) + load(space, inserts + at),
                load(space, renamed + at),
            )
            gains = where_equal(codes, at, twin[left[CODES, node]], kept, other)
            store(space, node * short + at, gains)
    return total
