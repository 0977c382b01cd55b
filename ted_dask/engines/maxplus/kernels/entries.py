"""Tables indexed by lists of nodes."""

from typing import Any

import numpy as np

from ted_dask.engines.kernels.prices import eta
from ted_dask.jit.decorators import kernel
from ted_dask.jit.vectors import pointer
from ted_dask.model.arrays import Array


@kernel
def copy_entries(
    source: Array, rows: Array, columns: Array, target: Array, to_rows: Array, to_columns: Array
) -> None:
    """target[to_rows[i], to_columns[j]] = source[rows[i], columns[j]]; negative indices skip."""
    read, written, count = np.empty(len(columns), np.intp), np.empty(len(columns), np.intp), 0
    strides = source.strides[1] // source.itemsize, target.strides[1] // target.itemsize
    for j in range(len(columns)):
        if columns[j] >= 0 and to_columns[j] >= 0:
            read[count], written[count] = columns[j] * strides[0], to_columns[j] * strides[1]
            count += 1
    # In bands, so that the cache lines of a transposed table are used before they are evicted.
    length = max(count, 1) if strides == (1, 1) else 256
    for band in range(0, count, length):
        for i in range(len(rows)):
            if rows[i] >= 0 and to_rows[i] >= 0:
                row, to_row = pointer(source, (rows[i], 0)), pointer(target, (to_rows[i], 0))
                for j in range(np.uintp(band), np.uintp(min(band + length, count))):
                    to_row[written[j]] = row[read[j]]


@kernel
def fill_eta(weights: Any, left_codes: Array, right_codes: Array, table: Array) -> None:
    for i in range(len(left_codes)):
        for j in range(len(right_codes)):
            table[i, j] = eta(weights, left_codes[i], right_codes[j])
