"""Excel workbooks: each sheet is a table. A formula counts as the value that was saved with it.

openpyxl knows neither Strict OOXML nor Excel's escapes, so those are handled here.
"""

import itertools
import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, cast

from openpyxl.cell.text import Text
from openpyxl.reader.excel import ExcelReader
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS
from openpyxl.xml.functions import iterparse

from ted_dask.formats.access.compression import Rejoined
from ted_dask.formats.detect import cell_notation
from ted_dask.formats.document import Document, Items
from ted_dask.formats.records import Malformed, Record, guess_note
from ted_dask.formats.tabular.columns import SAMPLE_ROWS
from ted_dask.formats.tabular.rows import Cells, read_rows

_CELL_CHARACTERS = 32_767  # Excel cuts off what is longer

# These are about styles, drawings and other parts that hold no cells.
warnings.filterwarnings("ignore", category=UserWarning, module=r"openpyxl\.")
_STRICT = re.compile(rb"""((?:xmlns(?::\w++)?|Type)=["']http://)purl\.oclc\.org/ooxml/(\w++)/""")
_HEAD_BYTES = 1 << 20  # of a part, in which its namespaces are declared
_ESCAPES = re.compile(r"(?:_x[0-9A-Fa-f]{4}_)++")


@contextmanager
def _damage_reported() -> Iterator[None]:
    """openpyxl has no error of its own: a damaged part raises whatever the code there meets."""
    try:
        yield
    except Exception as error:
        if isinstance(error, MemoryError) or getattr(error, "errno", None) not in (None, 22):
            raise
        raise Malformed(f"not a readable .xlsx workbook: {error}") from None


def _rows(sheet: Any) -> Iterator[Cells]:
    with _damage_reported():
        sheet.reset_dimensions()  # some programs state a wrong size, which would hide rows
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cells = list(map(cell_text, values))
            # Other notations show a cut by their open brackets; a structure may lose only dots.
            if any(len(cell) == _CELL_CHARACTERS and cell.count(".") > 1000 for cell in cells):
                yield Cells(number, [], "a cell is cut off at Excel's limit of 32,767 characters")
            elif "".join(cells).strip():
                yield Cells(number, cells)


def _padded(row: Cells, width: int) -> Cells:
    return row._replace(cells=row.cells + [""] * (width - len(row.cells)))


def _read_sheet(document: Document, sheet: Any, is_one_of_many: bool) -> Items:
    rows = _rows(sheet)
    sample = list(itertools.islice(rows, SAMPLE_ROWS))
    width = max((len(row.cells) for row in sample), default=0)
    unit = f"sheet {sheet.title!r}, row"
    sample, rest = [_padded(row, width) for row in sample], (_padded(row, width) for row in rows)
    for item in read_rows(document, sample, rest, unit):
        if is_one_of_many and isinstance(item, Record) and item.id.startswith(f"{document.name}:"):
            item = item._replace(
                id=item.id.replace(document.name, f"{document.name}:{sheet.title}")
            )
        yield item


def _holds_trees(sheet: Any) -> bool:
    sample = itertools.islice(_rows(sheet), SAMPLE_ROWS)
    return any(cell_notation(cell) for row in sample for cell in row.cells)


def _is_hidden(sheet: Any) -> bool:
    return sheet.sheet_state in ("hidden", "veryHidden")


def _chosen_sheets(document: Document, sheets: list[Any]) -> list[Any]:
    names, titles = document.options.record_names, [sheet.title for sheet in sheets]
    if unknown := sorted(names - {"*", *titles}):
        raise Malformed(f"no sheet is named {unknown[0]!r}; the sheets are {str(titles)[1:-1]}")
    if names and "*" not in names:
        return [sheet for sheet in sheets if sheet.title in names]
    sheets = sheets if names else sorted(sheets, key=_is_hidden)
    holding = list(filter(_holds_trees, sheets)) or sheets[:1]
    chosen = holding if names else holding[:1]
    for sheet in filter(_is_hidden, chosen):
        document.notes[f"files had the hidden sheet {sheet.title!r} read; --record chooses"] += 1
    if names or len(sheets) <= 1:
        return chosen
    read = f"files had only the sheet {holding[0].title!r} read"
    if len(holding) > 1:
        others = "hidden ones" if _is_hidden(holding[1]) else "others"
        document.notes[f"{read}, though {others} hold trees too; --record '*' reads them all"] += 1
    else:
        document.notes[guess_note(read, "--record")] += 1
    return chosen


def read(document: Document) -> Items:
    with tempfile.TemporaryFile() as stream:
        stream.writelines(document.raw_blocks())
        with _damage_reported():
            sheets = sheets_of(stream)
        sheets = _chosen_sheets(document, sheets)
        for sheet in sheets:
            yield from _read_sheet(document, sheet, len(sheets) > 1)


class _Transitional(zipfile.ZipFile):
    """Gives the parts of a Strict workbook with the usual namespaces."""

    def open(self, *args: Any, **kwargs: Any) -> IO[bytes]:
        part = super().open(*args, **kwargs)
        head = _STRICT.sub(rb"\1schemas.openxmlformats.org/\2/2006/", part.read(_HEAD_BYTES))
        return cast(IO[bytes], Rejoined(head, part))


class _Reader(ExcelReader):
    def read_strings(self) -> None:
        """As saved. openpyxl undoes one escape, after which no other can be told from text."""
        package: Any = self.package
        if part := package.find(SHARED_STRINGS):
            for _, node in iterparse(self.archive.open(part.PartName[1:])):
                if node.tag == f"{{{SHEET_MAIN_NS}}}si":
                    text: Any = Text.from_tree(node)
                    self.shared_strings.append(text.content)
                    node.clear()


def sheets_of(stream: IO[bytes]) -> list[Any]:
    """They can be read while the stream is open."""
    reader = _Reader(stream, read_only=True, data_only=True, keep_links=False)
    reader.archive = _Transitional(stream)
    reader.read()
    return list(reader.wb.worksheets)


def cell_text(value: object) -> str:
    """`_xHHHH_` is a code unit of UTF-16. Lines end as in a text file that was read."""
    text = "" if value is None else str(value)
    if "_x" in text:
        text = _ESCAPES.sub(_unescaped, text)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _unescaped(escapes: re.Match[str]) -> str:
    return bytes.fromhex(re.sub("[_x]", "", escapes[0])).decode("utf-16-be", "surrogatepass")
