"""A lower bound from aligning two trees' labels in pre-order, at the true cost of each edit.

`strings` only counts edits, which says little where renames can be nearly free. Here a cell
is dropped once no alignment through it can be within the limit, so a far pair ends in a few rows.
"""

import numpy as np

from ted_dask.engines.kernels.prices import rename_cost
from ted_dask.jit.decorators import kernel
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Candidates, Packed
from ted_dask.model.weights import MAX_TOTAL, Weights
from ted_dask.search.candidate_batch import CandidateBatch
from ted_dask.search.label_hashes import most_nodes

# Past so many edits, aligning labels at their text costs drops too few cells to pay.
_MOST_EDITS = 64


def narrow(batch: CandidateBatch) -> None:
    if batch.costs.is_text and batch.floor.cost:
        chosen, weights = np.flatnonzero(batch.most_edits <= _MOST_EDITS), batch.weights
        sides = batch.left.trees.packed, batch.right.trees.packed
        pairs, limits = batch.pairs.take(chosen), batch.scaled_limits[chosen]
        indel = min(weights.delete.min(), weights.insert.min())
        found = priced_distances(*sides, weights, pairs, limits, indel)
        batch.lower[chosen] = np.maximum(batch.lower[chosen], found)


@kernel
def priced_distances(
    left: Packed, right: Packed, weights: Weights, pairs: Candidates, limits: Array, indel: int
) -> Array:
    """For each pair the scaled string distance, or its limit and 1 if that is less.

    No delete or insert costs less than `indel`.
    """
    delete, insert, twin, left_class, right_class, rename, scale, _ = weights
    found, dropped = np.empty(len(limits), np.int64), 2 * MAX_TOTAL
    row = np.empty(most_nodes(right.offsets, 0, len(right.offsets) - 1) + 1, np.int64)
    for pair in range(len(limits)):
        x, y = left.offsets[pairs.left[pair]], right.offsets[pairs.right[pair]]
        n, m = left.offsets[pairs.left[pair] + 1] - x, right.offsets[pairs.right[pair] + 1] - y
        # The cells that are left of the row above: they run from `first` to `last`.
        first = last = 0
        for i in range(n + 1):
            old = left.codes[x + max(i - 1, 0)]
            start, stop, diagonal, before = first, last, dropped, dropped
            first = m + 1
            for j in range(start, m + 1):
                new, above = right.codes[y + max(j - 1, 0)], row[j] if i and j <= stop else dropped
                room = limits[pair] - abs(n - i - m + j) * indel
                best = min(above + delete[old], before + insert[new]) if i or j else 0
                if diagonal <= min(room, best) and twin[old] == new:
                    best = diagonal
                elif diagonal <= min(room, best):
                    cost = rename_cost(rename, left_class[old], right_class[new], scale)
                    best = min(best, diagonal + cost)
                diagonal = above
                row[j] = before = best if best <= room else dropped
                if best <= room:
                    first, last = min(first, j), j
                elif j > stop:
                    break
            if first > m:
                break
        found[pair] = row[m] if first <= last == m else limits[pair] + 1
    return found
