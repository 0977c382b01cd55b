"""An upper bound from aligning two trees' shape strings, for trees with few labels.

In RNA the shape bound is most often the distance itself, and all that is left is to find a mapping
that meets it. Not every best alignment of the strings is a mapping, as it may give a node's two
brackets to different partners. So a walk from left to right matches two parents only if their
closing brackets lie on a best alignment too. It turns back only a few times, and may fail.
"""

from typing import Any

import numpy as np

from ted_dask.engines.kernels.prices import eta
from ted_dask.jit.decorators import borrowing, kernel
from ted_dask.jit.vectors import pointer
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch, Candidates, Packed
from ted_dask.model.weights import MAX_TOTAL
from ted_dask.search.candidate_batch import CandidateBatch
from ted_dask.search.indexes.shapes import CLOSE, LEAF, shape_string
from ted_dask.search.label_hashes import most_nodes

_FORWARD, _BACKWARD = 0, 1
_UNREACHED = -(1 << 30)
_FAILED = -1
_MOST_BACKTRACKS = 32
# With more labels, a mapping that ignores them is seldom the best.
_MOST_LABELS = 4
# Outside these limits another way is as quick. A walk takes time and memory in edits squared.
_FEWEST_NODES, _NODES_AN_EDIT, _FEWEST_EDITS, _MOST_EDITS = 100, 4, 3, 500
# A mapping just over the bound still narrows the band that has to settle the pair.
_SLACKS = 0, 2, 4


