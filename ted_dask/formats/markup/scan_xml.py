"""A compiled reader for many XML records at once.

It takes only what lxml writes: well-formed UTF-8, without comments, instructions or CDATA.
"""

import numpy as np
import pyarrow as pa

from ted_dask.formats.options import ReadOptions
from ted_dask.formats.records import MAX_NODES, TEXT_SIZE
from ted_dask.formats.scan_lines import strings
from ted_dask.jit.decorators import inlined, kernel
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch

_LESS, _MORE, _SLASH, _EQUALS, _COLON, _SPACE, _AT = b"<>/=: @"
_AMPERSAND, _SEMICOLON, _HASH, _QUOTE, _X, _L, _G, _Q = b'&;#"xlgq'
_XMLNS = tuple(b"xmlns")
_MAX_ATTRIBUTES = 256


def scan_xml(markup: bytes, ids: pa.Array, options: ReadOptions) -> Batch | None:
    """None leaves it to the plain reader, as do very many attributes, or two of one local name."""
    data = np.frombuffer(markup, np.uint8)
    # Every node takes two bytes or more. Pages that are never written cost nothing.
    capacity = len(data) // 2 + 1
    offsets, ends = np.zeros(len(ids) + 1, np.int64), np.empty(capacity + 1, np.int64)
    sizes, letters = np.empty(capacity, np.int32), np.empty(len(data), np.uint8)
    spans = np.empty((_MAX_ATTRIBUTES, 3), np.int64)
    keep = not options.drop_text, not options.drop_attributes
    text_size = TEXT_SIZE if options.ignore else 1
    nodes = _records(data, offsets, sizes, ends, letters, spans, *keep, text_size)
    if nodes < 0 or np.diff(offsets).max() > MAX_NODES:
        return None
    labels = strings(ends, letters, nodes)
    return Batch.from_labels(offsets, sizes[:nodes], labels, ids)


@inlined
def _reference(data: Array, at: int) -> tuple[int, int]:
    """The character for the `&...;` at `at` (-1 past ASCII), and the place of its semicolon."""
    kind, end = data[at + 1], at
    while data[end] != _SEMICOLON:
        end += 1
    if kind != _HASH:
        named = (
            _LESS if kind == _L else _MORE if kind == _G else _QUOTE if kind == _Q else _AMPERSAND
        )
        return named, end
    if data[at + 2] == _X:
        return -1, end
    code = 0
    for digit in range(at + 2, end):
        code = code * 10 + (data[digit] & 15)
    return (code if code < 128 else -1), end


@inlined
def _compare(data: Array, a: int, a_end: int, b: int, b_end: int) -> int:
    while a < a_end and b < b_end:
        if data[a] != data[b]:
            return -1 if data[a] < data[b] else 1
        a += 1
        b += 1
    return (a_end - a) - (b_end - b)


@inlined
def _attributes(data: Array, at: int, spans: Array) -> tuple[int, int]:
    """Sort a tag's attributes into `spans` as (local name, `=`, closing quote).

    Returns how many there are (-1 to decline) and the place after them.
    """
    count = 0
    while data[at] == _SPACE:
        start = name = at = at + 1
        while data[at] != _EQUALS:
            at += 1
            if data[at - 1] == _COLON:
                name = at
        equals, quote = at, data[at + 1]
        at += 2
        while data[at] != quote:
            at += 1
        at += 1
        declaration = (equals if name == start else name - 1) - start == len(_XMLNS)
        for i in range(len(_XMLNS)):
            declaration = declaration and data[start + i] == _XMLNS[i]
        if declaration:
            continue
        if count == len(spans):
            return -1, at
        slot = count
        while slot > 0:
            order = _compare(data, spans[slot - 1, 0], spans[slot - 1, 1], name, equals)
            if order == 0:
                return -1, at
            if order < 0:
                break
            for field in range(3):
                spans[slot, field] = spans[slot - 1, field]
            slot -= 1
        spans[slot, 0], spans[slot, 1], spans[slot, 2] = name, equals, at - 1
        count += 1
    return count, at


@inlined
def _copy(data: Array, at: int, end: int, letters: Array, used: int, collapse: bool) -> int:
    """Append text to `letters` and return their new length, or -1 to decline."""
    start, gap = used, False
    while at < end:
        code = int(data[at])
        if code == _AMPERSAND:
            code, at = _reference(data, at)
            if code < 0:
                return -1
        at += 1
        if collapse and code <= _SPACE:  # XML has no other control characters
            gap = used > start
            continue
        if gap:
            letters[used] = _SPACE
            used += 1
            gap = False
        letters[used] = code
        used += 1
    return used


@kernel
def _records(
    data: Array,
    offsets: Array,
    sizes: Array,
    ends: Array,
    letters: Array,
    spans: Array,
    keep_text: bool,
    keep_attributes: bool,
    text_size: int,
) -> int:
    """Returns the number of nodes, or -1. An open element's entry in `sizes` holds its parent."""
    at = trees = nodes = used = ends[0] = 0
    current = -1
    while at < len(data):
        start = at
        if data[at] != _LESS:
            while data[at] != _LESS:
                at += 1
            if keep_text:
                used = _copy(data, start, at, letters, used, True)
            if used < 0:
                return -1
            if used > ends[nodes]:
                sizes[nodes], ends[nodes + 1] = text_size, used
                nodes += 1
            continue
        if data[at + 1] != _SLASH:
            name = at = at + 1
            while data[at] != _SPACE and data[at] != _MORE and data[at] != _SLASH:
                at += 1
                if data[at - 1] == _COLON:
                    name = at
            used = _copy(data, name, at, letters, used, False)
            sizes[nodes], ends[nodes + 1] = current, used
            current = nodes
            nodes += 1
            count, at = _attributes(data, at, spans)
            if count < 0:
                return -1
            for i in range(count if keep_attributes else 0):
                letters[used] = _AT
                used = _copy(data, spans[i, 0], spans[i, 1], letters, used + 1, False)
                sizes[nodes], ends[nodes + 1] = 2, used
                used = _copy(data, spans[i, 1] + 2, spans[i, 2], letters, used, False)
                if used < 0:
                    return -1
                sizes[nodes + 1], ends[nodes + 2] = text_size, used
                nodes += 2
            if data[at] == _MORE:
                at += 1
                continue
        while data[at] != _MORE:
            at += 1
        at += 1
        parent = sizes[current]
        sizes[current] = nodes - current
        current = parent
        if current < 0:
            trees += 1
            offsets[trees] = nodes
    return nodes
