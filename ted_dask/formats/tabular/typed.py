"""Tables whose columns have Arrow's types: Parquet, Arrow files and frames."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from ted_dask.formats.document import Document, Items
from ted_dask.formats.records import Malformed
from ted_dask.formats.tabular import nodes
from ted_dask.formats.tabular.arrow_columns import (
    cells_of,
    is_bytes,
    is_text,
    large_text,
    plain_column,
    plain_type,
    text_column,
    texts_of,
    with_positions,
)
from ted_dask.formats.tabular.arrow_json import json_texts
from ted_dask.formats.tabular.arrow_tables import Table, live_batches
from ted_dask.formats.tabular.cells import SCANNED_NOTATIONS, scan_cells, scanned_or_plain
from ted_dask.formats.tabular.columns import (
    SAMPLE_ROWS,
    Columns,
    Path,
    by_name_or_number,
    could_name_ids,
    find_name,
    kept_indexes,
    tree_columns,
)
from ted_dask.model.arrays import Array, nullable_strings
from ted_dask.model.batch import Batch
from ted_dask.model.kept import kept_name

_ROWS_AT_ONCE = 8192


@contextlib.contextmanager
def damage_reported(format: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        # Arrow reports damage as an OSError with no number; a failing disk gives one.
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise
        raise Malformed(f"not a readable {format} file: {error}") from None


def read_table(document: Document, table: Table) -> Items:
    if document.options.column in (None, "nodes") and nodes.has_nodes(table.schema):
        yield from nodes.read(document, table)
        return
    fields = _Fields(document, table)
    if not (columns := fields.choose()):
        return
    fields.add(*document.options.keep)  # only now, or one might be guessed to hold the ids
    kept = kept_indexes(fields.names, document)
    beside = [columns.id, *kept]
    for name, index in zip(["id", *map(kept_name, document.options.keep)], beside, strict=True):
        if index in fields.types:
            document.types[name] = str(fields.types[index])
    for numbers, rows in live_batches(
        document, table, fields.paths_of([columns.tree, *beside]), _ROWS_AT_ONCE
    ):
        cells = fields.values(rows, columns.tree)
        others = [None if index is None else fields.values(rows, index) for index in beside]
        cells = json_texts(cells) if fields.is_nested(columns.tree) else plain_column(cells)
        read = _Rows(document, columns, numbers, cells, others)
        is_scannable = is_text(cells.type) or is_bytes(cells.type)
        is_scannable &= columns.notation in SCANNED_NOTATIONS
        if is_scannable and document.is_worth_scanning(cells.nbytes):
            yield from scanned_or_plain(len(cells), read.scan, read.plain)
        else:
            yield from read.plain(slice(None))


class _Fields:
    """The table's columns, then any nested fields and partition values that the options name."""

    def __init__(self, document: Document, table: Table) -> None:
        self._document, self._table, options = document, table, document.options
        self.names: list[str] = list(table.schema.names)
        self._paths: dict[int, Path] = {at: (name,) for at, name in enumerate(self.names)}
        self.types = dict(enumerate(map(plain_type, table.schema.types)))
        self._partition = document.source.partition
        self.add(options.column, options.id_column)

    def add(self, *names: str | None) -> None:
        for wanted in filter(None, names):
            if by_name_or_number(self.names, wanted) is not None:
                continue
            if found := _nested_field(list(self._table.schema), wanted):
                self._paths[len(self.names)], self.types[len(self.names)] = found
            if found or wanted in self._partition:
                self.names.append(wanted)

    def is_nested(self, index: int) -> bool:
        return index in self.types and bool(pa.types.is_nested(self.types[index]))

    def paths_of(self, indexes: Sequence[int | None]) -> list[Path]:
        return [path for index, path in self._paths.items() if index in indexes]

    def values(self, rows: pa.RecordBatch, index: int) -> pa.Array:
        if index not in self._paths:
            return pa.repeat(nullable_strings([self._partition[self.names[index]]])[0], len(rows))
        top, *inner = self._paths[index]
        if len(rows.schema.get_all_field_indices(top)) > 1:
            raise Malformed(f"several columns are named {top!r}; rename all but one")
        if _has_union(self.types[index]):  # Arrow aborts when it takes one out of a struct
            raise Malformed(f"the column {self.names[index]!r} holds a union, which is not read")
        return pc.struct_field(rows[top], inner) if inner else rows[top]

    def choose(self) -> Columns | None:
        """None for a table with no rows. Only what could hold the trees or ids is looked at."""
        options, names = self._document.options, self.names
        texts = [at for at, kind in self.types.items() if is_text(kind) or is_bytes(kind)]
        trees = by_name_or_number(names, options.column) if options.column else None
        sampled = [at for at in texts if at == trees or not options.column]
        if options.id_column is None:
            sampled += [at for at, name in enumerate(names) if could_name_ids(name, at)]
        sampled = [at for at in sampled if not self.is_nested(at)]
        start = self._table.start(self.paths_of(sampled), SAMPLE_ROWS)
        if start is None:
            return None
        cells = [
            cells_of(self.values(start, at)) if at in sampled else itertools.repeat(None)
            for at in range(len(names))
        ]
        sample = list(itertools.islice(zip(*cells, strict=False), max(len(start), 1)))
        found = None
        if not options.column and not tree_columns(len(names), sample):
            found = list(filter(self.is_nested, range(len(names))))
        columns = Columns.choose(names, sample, options, self._document.notes, found)
        return replace(columns, notation="json") if self.is_nested(columns.tree) else columns


