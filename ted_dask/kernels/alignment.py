"""Banded alignment of two trees' pre-order labels, as strings.

Every tree mapping is such an alignment at the same cost. So the string distance is a lower bound,
and no mapping within a bound passes a cell that no alignment within it passes.
"""

import numpy as np

from ted_dask.kernels.jit import kernel
from ted_dask.model.arrays import Array


@kernel
def prefix_similarities(
    left: Array, right: Array, rename: Array, low: Array, high: Array, kept: Array
) -> Array:
    """The similarity of the first i left and first d - i right nodes, within a band.

    Antidiagonal d holds i from `low[d]` to `high[d]`. The result joins those where `kept[d]`.
    The rows of `left` and `right` are each node's own cost, its label and its part of an index
    into `rename`; `right` is back to front, so that an antidiagonal reads both in order and the
    loop vectorises. All costs have one type, which must hold the total.
    """
    number, n = left.dtype.type, left.shape[1]
    m, uniform, any_rename = right.shape[1], len(rename) == 1, rename[0]
    result = np.empty((high - low + 1)[kept].sum(), left.dtype)
    # Cells off the band keep older values of their row. Those are lower, and so still feasible.
    recent = np.zeros((3, n + 1), left.dtype)
    filled = 0
    for d in range(n + m + 1):
        new, old, older = d % 3, (d + 2) % 3, (d + 1) % 3
        start, stop = max(low[d], 1), min(high[d], d - 1) + 1
        # Unsigned indices spare the check for negative ones, which would stop vectorisation.
        row, before, column = np.uint64(start), np.uint64(start - 1), np.uint64(m - d + start)
        for step in range(np.uint64(max(stop - start, 0))):
            i, j = before + step, column + step
            cost = any_rename if uniform else rename[np.uint32(left[2, i] + right[2, j])]
            gain = number(left[0, i] + right[0, j] - (0 if left[1, i] == right[1, j] else cost))
            skipped = max(recent[old, i], recent[old, row + step])
            recent[new, row + step] = max(skipped, number(recent[older, i] + gain))
        if kept[d]:
            for node in range(low[d], high[d] + 1):
                result[filled] = recent[new, node]
                filled += 1
    return result
