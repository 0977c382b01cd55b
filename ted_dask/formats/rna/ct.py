"""CT: a line with the length and a title, then six columns for each base."""

import re

from ted_dask.formats.document import TITLE_NOTE, Document, Items
from ted_dask.formats.records import Malformed, Nodes, Record, Skipped, excerpt
from ted_dask.formats.rna import base_pairs
from ted_dask.formats.text import is_comment

_ROW = re.compile(r"(\d{1,9})\s+[^\s\d]+\s+\d+\s+\d+\s+(\d{1,9})(?:\s.*)?")
_ROW_LIKE = re.compile(r"\d+\s+[^\s\d]+\s+\d+\s+\d+\s|\d+\s+\S\s+\S+\s+\d")
_HEADER = re.compile(
    r"(\d{1,9})(?:\s+(?:(?:energy|dG)\s*=\s*\S+\s*(?:\[[^]]*\])?)?\s*(.*))?", re.IGNORECASE
)


def _header(line: str) -> re.Match[str] | None:
    return None if _ROW_LIKE.match(line) else _HEADER.fullmatch(line)


def _nodes(lines: list[tuple[int, str]]) -> Nodes:
    header = _header(lines[0][1])
    rows = []
    for number, line in lines[1:] if header else lines:
        if not (row := _ROW.fullmatch(line)):
            raise Malformed(f"expected the six columns of a base, not {excerpt(line)}", number)
        rows.append((number, int(row[1]), int(row[2])))
    if header and int(header[1]) != len(rows):
        raise Malformed(f"the header announces {header[1]} bases, but {len(rows)} follow")
    return base_pairs.from_rows(rows)


def read(document: Document) -> Items:
    """A structure starts at each header, or at a base 1 that has none."""
    lines: list[tuple[int, str]] = []
    several = False

    def record(default_id: str | None) -> Record | Skipped:
        header = _header(lines[0][1])
        return document.record(lines[0][0], _nodes, lines, (header and header[2]) or default_id)

    for number, line in document.lines():
        line = line.strip()
        if not line or is_comment(line):
            continue
        if not lines and not line[0].isdigit():
            document.notes[TITLE_NOTE] += 1
            continue
        if lines and (_header(line) or (line.split()[0] == "1" and not _header(lines[-1][1]))):
            yield record(None)
            lines, several = [], True
        lines.append((number, line))
        base_pairs.check_rows(len(lines), number)
    if lines:
        yield record(None if several else document.name)
    elif document.notes[TITLE_NOTE]:
        raise Malformed("no line holds a base of a CT file")
