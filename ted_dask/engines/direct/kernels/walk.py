"""The order in which the algorithm visits nodes, and the tables it fills."""

from typing import NamedTuple

import numpy as np

from ted_dask.jit.decorators import borrowing, kernel
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Packed


class Walk(NamedTuple):
    """Forests laid end to end in post-order, or in the post-order of their mirror images.

    A *path* runs from a keyroot down through first children. Each path has a table, which
    covers the keyroot's subtree; inner tables come before those around them. A table leaves out
    the only children that are off its path: their parents stand for them.
    """

    offsets: Array  # by forest, and one more: its first node, and its first position
    codes: Array  # by pre-order node: its label
    wanted: Array  # by pre-order node: whether its similarities are to be computed
    nodes: Array  # by post-order position: the pre-order node
    sizes: Array  # by post-order position: the subtree's size; a 0 follows the last
    levels: Array  # by post-order position: how many paths lie above the node's own
    starts: Array  # by table: its first position
    stops: Array  # by table: the position after its last
    lengths: Array  # by table: its positions, without the only children that it leaves out
    first_table: Array  # by forest, and one more; a forest's last table is its outermost


@borrowing
def is_only_child(sizes: Array, position: int) -> bool:
    only: bool = sizes[position + 1] == sizes[position] + 1
    return only


@kernel
def walk(trees: Packed, wanted: Array, mirrored: bool, leaf_tables: bool) -> Walk:
    """Walk non-empty forests. Only wanted keyroots get tables, and leaves only on request."""
    offsets, sizes, codes = trees
    total, forests = len(sizes), len(offsets) - 1
    nodes, post_sizes = np.empty(total, np.int64), np.empty(total + 1, np.int32)
    levels, is_keyroot = np.empty(total, np.int32), np.empty(total, np.bool_)
    ancestors, ancestor_levels = np.empty(total, np.int64), np.empty(total, np.int32)
    post_sizes[total] = 0
    for forest in range(forests):
        start, stop, depth = offsets[forest], offsets[forest + 1], 0
        for node in range(start, stop):
            while depth and ancestors[depth - 1] + sizes[ancestors[depth - 1]] <= node:
                depth -= 1
            end, parent, parent_end, level = node + sizes[node], start - 1, stop, 0
            if depth:
                parent, level = ancestors[depth - 1], ancestor_levels[depth - 1]
                parent_end = parent + sizes[parent]
            at = start + stop - 1 - node if mirrored else end - 1 - depth
            is_keyroot[at] = end != parent_end if mirrored else node != parent + 1
            nodes[at], post_sizes[at], levels[at] = node, sizes[node], level + is_keyroot[at]
            ancestors[depth], ancestor_levels[depth] = node, levels[at]
            depth += 1

    starts, stops = np.empty(total, np.int64), np.empty(total, np.int64)
    lengths, first_table = np.empty(total, np.int64), np.empty(forests + 1, np.int64)
    # By a path's leaf: the only children before it, and those that lie on the path.
    not_left_out = np.empty(total, np.int64)
    count = only_children = first_table[0] = 0
    for forest in range(forests):
        start, stop = offsets[forest], offsets[forest + 1]
        for at in range(start, stop + 1):
            leaf, end = start, stop
            if at < stop:
                leaf, end = at + 1 - post_sizes[at], at + 1
                if leaf == at:
                    not_left_out[leaf] = only_children
                if is_only_child(post_sizes, at):
                    only_children += 1
                    not_left_out[leaf] += 1
                if not (is_keyroot[at] and wanted[nodes[at]] and (leaf_tables or leaf < at)):
                    continue
            starts[count], stops[count] = leaf, end
            lengths[count] = end - leaf - (only_children - not_left_out[leaf])
            count += 1
        first_table[forest + 1] = count
    tables = starts[:count], stops[:count], lengths[:count]
    return Walk(offsets, codes, wanted, nodes, post_sizes, levels, *tables, first_table)


@kernel
def summed_lengths(trees: Packed) -> Array:
    """By forest, what the `lengths` of its walk would sum to: plain, and then mirrored."""
    offsets, sizes, _ = trees
    sums, longest = np.zeros((len(offsets) - 1, 2), np.int64), 0
    for forest in range(len(sums)):
        longest = max(longest, offsets[forest + 1] - offsets[forest])
    # By node: the only children below it, and those of them that its table has in each direction.
    below, on_first, on_last = np.empty((3, longest + 1), np.int64)
    for forest in range(len(sums)):
        start, count = offsets[forest], offsets[forest + 1] - offsets[forest]
        plain = mirrored = 0
        # Nodes are numbered from 1. Number 0 stands for the forest, whose table leaves it out.
        for node in range(count, -1, -1):
            end = node + sizes[start + node - 1] if node else count + 1
            only = first = last = 0
            child = node + 1
            while child < end:
                size = sizes[start + child - 1]
                only += below[child]
                first, last = on_first[child] if child == node + 1 else first, on_last[child]
                length = (size - below[child]) * (size > 1)
                plain += (length + on_first[child]) * (child > node + 1)
                child += size
                mirrored += (length + last) * (child < end)
            has_one = node > 0 and end > node + 1 and sizes[start + node] == end - node - 1
            below[node] = only + has_one
            on_first[node], on_last[node] = first + has_one, last + has_one
        sums[forest, 0] = plain + count - below[0] + on_first[0]
        sums[forest, 1] = mirrored + count - below[0] + on_last[0]
    return sums
