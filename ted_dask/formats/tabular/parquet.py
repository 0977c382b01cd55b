"""Parquet files. Only the columns and nested fields that are asked for are read."""

import inspect
from collections.abc import Iterator, Sequence
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from ted_dask.formats.document import Document, Items
from ted_dask.formats.tabular.arrow_tables import BYTES_AT_ONCE
from ted_dask.formats.tabular.columns import Path
from ted_dask.formats.tabular.typed import damage_reported, read_table

_VALUES_AT_ONCE = 400_000
# An older Arrow has only 32-bit offsets, and refuses a batch with over 2 GB of text.
_HAS_LARGE_TEXT = "binary_type" in inspect.signature(pq.ParquetFile).parameters


def read(document: Document) -> Items:
    with document.seekable() as stream, damage_reported("Parquet"):
        yield from read_table(document, ParquetTable(document, stream))


class ParquetTable:
    def __init__(self, document: Document, stream: IO[bytes]) -> None:
        # Repeats may unpack to far more text than the file holds.
        large = {"binary_type": pa.large_binary()} if _HAS_LARGE_TEXT else {}
        self._file = pq.ParquetFile(
            stream,
            page_checksum_verification=True,
            buffer_size=BYTES_AT_ONCE,
            pre_buffer=False,
            **large,
        )
        self._document, self.schema = document, self._file.schema_arrow

    def start(self, paths: Sequence[Path], most: int) -> pa.RecordBatch | None:
        return next(self.batches(paths, most), None)

    def batches(self, paths: Sequence[Path], most: int) -> Iterator[pa.RecordBatch]:
        """Repeated labels may unpack to more than Arrow holds at once. Then it takes fewer rows."""
        columns, total = [*map(".".join, paths)], self._file.metadata.num_rows
        rows, given = self._rows_at_once(columns, most), 0
        while True:
            try:
                seen = 0
                for batch in self._file.iter_batches(rows, columns=columns, use_threads=False):
                    if (seen := seen + len(batch)) > given:
                        self._document.share_read = given / total
                        yield batch.slice(len(batch) - (seen - given))
                        given = seen
                return
            except pa.ArrowNotImplementedError as error:
                if rows == 1 or "chunked array" not in str(error):
                    raise
                rows = max(min(rows, total) // 16, 1)

    def _rows_at_once(self, columns: list[str], most: int) -> int:
        """Fewer than `most` if they are long."""
        stored, prefixes = self._file.metadata, tuple(f"{name}." for name in columns)
        leaves = range(stored.num_columns)
        wanted = [at for at in leaves if f"{stored.schema.column(at).path}.".startswith(prefixes)]
        for group in map(stored.row_group, range(stored.num_row_groups)):
            chunks = [group.column(at) for at in wanted]
            batches = max(
                sum(chunk.total_uncompressed_size for chunk in chunks) / BYTES_AT_ONCE,
                sum(chunk.num_values for chunk in chunks) / _VALUES_AT_ONCE,
            )
            most = min(most, int(group.num_rows / batches)) if batches > 1 else most
        return max(most, 1)
