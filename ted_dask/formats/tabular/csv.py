"""Delimited text. The delimiter, the header and any title above it are found from the content."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator

from ted_dask.formats.detect import cell_notation
from ted_dask.formats.document import Document, Items
from ted_dask.formats.records import MAX_RECORD_BYTES
from ted_dask.formats.tabular.columns import SAMPLE_ROWS
from ted_dask.formats.tabular.rows import Cells, read_rows

_SAMPLE_CHARACTERS = 4 << 20


def split_rows(lines: Iterable[str], delimiter: str, first: int) -> Iterator[Cells]:
    """The rows that are not blank."""
    reader = csv.reader(lines, delimiter=delimiter, strict=True, skipinitialspace=True)
    while True:
        line = first + reader.line_num
        try:
            cells = next(reader)
        except StopIteration:
            return
        except csv.Error as error:
            last = first + reader.line_num - 1
            reach = f", which runs to line {last}" if last > line else ""
            yield Cells(line, [], f"wrong quoting in this row{reach}: {error}")
        else:
            if "".join(cells).strip():
                yield Cells(line, cells)


def _delimiter(lines: list[str], candidates: str, column: str | None) -> str:
    """The one that shows the chosen column; then leaves most trees whole; then splits evenly."""
    wanted = column.strip().casefold() if column and not column.isdecimal() else None

    def merit(delimiter: str) -> tuple[bool, int, int, int]:
        rows = [row.cells for row in itertools.islice(split_rows(lines, delimiter, 1), 50)]
        widths = [len(cells) for cells in rows if len(cells) > 1]
        even = max(map(widths.count, widths), default=0)
        with_tree = sum(any(map(cell_notation, cells)) for cells in rows)
        # Semicolons end Newick trees and spaces lie inside labels, so an uneven split is none.
        splits = even * 2 > len(rows) and (delimiter != " " or with_tree > 0)
        is_named = any(cell.lstrip("# ").strip().casefold() == wanted for r in rows for cell in r)
        return is_named, with_tree, splits, even if splits else -len(widths)

    return max(candidates, key=merit)


def read(document: Document, delimiters: str = ",\t;| ") -> Items:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_RECORD_BYTES))
    lines = (line + "\n" for _, line in document.lines())
    head: list[str] = []
    size = 0
    for line in lines:
        head.append(line)
        size += len(line)
        if len(head) > SAMPLE_ROWS or (size > _SAMPLE_CHARACTERS and len(head) > 5):
            break
    first = 1
    if head and (stated := re.fullmatch(r'"?sep=([^\w"\n])"?\s*', head[0])):  # Excel's own marker
        head, delimiters, first = head[1:], stated[1], 2
    delimiter = _delimiter(head, delimiters, document.options.column)
    rows = split_rows(itertools.chain(head, lines), delimiter, first)
    sample = list(itertools.islice(rows, len(head)))
    yield from read_rows(document, sample, rows, "line")
