"""Opens a workbook with openpyxl, which knows neither Strict OOXML nor Excel's escapes."""

import io
import re
import zipfile
from typing import IO, Any

from openpyxl.cell.text import Text
from openpyxl.reader.excel import ExcelReader
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS
from openpyxl.xml.functions import iterparse

from ted_dask.formats.sources import Rejoined

_STRICT = re.compile(rb"""((?:xmlns(?::\w++)?|Type)=["']http://)purl\.oclc\.org/ooxml/(\w++)/""")
_HEAD_BYTES = 1 << 20  # of a part, in which its namespaces are declared
_ESCAPES = re.compile(r"(?:_x[0-9A-Fa-f]{4}_)++")


class _Transitional(zipfile.ZipFile):
    """Gives the parts of a Strict workbook with the usual namespaces."""

    def open(self, *args: Any, **kwargs: Any) -> IO[bytes]:
        part = super().open(*args, **kwargs)
        head = _STRICT.sub(rb"\1schemas.openxmlformats.org/\2/2006/", part.read(_HEAD_BYTES))
        return io.BufferedReader(Rejoined(head, part))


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
