"""Bounds from aligning two trees' labels in pre-order.

A tree edit is one edit of that string, so the string distance is a lower bound. The aligned
pairs that keep ancestry form a tree mapping, whose cost is an upper bound.
"""

from typing import Any, NamedTuple

import numpy as np

from ted_dask.kernels.jit import borrowing, inlined, kernel
from ted_dask.kernels.joins.marks import most_nodes
from ted_dask.kernels.prices import eta
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Packed

Labels = tuple[Array, Array, int, int]  # codes, marks, the tree's first node, its node count

UNKNOWN = -1
_UNREACHED = -(1 << 30)
_MOST_EDITS = 1000


class Candidates(NamedTuple):
    """Pairs of rows that no bound has ruled out yet. From an index, `left` is the probe."""

    left: Array
    right: Array
    edits: Array  # a lower bound, unless stated

    def take(self, chosen: Any) -> "Candidates":
        return Candidates(*(column[chosen] for column in self))


@inlined
def alignment_table(edits: int) -> Array:
    return np.empty((edits + 1, 2 * edits + 5), np.int32)


@borrowing
def string_distance(left: Labels, right: Labels, edits: int, table: Array, fills: Any) -> int:
    """Levenshtein distance, or `edits + 1` if greater, in O(edits * n) at worst (Ukkonen).

    `table[e, middle + d]` becomes the furthest left position that e edits reach on diagonal d.
    That is done up to the distance or, if it `fills`, up to `edits`.
    """
    left_codes, left_marks, left_start, n = left
    right_codes, right_marks, right_start, m = right
    if abs(m - n) > edits:
        return edits + 1
    middle, distance = edits + 2, edits + 1
    for spent in range(edits + 1):
        low = max(-spent, m - n - (edits - spent), -n)
        high = min(spent, m - n + (edits - spent), m)
        table[spent, middle + low - 2] = table[spent, middle + low - 1] = _UNREACHED
        table[spent, middle + high + 2] = table[spent, middle + high + 1] = _UNREACHED
        for diagonal in range(low, high + 1):
            column, end, i = middle + diagonal, min(n, m - diagonal), 0
            if spent:
                above = np.uint64(spent - 1)
                i = max(table[above, np.uint64(column)], table[above, np.uint64(column + 1)]) + 1
                i = min(max(i, table[above, np.uint64(column - 1)]), end)
            while i < end:
                old = left_codes[np.uint64(left_start + i)]
                new = right_codes[np.uint64(right_start + i + diagonal)]
                if left_marks[np.uint64(old)] != right_marks[np.uint64(new)]:
                    break
                i += 1
            table[spent, np.uint64(column)] = i
            if i == n and diagonal == m - n:
                distance = min(distance, spent)
                if not fills:
                    return distance
    return distance


@borrowing
def narrow(
    n: int, m: int, edits: int, forward: Array, backward: Array, first: Any, last: Any
) -> None:
    """For each left position, the first and last right one on an alignment within `edits`.

    The tables are the filled ones of the two strings, and of the two reversed. A cell lies on such
    an alignment if some e edits reach it from the start, and the other edits from the end.
    """
    for i in range(n + 1):
        first[i], last[i] = m, 0
    middle, spare = edits + 2, (edits - abs(m - n)) // 2
    for diagonal in range(max(min(m - n, 0) - spare, -n), min(max(m - n, 0) + spare, m) + 1):
        covered = max(-diagonal, 0)
        for spent in range(abs(diagonal), edits - abs(m - n - diagonal) + 1):
            start = max(n - backward[edits - spent, middle + m - n - diagonal], covered)
            stop = forward[spent, middle + diagonal] + 1
            for i in range(start, stop):
                first[i], last[i] = min(first[i], i + diagonal), i + diagonal
            covered = stop if start < stop else covered


@borrowing
def _trace(table: Array, edits: int, spent: int, n: int, m: int, partners: Array) -> None:
    """Read each left node's partner, or -1, from the table of an alignment of `spent` edits."""
    column, i = edits + 2 + m - n, n
    for row in range(spent - 1, -1, -1):
        diagonal = column - edits - 2
        renamed, deleted = table[row, column] + 1, table[row, column + 1] + 1
        inserted = table[row, column - 1]
        furthest = max(renamed, deleted, inserted)
        while i > furthest:
            i -= 1
            partners[i] = i + diagonal
        if furthest in (renamed, deleted) and i == furthest:
            i -= 1
            partners[i] = i + diagonal if furthest == renamed else -1
        if furthest != renamed:
            column += 1 if furthest == deleted else -1
    for node in range(i):
        partners[node] = node


@kernel
def align(
    left: Packed, right: Packed, marks: Any, weights: Any, pairs: Candidates, edits: Array
) -> tuple[Array, Array]:
    """For each pair, a bound on the string distance, or UNKNOWN; and the cost of some mapping.

    `marks` are those of each side. A pair is of no interest past its `edits`.
    """
    (left_offsets, left_sizes, left_codes), (right_offsets, right_sizes, right_codes) = left, right
    (left_marks, right_marks), lower = marks, pairs.edits
    longest = most_nodes(left_offsets, 0, len(left_offsets) - 1)
    left_ends, right_ends = np.empty(longest + 1, np.int64), np.empty(longest + 1, np.int64)
    partners, table = np.empty(longest, np.int64), alignment_table(_MOST_EDITS)
    strings, upper = np.empty(len(edits), np.int64), np.empty(len(edits), np.int64)
    for pair in range(len(edits)):
        a, b = left_offsets[pairs.left[pair]], right_offsets[pairs.right[pair]]
        n, m = left_offsets[pairs.left[pair] + 1] - a, right_offsets[pairs.right[pair] + 1] - b
        cost = 0
        for node in range(a, a + n):
            cost += weights.delete[np.uint64(left_codes[np.uint64(node)])]
        for node in range(b, b + m):
            cost += weights.insert[np.uint64(right_codes[np.uint64(node)])]
        strings[pair], upper[pair] = UNKNOWN, cost
        # A longer alignment would cost a fair share of the distance that it is meant to save.
        reach = min(edits[pair], max((n + m) // 16, 12), _MOST_EDITS)
        if lower[pair] > reach:
            continue
        old, new = (left_codes, left_marks, a, n), (right_codes, right_marks, b, m)
        spent = string_distance(old, new, reach, table, np.bool_(False))
        strings[pair] = spent
        if spent > reach:
            continue
        _trace(table, reach, spent, n, m, partners)
        # Two stacks say where the subtrees of the mapped ancestors end.
        left_ends[0], right_ends[0] = n, m
        depth, last = 0, -1
        for i in range(n):
            j = partners[i]
            if not last < j < m:
                continue
            last = j
            while i >= left_ends[depth] and j >= right_ends[depth]:
                depth -= 1
            if i < left_ends[depth] and j < right_ends[depth]:
                depth += 1
                left_ends[depth] = i + left_sizes[a + i]
                right_ends[depth] = j + right_sizes[b + j]
                cost -= eta(weights, left_codes[a + i], right_codes[b + j])
        upper[pair] = cost
    return strings, upper