def are_walked(left: Batch, right: Batch, pairs: Candidates) -> Array:
    if max(len(left.vocabulary), len(right.vocabulary)) > _MOST_LABELS:
        return np.zeros(len(pairs.edits), bool)
    nodes = left.node_counts[pairs.left]
    most = np.minimum(nodes // _NODES_AN_EDIT, _MOST_EDITS) * (nodes >= _FEWEST_NODES)
    is_walked: Array = (pairs.edits >= _FEWEST_EDITS) & (pairs.edits <= most)
    return is_walked


def narrow(batch: CandidateBatch) -> None:
    left, right, pairs = batch.left.trees, batch.right.trees, batch.pairs
    tried = np.flatnonzero(are_walked(left, right, pairs))
    for slack in _SLACKS:
        if len(tried := tried[batch.upper[tried] > MAX_TOTAL]):
            allowed = pairs.take(tried)._replace(edits=pairs.edits[tried] + slack)
            batch.upper[tried] = walked_costs(left.packed, right.packed, batch.weights, allowed)


@borrowing
def _reach(left: Any, n: int, right: Any, m: int, step: int, most: int, table: Array) -> bool:
    """Whether `most` deletions and insertions align n symbols with m, read in steps of 1 or -1.

    `table[s, most + 2 + d]` becomes the furthest left position that s of them reach on diagonal d
    (Myers). Only the diagonals with the parity of s, and with the end in reach, are filled.
    """
    x, y = (0, 0) if step > 0 else (n - 1, m - 1)
    for spent in range(most + 1):
        low, high = max(-spent, m - n - (most - spent)), min(spent, m - n + (most - spent))
        row = pointer(table, (spent, most + 2))
        above = pointer(table, (max(spent - 1, 0), most + 2))
        row[low - 2] = row[high + 2] = _UNREACHED
        for diagonal in range(low, high + 1, 2):
            end = min(n, m - diagonal)
            i = min(max(above[diagonal + 1] + 1, above[diagonal - 1]), end) if spent else 0
            if i < max(-diagonal, 0):
                i = end = _UNREACHED
            while i < end and left[x + step * i] == right[y + step * (i + diagonal)]:
                i += 1
            row[diagonal] = i
    return bool(table[most, most + 2 + m - n] == n)


@borrowing
def _can_end(tables: Array, most: int, budget: int, left_rest: int, right_rest: int) -> bool:
    """Whether the last so many symbols of each string align within the budget."""
    diagonal = right_rest - left_rest
    return abs(diagonal) <= budget and tables[_BACKWARD, budget, most + 2 + diagonal] >= left_rest


@borrowing
def _is_on_the_way(tables: Array, most: int, least: int, p: int, q: int, n: int, m: int) -> bool:
    """Whether an alignment passes through positions p and q, having spent `least` or more."""
    for spent in range(least, most - abs((m - q) - (n - p)) + 1, 2):
        if tables[_FORWARD, spent, most + 2 + q - p] >= p:
            return _can_end(tables, most, most - spent, n - p, m - q)
    return False


@borrowing
def _walk(
    strings: Array, sizes: Any, codes: Any, weights: Any, tables: Array, most: int, stacks: Any
) -> int:
    """The similarity of a mapping, or _FAILED.

    p and q are positions in the strings, and i and j the next nodes to open there. `matched[top]`
    says where the innermost matched parents close, and which are next outside them.
    """
    old, new, (matched, forks) = pointer(strings, (0, 0)), pointer(strings, (1, 0)), stacks
    n, m = 2 * sizes[0][0], 2 * sizes[1][0]
    matched[0, 0], matched[0, 1] = n, m
    p = q = i = j = spent = top = similarity = waiting = backtracks = 0
    while p < n or q < m:
        is_old_done, is_new_done = p == matched[top, 0], q == matched[top, 1]
        if is_old_done and is_new_done:
            p, q, top = p + 1, q + 1, matched[top, 2]
            continue
        if not is_old_done and old[p] == CLOSE:  # of a deleted parent
            p, spent = p + 1, spent + 1
        elif not is_new_done and new[q] == CLOSE:
            q, spent = q + 1, spent + 1
        else:
            # 1. Match the two nodes if that can be right.
            if not (is_old_done or is_new_done) and old[p] == new[q]:
                if old[p] == LEAF:
                    similarity += eta(weights, codes[0][i], codes[1][j])
                    p, q, i, j = p + 2, q + 2, i + 1, j + 1
                    continue
                old_end, new_end = p + 2 * sizes[0][i] - 1, q + 2 * sizes[1][j] - 1
                least = spent + abs((new_end - q) - (old_end - p))
                if _is_on_the_way(tables, most, least, old_end, new_end, n, m):
                    similarity += eta(weights, codes[0][i], codes[1][j])
                    matched[i + 1, 0], matched[i + 1, 1], matched[i + 1, 2] = old_end, new_end, top
                    p, q, i, j, top = p + 1, q + 1, i + 1, j + 1, i + 1
                    continue

            # 2. Or else delete the one or insert the other. If both could be right, that is a fork.
            out = most + 1 if is_old_done else 1 + (old[p] == LEAF)
            into = most + 1 if is_new_done else 1 + (new[q] == LEAF)
            if not _can_end(tables, most, most - spent - out, n - p - out, m - q):
                q, j, spent = q + into, j + 1, spent + into
            else:
                if _can_end(tables, most, most - spent - into, n - p, m - q - into):
                    for at, value in enumerate(
                        (p, q + into, i, j + 1, spent + into, top, similarity)
                    ):
                        forks[waiting, at] = value
                    waiting += 1
                p, i, spent = p + out, i + 1, spent + out

        # 3. From a dead end, go back to the last fork.
        if not _can_end(tables, most, most - spent, n - p, m - q):
            if not waiting or backtracks == _MOST_BACKTRACKS:
                return _FAILED
            waiting, backtracks = waiting - 1, backtracks + 1
            p, q, i, j = forks[waiting, 0], forks[waiting, 1], forks[waiting, 2], forks[waiting, 3]
            spent, top, similarity = forks[waiting, 4], forks[waiting, 5], forks[waiting, 6]
    return similarity


@kernel
def walked_costs(left: Packed, right: Packed, weights: Any, pairs: Candidates) -> Array:
    """For each pair the scaled cost of some mapping, or else MAX_TOTAL + 1.

    The mapping deletes and inserts at most `pairs.edits` nodes.
    """
    longest = max(
        most_nodes(left.offsets, 0, len(left.offsets) - 1),
        most_nodes(right.offsets, 0, len(right.offsets) - 1),
    )
    most = 0
    for edits in pairs.edits:
        most = max(most, 2 * edits)
    positions, strings = np.empty(longest + 1, np.int64), np.empty((2, 2 * longest), np.uint8)
    tables = np.empty((2, most + 1, 2 * most + 5), np.int32)
    stacks = np.empty((longest + 1, 3), np.int64), np.empty((most + 1, 7), np.int64)
    costs = np.empty(len(pairs.edits), np.int64)
    old, new = pointer(strings, (0, 0)), pointer(strings, (1, 0))
    for pair in range(len(costs)):
        x, y = left.offsets[pairs.left[pair]], right.offsets[pairs.right[pair]]
        n, m = left.offsets[pairs.left[pair] + 1] - x, right.offsets[pairs.right[pair] + 1] - y
        # Deletions and insertions differ by n - m, which fixes the parity of their sum.
        costs[pair], most = MAX_TOTAL + 1, 2 * (pairs.edits[pair] - (pairs.edits[pair] + n + m) % 2)
        if most < 2 * abs(n - m):
            continue
        shape_string(left.sizes, x, n, positions, strings[0])
        shape_string(right.sizes, y, m, positions, strings[1])
        if not _reach(old, 2 * n, new, 2 * m, 1, most, tables[_FORWARD]):
            continue
        _reach(old, 2 * n, new, 2 * m, -1, most, tables[_BACKWARD])
        sizes = pointer(left.sizes, x), pointer(right.sizes, y)
        codes = pointer(left.codes, x), pointer(right.codes, y)
        similarity = _walk(strings, sizes, codes, weights, tables, most, stacks)
        if similarity == _FAILED:
            continue
        costs[pair] = -similarity
        for node in range(n):
            costs[pair] += weights.delete[np.uint64(codes[0][node])]
        for node in range(m):
            costs[pair] += weights.insert[np.uint64(codes[1][node])]
    return costs
