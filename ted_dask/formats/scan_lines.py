"""Compiled readers for large blocks of clean lines, one tree a line.

They decline a block that holds anything else. The plain reader then takes it and names the fault.
"""

import numpy as np
import pyarrow as pa

from ted_dask.formats.records import MAX_NODES
from ted_dask.jit.decorators import kernel
from ted_dask.model.arrays import Array, arrow_numbers, arrow_strings
from ted_dask.model.batch import Batch

_NEWLINE, _RETURN, _BACKSLASH, _N, _R = b"\n\r\\nr"
_OPEN_BRACE, _CLOSE_BRACE, _OPEN, _CLOSE, _DOT = b"{}()."


def scan_bracket(block: bytes, name: str, first_line: int) -> Batch | None:
    data = np.frombuffer(block, np.uint8)
    nodes, lines = np.count_nonzero(data == _OPEN_BRACE), np.count_nonzero(data == _NEWLINE)
    if nodes > MAX_NODES:
        return None
    offsets, numbers = np.zeros(lines + 1, np.int64), np.empty(lines, np.int64)
    sizes, ends = np.empty(nodes, np.int32), np.zeros(nodes + 1, np.int64)
    letters = np.empty(len(data), np.uint8)
    trees = _bracket_lines(data, offsets, numbers, sizes, ends, letters)
    if trees <= 0:
        return None
    nodes = offsets[trees]
    ids = _ids(name, numbers[:trees] + first_line)
    batch = Batch.from_labels(
        offsets[: trees + 1], sizes[:nodes], strings(ends, letters, nodes), ids
    )
    try:
        batch.vocabulary.validate(full=True)
    except pa.ArrowInvalid:  # not UTF-8
        return None
    return batch


def scan_dotbracket(block: bytes, name: str, first_line: int) -> Batch | None:
    if len(block) > MAX_NODES:
        return None
    data = np.frombuffer(block, np.uint8)
    lines = np.count_nonzero(data == _NEWLINE)
    offsets, numbers = np.zeros(lines + 1, np.int64), np.empty(lines, np.int64)
    sizes, codes = np.empty(len(data), np.int32), np.empty(len(data), np.int32)
    trees = _dotbracket_lines(data, offsets, numbers, sizes, codes)
    if trees <= 0:
        return None
    nodes = offsets[trees]
    ids = _ids(name, numbers[:trees] + first_line)
    batch = Batch(offsets[: trees + 1], sizes[:nodes], codes[:nodes], arrow_strings("RPU"), ids)
    # A vocabulary lists only labels in use.
    return batch if b"(" in block and b"." in block else batch[:]


def strings(ends: Array, letters: Array, count: int) -> pa.Array:
    """Arrow strings over UTF-8 bytes: string i is letters[ends[i]:ends[i + 1]]."""
    buffers = [None, pa.py_buffer(ends), pa.py_buffer(letters)]
    return pa.Array.from_buffers(pa.large_string(), int(count), buffers)


def _ids(name: str, lines: Array) -> pa.Array:
    import pyarrow.compute as pc

    prefix, separator = arrow_strings([name, ":"])
    numbers = arrow_numbers(lines).cast(pa.large_string())
    return pc.binary_join_element_wise(prefix, numbers, separator)


@kernel
def _bracket_lines(
    data: Array, offsets: Array, numbers: Array, sizes: Array, ends: Array, letters: Array
) -> int:
    """Returns the number of trees, or -1. `data` ends with a line feed.

    While a node is open, its entry in `sizes` holds its parent.
    """
    at = line = trees = nodes = used = 0
    while at < len(data):
        if data[at] == _OPEN_BRACE:
            current = -1
            while True:
                if data[at] == _OPEN_BRACE:
                    at += 1
                    while data[at] != _OPEN_BRACE and data[at] != _CLOSE_BRACE:
                        byte = data[at]
                        if byte == _NEWLINE:
                            return -1
                        if byte == _BACKSLASH:
                            after = data[at + 1]
                            if after in (_OPEN_BRACE, _CLOSE_BRACE, _BACKSLASH, _N, _R):
                                byte = (
                                    _NEWLINE if after == _N else _RETURN if after == _R else after
                                )
                                at += 1
                        letters[used] = byte
                        used += 1
                        at += 1
                    sizes[nodes] = current
                    current = nodes
                    nodes += 1
                    ends[nodes] = used
                elif data[at] == _CLOSE_BRACE:
                    at += 1
                    parent = sizes[current]
                    sizes[current] = nodes - current
                    current = parent
                    if current < 0:
                        break
                else:
                    return -1
            numbers[trees] = line
            trees += 1
            offsets[trees] = nodes
        if data[at] != _NEWLINE:
            return -1
        at += 1
        line += 1
    return trees


@kernel
def _dotbracket_lines(
    data: Array, offsets: Array, numbers: Array, sizes: Array, codes: Array
) -> int:
    """As `_bracket_lines`. Codes are 0 for R, 1 for P and 2 for U."""
    at = line = trees = nodes = 0
    while at < len(data):
        if data[at] != _NEWLINE:
            root = current = nodes
            codes[root] = 0
            nodes += 1
            while data[at] != _NEWLINE:
                byte = data[at]
                if byte == _DOT:
                    sizes[nodes], codes[nodes] = 1, 2
                    nodes += 1
                elif byte == _OPEN:
                    sizes[nodes], codes[nodes] = current, 1
                    current = nodes
                    nodes += 1
                elif byte == _CLOSE and current != root:
                    parent = sizes[current]
                    sizes[current] = nodes - current
                    current = parent
                else:
                    return -1
                at += 1
            if current != root:
                return -1
            sizes[root] = nodes - root
            numbers[trees] = line
            trees += 1
            offsets[trees] = nodes
        at += 1
        line += 1
    return trees