def _has_union(kind: pa.DataType) -> bool:
    inner = (plain_type(kind.field(at).type) for at in range(kind.num_fields))
    return bool(pa.types.is_union(kind)) or any(map(_has_union, inner))


def _nested_field(fields: list[pa.Field], dotted: str) -> tuple[Path, pa.DataType] | None:
    """A name may itself hold dots."""
    names, steps = [field.name for field in fields], dotted.split(".")
    for taken in range(len(steps), 0, -1):
        if (index := find_name(names, ".".join(steps[:taken]))) is None:
            continue
        name, kind = names[index], fields[index].type
        if taken == len(steps):
            return (name,), plain_type(kind)
        inside = pa.types.is_struct(kind) and _nested_field(list(kind), ".".join(steps[taken:]))
        if inside:
            return (name, *inside[0]), inside[1]
    return None


class _Rows:
    """`beside` has the column of ids and those that are kept, or None for any that is absent."""

    def __init__(
        self,
        document: Document,
        columns: Columns,
        numbers: Array,
        cells: pa.Array,
        beside: list[pa.Array | None],
    ) -> None:
        self._document, self._columns = document, columns
        self._numbers, self._cells, self._beside = numbers + 1, cells, beside

    def plain(self, rows: slice) -> Items:
        numbers = self._numbers[rows].tolist()
        beside = ([None] * len(numbers) if c is None else texts_of(c[rows]) for c in self._beside)
        record = partial(self._document.record, unit="row")
        cells = cells_of(self._cells[rows])
        for number, cell, id, *kept in zip(numbers, cells, *beside, strict=True):
            yield record(number, self._columns.nodes, cell, id, kept=tuple(kept))

    def scan(self, rows: slice) -> Batch | None:
        document, numbers = self._document, self._numbers[rows]
        nulls = pa.nulls(len(numbers), pa.large_string())
        try:
            ids, *kept = (nulls if c is None else text_column(c[rows]) for c in self._beside)
            cells = large_text(self._cells[rows])
        except ValueError:  # not Unicode
            return None
        trees = scan_cells(cells, str(self._columns.notation), document.options)
        if trees is None:
            return None
        return replace(
            trees,
            ids=with_positions(ids, document.name, numbers),
            kept=dict(zip(map(kept_name, document.options.keep), kept, strict=True)),
        )
