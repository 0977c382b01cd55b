"""A file as records with named fields, or as one page, by the readers of `formats`."""

import csv
import itertools
import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from ted_dask.formats import text
from ted_dask.formats.detect import named_format
from ted_dask.formats.document import Document
from ted_dask.formats.markup.html import declared_encoding
from ted_dask.formats.notation import json
from ted_dask.formats.notation.values import TOO_DEEP, Number, Object
from ted_dask.formats.other_files import refuse_by_start
from ted_dask.formats.records import MAX_RECORD_BYTES, Malformed, excerpt
from ted_dask.formats.tabular import csv as delimited

PAGE = "page"

_ADVICE = "save the file as UTF-8"
_MARKDOWN_ENDINGS = ("md", "markdown", "mmd")
_PICTURE_ENDINGS = ("png", "jpg", "jpeg", "gif", "bmp", "tif", "tiff", "webp", "svg", "pdf")
_JSON_START = re.compile(r'\s*(\[\s*)?\{\s*"')
_LEAF_TYPES = frozenset((str, Number))
_NOT_SPACE = re.compile(r"\S")
# A space does as well as a tab after an id that is a file's name.
_ID_AND_TABLE = re.compile(r"([^\t<|]+)\t(.*)|([^\s<|]+\.\w{2,4})(?: +(<.*)|\s*)")
_ID_AND_CELL = re.compile(r'[^\t,;<|]+[\t,;]\s*"?<(?:t|html|otsl|[fe]cel|ched)')


class Fields(NamedTuple):
    """A record: a dict of its fields, or any other JSON value that stands where one should."""

    place: str
    value: Any


def layout_of(document: Document, known: Collection[str]) -> str | None:
    """How a file is read; None if it is not text. `known` has the names that a header may hold."""
    named, suffix = named_format(document.source), document.source.suffix
    if document.first_block.startswith(b"PAR1") or named == "parquet":
        return "parquet"
    head = document.head()
    if suffix in _PICTURE_ENDINGS or ("\0" in head[:1024] and "\ufffd" in head):
        return None
    refuse_by_start(document.first_block)
    if named == "html":
        return PAGE
    if named in ("json", "jsonl") or _JSON_START.match(head):
        return "json"
    if suffix in _MARKDOWN_ENDINGS:
        return PAGE
    lines = [line for line in head.split("\n") if line.strip()] or [""]
    if len(lines) > 2 and not head.endswith("\n"):
        del lines[-1]  # it may be cut short
    names = {name.strip('" ').casefold() for name in re.split(r"[\t,;]", lines[0])}
    if len(names.intersection(map(str.casefold, known))) > 1:
        return "csv"
    if _are_ids_and_tables(lines):
        return "lines"
    is_delimited = len(lines) > 1 and all(map(_ID_AND_CELL.match, lines))
    return "csv" if named in ("csv", "tsv") or is_delimited else PAGE


def _are_ids_and_tables(lines: list[str]) -> bool:
    """With no quoting, and no third column."""
    found = list(map(_ID_AND_TABLE.fullmatch, lines))
    tables = [(line[2] or line[4] or "").lstrip() for line in found if line]
    return (
        all(found)
        and any(table.startswith(("<", "|", "`")) for table in tables)
        and not any(table.startswith('"') or "</table>\t" in table for table in tables)
    )


def page_text(document: Document) -> str:
    content = text.decode(b"".join(document.blocks()))
    try:
        text.check_decoded(content, _ADVICE, first_line=1)
    except Malformed:
        if not (declared := declared_encoding(document.first_block)):
            raise
        content = content.encode(errors="surrogateescape").decode(declared, "surrogateescape")
        text.check_decoded(content, _ADVICE, first_line=1)
    return content


def records_of(document: Document, layout: str) -> Iterator[Fields]:
    readers = {"json": _json, "csv": _delimited, "lines": _ids_and_tables, "parquet": _parquet}
    return readers[layout](document)


def _lines(document: Document) -> Iterator[tuple[int, str]]:
    for number, line in document.lines():
        text.check_decoded(line, _ADVICE, number)
        yield number, line


