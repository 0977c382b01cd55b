"""Banded alignment of two trees' pre-order labels, as strings.

Every tree mapping is such an alignment at the same cost. So the string distance is a lower bound,
and no mapping within a bound passes a cell that no alignment within it passes.
"""

import numpy as np

from ted_dask.jit.decorators import kernel
from ted_dask.jit.vectors import equal, lanes, load, maximum, store
from ted_dask.model.arrays import Array

# The rows that describe a string: by node, its delete or insert cost, label, and rename cost.
COST, LABEL, RENAME = 0, 1, 2
# Columns after the last node, for whole vectors to run into. Their cost must cancel any gain.
PADDING = 16


@kernel
def prefix_similarities(left: Array, right: Array, low: Array, high: Array, kept: Array) -> Array:
    """The similarity of the first i left and the first d - i right nodes, within a band.

    Antidiagonal d holds i from `low[d]` to `high[d]`. The result joins those where `kept[d]`.
    `right` is back to front, so that an antidiagonal reads both strings in order.
    """
    n, m = left.shape[1] - PADDING, right.shape[1] - PADDING
    length = 0
    for d in range(n + m + 1):
        length += (high[d] - low[d] + 1) * kept[d]
    result = np.empty(length, left.dtype)
    # Cells off the band keep older values of their row. Those are lower, and so still feasible.
    recent = np.zeros((3, n + 1 + PADDING), left.dtype)
    filled = 0
    for d in range(n + m + 1):
        new, old, older = d % 3, (d + 2) % 3, (d + 1) % 3
        for i in range(max(low[d], 1) - 1, min(high[d], d - 1), lanes(left)):
            j = m + 1 - d + i
            differ = ~equal(load(left, (LABEL, i)), load(right, (LABEL, j)))
            gain = load(left, (COST, i)) + load(right, (COST, j))
            matched = load(recent, (older, i)) + gain - (load(left, (RENAME, i)) & differ)
            skipped = maximum(load(recent, (old, i)), load(recent, (old, i + 1)))
            store(recent, (new, i + 1), maximum(matched, skipped))
        if kept[d]:
            for i in range(low[d], high[d] + 1):
                result[filled] = recent[new, i]
                filled += 1
    return result
