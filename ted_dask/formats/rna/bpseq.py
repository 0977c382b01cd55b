"""BPSEQ: a line `number base partner` for each base, under any header."""

import re

from ted_dask.formats.document import Document, Items
from ted_dask.formats.records import Malformed, Nodes, excerpt
from ted_dask.formats.rna import base_pairs
from ted_dask.formats.text import is_comment

_ROW = re.compile(r"(\d{1,9})\s+[^\s\d]+\s+(\d{1,9})(?:\s+[#;].*)?")
# A damaged row must not pass for prose.
_ROW_LIKE = re.compile(r"\d+(?:\s+\S{1,3}(?:\s+\S+){0,4})?|\d*\s*[^\s#;>]{0,2}\s*\d+|\S+ \w \d+")
_NAME = re.compile(r"(?:>|#*\s*(?:file)?name\s*:)\s*(.+)", re.IGNORECASE)


def _nodes(lines: list[tuple[int, str]]) -> Nodes:
    rows = []
    for number, line in lines:
        if not (row := _ROW.fullmatch(line)):
            raise Malformed(f"expected 'number base partner', not {excerpt(line)}", number)
        rows.append((number, int(row[1]), int(row[2])))
    return base_pairs.from_rows(rows)


def read(document: Document) -> Items:
    """A structure starts at each base 1. Prose before that is its header."""
    lines: list[tuple[int, str]] = []
    name = next_name = prose = None
    several = False
    for number, line in document.lines():
        line = line.strip()
        if not _ROW.fullmatch(line) and not _ROW_LIKE.fullmatch(" ".join(line.split())[:100]):
            if named := _NAME.match(line):
                next_name = next_name or named[1]
            elif line and not is_comment(line):
                prose = prose or (number, line)
                if lines and re.match(rf"{len(lines) + 1}\b", line):
                    lines.append((number, line))
            continue
        if not lines or line.split()[0] == "1":
            if lines:
                several = True
                yield document.record(lines[0][0], _nodes, lines, name)
            lines, name, next_name = [], next_name, None
        lines.append((number, line))
        base_pairs.check_rows(len(lines), number)
    if lines:
        yield document.record(
            lines[0][0], _nodes, lines, name or (None if several else document.name)
        )
    elif prose:
        raise Malformed(f"expected 'number base partner', not {excerpt(prose[1])}", prose[0])
