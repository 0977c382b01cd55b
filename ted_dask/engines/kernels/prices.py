"""Single costs from a `Weights` tuple, inside kernels."""

from typing import Any

import numpy as np
from numba.extending import overload

from ted_dask.engines.kernels.levenshtein import levenshtein
from ted_dask.jit.decorators import inlined
from ted_dask.model.arrays import Array


def _from_table(rename: Array, old: int, new: int, scale: int) -> int:
    cost: int = rename[np.uint64(old), np.uint64(new)]
    return cost


def _from_spellings(rename: Array, old: int, new: int, scale: int) -> int:
    is_longer = rename[np.uint64(old)] > rename[np.uint64(new)]
    short, long = (np.int64(new), np.int64(old)) if is_longer else (np.int64(old), np.int64(new))
    length = np.int64(rename[long])
    edits = levenshtein(rename, short + 1, np.int64(rename[short]), long + 1, length)
    length = max(length, np.int64(1))
    # edits * scale // length, which could overflow
    cost: int = edits * (scale // length) + edits * (scale % length) // length
    return cost


def rename_cost(rename: Array, old: int, new: int, scale: int) -> int:
    """Between two classes. The type of `rename` picks the code, so tables are not slowed."""
    return (_from_table if rename.ndim == 2 else _from_spellings)(rename, old, new, scale)


def _compiled(rename: Array, old: int, new: int, scale: int) -> Any:
    return _from_table if rename.ndim == 2 else _from_spellings


_OPTIONS = {"_nrt": False, "forceinline": True, "error_model": "numpy"}
overload(rename_cost, jit_options=_OPTIONS)(_compiled)


@inlined
def eta(weights: Any, left_code: int, right_code: int) -> int:
    """What matching two nodes saves over deleting and inserting them, and at least 0."""
    apart: int = weights.delete[left_code] + weights.insert[right_code]
    if weights.twin[left_code] == right_code:
        return apart
    old, new = weights.left_class[left_code], weights.right_class[right_code]
    return max(apart - rename_cost(weights.rename, old, new, weights.scale), 0)
