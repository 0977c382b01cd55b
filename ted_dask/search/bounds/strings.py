"""Bounds from aligning two trees' labels in pre-order.

A tree edit is one edit of that string, so the string distance is a lower bound. The aligned
pairs that keep ancestry form a tree mapping, whose cost is an upper bound.
"""

from typing import Any

import numpy as np

from ted_dask.engines.kernels.prices import eta
from ted_dask.engines.kernels.string_distance import alignment_table, string_distance
from ted_dask.jit.decorators import borrowing, kernel
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Candidates, Packed
from ted_dask.search.candidate_batch import CandidateBatch
from ted_dask.search.label_hashes import most_nodes

UNKNOWN = -1
_MOST_EDITS = 1000


def narrow(batch: CandidateBatch) -> None:
    near = np.flatnonzero(batch.lower <= batch.to_beat())
    sides, pairs = (batch.left.trees.packed, batch.right.trees.packed), batch.pairs.take(near)
    strings, upper = align(*sides, batch.hashes, batch.weights, pairs, batch.most_edits[near])
    batch.upper[near] = np.minimum(batch.upper[near], upper)
    batch.lower[near] = np.maximum(batch.lower[near], strings * batch.edit_cost)
    batch.strings[near] = np.where(strings == UNKNOWN, batch.strings[near], strings)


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
    left: Packed, right: Packed, hashes: Any, weights: Any, pairs: Candidates, edits: Array
) -> tuple[Array, Array]:
    """For each pair, a bound on the string distance, or UNKNOWN; and the cost of some mapping.

    `hashes` are those of each side. A pair is of no interest past its `edits`.
    """
    (left_offsets, left_sizes, left_codes), (right_offsets, right_sizes, right_codes) = left, right
    (left_hashes, right_hashes), lower = hashes, pairs.edits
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
        old, new = (left_codes, left_hashes, a, n), (right_codes, right_hashes, b, m)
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
