"""The edit distance of two trees' labels in pre-order, up to a limit.

This is the diagonal method of Ukkonen, "Algorithms for approximate string matching" (1985).
"""

from typing import Any

import numpy as np

from ted_dask.jit.decorators import borrowing, inlined
from ted_dask.model.arrays import Array

Labels = tuple[Array, Array, int, int]  # codes, hashes, the tree's first node, its node count

_UNREACHED = -(1 << 30)


@inlined
def alignment_table(edits: int) -> Array:
    return np.empty((edits + 1, 2 * edits + 5), np.int32)


@borrowing
def string_distance(left: Labels, right: Labels, edits: int, table: Array, fills: Any) -> int:
    """Levenshtein distance, or `edits + 1` if greater, in O(edits * n) at worst (Ukkonen).

    `table[e, middle + d]` becomes the furthest left position that e edits reach on diagonal d.
    That is done up to the distance or, if it `fills`, up to `edits`.
    """
    left_codes, left_hashes, left_start, n = left
    right_codes, right_hashes, right_start, m = right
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
                if left_hashes[np.uint64(old)] != right_hashes[np.uint64(new)]:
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
