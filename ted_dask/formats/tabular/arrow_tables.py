"""What a reader needs of a typed table, whatever holds it."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol

import numpy as np
import pyarrow as pa

from ted_dask.formats.document import Document
from ted_dask.formats.tabular.columns import Path
from ted_dask.model.arrays import Array, arrow_numbers

BYTES_AT_ONCE = 4 << 20


class Table(Protocol):
    schema: pa.Schema

    def start(self, paths: Sequence[Path], most: int) -> pa.RecordBatch | None:
        """The first rows, if there are any."""

    def batches(self, paths: Sequence[Path], most: int) -> Iterator[pa.RecordBatch]:
        """All rows, at most so many at a time. This is called once, and last."""


class Stream:
    """Rows that come once."""

    def __init__(self, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> None:
        self.schema, self._rest = schema, filter(len, batches)
        self._first = list(itertools.islice(self._rest, 1))

    def start(self, paths: Sequence[Path], most: int) -> pa.RecordBatch | None:
        return _checked(self._first[0], paths)[:most] if self._first else None

    def batches(self, paths: Sequence[Path], most: int) -> Iterator[pa.RecordBatch]:
        for rows in itertools.chain(self._first, self._rest):
            yield from slices(_checked(rows, paths), BYTES_AT_ONCE, most)


def _checked(rows: pa.RecordBatch, paths: Sequence[Path]) -> pa.RecordBatch:
    """Only the wanted columns. Arrow would follow a damaged file's offsets anywhere."""
    wanted = {path[0] for path in paths}
    rows = rows.select([at for at, name in enumerate(rows.schema.names) if name in wanted])
    rows.validate(full=True)
    return rows


def slices(rows: pa.RecordBatch, most_bytes: int, most_rows: int) -> Iterator[pa.RecordBatch]:
    if any("_view" in str(kind) for kind in rows.schema.types):
        rows = rows.cast(pa.schema(map(_without_views, rows.schema)))
    step = max(min(most_bytes * len(rows) // max(rows.nbytes, 1), most_rows), 1)
    return (rows.slice(start, step) for start in range(0, len(rows), step))


def _without_views(field: pa.Field) -> pa.Field:
    """A slice of a view column holds the text of the whole column, and so has no size."""
    kind, types = field.type, pa.types
    if types.is_struct(kind):
        kind = pa.struct(map(_without_views, kind))
    elif types.is_list(kind) or types.is_large_list(kind):
        kind = pa.large_list(_without_views(kind.value_field))
    plain = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
    return field.with_type(next((plain[view] for view in plain if view == kind), kind))


def live_batches(
    document: Document, table: Table, paths: Sequence[Path], most: int
) -> Iterator[tuple[Array, pa.RecordBatch]]:
    """The rows that belong to the source, with their numbers from 0."""
    window, deleted = document.source.window, document.source.deleted
    is_deleted = np.unpackbits(np.frombuffer(deleted, np.uint8)).view(bool)
    seen = window.first if window else 0
    for rows in table.batches(paths, most):
        numbers = np.arange(seen, seen := seen + len(rows))
        is_live = np.ones(len(rows), bool)
        is_live[np.flatnonzero(is_deleted[numbers[0] : seen])] = False
        if window:
            is_live &= (window.start <= numbers) & (numbers < window.stop)
        if is_live.all():
            yield numbers, rows
        elif is_live.any():
            yield numbers[is_live], rows.take(arrow_numbers(np.flatnonzero(is_live)))
