"""A result as a matrix, with a row for each left tree and a column for each right tree."""

import importlib
from typing import Any

import numpy as np

from ted_dask.export.view import View, check_fits
from ted_dask.model.arrays import Array
from ted_dask.model.errors import InputError

# Building a sorted CSR matrix holds three 8-byte columns, their order, and a sorted copy.
_SPARSE_ENTRY_BYTES = 56


def optional(module: str, purpose: str) -> Any:
    """Import a library that ted-dask can be installed without."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = (error.name or module).partition(".")[0]
        raise InputError(f"{purpose} needs {package}: pip install {package}") from None


def as_floats(distances: Array) -> Array:
    if distances.dtype.kind == "i" and distances.max(initial=0) > 2**53:
        raise InputError(
            f"the distance {distances.max()} has no exact float64 form; read the pairs as a table"
        )
    return distances.astype(np.float64, copy=False)


def dense(view: View) -> Array:
    """Pairs that the result does not hold are NaN. In a self-join the diagonal is 0."""
    if view.result.settings.paired:
        raise InputError("a --paired result is a list, not a matrix; export it to .csv or .tsv")
    shape = len(view.left), len(view.right)
    is_float = view.gaps or view.normalize
    dtype = np.dtype(np.float64 if is_float else view.result.settings.distance_type)
    check_fits(shape[0] * shape[1] * dtype.itemsize, f"a matrix of {shape[0]:,} x {shape[1]:,}")
    matrix = np.full(shape, np.nan if view.gaps else 0, dtype)
    for left, right, distance in map(view.entries, view.slices()):
        matrix[left, right] = as_floats(distance) if is_float else distance
        if view.result.settings.mirrored:
            matrix[right, left] = distance
    if view.is_self_join:
        np.fill_diagonal(matrix, 0)
    return matrix


def sparse(view: View) -> Any:
    """A CSR array as scikit-learn wants it: zeros stored, the diagonal too, and nearest first."""
    scipy_sparse = optional("scipy.sparse", "a sparse matrix")
    mirrored = view.result.settings.mirrored
    diagonal = np.arange(len(view.left) if view.is_self_join else 0)
    count = len(diagonal) + view.row_count() * (2 if mirrored else 1)
    check_fits(count * _SPARSE_ENTRY_BYTES, f"a sparse matrix of {count:,} entries")
    pieces = [(diagonal, diagonal, np.zeros(len(diagonal)))]
    for left, right, distance in map(view.entries, view.slices()):
        pieces.append((left, right, as_floats(distance)))
        if mirrored:
            pieces.append((right, left, pieces[-1][2]))
    rows, columns, values = map(np.concatenate, zip(*pieces, strict=True))
    del pieces
    # Among equals a tree itself comes first, as neighbour searches drop the first entry.
    order = np.lexsort((columns, rows != columns if view.is_self_join else columns, values, rows))
    shape = len(view.left), len(view.right)
    index = np.int32 if max(len(rows), *shape) < 2**31 else np.int64
    starts = np.searchsorted(rows[order], np.arange(shape[0] + 1)).astype(index)
    return scipy_sparse.csr_array((values[order], columns[order].astype(index), starts), shape)
