"""Max-plus products: the paper's MUL and MonMUL.

Each function sets out[i, j] to the larger of itself and every a[i, k] + b[k, j], and returns
`out`; without `out` it starts from minus infinity. Tables may be any views. Their entries are
minus infinity or not negative, and `table_dtype` gives a type that holds the finite results.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ted_dask.engines.maxplus.kernels.dense_product import dense_product
from ted_dask.engines.maxplus.kernels.monotone_product import monotone_product
from ted_dask.jit.table_rows import minus_infinity, view_type
from ted_dask.model.arrays import Array

_INTEGERS = tuple(np.dtype(kind) for kind in (np.int16, np.int32, np.int64))
# Below these sizes, measuring the bounds costs more than they save.
_MONOTONE_INNER = 256
_MONOTONE_SIDE = 32
# A kernel cannot be interrupted, so one call fills at most a square with this side.
_LONGEST_SIDE = 4096


def table_dtype(largest: int) -> np.dtype[Any]:
    """The narrowest type for tables whose entries, and products' entries, are at most `largest`."""
    for dtype in _INTEGERS:
        if largest < -int(minus_infinity(dtype)):
            return dtype
    raise OverflowError(f"no max-plus table can hold {largest}")


def multiply(a: Array, b: Array, out: Array | None = None) -> Array:
    """The product by whichever method suits its size."""
    is_large = len(b) >= _MONOTONE_INNER and min(len(a), b.shape[-1]) >= _MONOTONE_SIDE
    return (monotone if is_large else dense)(a, b, out)


def dense(a: Array, b: Array, out: Array | None = None) -> Array:
    """MUL: every term is evaluated."""
    return _product(dense_product, a, b, out)


def monotone(a: Array, b: Array, out: Array | None = None) -> Array:
    """MonMUL: the same result for any tables, and far sooner for monotone ones."""
    return _product(monotone_product, a, b, out)


def _product(method: Callable[..., Any], a: Array, b: Array, out: Array | None) -> Array:
    if a.ndim != 2 or b.ndim != 2 or a.shape[1] != b.shape[0]:
        raise ValueError(f"cannot multiply tables of shapes {a.shape} and {b.shape}")
    run = _compiled(method, a.dtype)
    shape = len(a), b.shape[1]
    if out is None:
        out = np.full(shape, minus_infinity(a.dtype))
    elif out.shape != shape or not out.flags.writeable:
        raise ValueError(f"the product needs a writable table of shape {shape}")
    if not a.dtype == b.dtype == out.dtype:
        raise TypeError(f"the tables' types differ: {a.dtype}, {b.dtype} and {out.dtype}")
    for top in range(0, shape[0], _LONGEST_SIDE):
        for left in range(0, shape[1], _LONGEST_SIDE):
            rows, columns = slice(top, top + _LONGEST_SIDE), slice(left, left + _LONGEST_SIDE)
            run(a[rows], b[:, columns], out[rows, columns])
    return out


@functools.cache
def _compiled(method: Any, dtype: np.dtype[Any]) -> Any:
    """One compilation for each type; Numba's dispatch would make one for each mix of layouts."""
    if dtype not in _INTEGERS:
        raise TypeError(f"max-plus tables hold int16, int32 or int64, not {dtype}")
    source, target = (view_type(dtype, readonly) for readonly in (True, False))
    return method.compile((source, source, target))
