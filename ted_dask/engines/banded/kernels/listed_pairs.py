"""Exact distances up to a limit, for many pairs: a corridor on the diagonal is all they need."""

from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines.banded.kernels.corridor import (
    FIRST,
    LAST,
    PLAN_ROWS,
    fill_gains,
    fill_matches,
    lay_out,
)
from ted_dask.engines.kernels.string_distance import (
    Labels,
    alignment_table,
    narrow,
    string_distance,
)
from ted_dask.jit.decorators import inlined, kernel
from ted_dask.jit.vectors import intp, pointer
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Candidates, Packed
from ted_dask.model.weights import MAX_TOTAL, Weights

# Aligning the labels takes edits squared, and does not pay where the band is narrow anyway.
FEWEST_ALIGNED_EDITS, MOST_ALIGNED_EDITS = 3, 500


class _Prices(NamedTuple):
    """What it costs to delete, or to insert, the nodes of one tree."""

    total: int
    free: int  # how many cost nothing
    least: int  # of the others
    greatest: int


@inlined
def _summarise(costs: Any, codes: Any, count: int) -> _Prices:
    total, free, least, greatest = 0, 0, MAX_TOTAL, 0
    for node in range(count):
        cost = costs[codes[node]]
        total += cost
        free += cost == 0
        least = min(least, cost if cost else MAX_TOTAL)
        greatest = max(greatest, cost)
    return _Prices(total, free, least, greatest)


@inlined
def _most_deletions(deletes: _Prices, n: int, inserts: _Prices, m: int, limit: int) -> int:
    """The most nodes that a mapping within the limit can delete; -1 if there is no such mapping."""
    fewest = max(n - m, 0)
    for deleted in range(fewest, n + 1):
        inserted = deleted + m - n
        cost = max(deleted - deletes.free, 0) * deletes.least
        cost += max(inserted - inserts.free, 0) * inserts.least
        if cost > limit:
            return deleted - 1 if deleted > fewest else -1
    return n


@inlined
def _trim(
    left: tuple[Any, Any], n: int, right: tuple[Any, Any], m: int, weights: Weights, gain: int
) -> tuple[int, int]:
    """How many nodes at the front and at the back of both trees some optimal mapping keeps.

    These are equal roots, and equal first and last trees of the forests under them. Matching them
    is optimal if each pair gains `gain`, the most that any pair can: a mapping that takes one of
    the two trees outside the other cannot do so with its twin as well, as the two would cross.
    """
    (left_sizes, left_codes), (right_sizes, right_codes) = left, right
    twin, delete, insert = weights.twin, weights.delete, weights.insert

    def same_label(i: int, j: int) -> bool:
        old, new = np.uint32(left_codes[i]), np.uint32(right_codes[j])
        return bool(twin[old] == new and delete[old] + insert[new] == gain)

    def same(i: int, j: int) -> bool:
        return bool(left_sizes[i] == right_sizes[j] and same_label(i, j))

    shorter, equal_back = min(n, m), 0
    while equal_back < shorter and same(n - 1 - equal_back, m - 1 - equal_back):
        equal_back += 1
    front = back = equal_front = 0
    while front + back < shorter:
        equal_front = max(equal_front, front)
        while equal_front < shorter - back and same(equal_front, equal_front):
            equal_front += 1
        while front < equal_front and front + left_sizes[front] <= equal_front:
            front += left_sizes[front]
        i = j = front
        while back < equal_back and (n - i != m - j or n - i > equal_back):
            if n - i >= m - j:
                i += left_sizes[i]
            else:
                j += right_sizes[j]
        if back < equal_back:
            back = n - i
        if front + back == shorter or not (
            left_sizes[front] == n - back - front
            and right_sizes[front] == m - back - front
            and same_label(front, front)
        ):
            break
        front += 1
    return front, back


@inlined
def _set_corridor(plan: Array, left: Labels, right: Labels, deletions: int, edits: int) -> bool:
    """Keep the cells of the band that lie on an alignment of the labels within `edits`.

    Every mapping is such an alignment. Returns False if there is none.
    """
    (left_codes, left_hashes, x, n), (right_codes, right_hashes, y, m) = left, right
    first, last = pointer(plan, (FIRST, 0)), pointer(plan, (LAST, 0))
    is_narrowed = FEWEST_ALIGNED_EDITS <= edits <= min(n // 4, MOST_ALIGNED_EDITS)
    if is_narrowed:
        forward, backward = alignment_table(edits), alignment_table(edits)
        if string_distance(left, right, edits, forward, np.bool_(True)) > edits:
            return False
        old, new = np.empty(n, np.int32), np.empty(m, np.int32)
        for i in range(n):
            old[i] = left_codes[x + n - 1 - i]
        for j in range(m):
            new[j] = right_codes[y + m - 1 - j]
        left, right = (old, left_hashes, intp(0), n), (new, right_hashes, intp(0), m)
        string_distance(left, right, edits, backward, np.bool_(True))
        narrow(n, m, edits, forward, backward, first, last)
    for i in range(n + 1):
        first[i] = max(i - deletions, first[i] if is_narrowed else 0)
        last[i] = min(i + deletions + m - n, last[i] if is_narrowed else m)
        if first[i] > last[i]:
            return False
    return True


@kernel
def paired_distances(
    left: Packed, right: Packed, hashes: Any, weights: Weights, pairs: Candidates, limits: Array
) -> Array:
    """For each pair the scaled cost of some mapping, which is the best if any is within its limit.

    `pairs.edits` are the most edits that fit each limit, where labels differ only if their `hashes`
    do. A pair that is shown to be past its limit may get MAX_TOTAL + 1 instead.
    """
    left_hashes, right_hashes = hashes
    distances = np.empty(len(limits), np.int64)
    plan = np.empty((PLAN_ROWS, 0), np.int64)
    match, table = np.empty(0, np.int64), np.empty(0, np.int64)
    for pair in range(len(limits)):
        distances[pair] = MAX_TOTAL + 1
        x, y = left.offsets[pairs.left[pair]], right.offsets[pairs.right[pair]]
        n, m = left.offsets[pairs.left[pair] + 1] - x, right.offsets[pairs.right[pair] + 1] - y
        deletes = _summarise(pointer(weights.delete, 0), pointer(left.codes, x), n)
        inserts = _summarise(pointer(weights.insert, 0), pointer(right.codes, y), m)
        deletions = _most_deletions(deletes, n, inserts, m, limits[pair])
        if deletions < 0:
            continue
        gain = deletes.greatest + inserts.greatest
        left_tree = pointer(left.sizes, x), pointer(left.codes, x)
        right_tree = pointer(right.sizes, y), pointer(right.codes, y)
        front, back = _trim(left_tree, n, right_tree, m, weights, gain)
        similarity = (front + back) * gain
        x, y, n, m = x + front, y + front, n - front - back, m - front - back
        if n and m:
            if max(n, m) >= plan.shape[1]:
                plan = np.empty((PLAN_ROWS, 2 * max(n, m)), np.int64)
            old, new = (left.codes, left_hashes, x, n), (right.codes, right_hashes, y, m)
            if not _set_corridor(plan, old, new, deletions, pairs.edits[pair]):
                continue
            cells = lay_out(plan, left.sizes, x, n, right.sizes, y, m)
            if cells > len(match):
                match, table = np.empty(2 * cells, np.int64), np.empty(2 * cells, np.int64)
            fill_gains(plan, left.codes, x, n, right.codes, y, m, weights, match)
            similarity += fill_matches(plan, n, m, deletions, match, table)
        distances[pair] = deletes.total + inserts.total - similarity
    return distances
