"""OTSL, as Docling, MinerU and PaddleOCR-VL write it: a token for each slot of a table's grid."""

import re
from collections.abc import Iterator
from html import escape

from ted_dask.formats.records import check_node_count

_SLOT = "fcel|ecel|ched|rhed|srow|corn|lcel|ucel|xcel"
SIGN = re.compile(rf"<({_SLOT})/?>")
_ROW_END = re.compile(r"<nl/?>")
# Any text but a slot after a row ends the table; so does a closing tag or a fence in a cut-off row.
_TABLE_END = re.compile(rf"<nl/?>(?!\s*+<(?:{_SLOT}|nl)/?>)|</otsl>|</table>|\n```\s*$", re.M)
_NO_CONTENT = re.compile(r"<loc_\d+/?>|<caption>.*?(?:</caption>|\Z)", re.DOTALL)
_MERGED = ("lcel", "ucel", "xcel")


def otsl_tables(text: str) -> Iterator[tuple[int, int, str]]:
    """Where each table starts and stops, and its HTML."""
    stop = 0
    while first := SIGN.search(text, stop):
        end = _TABLE_END.search(text, first.start())
        body = text[first.start() : end.start() if end else None]
        stop = end.end() if end else len(text)
        rows = (SIGN.split(row)[1:] for row in _ROW_END.split(_NO_CONTENT.sub("", body)))
        yield first.start(), stop, _as_html([row for row in rows if row])


def _as_html(rows: list[list[str]]) -> str:
    """Each row has a token and its text in turn. Short ones are filled, as those tools do."""
    width = max(map(len, rows)) // 2
    check_node_count(len(rows) * width)
    grid = [row[::2] + ["ecel"] * (width - len(row) // 2) for row in rows]
    html = ["<table>"]
    for y, row in enumerate(rows):
        html.append("<tr>")
        for x in range(width):
            if grid[y][x]:
                columns, lines = _take_cell(grid, y, x)
                text = escape("".join(row[2 * x + 1 : 2 * x + 2]).strip())
                html.append(f'<td colspan="{columns}" rowspan="{lines}">{text}</td>')
        html.append("</tr>")
    return "".join(html) + "</table>"


def _take_cell(grid: list[list[str]], y: int, x: int) -> tuple[int, int]:
    """Empty the slots of the cell that starts here, and give its width and height.

    Docling writes `xcel` in every further slot of a cell that spans both ways. A slot that looks
    to a neighbour which does not reach it is a cell of its own.
    """
    right, bottom = x + 1, y + 1
    if grid[y][x] not in _MERGED:
        while right < len(grid[y]) and grid[y][right] in ("lcel", "xcel"):
            right += 1
        from_above = ("ucel", "xcel") if right > x + 1 else ("ucel",)
        while bottom < len(grid) and grid[bottom][x] in from_above:
            bottom += 1
    for row in grid[y:bottom]:
        row[x:right] = ["" if slot in _MERGED else slot for slot in row[x:right]]
    return right - x, bottom - y
