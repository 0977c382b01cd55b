"""A best mapping of a small pair, from its match weights.

Ties fall as in `kernels.banded.corridor.trace`, so the mapping does not depend on the route.
`engines.small.plain_sweep` has the same in NumPy.
"""

import numpy as np

from ted_dask.jit.decorators import also_plain, kernel
from ted_dask.jit.vectors import intp, pointer
from ted_dask.model.arrays import Array
from ted_dask.model.tree import SIZES


@also_plain
def follow(table: Array, left: Array, right: Array, x: int, y: int, partner: Array) -> None:
    """Match the outermost nodes below x and y, which may both be -1 for the whole trees.

    `table[i, j]` is the similarity of what is left of their descendants from i and j on.
    """
    i, j = x + 1, y + 1
    while table[i, j]:
        if table[i, j] == table[i + 1, j]:
            i += 1
        elif table[i, j] == table[i, j + 1]:
            j += 1
        else:
            partner[i] = j
            i, j = i + left[SIZES, i], j + right[SIZES, j]


@kernel
def partners(left: Array, right: Array, match: Array, places: Array) -> Array:
    """For each left node, its right node or -1."""
    n, m = left.shape[1], right.shape[1]
    table, partner = np.empty((n + 1, m + 1), np.int64), np.empty(n, np.int64)
    for x in range(n):
        partner[x] = -1
    sizes, place = pointer(right, (SIZES, 0)), pointer(places, 0)
    e = f = -1
    for x in range(-1, n):
        y, ends = intp(-1), (n, m)
        if x >= 0:
            y = partner[x]
            if y < 0 or left[SIZES, x] == 1 or right[SIZES, y] == 1:
                continue
            ends = x + left[SIZES, x], y + right[SIZES, y]
        if ends[0] != e or ends[1] != f:  # else the latest table holds this one
            e, f = ends
            for j in range(y + 1, f + 1):
                table[e, j] = 0
            for i in range(e - 1, x, -1):
                row, below = pointer(table, (i, 0)), pointer(table, (i + 1, 0))
                after, matches = pointer(table, (i + left[SIZES, i], 0)), pointer(match, (i, 0))
                best = row[f] = 0
                for j in range(f - 1, y, -1):
                    best = max(best, max(below[j], intp(matches[place[j]]) + after[j + sizes[j]]))
                    row[j] = best
        follow(table, left, right, x, y, partner)
    return partner
