"""A pack: tables of the column side, laid end to end as the segments of one long row."""

from typing import NamedTuple

import numpy as np

from ted_dask.engines.direct.kernels.gather import Gather, plan_gather
from ted_dask.engines.direct.kernels.running_max import plan_running_max
from ted_dask.engines.direct.kernels.walk import Walk, is_only_child
from ted_dask.jit.cpu import VECTOR_BYTES
from ted_dask.jit.decorators import inlined, kernel
from ted_dask.model.arrays import Array


class Pack(NamedTuple):
    """A node has a position in the long row for each table that covers it; its *home* is the one
    in its own path's table. The *short row* has the same nodes once each, in pre-order."""

    first_node: int  # of the short row
    node_count: int
    length: int  # of the long row
    masks: Array  # for the running maximum along the long row
    chain_masks: Array  # for the one up each chain of only children, in the short row
    before_subtree: Gather  # long to long: the position before each node's subtree
    expand: Gather  # short to long
    before_home: Gather  # long to short: the node's children, as a forest
    at_home: Gather  # long to short: the node's subtree
    has_home: Array  # by short position: whether the node is wanted and at home in this pack
    any_home: Array  # by short vector
    is_closed: bool  # whether every node is


@inlined
def _nowhere(count: int) -> Array:
    positions = np.empty(count, np.int32)
    for at in range(count):
        positions[at] = -1
    return positions


@inlined
def make_pack(
    columns: Walk, first_table: int, stop_table: int, lane_bytes: int, bare: bool
) -> Pack:
    """With `bare`, keyroots that are leaves have no table, and are at home in their parent's."""
    lanes = VECTOR_BYTES // lane_bytes
    nodes, sizes, starts, stops = columns.nodes, columns.sizes, columns.starts, columns.stops
    length, first_node, last_node = 0, len(nodes), 0
    for table in range(first_table, stop_table):
        length += columns.lengths[table]
        for y in range(starts[table], stops[table]):
            first_node, last_node = min(first_node, nodes[y]), max(last_node, nodes[y])
    node_count = last_node + 1 - first_node

    long, short = -(-length // lanes) * lanes, -(-node_count // lanes) * lanes
    continues, chained = np.zeros(long, np.bool_), np.zeros(short, np.bool_)
    before_subtree, expand = _nowhere(long), _nowhere(long)
    before_home, at_home, has_home = _nowhere(short), _nowhere(short), np.zeros(short, np.bool_)
    any_home = np.zeros(short // lanes, np.bool_)
    position_of = _nowhere(short)  # by place in the table at hand
    at = homes = 0
    for table in range(first_table, stop_table):
        start, segment_start = starts[table], at
        for y in range(start, stops[table]):
            node, on_path = nodes[y] - first_node, y + 1 - sizes[y] == start
            if is_only_child(sizes, y):
                chained[short - node] = True  # this maximum runs backwards, from child to parent
                if not on_path:
                    continue
            continues[at], expand[at], position_of[y - start] = at > segment_start, node, at
            if not on_path:
                before_subtree[at] = position_of[y - sizes[y] - start]
            if on_path and sizes[y] > 1:
                before_home[node] = at - 1
            if on_path:
                at_home[node] = at
            is_guest = bare and sizes[y] == 1 and columns.levels[y] == columns.levels[start] + 1
            if columns.wanted[nodes[y]] and (on_path or is_guest):
                homes += not has_home[node]  # a leaf can be on one path, and a guest of the next
                has_home[node] = any_home[node // lanes] = True
            at += 1
    return Pack(
        first_node,
        node_count,
        length,
        plan_running_max(continues, lane_bytes, False),
        plan_running_max(chained, lane_bytes, True),
        plan_gather(before_subtree, lane_bytes),
        plan_gather(expand, lane_bytes),
        plan_gather(before_home, lane_bytes),
        plan_gather(at_home, lane_bytes),
        has_home,
        any_home,
        homes == node_count,
    )


# A pack of whole trees, as a program meets it. Its positions are the same in every lane type.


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
