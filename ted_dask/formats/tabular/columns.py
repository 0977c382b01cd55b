"""What the table readers share: finding the columns of trees and ids, and parsing a cell."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ted_dask.formats.detect import cell_notation
from ted_dask.formats.document import Document
from ted_dask.formats.markup.html_signs import needs_html_parser
from ted_dask.formats.options import NOTATIONS, ReadOptions
from ted_dask.formats.records import Malformed, Nodes, guess_note, id_note
from ted_dask.formats.rna.tool_lines import is_name, is_placeholder
from ted_dask.formats.source_code import code_advice
from ted_dask.formats.tree_text import parse_text
from ted_dask.model.errors import InputError

SAMPLE_ROWS = 200
# What R, pandas, spreadsheets, databases and people write in place of a value.
MISSING = {
    "-",
    "--",
    "---",
    "\u2013",
    "\u2014",
    "?",
    "na",
    "n/a",
    "#n/a",
    "<na>",
    "nan",
    "none",
    "null",
    "\\n",
}

_ID_LIKE = re.compile(r"(?i:(?:^|[\W_])(?:id|name|accession|identifier)$|^id[\W_])|[a-z](?:ID|Id)$")

Row = Sequence[object]
Path = tuple[str, ...]  # a column, and perhaps fields inside it


def find_name(names: Sequence[str], wanted: str) -> int | None:
    """The exact name, or else the name in another case or with spaces around it."""
    folds: tuple[Callable[[str], str], ...] = (str, lambda name: name.strip().casefold())
    for fold in folds:
        found = [index for index, name in enumerate(names) if fold(name) == fold(wanted)]
        if len(found) > 1:
            raise Malformed(f"{len(found)} columns are named {wanted!r}; choose one by its number")
        if found:
            return found[0]
    return None


def by_name_or_number(names: Sequence[str], wanted: str) -> int | None:
    index = find_name(names, wanted)
    if index is None and wanted.isdecimal() and 1 <= int(wanted[:9]) <= len(names):
        return int(wanted) - 1
    return index


def kept_indexes(names: Sequence[str], document: Document) -> list[int | None]:
    """The column of each kept field. One may be absent, as the other input may have it."""
    keep = document.options.keep
    found = [by_name_or_number(names, field) for field in keep]
    for field, index in zip(keep, found, strict=True):
        if index is None and names and field not in document.source.partition:
            note = f"files had no {field!r} to keep, among the columns {_listed(names)}"
            document.notes[note] += 1
    return found


def _chosen(names: Sequence[str], wanted: str) -> int:
    index = by_name_or_number(names, wanted)
    if index is None:
        raise Malformed(f"no column is named {wanted!r}; the columns are {_listed(names)}")
    return index


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:30])) + (", ..." if len(names) > 30 else "")


def _notation(sample: Sequence[Row], column: int) -> str | None:
    """The notation of at least half of the cells that are filled."""
    cells = [row[column] for row in sample if column < len(row) and row[column] not in (None, "")]
    cells = [cell for cell in cells if not (_is_missing(cell) or is_placeholder(cell))]
    texts = [cell for cell in cells if isinstance(cell, str)]
    found = Counter(map(cell_notation, texts))
    del found[None]
    name = next((name for name, count in found.most_common(1) if count * 2 >= len(cells)), None)
    return "html" if name == "xml" and any(map(needs_html_parser, texts)) else name


def _is_missing(cell: object) -> bool:
    return isinstance(cell, str) and len(cell) < 20 and cell.strip().lower() in MISSING


def tree_columns(width: int, sample: Sequence[Row]) -> list[int]:
    return [column for column in range(width) if _notation(sample, column)]


def id_column(names: Sequence[str], options: ReadOptions) -> int | None:
    if options.id_column is not None:
        return _chosen(names, options.id_column)
    folded = [name.strip().casefold() for name in names]
    return next((folded.index(name) for name in ("id", "name") if name in folded), None)


def could_name_ids(name: str, column: int) -> bool:
    """Whether a column might be taken for the ids unaided."""
    return bool(_ID_LIKE.search(name.strip())) or name == str(column + 1)


def _likely_ids(names: Sequence[str], sample: Sequence[Row], tree: int) -> int | None:
    """The first column that is named like ids, or has words and no name, and repeats no value."""
    for column, name in enumerate(names):
        cells = [str(row[column]).strip() for row in sample if column < len(row) and row[column]]
        if column == tree or len(set(cells) - {""}) < len(sample) or any(map(cell_notation, cells)):
            continue
        if _ID_LIKE.search(name.strip()):
            return column
        if name == str(column + 1) and all(map(is_name, cells)):
            return column
    return None


@dataclass(frozen=True)
class Columns:
    tree: int
    id: int | None
    name: str
    notation: str | None
    options: ReadOptions

    @classmethod
    def choose(
        cls,
        names: Sequence[str],
        sample: Sequence[Row],
        options: ReadOptions,
        notes: Counter[str] | None = None,
        nested: list[int] | None = None,
    ) -> "Columns":
        """Whatever the options leave open is guessed, and counted in `notes`.

        `nested` are columns that hold trees though the sample does not show it.
        """
        if options.column is not None:
            found = [_chosen(names, options.column)]
        else:
            found = [0] if len(names) == 1 else nested or tree_columns(len(names), sample)
        if len(found) != 1:
            holding = f"the columns {_listed([names[i] for i in found])} all hold trees"
            cause = holding if found else f"none of the columns {_listed(names)} looks like trees"
            other = ", and for `pairs` another with --against-column" if found else ""
            if not found and any(code_advice(str(cell)) for row in sample[:5] for cell in row):
                other = ", and if it holds Python code, add --format python"
            raise Malformed(f"{cause}; choose one with --column{other}")
        tree, id = found[0], id_column(names, options)
        notation = options.format if options.format in NOTATIONS else _notation(sample, tree)
        id = _likely_ids(names, sample, tree) if id is None else id
        notes = Counter() if notes is None else notes
        if options.column is None and len(names) > 1:
            notes[guess_note(f"files had the trees taken from {names[tree]!r}", "--column")] += 1
        if notation and options.format not in NOTATIONS:
            notes[guess_note(f"files had cells read as {notation}", "--format")] += 1
        if id is not None and options.id_column is None:
            notes[id_note(names[id])] += 1
        elif id is None and len(names) > 1:
            notes[guess_note("files had trees named by position", "--id-column")] += 1
        return cls(tree, id, names[tree], notation, options)

    def nodes(self, cell: object) -> Nodes:
        if cell is None or (isinstance(cell, str) and not cell.strip()):
            raise Malformed(f"the column {self.name!r} is empty")
        if _is_missing(cell):
            raise Malformed(f"the column {self.name!r} holds {cell!r}, which is a missing value")
        if not isinstance(cell, str):
            raise Malformed(f"the column {self.name!r} holds {type(cell).__name__}, not text")
        try:
            return parse_text(cell.strip(), self.notation, self.options)
        except InputError as error:
            raise Malformed(f"column {self.name!r}: {error}") from None

    def id_of(self, row: Row) -> str | None:
        if self.id is None or self.id >= len(row) or row[self.id] is None:
            return None
        return str(row[self.id]).strip()
