"""Finds where the records of well-formed XML end, many times faster than a parser."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ted_dask.formats.records import check_record_bytes
from ted_dask.jit.decorators import kernel
from ted_dask.model.arrays import Array, offsets_of

_LESS, _GREATER, _SLASH, _COLON, _SPACE, _QUOTE, _APOSTROPHE = b"<>/: \"'"
_BANG, _QUESTION, _DASH, _OPEN_BRACKET, _CLOSE_BRACKET = b"!?-[]"
_OUTSIDE = -1


class Marked(NamedTuple):
    """Text that ends between tags."""

    data: bytes
    ends: Array  # just after each record
    # The first, and each whose parent is not that of the record before it.
    first_siblings: Array


def marked(blocks: Iterable[bytes], start: int, names: frozenset[str]) -> Iterator[Marked]:
    """All the bytes, a block at a time. The root starts at `start`."""
    wanted = [] if "*" in names else [name.encode() for name in names]
    letters = np.frombuffer(b"".join(wanted), np.uint8)
    limits = offsets_of(np.array([len(name) for name in wanted], np.int64))
    rest, depth, record_depth = b"", 0, _OUTSIDE
    for block in blocks:
        data = rest + block
        ends, is_first = np.empty(len(data) // 4 + 1, np.int64), np.empty(len(data) // 4 + 1, bool)
        state, text = (start, depth, record_depth), np.frombuffer(data, np.uint8)
        count, cut, depth, record_depth = _scan(text, *state, letters, limits, ends, is_first)
        yield Marked(data[:cut], ends[:count], np.flatnonzero(is_first[:count]))
        rest, start = data[cut:], 0
        check_record_bytes(len(rest))
    yield Marked(rest, np.zeros(0, np.int64), np.zeros(0, np.int64))


@kernel
def _scan(
    data: Array,
    at: int,
    depth: int,
    record_depth: int,
    letters: Array,
    limits: Array,
    ends: Array,
    is_first: Array,
) -> tuple[int, int, int, int]:
    """Returns the number of records, where the whole tags end, and the two depths there."""
    count, has_left_parent = 0, True
    while at < len(data):
        if data[at] != _LESS:
            at += 1
            continue
        end = _tag_end(data, at)
        if end < 0:
            break
        kind = data[at + 1]
        if kind == _SLASH:
            depth -= 1
        elif kind != _BANG and kind != _QUESTION:
            if record_depth == _OUTSIDE and depth > 0 and _is_named(data, at + 1, letters, limits):
                record_depth = depth
            depth += data[end - 2] != _SLASH
        if record_depth == _OUTSIDE:
            has_left_parent |= kind != _BANG and kind != _QUESTION
        elif depth == record_depth:
            ends[count], is_first[count] = end, has_left_parent
            count, record_depth, has_left_parent = count + 1, _OUTSIDE, False
        at = end
    return count, at, depth, record_depth


@kernel
def _tag_end(data: Array, start: int) -> int:
    """Just after the tag, comment, CDATA section or instruction; -1 if the data cuts it short."""
    if start + 2 >= len(data):
        return -1
    kind, quote = data[start + 1], 0
    if kind in (_BANG, _QUESTION):
        is_cdata = data[start + 2] == _OPEN_BRACKET
        last = _QUESTION if kind == _QUESTION else _CLOSE_BRACKET if is_cdata else _DASH
        for at in range(start + (3 if kind == _QUESTION else 6), len(data)):
            is_closed = data[at] == _GREATER and data[at - 1] == last
            if is_closed and (kind == _QUESTION or data[at - 2] == last):
                return at + 1
        return -1
    for at in range(start + 1, len(data)):
        byte = data[at]
        if quote:
            quote = 0 if byte == quote else quote
        elif byte == _GREATER:
            return at + 1
        elif byte in (_QUOTE, _APOSTROPHE):
            quote = byte
    return -1


@kernel
def _is_named(data: Array, start: int, letters: Array, limits: Array) -> bool:
    """Whether the name at `start`, less its prefix, is one of those listed. Any is, if none are."""
    stop = start
    while data[stop] > _SPACE and data[stop] != _SLASH and data[stop] != _GREATER:
        stop += 1
        if data[stop - 1] == _COLON:
            start = stop
    for name in range(len(limits) - 1):
        same, length = 0, limits[name + 1] - limits[name]
        while same < stop - start == length and data[start + same] == letters[limits[name] + same]:
            same += 1
        if same == length:
            return True
    return len(limits) == 1
