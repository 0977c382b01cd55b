"""Rows of cells, from delimited text or a sheet: finds the header, and reads each row's tree."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from ted_dask.formats.detect import cell_notation
from ted_dask.formats.document import TITLE_NOTE, Document, Items
from ted_dask.formats.records import Skipped
from ted_dask.formats.tabular.columns import MISSING, Columns, find_name, kept_indexes

COMMENT_NOTE = "rows were taken for comments, starting with #"


class Cells(NamedTuple):
    line: int
    cells: list[str]
    fault: str | None = None


def _is_comment(cells: list[str]) -> bool:
    return bool(cells) and cells[0].startswith("#") and not any(map(cell_notation, cells[1:]))


def _header(sample: list[Cells], wanted: str | None) -> int | None:
    """Which of the first rows names the columns."""
    first = _first_with_tree(sample)
    above = [_uncommented(row.cells) for row in sample[:first]]
    if wanted is not None and not wanted.isdecimal():
        for index, cells in enumerate(above):
            if find_name(cells, wanted) is not None:
                return index
    if first is None:
        return max(range(len(above)), key=lambda index: _filled(above[index]))
    data = sample[first].cells
    candidates = [index for index in range(first) if _could_name(sample[index].cells, data)]
    plain = [index for index in candidates if not _is_comment(sample[index].cells)] or candidates
    if not plain:
        return None
    # With one column nothing tells a title from a header but its place.
    if _filled(data) == 1:
        return plain[-1]
    return max(plain, key=lambda index: min(_filled(above[index]), _filled(data)))


def _first_with_tree(sample: list[Cells]) -> int | None:
    return next((i for i, row in enumerate(sample) if any(map(cell_notation, row.cells))), None)


def _could_name(cells: list[str], data: list[str]) -> bool:
    """Whether a row could head `data`, and is not a title or a row whose tree is bad."""
    if _is_comment(cells) and (len(data) == 1 or len(cells) != len(data)):
        return False
    if _filled(cells) < min(2, _filled(data)) and len(cells) != len(data):
        return False
    column = next(i for i, cell in enumerate(data) if cell_notation(cell))
    # R leaves the column of row names out of the header.
    name = cells[min(column, len(cells) - 1)] if len(cells) >= column and cells else ""
    return name.strip().lower() not in {"", ".", *MISSING} and not re.match(r"\s*[({<.]", name)


def _uncommented(cells: list[str]) -> list[str]:
    return [cells[0].lstrip("# "), *cells[1:]] if cells else cells


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def read_rows(document: Document, sample: list[Cells], rows: Iterator[Cells], unit: str) -> Items:
    """`sample` is the first rows, and `rows` the rest."""
    if not sample:
        return
    header = _header(sample, document.options.column)
    if header is None:
        start = _first_with_tree(sample) or 0
        names = [str(number) for number in range(1, len(sample[start].cells) + 1)]
        titles = itertools.takewhile(lambda row: _is_title(row, len(names)), sample[:start])
        start = above = len(list(titles))
    else:
        names, above, start = _uncommented(sample[header].cells), header, header + 1
    if titled := sum(not _is_comment(row.cells) for row in sample[:above]):
        document.notes[TITLE_NOTE] += titled
    body = [row.cells for row in sample[start:] if not _is_comment(row.cells)]
    if not body and len(sample) == start:
        return
    if header is not None and len(body) > 1 and all(_filled(c) == len(names) + 1 for c in body):
        names = ["", *names] if len(names) > 1 else names  # R's row names
    columns = Columns.choose(names, body, document.options, document.notes)
    kept = kept_indexes(names, document)
    for row in itertools.chain(sample[start:], rows):
        cells = row.cells
        if row.fault:
            yield Skipped(str(document.source), f"{unit} {row.line}", row.fault)
        elif _is_comment(cells):
            document.notes[COMMENT_NOTE] += 1
        elif len(cells) <= columns.tree or _filled(cells[len(names) :]):
            cause = f"expected {len(names)} cells in the row, found {len(cells)}"
            yield Skipped(str(document.source), f"{unit} {row.line}", cause)
        else:
            values = tuple(None if i is None or i >= len(cells) else cells[i].strip() for i in kept)
            yield document.record(
                row.line, columns.nodes, cells[columns.tree], columns.id_of(cells), unit, values
            )


def _is_title(row: Cells, width: int) -> bool:
    return _is_comment(row.cells) or (width > 1 and len(row.cells) == 1 and not row.fault)
