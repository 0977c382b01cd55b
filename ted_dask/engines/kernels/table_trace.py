"""Tracing a best mapping through the similarities of all subtrees.

To split what two forests save among their subtrees takes a table of both. But the sum is known, and
most often the subtrees are near the top. So the table first has the top level alone, and gets twice
as deep until it reaches that sum. On two long spines that spares a quadratic table for each node.
"""

from typing import Any

import numpy as np

from ted_dask.engines.kernels.prices import eta
from ted_dask.jit.decorators import borrowing, inlined, kernel
from ted_dask.jit.vectors import intp
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Packed

# The rows of a list of nodes: each node, where its subtree ends in the list, and a stack.
_NODE, _END, _OPEN = range(3)


@borrowing
def _list_below(sizes: Array, root: int, depth: int, listed: Array) -> int:
    """List the nodes up to `depth` levels below the root, in pre-order. Returns how many."""
    node, count, open_nodes = root + 1, 0, 0
    while node < root + sizes[root] or open_nodes:
        innermost = listed[_OPEN, open_nodes - 1] if open_nodes else 0
        if open_nodes and node == listed[_NODE, innermost] + sizes[listed[_NODE, innermost]]:
            listed[_END, innermost] = count
            open_nodes -= 1
            continue
        listed[_NODE, count], listed[_OPEN, open_nodes] = node, count
        count, open_nodes = count + 1, open_nodes + 1
        node += 1 if open_nodes < depth else sizes[node]
    return count


@borrowing
def _fill(rows: Array, n: int, columns: Array, m: int, known: Array, table: Array) -> None:
    """Cell (i, j), of n + 1 by m + 1, is for the listed nodes from i on and from j on."""
    for j in range(m + 1):
        table[n * (m + 1) + j] = 0
    for i in range(n - 1, -1, -1):
        here, after, x, best = i * (m + 1), rows[_END, i] * (m + 1), rows[_NODE, i], 0
        table[here + m] = 0
        for j in range(m - 1, -1, -1):
            matched = intp(known[x, columns[_NODE, j]]) + intp(table[after + columns[_END, j]])
            best = max(best, max(matched, intp(table[here + m + 1 + j])))
            table[here + j] = best


@borrowing
def _child_as_good(sizes: Array, node: int, similarities: Array) -> int:
    """A child whose subtree saves as much as the node's, or else the node."""
    child = node + 1
    while child < node + sizes[node]:
        if similarities[child] == similarities[node]:
            return child
        child += sizes[child]
    return node


@inlined
def _smallest_as_good(left: Packed, right: Packed, known: Array, x: int, y: int) -> tuple[int, int]:
    is_smaller = True
    while is_smaller:
        i = _child_as_good(left.sizes, x, known[:, y])
        j = _child_as_good(right.sizes, y, known[i])
        x, y, is_smaller = i, j, i > x or j > y
    return x, y


@kernel
def trace_table(left: Packed, right: Packed, weights: Any, known: Array, partners: Array) -> None:
    """Enter each matched left node's right node in `partners`."""
    n, m = known.shape
    rows, columns = np.empty((3, n), np.int64), np.empty((3, m), np.int64)
    table, pending = np.empty(0, known.dtype), np.zeros((n, 2), np.int64)
    count = 1
    while count:
        count -= 1
        # 1. Where no smaller pair of subtrees saves as much, the two roots match.
        x, y = _smallest_as_good(left, right, known, pending[count, 0], pending[count, 1])
        gain = eta(weights, left.codes[x], right.codes[y])
        if gain:
            partners[x] = y
        rest, depth = intp(known[x, y]) - gain, intp(1)
        # 2. The table of their children, as deep as it has to be.
        found = height = width = intp(0)
        while found < rest and depth < 2 * max(n, m):
            height = _list_below(left.sizes, x, depth, rows)
            width = _list_below(right.sizes, y, depth, columns)
            if len(table) < (height + 1) * (width + 1):
                table = np.empty((height + 1) * (width + 1), known.dtype)
            _fill(rows, height, columns, width, known, table)
            found, depth = intp(table[0]), 2 * depth
        # 3. The pairs of subtrees on a best path through it.
        i = j = intp(0)
        while i < height and j < width:
            at = i * (width + 1) + j
            if table[at] == table[at + width + 1]:
                i += 1
            elif table[at] == table[at + 1]:
                j += 1
            else:
                pending[count, 0], pending[count, 1] = rows[_NODE, i], columns[_NODE, j]
                count += 1
                i, j = rows[_END, i], columns[_END, j]