def _ids_and_tables(document: Document) -> Iterator[Fields]:
    for number, line in _lines(document):
        if found := _ID_AND_TABLE.fullmatch(line):
            id, table = found[1] or found[3], found[2] or found[4] or ""
            if table.startswith(("|", "`")):  # Markdown fits on a line only with its breaks escaped
                table = table.replace("\\n", "\n")
            yield Fields(f"line {number}", {"id": id.strip(), "html": table})
        elif line.strip():
            raise Malformed(f"expected an id, a tab and a table, not {excerpt(line)}", number)


def _delimited(document: Document) -> Iterator[Fields]:
    """Columns have numbers for names as well. With no header, two are an id and a table."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_RECORD_BYTES))
    lines = (line + "\n" for _, line in _lines(document))
    head = list(itertools.islice(lines, 20))
    # Tables are full of commas and semicolons, so only what comes before any can tell.
    start = re.sub(r'"[^"]*"|[<|].*', "", "".join(head).lstrip("\n").partition("\n")[0])
    delimiter = max("\t,;", key=lambda mark: (mark == "\t" and mark in start, start.count(mark)))
    skipped = 1 if start.startswith("sep=") else 0  # Excel's own marker
    rows = delimited.split_rows(itertools.chain(head[skipped:], lines), delimiter, 1 + skipped)
    names: list[str] = []
    for line, cells, fault in rows:
        if fault:
            raise Malformed(fault, line)
        if not names:
            if not re.search("[<|]", "".join(cells)) and cells[-1].strip():
                names = [cell.strip() for cell in cells]
                if repeated := [name for name in names if name and names.count(name) > 1]:
                    raise Malformed(f"two columns are named {repeated[0]!r}", line)
                continue
            names = ["id", "html"] if len(cells) == 2 else [""] * len(cells)
        if "".join(cells[len(names) :]).strip():
            raise Malformed(f"expected {len(names)} cells in the row, found {len(cells)}", line)
        cells = (cells + [""] * len(names))[: len(names)]
        named = {name: cell for name, cell in zip(names, cells, strict=True) if name}
        yield Fields(f"line {line}", {str(n): cell for n, cell in enumerate(cells, 1)} | named)


def _parquet(document: Document) -> Iterator[Fields]:
    from ted_dask.formats.tabular.parquet import ParquetTable
    from ted_dask.formats.tabular.typed import damage_reported

    with document.seekable() as stream, damage_reported("Parquet"):
        table = ParquetTable(document, stream)
        batches = table.batches([(name,) for name in table.schema.names], 1024)
        for number, row in enumerate((row for b in batches for row in b.to_pylist()), 1):
            yield Fields(f"row {number}", row)


def _json(document: Document) -> Iterator[Fields]:
    """JSON Lines are taken one at a time, as a file of annotations may hold gigabytes."""
    first = document.head().lstrip().partition("\n")[0].rstrip()
    if named_format(document.source) == "jsonl" and first[:1] + first[-1:] == "{}":
        for number, line in _lines(document):
            yield from _json_values(line, number)
    else:
        yield from _json_values(page_text(document), 1)


def _json_values(content: str, first_line: int) -> Iterator[Fields]:
    at, line = 0, first_line
    while found := _NOT_SPACE.search(content, at):
        line += content.count("\n", at, found.start())
        try:
            value, at = json.decode_at(content, found.start())
            yield Fields(f"line {line}", _plain(value))
        except Malformed as error:
            line = first_line + error.line - 1 if error.line else line
            raise Malformed(str(error), line) from None
        except RecursionError:
            raise Malformed(TOO_DEEP, line) from None
        line += content.count("\n", found.start(), at)


def _plain(value: Any) -> Any:
    """With dicts for objects."""
    if isinstance(value, list) and not _LEAF_TYPES.issuperset(map(type, value)):
        return list(map(_plain, value))
    if not isinstance(value, Object):
        return value
    fields = {}
    for key, inner in value.members:
        if key in fields:
            raise Malformed(f"the key {key!r} is used twice")
        fields[key] = _plain(inner)
    return fields
