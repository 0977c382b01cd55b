"""Digests that tell identical trees apart from all others, whatever their batch's vocabulary.

A digest is a polynomial in three random keys, modulo the prime P = 2^61 - 1. Its coefficients are
the tree's subtree sizes and the bytes of its labels, so different trees are different polynomials.
Those agree at a random point with a chance of at most their degree over P (Schwartz and Zippel),
for any input. Two digests with keys of their own square that: 10^-31 for trees of 1,000 nodes.
"""

import secrets
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from ted_dask.jit.decorators import kernel
from ted_dask.jit.vectors import intp, intrinsic
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch, Packed
from ted_dask.model.text_costs import label_bytes

_BITS = 61
_PRIME = (1 << _BITS) - 1
_BYTES_A_COEFFICIENT = 7


def new_keys() -> Array:
    """Only digests under the same keys can be compared."""
    return np.array([[secrets.randbelow(_PRIME) for _ in range(3)] for _ in range(2)])


def digests_of(trees: Batch, keys: Array) -> Array:
    """Two int64 for each tree."""
    labels = label_bytes(trees.vocabulary)
    return np.column_stack([_digests(trees.packed, *labels, *three) for three in keys])


@intrinsic
def _times(_: Any, a: Any, b: Any) -> Any:
    """A number near 2^61 at most that equals a * b modulo P, for a < 2^63 and b < 2^61."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        value = builder.mul(*(builder.zext(factor, wide) for factor in arguments))
        for _ in range(2):  # 2^61 is 1 modulo P, so the high bits are added to the low
            value = builder.add(builder.and_(value, wide(_PRIME)), builder.lshr(value, wide(_BITS)))
        return builder.trunc(value, ir.IntType(64))

    return types.int64(types.int64, types.int64), emit


@kernel
def _digests(
    trees: Packed, starts: Array, text: Array, by_letter: int, by_label: int, by_node: int
) -> Array:
    offsets, sizes, codes = trees
    labels = np.empty(len(starts) - 1, np.int64)
    for code in range(len(labels)):
        start, stop = starts[code], starts[code + 1]
        value = stop - start + 1
        for first in range(start, stop, _BYTES_A_COEFFICIENT):
            letters = 0
            for at in range(first, min(first + _BYTES_A_COEFFICIENT, stop)):
                letters = letters << 8 | intp(text[np.uint64(at)])
            value = _times(value, by_letter) + letters
        labels[code] = _times(value, by_label)
    digests = np.empty(len(offsets) - 1, np.int64)
    for row in range(len(digests)):
        value = 0
        for node in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            value = _times(value, by_node) + labels[np.uint64(codes[node])] + sizes[node]
        digests[row] = value % _PRIME
    return digests
