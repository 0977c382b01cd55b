"""Puts siblings in a canonical order: by label, and then by their children in turn.

From the leaves up, each subtree becomes a linked list of its nodes in the new pre-order. Nothing
moves until the end, so a deep tree costs no more than a flat one.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ted_dask.jit.decorators import also_plain, kernel
from ted_dask.model.arrays import Array, for_kernel, text_buffers
from ted_dask.model.batch import Batch
from ted_dask.model.tree import depths_of

# Plain Python sorts fewer nodes than this in the time that it takes to load the kernel.
KERNEL_NODES = 10_000
_COLON = ord(":")


class _Nodes(NamedTuple):
    sizes: Array
    codes: Array
    depths: Array
    following: Array  # the next node of the list
    ends: Array  # of each label in `letters`, after a leading start
    letters: Array
    are_fields: bool
    is_by_label: bool


def sorted_children(
    trees: Batch, spans: Array, are_fields: bool = False, is_by_label: bool = False
) -> Batch:
    """Sorts those children of each node that lie among the next `spans[node]` nodes.

    If they `are_fields`, the colon after a key does not count. With `is_by_label`, children of
    one label stay in their order.
    """
    _, sizes, codes = trees.packed
    depths = depths_of(sizes)
    ends, letters = map(for_kernel, text_buffers(trees.vocabulary))
    following = np.arange(1, len(sizes) + 1, dtype=np.int32)
    nodes = _Nodes(sizes, codes, depths, following, ends, letters, are_fields, is_by_label)
    sort = _compiled_order if len(sizes) >= KERNEL_NODES else _order
    order = sort(nodes, for_kernel(spans, np.int32), *np.empty((3, len(sizes)), np.int32))
    return replace(trees, sizes=sizes[order], codes=codes[order])


@also_plain
def _compare_labels(nodes: _Nodes, a: int, b: int) -> int:
    letters, ends = nodes.letters, nodes.ends
    a, a_end, b, b_end = ends[a], ends[a + 1], ends[b], ends[b + 1]
    if nodes.are_fields and a < a_end and letters[a_end - 1] == _COLON:
        a_end -= 1
    if nodes.are_fields and b < b_end and letters[b_end - 1] == _COLON:
        b_end -= 1
    while a < a_end and b < b_end:
        if letters[a] != letters[b]:
            return -1 if letters[a] < letters[b] else 1
        a += 1
        b += 1
    return int((a_end - a) - (b_end - b))


@also_plain
def _is_after(nodes: _Nodes, a: int, b: int) -> bool:
    """Of two siblings whose own subtrees are in order."""
    a_size, b_size = (1, 1) if nodes.is_by_label else (int(nodes.sizes[a]), int(nodes.sizes[b]))
    for _ in range(min(a_size, b_size)):
        if nodes.depths[a] != nodes.depths[b]:  # the deeper one goes on where the other has ended
            return bool(nodes.depths[a] > nodes.depths[b])
        if nodes.codes[a] != nodes.codes[b]:
            return _compare_labels(nodes, nodes.codes[a], nodes.codes[b]) > 0
        a, b = nodes.following[a], nodes.following[b]
    return a_size > b_size


@also_plain
def _merge_sort(nodes: _Nodes, children: Array, spare: Array, count: int) -> None:
    width = 1
    while width < count:
        for start in range(0, count - width, 2 * width):
            middle, stop = start + width, min(start + 2 * width, count)
            for at in range(start, middle):
                spare[at] = children[at]
            at, left, right = start, start, middle
            while left < middle:
                if right < stop and _is_after(nodes, spare[left], children[right]):
                    children[at], right = children[right], right + 1
                else:
                    children[at], left = spare[left], left + 1
                at += 1
        width *= 2


@also_plain
def _order(nodes: _Nodes, spans: Array, last: Array, children: Array, spare: Array) -> Array:
    """The nodes in the new pre-order. `last` gets the end of each subtree's list."""
    sizes, following = nodes.sizes, nodes.following
    for parent in range(len(sizes) - 1, -1, -1):
        child, count, movable = parent + 1, 0, 0
        while child < parent + sizes[parent]:
            children[count] = child
            count += 1
            if child <= parent + spans[parent]:
                movable = count
            child += sizes[child]
        if movable > 1:
            _merge_sort(nodes, children, spare, movable)
        end = parent
        for at in range(count):
            following[end], end = children[at], last[children[at]]
        last[parent] = end
    order, root = children, 0
    while root < len(sizes):
        node = root
        for at in range(root, root + sizes[root]):
            order[at], node = node, following[node]
        root += sizes[root]
    return order


@kernel
def _compiled_order(
    nodes: _Nodes, spans: Array, last: Array, children: Array, spare: Array
) -> Array:
    return _order(nodes, spans, last, children, spare)
