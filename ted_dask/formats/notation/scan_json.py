"""A compiled reader for many JSON values at once, one a line.

It declines a block that holds anything else. The plain reader then takes it and names the fault.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ted_dask.formats.cleaning.ignoring import has_label
from ted_dask.formats.cleaning.sorting import sorted_children
from ted_dask.formats.notation.values import MAX_DEPTH, PLAIN_DIGITS
from ted_dask.formats.records import MAX_NODES
from ted_dask.formats.scan_lines import strings
from ted_dask.jit.decorators import borrowing, kernel
from ted_dask.model.arrays import Array, arrow_strings
from ted_dask.model.batch import Batch

_OPEN_OBJECT, _CLOSE_OBJECT, _OPEN_ARRAY, _CLOSE_ARRAY, _COLON, _COMMA = b"{}[]:,"
_QUOTE, _BACKSLASH, _SPACE, _TAB, _RETURN, _NEWLINE = b'"\\ \t\r\n'
_MINUS, _PLUS, _POINT, _ZERO, _NINE, _A, _E, _F, _U = b"-+.09aefu"
_LOWER_CASE = 0x20
_ESCAPES = np.zeros(256, np.uint8)
_ESCAPES[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')
_WORDS = np.frombuffer(b"true false null NaN Infinity -Infinity ", np.uint8)
_MAX_EXPONENT = 999
# What the reader expects next.
_VALUE, _KEY, _SEPARATOR = range(3)


class Scanned(NamedTuple):
    """The members of objects are still in the order of the text, and the trees have no ids."""

    trees: Batch
    lines: Array  # of each tree, from 0
    starts: Array  # of each node in the text


def scan_json(block: bytes) -> Scanned | None:
    """`block` ends with a line feed."""
    data = np.frombuffer(block, np.uint8)
    # Every node takes two bytes or more. Pages that are never written cost nothing.
    capacity, count = len(data) // 2 + 1, int(np.count_nonzero(data == _NEWLINE))
    offsets, lines = np.zeros(count + 1, np.int64), np.empty(count, np.int64)
    sizes, (ends, starts) = np.empty(capacity, np.int32), np.empty((2, capacity + 1), np.int64)
    letters = np.empty(2 * len(data) + 2 * PLAIN_DIGITS, np.uint8)
    count = _lines(data, offsets, lines, sizes, ends, starts, letters)
    if count <= 0 or np.diff(offsets[: count + 1]).max() > MAX_NODES:
        return None
    nodes, ids = offsets[count], pa.repeat(arrow_strings([""])[0], count)
    trees = Batch.from_labels(
        offsets[: count + 1], sizes[:nodes], strings(ends, letters, nodes), ids
    )
    try:
        trees.vocabulary.validate(full=True)
    except pa.ArrowInvalid:  # not UTF-8, or half a surrogate pair
        return None
    return Scanned(trees, lines[:count], starts[:nodes])


def with_sorted_keys(trees: Batch) -> Batch:
    spans = np.where(has_label(trees, "{}"), trees.sizes - 1, 0)
    return sorted_children(trees, spans, are_fields=True, is_by_label=True)


@borrowing
def _hexadecimal(data: Array, at: int) -> int:
    """The value of the four digits from `at`, or -1."""
    value = 0
    for place in range(at, at + 4):
        byte = int(data[place])
        if _ZERO <= byte <= _NINE:
            value = value * 16 + byte - _ZERO
        elif _A <= byte | _LOWER_CASE <= _F:
            value = value * 16 + (byte | _LOWER_CASE) - _A + 10
        else:
            return -1
    return value


@borrowing
def _append_utf8(code: int, letters: Array, used: int) -> int:
    more = int(code >= 0x80) + int(code >= 0x800) + int(code >= 0x10000)
    letters[used] = (0xFF80 >> more) & 0xFF | code >> 6 * more if more else code
    for at in range(1, more + 1):
        letters[used + at] = 0x80 | (code >> 6 * (more - at)) & 0x3F
    return used + more + 1


@borrowing
def _string(data: Array, at: int, letters: Array, used: int) -> tuple[int, int]:
    """Append the content of the string at `at`. Returns the place after it, or -1, and `used`."""
    at += 1
    while data[at] != _QUOTE:
        if data[at] < _SPACE:
            return -1, used
        if data[at] != _BACKSLASH:
            letters[used] = data[at]
            at, used = at + 1, used + 1
        elif _ESCAPES[data[at + 1]]:
            letters[used] = _ESCAPES[data[at + 1]]
            at, used = at + 2, used + 1
        else:
            code = _hexadecimal(data, at + 2) if data[at + 1] == _U else -1
            if code < 0:
                return -1, used
            at += 6
            if 0xD800 <= code < 0xDC00 and data[at] == _BACKSLASH and data[at + 1] == _U:
                low = _hexadecimal(data, at + 2)
                if 0xDC00 <= low < 0xE000:
                    code, at = 0x10000 + ((code - 0xD800) << 10) + low - 0xDC00, at + 6
            used = _append_utf8(code, letters, used)
    return at + 1, used


@borrowing
def _after_digits(data: Array, at: int) -> int:
    while _ZERO <= data[at] <= _NINE:
        at += 1
    return at


@borrowing
def _exponent(data: Array, at: int) -> tuple[int, int]:
    """The place after the exponent at `at`, or -1, and its value."""
    if data[at] | _LOWER_CASE != _E:
        return at, 0
    sign = -1 if data[at + 1] == _MINUS else 1
    first = at + 2 if data[at + 1] == _MINUS or data[at + 1] == _PLUS else at + 1
    end, value = _after_digits(data, first), 0
    for place in range(first, end):
        value = min(value * 10 + int(data[place]) - _ZERO, _MAX_EXPONENT + 1)
    return (end if end > first and value <= _MAX_EXPONENT else -1), sign * value


@borrowing
def _append_exponent(value: int, letters: Array, used: int) -> int:
    letters[used], letters[used + 1] = _E, _MINUS if value < 0 else _PLUS
    used, value, unit = used + 2, abs(value), 1
    while unit * 10 <= value:
        unit *= 10
    while unit:
        letters[used] = _ZERO + value // unit % 10
        used, unit = used + 1, unit // 10
    return used


@borrowing
def _number(data: Array, at: int, letters: Array, used: int) -> tuple[int, int]:
    """As `_string`, in the spelling of `values.Number`."""
    start = at + 1 if data[at] == _MINUS else at
    point = _after_digits(data, start)
    stop = _after_digits(data, point + 1) if data[point] == _POINT else point
    end, exponent = _exponent(data, stop)
    is_padded = data[start] == _ZERO and point > start + 1
    if point == start or stop == point + 1 or is_padded or end < 0:
        return -1, used
    # From here on, the digits that count: from `first` to `last`, with the point among them or not.
    first, last = start, stop - 1
    while first < stop and (data[first] == _ZERO or data[first] == _POINT):
        first += 1
    if first == stop:
        letters[used] = _ZERO
        return end, used + 1
    while data[last] == _ZERO or data[last] == _POINT:
        last -= 1
    if start > at:
        letters[used] = _MINUS
        used += 1
    magnitude = exponent + point - first - int(first < point)
    is_plain = abs(magnitude) < PLAIN_DIGITS
    first_power = magnitude if is_plain else 0
    power = max(first_power, 0)
    while power >= 0 or first <= last:
        if power == -1:
            letters[used] = _POINT
            used += 1
        letters[used] = _ZERO
        if power <= first_power and first <= last:
            letters[used] = data[first]
            first += 2 if first + 1 == point else 1
        used, power = used + 1, power - 1
    return end, used if is_plain else _append_exponent(magnitude, letters, used)


@borrowing
def _word(data: Array, at: int, letters: Array, used: int) -> tuple[int, int]:
    """As `_string`, for one of `_WORDS`."""
    start = 0
    while start < len(_WORDS):
        length = 0
        while _WORDS[start + length] != _SPACE and data[at + length] == _WORDS[start + length]:
            letters[used + length] = data[at + length]
            length += 1
        if _WORDS[start + length] == _SPACE:
            return at + length, used + length
        while _WORDS[start] != _SPACE:
            start += 1
        start += 1
    return -1, used


@borrowing
def _scalar(data: Array, at: int, letters: Array, used: int) -> tuple[int, int]:
    if data[at] == _QUOTE:
        letters[used] = _QUOTE
        at, used = _string(data, at, letters, used + 1)
        letters[used] = _QUOTE
        return at, used + 1
    if _ZERO <= data[at + 1 if data[at] == _MINUS else at] <= _NINE:
        return _number(data, at, letters, used)
    return _word(data, at, letters, used)


@borrowing
def _after_space(data: Array, at: int) -> int:
    while data[at] == _SPACE or data[at] == _TAB or data[at] == _RETURN:
        at += 1
    return at


@kernel
def _lines(
    data: Array,
    offsets: Array,
    lines: Array,
    sizes: Array,
    ends: Array,
    starts: Array,
    letters: Array,
) -> int:
    """Returns the number of trees, or -1. An open node's entry in `sizes` holds its parent."""
    at = line = trees = nodes = used = depth = ends[0] = 0
    current, expected = -1, _VALUE
    while at < len(data):
        at = _after_space(data, at)
        byte = data[at]
        # The first byte of the open object, array or key.
        opener = data[starts[current]] if current >= 0 else _NEWLINE
        is_container = opener in (_OPEN_OBJECT, _OPEN_ARRAY)
        may_close = expected == _SEPARATOR or nodes == current + 1
        # Numbers can grow, and must leave room for the rest of the text.
        if nodes == len(sizes) or used > len(data) + at:
            return -1
        if byte == _NEWLINE and current < 0:
            if expected == _SEPARATOR:
                lines[trees], offsets[trees + 1] = line, nodes
                trees += 1
            at, line, expected = at + 1, line + 1, _VALUE
        elif expected == _SEPARATOR and opener == _QUOTE:  # a key has only one value
            parent = sizes[current]
            sizes[current], current = nodes - current, parent
        elif is_container and may_close and byte == opener + 2:
            parent = sizes[current]
            sizes[current], current = nodes - current, parent
            at, depth, expected = at + 1, depth - 1, _SEPARATOR
        elif expected == _SEPARATOR:
            if byte != _COMMA or current < 0:
                return -1
            at, expected = at + 1, _KEY if opener == _OPEN_OBJECT else _VALUE
        else:
            starts[nodes], sizes[nodes] = at, current
            if expected == _KEY:
                at, used = _string(data, at, letters, used) if byte == _QUOTE else (-1, used)
                if at < 0 or data[_after_space(data, at)] != _COLON:
                    return -1
                letters[used] = _COLON
                at, used, current, expected = _after_space(data, at) + 1, used + 1, nodes, _VALUE
            elif byte in (_OPEN_OBJECT, _OPEN_ARRAY):
                letters[used], letters[used + 1] = byte, byte + 2
                at, used, depth, current = at + 1, used + 2, depth + 1, nodes
                expected = _KEY if byte == _OPEN_OBJECT else _VALUE
            else:
                at, used = _scalar(data, at, letters, used)
                sizes[nodes], expected = 1, _SEPARATOR
            if at < 0 or depth > MAX_DEPTH:
                return -1
            nodes += 1
            ends[nodes] = used
    return trees
