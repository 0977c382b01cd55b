"""JSON Lines: a field of each line holds a tree, or else each line is a JSON document."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ted_dask.formats.document import TITLE_NOTE, Document, Items
from ted_dask.formats.notation import json
from ted_dask.formats.notation.value_records import Layout, Numbered
from ted_dask.formats.records import Malformed
from ted_dask.formats.tabular.columns import SAMPLE_ROWS
from ted_dask.formats.text import is_comment, numbered_lines
from ted_dask.model.batch import Batch

Block = tuple[int, bytes]  # whole lines, and the number of the first


def read(document: Document) -> Items:
    blocks = document.line_blocks()
    start, sampled = _start(document, blocks)
    if not start:
        if document.notes[TITLE_NOTE]:
            raise Malformed("no line holds JSON")
        return
    layout = Layout.of(document, start, "line", find_column=document.options.format != "json")
    for first, block in itertools.chain(sampled, blocks):
        if (titles := start[0].number - first) > 0:
            first, block = first + titles, block.split(b"\n", titles)[-1]
        if document.is_own and document.is_worth_scanning(len(block)):
            yield from _scanned(layout, first, block)
        elif document.is_own:
            yield from _plain(layout, first, block)


def _lines(first: int, block: bytes) -> Iterator[tuple[int, str]]:
    stripped = ((number, line.strip()) for number, line in numbered_lines(first, block))
    return ((number, line) for number, line in stripped if line and not is_comment(line))


def _decoded(document: Document, line: str) -> Any:
    try:
        return json.decode(line, is_one_tree=not document.options.column)
    except Malformed as error:
        return error


def _start(document: Document, blocks: Iterator[Block]) -> tuple[list[Numbered], list[Block]]:
    """The first values after any title, and the blocks that were taken to get them."""
    values: list[Numbered] = []
    taken = []
    for block in blocks:
        taken.append(block)
        for number, line in _lines(*block):
            value = _decoded(document, line)
            if not values and isinstance(value, Malformed) and not set(line) & set('{}[]"'):
                document.notes[TITLE_NOTE] += 1
                continue
            values.append(Numbered(number, value))
            if len(values) == SAMPLE_ROWS:
                return values, taken
    return values, taken


def _plain(layout: Layout, first: int, block: bytes) -> Items:
    for number, line in _lines(first, block):
        yield layout.record(Numbered(number, _decoded(layout.document, line)))


def _scanned(layout: Layout, first: int, block: bytes) -> Items:
    from ted_dask.formats.tabular.cells import scanned_or_plain
    from ted_dask.formats.tabular.scan_jsonl import scan_jsonl

    starts = np.append(0, np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n")) + 1)

    def piece(lines: slice) -> Block:
        stop = min(lines.stop, len(starts) - 1)
        return first + lines.start, block[starts[lines.start] : starts[stop]]

    def scan(lines: slice) -> Batch | None:
        return scan_jsonl(layout, *piece(lines))

    return scanned_or_plain(len(starts) - 1, scan, lambda lines: _plain(layout, *piece(lines)))
