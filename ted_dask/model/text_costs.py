"""A rename priced by its text: the Levenshtein distance of two labels over the longer's length.

Each cost is rounded down to a whole number, so that a pair exactly at a limit stays within it.
"""

import math

import numpy as np
import pyarrow as pa

from ted_dask.model.arrays import Array, offsets_of
from ted_dask.model.errors import InputError

# Entries after the last spelling, for whole vectors to run into.
_PADDING = 16
_ENTRIES_AT_ONCE = 2**15  # which stay in the cache


def label_bytes(labels: pa.Array) -> tuple[Array, Array]:
    """Where each label starts, and their text in UTF-8."""
    _, offsets, text = labels.buffers()
    starts = np.frombuffer(offsets, np.int64, len(labels) + 1, 8 * labels.offset)
    letters = np.frombuffer(text, np.uint8)
    # One Numba signature, whether or not Arrow's buffers are writable.
    starts.flags.writeable = letters.flags.writeable = False
    return starts, letters


def most_bytes(labels: pa.Array) -> int:
    """Of any label, which is at least the length of the longest."""
    return int(np.diff(label_bytes(labels)[0]).max(initial=0))


def finest_scale(base: int, most: int) -> int:
    """A multiple of `base`, over half of `most`, that as many short lengths as possible divide.

    >>> finest_scale(5, 1000)
    840
    """
    scale, length = base, 2
    while math.lcm(scale, length) <= most:
        scale, length = math.lcm(scale, length), length + 1
    return scale * (most // scale)


def text_table(left: pa.Array, right: pa.Array, scale: int) -> Array:
    """The cost from each left label to each right one. No length times `scale` may overflow."""
    from rapidfuzz.distance import Levenshtein
    from rapidfuzz.process import cdist

    old, new = left.to_pylist(), right.to_pylist()
    table: Array = cdist(old, new, scorer=Levenshtein.distance, dtype=np.int64)
    old_lengths, new_lengths = (np.fromiter(map(len, side), np.int64) for side in (old, new))
    new_lengths, step = np.maximum(new_lengths, 1), _ENTRIES_AT_ONCE // (len(new) + 1) + 1
    for start in range(0, len(old), step):
        rows = table[start : start + step]
        rows *= scale
        rows //= np.maximum(old_lengths[start : start + step, None], new_lengths)
    return table


def spellings_of(left: pa.Array, right: pa.Array) -> tuple[Array, Array, Array]:
    """Where each left and each right label is in the *spellings*, and those, all as int32.

    A label's spelling is its length and then its code points.
    """
    labels = left.to_pylist() + ([] if left is right else right.to_pylist())
    lengths = np.fromiter(map(len, labels), np.int64, len(labels))
    places = offsets_of(lengths + 1)
    if places[-1] + _PADDING >= 2**31:
        raise InputError(f"{lengths.sum():,} characters of labels are too many for text costs")
    text = "\0".join(["", *labels, "\0" * _PADDING])
    spellings = np.frombuffer(text.encode("utf-32-le"), "<i4").astype(np.int32)
    places = places[:-1].astype(np.int32)
    spellings[places] = lengths
    return places[: len(left)], places[len(places) - len(right) :], spellings


def spelled_cost(spellings: Array, old: int, new: int, scale: int) -> int:
    """The cost between the labels at two places."""
    from rapidfuzz.distance import Levenshtein

    first, second = (spellings[at + 1 : at + 1 + spellings[at]].tolist() for at in (old, new))
    return Levenshtein.distance(first, second) * scale // max(len(first), len(second), 1)
