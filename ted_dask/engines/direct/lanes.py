"""The narrowest lane type that cannot overflow."""

from typing import Any

import numpy as np

from ted_dask.jit.cpu import PERMUTES_BYTES
from ted_dask.model.arrays import Array
from ted_dask.model.weights import Weights

LANE_TYPES: list[np.dtype[Any]] = [
    np.dtype(name) for name in ("uint8", "uint16", "int32", "int64")[0 if PERMUTES_BYTES else 1 :]
]
_CEILINGS = [np.iinfo(lane).max for lane in LANE_TYPES]


def best_gains(weights: Weights) -> Array:
    """By left code, the most that matching such a node can save."""
    # On so fine a grid the lanes are the widest anyway, and a large table is not worth reading.
    if weights.is_spelled or (weights.scale > 2**32 and weights.rename.size > 2**16):
        renamed = weights.insert.max(initial=0)
    else:
        dearest_insert = np.zeros(weights.rename.shape[1], np.int64)
        np.maximum.at(dearest_insert, weights.right_class, weights.insert)
        renamed = (dearest_insert - weights.rename).max(axis=1)[weights.left_class]
    kept = np.where(weights.twin >= 0, weights.insert[weights.twin], renamed)
    gains: Array = np.maximum(weights.delete + np.maximum(renamed, kept), 0)
    return gains


def lane_ranks(offsets: Array, codes: Array, weights: Weights) -> Array:
    """For each left forest, the first of `LANE_TYPES` that holds its similarity to anything.

    Every value in a table is the weight of a mapping, which uses each node once. So a pair can
    take the lower of its two ranks.
    """
    return np.searchsorted(_CEILINGS, np.add.reduceat(best_gains(weights)[codes], offsets[:-1]))
