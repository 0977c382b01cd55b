"""Array types, and conversions to and from Arrow that never import pandas."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ted_dask.model.errors import InputError

Array = NDArray[Any]


def for_kernel(array: Any, dtype: DTypeLike | None = None) -> Array:
    """The array, contiguous and writable: Numba would compile anew for any other."""
    return np.require(array, dtype, ["C", "W"])


def offsets_of(lengths: Array) -> Array:
    """Where each of the lengths starts when laid end to end, and then their total."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def ranges(starts: Array, lengths: Array) -> Array:
    """`arange(start, start + length)` for each pair, joined."""
    offsets = offsets_of(lengths)
    joined: Array = np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])
    return joined


def run_bounds(*budgets: tuple[ArrayLike, float]) -> Array:
    """Where consecutive runs of items start, and then where the last one stops.

    Each budget is a weight for every item, and the most that a run may weigh. Runs are as long as
    all the budgets allow, and an item that is over one stands alone.

    >>> run_bounds(([2, 2, 9, 1, 1], 4)).tolist()
    [0, 2, 3, 5]
    """
    totals = [(np.append(0, np.cumsum(weights)), most) for weights, most in budgets]
    bounds = [0]
    while (start := bounds[-1]) < len(totals[0][0]) - 1:
        stop = min(before.searchsorted(before[start] + most, "right") for before, most in totals)
        bounds.append(max(int(stop) - 1, start + 1))
    return np.array(bounds)


def runs(*budgets: tuple[ArrayLike, float]) -> list[slice]:
    """The runs of `run_bounds`, as slices."""
    return [slice(start, stop) for start, stop in pairwise(run_bounds(*budgets).tolist())]


def encoded(strings: Iterable[str]) -> list[bytes]:
    try:
        return [string.encode() for string in strings]
    except UnicodeEncodeError as error:
        raise InputError(f"{error.object[:40]!r} is not valid Unicode: {error.reason}") from None


# `pa.array` and `to_numpy` import pandas where it is installed, which takes longer than a
# small distance does. These go through buffers instead.


def arrow_strings(strings: Iterable[str]) -> pa.Array:
    """The strings as a large_string array."""
    texts = encoded(strings)
    offsets = offsets_of(np.fromiter(map(len, texts), np.int64, len(texts)))
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(texts))]
    return pa.Array.from_buffers(pa.large_string(), len(texts), buffers)


def nullable_strings(strings: Sequence[str | None]) -> pa.Array:
    validity = arrow_flags(np.array([string is not None for string in strings], bool)).buffers()[1]
    _, *buffers = arrow_strings(string or "" for string in strings).buffers()
    return pa.Array.from_buffers(pa.large_string(), len(strings), [validity, *buffers])


def text_buffers(strings: pa.Array) -> tuple[Array, Array]:
    """Of large strings, not copied: string i is letters[ends[i]:ends[i + 1]]."""
    _, ends, letters = strings.buffers()
    ends = np.frombuffer(ends, np.int64, len(strings) + 1, 8 * strings.offset)
    return ends, np.frombuffer(letters or b"", np.uint8)


def arrow_flags(flags: Array) -> pa.Array:
    bits = pa.py_buffer(np.packbits(flags, bitorder="little"))
    return pa.Array.from_buffers(pa.bool_(), len(flags), [None, bits])


def numpy_flags(flags: pa.Array) -> Array:
    """Of booleans with no nulls."""
    bits = np.unpackbits(np.frombuffer(flags.buffers()[1], np.uint8), bitorder="little")
    return bits[flags.offset : flags.offset + len(flags)].view(bool)


def arrow_numbers(numbers: Array) -> pa.Array:
    buffer = pa.py_buffer(np.ascontiguousarray(numbers))
    return pa.Array.from_buffers(pa.from_numpy_dtype(numbers.dtype), len(numbers), [None, buffer])


def numpy_int32(numbers: pa.Array) -> Array:
    """A writable copy of an int32 array that has no nulls."""
    if not len(numbers):
        return np.zeros(0, np.int32)
    return np.frombuffer(numbers.buffers()[1], np.int32, len(numbers), 4 * numbers.offset).copy()
