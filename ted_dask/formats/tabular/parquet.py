"""A text column of a Parquet file. Corpora, with their nested column, are read by the store."""

import inspect
import tempfile
import uuid
from contextlib import ExitStack
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from ted_dask.formats.document import Document, Items
from ted_dask.formats.records import Malformed
from ted_dask.formats.tabular.columns import SAMPLE_ROWS, Columns, kept_indexes
from ted_dask.formats.text import decode

_BYTES_AT_ONCE = 32 << 20
# An older Arrow has only 32-bit offsets, and refuses a batch with over 2 GB of text.
_HAS_LARGE_TEXT = "binary_type" in inspect.signature(pq.ParquetFile).parameters


def open_parquet(stream: IO[bytes]) -> pq.ParquetFile:
    """Text is read with 64-bit offsets: repeats may unpack to far more than the file holds."""
    large = {"binary_type": pa.large_binary()} if _HAS_LARGE_TEXT else {}
    return pq.ParquetFile(stream, page_checksum_verification=True, **large)


def rows_at_once(file: pq.ParquetFile, most: int) -> int:
    """How many rows to read in one batch: `most`, or fewer if they are long."""
    groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
    row_bytes = max((group.total_byte_size / max(group.num_rows, 1) for group in groups), default=0)
    return max(1, min(most, int(_BYTES_AT_ONCE / max(row_bytes, 1))))


def read(document: Document) -> Items:
    with ExitStack() as stack:
        if document.source.is_stdin:
            stream: IO[bytes] = stack.enter_context(tempfile.TemporaryFile())
            stream.writelines(document.raw_blocks())
        else:
            stream = stack.enter_context(document.source.open(seekable=True))
        try:
            yield from _rows(document, open_parquet(stream))
        except (pa.ArrowException, OSError, UnicodeError) as error:
            # Arrow reports damage as an OSError with no number; a failing disk gives one.
            if isinstance(error, MemoryError) or getattr(error, "errno", None):
                raise
            raise Malformed(f"not a readable Parquet file: {error}") from None


def _cells(column: pa.Array) -> list[object]:
    cells = column.to_pylist()
    return [decode(c) if isinstance(c, bytes) else c for c in cells]


def uuids_as_text(column: pa.Array) -> pa.Array:
    """Other columns stay as they are. Many programs store a UUID as 16 bytes with no type."""
    stored = getattr(column, "storage", column)
    if "binary" not in str(stored.type):
        return column
    cells = stored.to_pylist()
    if not all(cell is None or (isinstance(cell, bytes) and len(cell) == 16) for cell in cells):
        return column
    if stored is column and decode(b"".join(filter(None, cells))).isprintable():
        return column
    return pa.array([cell and str(uuid.UUID(bytes=cell)) for cell in cells], pa.large_string())


def texts_of(column: pa.Array) -> list[str | None]:
    """Values of any type as text."""
    return [None if cell is None else str(cell) for cell in _cells(uuids_as_text(column))]


def _rows(document: Document, file: pq.ParquetFile) -> Items:
    start = next(file.iter_batches(rows_at_once(file, SAMPLE_ROWS), use_threads=False), None)
    if start is None:
        return
    names = start.schema.names
    sample = list(zip(*map(_cells, start.columns), strict=True))
    columns = Columns.choose(names, sample, document.options, document.notes)
    id_name = names[columns.tree if columns.id is None else columns.id]
    number = 0
    kept = kept_indexes(names, document.options, document.notes)
    wanted = [columns.name, id_name, *(names[i] for i in kept if i is not None)]
    for batch in file.iter_batches(rows_at_once(file, 1024), columns=wanted, use_threads=False):
        trees = _cells(batch.column(columns.name))
        beside = (
            [None] * len(trees) if i is None else texts_of(batch.column(names[i]))
            for i in (columns.id, *kept)
        )
        for cell, (id, *values) in zip(trees, zip(*beside, strict=True), strict=True):
            number += 1
            yield document.record(number, columns.nodes, cell, id, "row", tuple(values))
