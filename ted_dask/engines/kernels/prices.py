"""Single costs from a `Weights` tuple, inside kernels.

A text rename is a Levenshtein distance, by Myers's bit vectors (1999). One word holds a column of
the table for up to 64 letters of the shorter label, as two sets of rows: those whose entry is one
more than the entry above it, and those where it is one less.
"""

from typing import Any

import numba
import numpy as np
from numba.extending import overload

from ted_dask.jit.decorators import borrowing, inlined
from ted_dask.jit.vectors import greater_bits, intp, lanes, load, splat, stay_rolled
from ted_dask.model.arrays import Array

_WORD = 64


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


@borrowing
def _next_column(
    text: Array, start: int, rows: int, letter: int, rises: int, falls: int, carry: int
) -> tuple[int, int, int]:
    """The column after `letter`, for the `rows` letters from `start`.

    `carry` is how much the entry above the first row grew. Returns the same for the last row.
    Bits past that row hold anything, as no bit affects a lower one.
    """
    # 1. The rows that have this letter.
    equal = 0
    for row in range(0, rows, lanes(text)):
        stay_rolled()
        differences = load(text, start + row) ^ splat(text, letter)
        equal |= intp(greater_bits(splat(text, 1), differences)) << row
    # 2. Those whose entry equals the one before it on its diagonal.
    equal |= carry < 0
    carried_up = intp(np.uint64(equal & rises) + np.uint64(rises))  # it may wrap
    level = (carried_up ^ rises) | equal | falls
    # 3. Those that grew, and shrank, since the last column.
    grew, shrank = falls | ~(level | rises), rises & level
    carried = (grew >> (rows - 1) & 1) - (shrank >> (rows - 1) & 1)
    # 4. Each row against the one above it.
    grew, shrank = grew << 1 | (carry > 0), shrank << 1 | (carry < 0)
    return shrank | ~(level | grew), grew & level, carried


@numba.njit(_nrt=True, error_model="numpy")  # type: ignore[untyped-decorator]  # it allocates
def _in_many_words(text: Array, short: int, rows: int, long: int, columns: int) -> int:
    carries = np.empty(columns, np.int8)
    for column in range(columns):
        carries[column] = 1
    distance = rows
    for done in range(0, rows, _WORD):
        rises, falls, some, distance = -1, 0, min(rows - done, _WORD), rows
        for column in range(columns):
            letter, carry = text[long + column], intp(carries[column])
            rises, falls, carry = _next_column(
                text, short + done, some, letter, rises, falls, carry
            )
            carries[column] = carry
            distance += carry
    return distance


@numba.njit(_nrt=False, error_model="numpy")  # type: ignore[untyped-decorator]
def levenshtein(text: Array, short: int, rows: int, long: int, columns: int) -> int:
    """Between `rows` letters from `short`, and at least as many `columns` from `long`."""
    while rows and text[np.uint64(short)] == text[np.uint64(long)]:
        short, long, rows, columns = short + 1, long + 1, rows - 1, columns - 1
    if not rows:
        return columns
    if rows > _WORD:
        return int(_in_many_words(text, short, rows, long, columns))
    rises, falls, distance = -1, 0, rows
    for column in range(long, long + columns):
        letter = text[np.uint64(column)]
        rises, falls, carry = _next_column(text, short, rows, letter, rises, falls, intp(1))
        distance += carry
    return distance
