"""A small pair's tables, and a mapping through them. Most of this also runs as plain Python."""

from typing import NamedTuple

import numpy as np

from ted_dask.jit.decorators import also_plain, kernel
from ted_dask.jit.vectors import intp, pointer
from ted_dask.model.arrays import Array
from ted_dask.model.tree import SIZES

# The rows of an *order*: a tree in post-order, or in the post-order of its mirror image.
PLACE = 0  # by pre-order node: its place in this order
NODE = 1  # by place: the pre-order node
LEAF = 2  # by place: that of the first leaf below it
TOP = 3  # by a leaf's place: that of the highest node whose first leaf it is
# What starting a row costs NumPy, in cells.
_ROW_WORK = 600


class RightTables(NamedTuple):
    """The right tree's tables, end to end in one long row. -1 is a position that holds 0."""

    place: Array  # by position: the node's place
    continues: Array  # by position: whether it is in the same table as the one before
    before_subtree: Array  # by position: the one before the node's subtree
    children: Array  # by place: the position that stands for the forest of the node's children


@also_plain
def has_table(order: Array, leaf: int) -> bool:
    """Each path has a table, but for a lone leaf off the root's path. Later ones lie inside."""
    return leaf == 0 or order[TOP, leaf] > leaf


@also_plain
def _fill_order(sizes: Array, mirrored: int, order: Array) -> int:
    """Returns the summed length of the tables."""
    count = len(sizes)
    order[PLACE, 0] = count - 1
    for node in range(count):
        before, child = order[PLACE, node] - sizes[node], node + 1
        while child < node + sizes[node]:
            before += sizes[child]
            order[PLACE, child] = count - 1 - child if mirrored else before
            child += sizes[child]
    for node in range(count - 1, -1, -1):
        place = order[PLACE, node]
        leaf = place + 1 - sizes[node]
        order[NODE, place], order[LEAF, place], order[TOP, leaf] = node, leaf, place
    length = 0
    for leaf in range(count):
        if has_table(order, leaf):
            length += int(order[TOP, leaf]) + 1 - leaf
    return length


@also_plain
def better_orders(left: Array, right: Array) -> tuple[Array, Array, int, int]:
    """From two trees' sizes: their orders, the long row's length, and the work in cells."""
    orders = np.zeros((4, 4, max(len(left), len(right))), np.int32)
    chosen, length, work = 0, 0, 0
    for mirrored in range(2):
        rows = _fill_order(left, mirrored, orders[2 * mirrored])
        columns = _fill_order(right, mirrored, orders[2 * mirrored + 1])
        if not mirrored or rows * (columns + _ROW_WORK) < work:
            chosen, length, work = mirrored, columns, rows * (columns + _ROW_WORK)
    return orders[2 * chosen], orders[2 * chosen + 1], length, work


@also_plain
def fill_columns(order: Array, count: int, columns: RightTables) -> None:
    """The arrays may be longer than needed, and start as -1 or false. The root's table is last."""
    place, continues, before_subtree, children = columns
    at = 0
    for leaf in range(count - 1, -1, -1):
        if has_table(order, leaf):
            for y in range(leaf, order[TOP, leaf] + 1):
                place[at], continues[at] = y, y > leaf
                if order[LEAF, y] > leaf:
                    before_subtree[at] = at - 1 - (y - order[LEAF, y])
                elif y > leaf:
                    children[y] = at - 1
                at += 1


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
    """For each left node, its right node or -1. Ties fall as in `corridor.trace`, on any route."""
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
