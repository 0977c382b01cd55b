"""The tables of a small pair. This code runs both in the kernel and as plain Python."""

from typing import NamedTuple

import numpy as np

from ted_dask.jit.decorators import also_plain
from ted_dask.model.arrays import Array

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
