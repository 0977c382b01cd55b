"""CSV and TSV that a spreadsheet reads as text."""

from collections.abc import Iterable, Sequence
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from ted_dask.model.arrays import arrow_strings

SEPARATORS = {".csv": ",", ".tsv": "\t"}

# Spreadsheets skip leading space, and some take the full-width signs too.
_FORMULA = r"^([\t\r\n]|[\s\p{Z}]*[=+\-@\x{FF1D}\x{FF0B}\x{FF0D}\x{FF20}])"
_NUMBER = r"^[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_NEEDS_QUOTES = r'[",;\t\r\n]'


def _joined(separator: str, *columns: pa.Array | str) -> pa.Array:
    texts = (
        arrow_strings([column])[0] if isinstance(column, str) else column.cast(pa.large_string())
        for column in (*columns, separator)
    )
    return pc.binary_join_element_wise(*texts, null_handling="replace")


class Cellmaker:
    """Turns text into cells, and counts those that looked like formulas."""

    def __init__(self) -> None:
        self._marked = {"ids": 0, "kept values": 0}

    def of(self, texts: pa.Array, are_ids: bool = False) -> pa.Array:
        """Other than in an id, a signed number stays a number."""
        is_formula = pc.match_substring_regex(texts, _FORMULA)
        if not are_ids:
            is_formula = pc.and_not(is_formula, pc.match_substring_regex(texts, _NUMBER))
        self._marked["ids" if are_ids else "kept values"] += is_formula.true_count
        cells = pc.if_else(is_formula, _joined("", "'", texts), texts)
        quoted = _joined("", '"', pc.replace_substring(cells, '"', '""'), '"')
        return pc.if_else(pc.match_substring_regex(cells, _NEEDS_QUOTES), quoted, cells)

    @property
    def note(self) -> str | None:
        notes = (
            f"{what} that begin like a formula were given a leading apostrophe: {count:,}"
            for what, count in self._marked.items()
            if count
        )
        return "\n".join(notes) or None


def write_lines(
    stream: BinaryIO, separator: str, names: Sequence[str], tables: Iterable[pa.Table]
) -> None:
    """The tables' text must be cells already."""
    stream.write(f"{separator.join(Cellmaker().of(arrow_strings(names)).to_pylist())}\n".encode())
    for rows in tables:
        cells = (column.combine_chunks() for column in rows.columns)
        lines = _joined("", _joined(separator, *cells), "\n")
        stream.write(lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()])
