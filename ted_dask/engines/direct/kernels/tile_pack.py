"""A pack of whole trees, as a program meets it. Its positions are the same in every lane type."""

from typing import NamedTuple

import numpy as np

from ted_dask.engines.direct.kernels.walk import Walk, is_only_child
from ted_dask.jit.decorators import kernel
from ted_dask.model.arrays import Array


class LongRow(NamedTuple):
    """By position, with room to spare. Positions start as -1, and flags as false."""

    continues: Array  # whether it is in the same table as the one before
    before_subtree: Array  # the position before the node's subtree
    node: Array  # the node's position in the short row


class ShortRow(NamedTuple):
    """The same for the short row, which has the trees' nodes in post-order."""

    continues: Array  # whether the node before is its only child
    children: Array  # the position, among the paths' tables, of the forest of its children
    codes: Array


@kernel
def lay_out(
    walk: Walk, trees: Array, is_top: bool, long: LongRow, short: ShortRow, ends: Array
) -> int:
    """Lay out the tables of the paths of `trees`, or else their top tables. Returns the length.

    `ends` takes each tree's last position, or -1 if it has none.
    """
    sizes, position_of = walk.sizes, np.empty(len(short.codes), np.int32)
    at = base = 0
    for number in range(len(trees)):
        tree, tree_start = trees[number], at
        origin, end = walk.offsets[tree], walk.offsets[tree + 1]
        first_table = walk.first_table[tree]
        for table in range(first_table, first_table + 1 if is_top else walk.first_table[tree + 1]):
            start, stop = (origin, end - 1) if is_top else (walk.starts[table], walk.stops[table])
            table_start = at
            for y in range(start, stop):
                node, is_first = base + y - origin, y + 1 - sizes[y] == start
                on_path = is_first and not is_top
                short.codes[node] = walk.codes[walk.nodes[y]]
                if is_only_child(sizes, y) and y + 1 < stop:
                    short.continues[node + 1] = True
                    if not on_path:
                        continue
                long.continues[at], long.node[at], position_of[node] = at > table_start, node, at
                if not is_first:
                    long.before_subtree[at] = position_of[node - sizes[y]]
                if on_path and sizes[y] > 1:
                    short.children[node] = at - 1
                at += 1
        ends[number] = at - 1 if at > tree_start else -1
        base += end - origin
    return at
