"""Tracing a best mapping through the similarities of all subtrees.

To split what two forests save among their subtrees takes a table of both. But the sum is known, and
most often the subtrees are near the top. So the table first has the top level alone, and gets twice
as deep until it reaches that sum. On two long spines that spares a quadratic table for each node.
"""

from typing import Any

import numpy as np

from ted_dask.kernels.jit import borrowing, kernel
from ted_dask.kernels.prices import eta
from ted_dask.kernels.simd.vectors import intp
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
def _enough_below(left: Packed, right: Packed, known: Array, x: int, y: int) -> tuple[int, int]:
    """Step down to a child, of x or of y, that saves as much; or else stay."""
    child = x + 1
    while child < x + left.sizes[x]:
        if known[child, y] == known[x, y]:
            return child, y
        child += left.sizes[child]
    child = y + 1
    while child < y + right.sizes[y]:
        if known[x, child] == known[x, y]:
            return x, child
        child += right.sizes[child]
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
        x, y = pending[count, 0], pending[count, 1]
        # 1. Unless a smaller pair of subtrees saves as much, the two roots match.
        while (below := _enough_below(left, right, known, x, y)) != (x, y):
            x, y = below
        gain = eta(weights, left.codes[x], right.codes[y])
        if gain:
            partners[x] = y
        rest, depth = intp(known[x, y]) - gain, 1
        if not rest:
            continue
        # 2. The table of their children, as deep as it has to be.
        while True:
            height = _list_below(left.sizes, x, depth, rows)
            width = _list_below(right.sizes, y, depth, columns)
            if len(table) < (height + 1) * (width + 1):
                table = np.empty((height + 1) * (width + 1), known.dtype)
            _fill(rows, height, columns, width, known, table)
            if table[0] == rest or depth > max(n, m):
                break
            depth *= 2
        # 3. The pairs of subtrees on a best path through it.
        i = j = 0
        while value := table[i * (width + 1) + j]:
            if value == table[(i + 1) * (width + 1) + j]:
                i += 1
            elif value == table[i * (width + 1) + j + 1]:
                j += 1
            else:
                pending[count, 0], pending[count, 1] = rows[_NODE, i], columns[_NODE, j]
                count += 1
                i, j = rows[_END, i], columns[_END, j]
