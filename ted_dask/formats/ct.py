"""CT: a line with the length and a title, then six columns for each base."""

import re

from ted_dask.formats import rna
from ted_dask.formats.document import TITLE_NOTE, Document, Items
from ted_dask.formats.records import Malformed, Nodes, check_node_count, excerpt
from ted_dask.formats.text import is_comment

_ROW = re.compile(r"(\d{1,9})\s+[^\s\d]+\s+\d+\s+\d+\s+(\d{1,9})(?:\s.*)?")
_HEADER = re.compile(
    r"(\d{1,9})(?:\s+(?:(?:energy|dG)\s*=\s*\S+\s*(?:\[[^]]*\])?)?\s*(.*))?", re.IGNORECASE
)


def _nodes(lines: list[tuple[int, str]]) -> Nodes:
    header = None if _ROW.fullmatch(lines[0][1]) else _HEADER.fullmatch(lines[0][1])
    rows = []
    for number, line in lines[1:] if header else lines:
        if not (row := _ROW.fullmatch(line)):
            raise Malformed(f"expected the six columns of a base, not {excerpt(line)}", number)
        rows.append((number, int(row[1]), int(row[2])))
    if header and int(header[1]) != len(rows):
        raise Malformed(f"the header announces {header[1]} bases, but {len(rows)} follow")
    return rna.from_rows(rows)


def read(document: Document) -> Items:
    """A structure starts at each base 1, or at the header just before it."""
    lines: list[tuple[int, str]] = []
    several = False

    def finish(lines: list[tuple[int, str]], default: str | None = None) -> Items:
        number, first = lines[0]
        header = None if _ROW.fullmatch(first) else _HEADER.fullmatch(first)
        yield document.record(number, _nodes, lines, (header and header[2]) or default)

    for number, line in document.lines():
        line = line.strip()
        if not line or is_comment(line):
            continue
        if (row := _ROW.fullmatch(line)) and row[1] == "1":
            headed = bool(
                lines and _HEADER.fullmatch(lines[-1][1]) and not _ROW.fullmatch(lines[-1][1])
            )
            header = [lines.pop()] if headed else []
            if any(_ROW.fullmatch(earlier) for _, earlier in lines):
                several = True
                yield from finish(lines)
            elif lines:
                document.notes[TITLE_NOTE] += len(lines)
            lines = header
        lines.append((number, line))
        check_node_count(len(lines) // 2)
    if lines:
        yield from finish(lines, None if several else document.name)
