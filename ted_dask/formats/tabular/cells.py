"""Many cells of one notation to trees at once, by the compiled readers."""

import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ted_dask.formats.document import Items
from ted_dask.formats.options import ReadOptions
from ted_dask.formats.tabular.arrow_columns import joined, scalar
from ted_dask.model.arrays import text_buffers
from ted_dask.model.batch import Batch

SCANNED_NOTATIONS = ("xml", "json", "bracket", "dotbracket")

_PIECES = 16
_DECLARATION = r"^<\?xml[ \t\r\n][^>]*\?>[ \t\r\n]*"


def scanned_or_plain(
    count: int, scan: Callable[[slice], Batch | None], plain: Callable[[slice], Items]
) -> Items:
    """The trees of `count` rows. One that a scanner declines slows only its neighbours."""
    if trees := scan(slice(0, count)):
        yield trees
        return
    step = max(count // _PIECES + 1, _PIECES)
    for rows in (slice(start, start + step) for start in range(0, count, step)):
        trees = scan(rows) if step < count else None
        yield from [trees] if trees else plain(rows)


def scan_cells(cells: pa.Array, notation: str, options: ReadOptions) -> Batch | None:
    """A tree for each cell, with no useful id; or None if any cell needs the plain reader."""
    from ted_dask.formats import scan_lines

    if cells.null_count:
        return None
    cells = pc.ascii_trim(cells, " \t\r\n")
    if notation == "xml":
        return _scan_xml(cells, options)
    if notation == "json":
        # A return is white space to the scanner, and like a line feed is refused in a string.
        trees = _scan_json(_ended(pc.replace_substring(cells, "\n", "\r"), "\n"))
    elif (lines := _ended(cells, "\n")).count(b"\n") == len(cells):
        scan = scan_lines.scan_bracket if notation == "bracket" else scan_lines.scan_dotbracket
        trees = scan(lines, "", 0)
    else:
        return None
    return trees if trees and len(trees) == len(cells) else None


def _ended(cells: pa.Array, end: str) -> bytes:
    ends, letters = text_buffers(joined(cells, end))
    return letters[ends[0] : ends[-1]].tobytes()


def _scan_json(lines: bytes) -> Batch | None:
    from ted_dask.formats.notation.scan_json import scan_json, with_sorted_keys

    scanned = scan_json(lines)
    return with_sorted_keys(scanned.trees) if scanned else None


def _scan_xml(cells: pa.Array, options: ReadOptions) -> Batch | None:
    """lxml checks them as one document, in which a mark must stand between any two."""
    from lxml import etree

    from ted_dask.formats.markup.scan_xml import scan_xml

    if pc.any(pc.starts_with(cells, "<?xml")).as_py():
        cells = pc.replace_substring_regex(cells, _DECLARATION, "")
    mark = f"m{uuid.uuid4().hex[:12]}"
    parser = etree.XMLParser(
        encoding="utf-8",
        huge_tree=True,
        remove_comments=True,
        remove_pis=True,
        collect_ids=False,
        resolve_entities=False,
    )
    try:
        root: Any = etree.fromstring(b"<all>%b</all>" % _ended(cells, f"<{mark}/>"), parser)
    except etree.XMLSyntaxError:
        return None
    counts = "count(node())", "count(*)", f"count(*[position() mod 2 = 0][self::{mark}])"
    found = np.array([root.xpath(count) for count in counts]) / len(cells)
    if parser.error_log.filter_from_errors() or found.tolist() != [2, 2, 1]:
        return None
    markup = etree.tostring(root, encoding="utf-8")[len("<all>") : -len("</all>")]
    ids = pa.repeat(scalar(""), len(cells))
    return scan_xml(markup.replace(f"<{mark}/>".encode(), b""), ids, options)
