"""Trees that are in memory already: frames, columns and lists, as streams of Arrow's batches."""

import glob
import io
import itertools
import json
import os
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from ted_dask.formats.detect import looks_literal, whole_notation
from ted_dask.formats.document import Document, Items
from ted_dask.formats.literals import is_table, parse, parse_all
from ted_dask.formats.options import ReadOptions
from ted_dask.formats.records import TEXT_FLAG, TEXT_SIZE, Malformed
from ted_dask.formats.sources import FRAME, Source, Window, names_of
from ted_dask.model.arrays import arrow_flags, arrow_numbers, arrow_strings, nullable_strings
from ted_dask.model.batch import Batch
from ted_dask.model.errors import InputError
from ted_dask.model.tree import Tree


@dataclass(frozen=True)
class Frame:
    data: Any  # pandas, Dask, or any table that gives an Arrow stream

    @property
    def is_on_dask(self) -> bool:
        return hasattr(self.data, "__dask_graph__")

    def reusable(self) -> "Frame":
        is_stream = isinstance(self.data, pa.RecordBatchReader)
        return Frame(self.data.read_all()) if is_stream else self

    def partitions(self, options: ReadOptions) -> list[Any]:
        """Of a Dask frame: each as a delayed pandas frame, with the columns that may be needed."""
        wanted = _needed([*map(str, self.data.columns)], options)
        return list(self.data[[self.data.columns[at] for at in wanted]].to_delayed())

    def batches(self, options: ReadOptions) -> Iterator[pa.RecordBatch]:
        """With only the columns that may be needed."""
        if self.is_on_dask:
            for partition in self.partitions(options):
                yield from Frame(partition.compute()).batches(options)
        elif _is_pandas(self.data):
            yield from _of_pandas(self.data, options).to_batches()
        elif _is_dataset(self.data):
            names = self.data.schema.names
            yield from self.data.to_batches([names[at] for at in _needed(names, options)])
        else:
            stream = pa.RecordBatchReader.from_stream(self.data)
            wanted = _needed(stream.schema.names, options)
            yield from (rows.select(wanted) for rows in stream)


def names_or_frame(inputs: Any, options: ReadOptions) -> list[str] | Frame:
    if isinstance(inputs, str | os.PathLike):
        return names_of(inputs)
    if frame := as_frame(inputs):
        return frame
    if isinstance(inputs, Batch):
        return Frame(_as_table(inputs))
    items = items_of(inputs) if isinstance(inputs, Iterable) else [inputs]
    if not items or not isinstance(inputs, Iterable) or _is_name(items[0]):
        return names_of(items)
    if all(type(item) is str for item in items):
        notations = {whole_notation(item.strip()) for item in items} - {None}
        if len(notations) == 1 or options.format:
            return Frame(pa.Table.from_arrays([arrow_strings(items)], [options.column or "tree"]))
    return Frame(_as_table(parse_all(items, replace(options, format=None))))


def _is_name(item: object) -> bool:
    if isinstance(item, str):
        return not looks_literal(item) or os.path.exists(item) or bool(glob.glob(item[:4096]))
    return item is None or isinstance(item, os.PathLike | bytes | int | float)


def as_frame(given: Any) -> Frame | None:
    """For a table, or a column of nested values. Any other column is a sequence of trees."""
    has_stream = hasattr(type(given), "__arrow_c_stream__")
    if hasattr(type(given), "__dask_graph__") and hasattr(given, "dtypes"):
        return Frame(given.to_frame() if given.ndim == 1 else given)
    if _is_pandas(given):
        if is_table(given):
            return Frame(given)
        kind = getattr(given.dtype, "pyarrow_dtype", pa.null())
        # A list of integers is an array of parents, as in any other series.
        is_parents = pa.types.is_integer(getattr(kind, "value_type", pa.null()))
        return Frame(given.to_frame()) if pa.types.is_nested(kind) and not is_parents else None
    if is_table(given) and not has_stream:
        raise InputError(
            f"a {type(given).__name__} gives no Arrow stream; if it is lazy, collect it first"
        )
    if is_table(given) or isinstance(given, pa.RecordBatchReader) or _is_dataset(given):
        return Frame(given)
    if has_stream or hasattr(type(given), "__arrow_c_array__"):
        column = pa.chunked_array(given if has_stream else [pa.array(given)])
        return Frame(pa.table([column], ["tree"])) if pa.types.is_nested(column.type) else None
    return None


def items_of(sequence: Iterable[Any]) -> list[Any]:
    is_arrow = isinstance(sequence, pa.Array | pa.ChunkedArray)
    return list(sequence.to_pylist() if is_arrow else sequence)  # type: ignore[attr-defined]


def read_frame(frame: Frame, options: ReadOptions, notes: Counter[str]) -> Items:
    from ted_dask.formats.tabular.arrow_tables import Stream
    from ted_dask.formats.tabular.typed import read_table

    first = 0

    def counted(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        nonlocal first
        for rows in batches:
            first += len(rows)
            yield rows

    # The partitions of a Dask frame need not have one schema.
    for schema, batches in itertools.groupby(frame.batches(options), lambda rows: rows.schema):
        source = Source(FRAME, FRAME, window=Window(first, 0, sys.maxsize))
        document = Document(source, io.BytesIO(), options)
        try:
            yield from read_table(document, Stream(schema, counted(batches)))
        except (Malformed, pa.ArrowInvalid) as error:
            raise InputError(f"{source}: {error}") from None
        notes.update(document.notes)


def _is_dataset(given: object) -> bool:
    return isinstance(given, getattr(sys.modules.get("pyarrow.dataset"), "Dataset", ()))


def _is_pandas(given: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(given, pandas.DataFrame | pandas.Series)


def _needed(names: Sequence[str], options: ReadOptions) -> list[int]:
    """All, if the trees are yet to be found or the options name a column that is not there."""
    from ted_dask.formats.tabular.columns import could_name_ids

    def places(wanted: str) -> set[int]:
        path = f"{wanted.strip()}.".casefold()
        return {
            at for at, name in enumerate(names) if path.startswith(f"{name.strip()}.".casefold())
        }

    found = [places(name) for name in filter(None, (options.column, options.id_column))]
    if not options.column or not all(found) or any(map(str.isdecimal, options.keep)):
        return list(range(len(names)))
    found += map(places, options.keep)
    if not options.id_column:
        found.append({at for at, name in enumerate(names) if could_name_ids(name, at)})
    return sorted(set().union(*found))


def _of_pandas(frame: Any, options: ReadOptions) -> pa.Table:
    """A named index counts as a column. One that Arrow cannot hold is passed over, unless named."""
    series = [(str(name), column) for name, column in frame.items()]
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    series += [(str(name), frame.index.get_level_values(name)) for name in levels]
    named = (options.column, options.id_column, *options.keep)
    names, columns = [], []
    for name, column in (series[at] for at in _needed([name for name, _ in series], options)):
        try:
            columns.append(_as_arrow(column))
        except (pa.ArrowException, OverflowError, TypeError) as error:
            if (trees := _as_brackets(column)) is not None:
                columns.append(trees)
            elif name in named or len(series) == 1:
                raise InputError(
                    f"the column {name!r} of the frame has no one type in Arrow ({error}); "
                    "give its values as a list"
                ) from None
            else:
                columns.append(pa.nulls(len(frame)))
        names.append(name)
    return pa.Table.from_arrays(columns, names)


def _as_arrow(column: Any) -> pa.Array:
    values = pa.array(column, from_pandas=True)
    is_inferred = column.dtype == object and "double" in str(values.type)
    if is_inferred and any(_has_flag_as_float(cell, values.type) for cell in column):
        raise TypeError("it mixes numbers with true or false")
    return values


def _has_flag_as_float(value: Any, kind: pa.DataType) -> bool:
    """Among floats, Arrow takes True for 1.0 without a word."""
    if isinstance(value, dict):
        return any(_has_flag_as_float(inner, kind[key].type) for key, inner in value.items())
    if isinstance(value, list | tuple | np.ndarray):
        return any(_has_flag_as_float(item, kind.value_type) for item in value)
    return isinstance(value, bool | np.bool_) and bool(pa.types.is_floating(kind))


def _as_brackets(column: Any) -> pa.Array | None:
    """A column of `Tree`s, or of records whose fields differ in type. None for any other."""

    def text(cell: Any) -> str:
        if isinstance(cell, Tree):
            return str(cell)
        if not isinstance(cell, dict | list | np.ndarray):
            raise TypeError
        return str(parse(json.dumps(_without_nulls(cell)), "json"))

    try:
        cells = zip(column, column.isna(), strict=True)
        return nullable_strings([None if is_null else text(cell) for cell, is_null in cells])
    except (TypeError, ValueError, RecursionError):
        return None


def _without_nulls(value: Any) -> Any:
    """As in a struct, a null field makes no node."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _without_nulls(inner) for key, inner in value.items() if inner is not None}
    return [*map(_without_nulls, value)] if isinstance(value, list) else value


def _as_table(trees: Batch) -> pa.Table:
    """In the layout of a corpus, with a flag on text if that is marked."""
    from ted_dask.formats.tabular.arrow_columns import with_positions

    labels = trees.vocabulary.take(arrow_numbers(trees.codes))
    fields = {"label": labels, "size": arrow_numbers(np.abs(trees.sizes))}
    if (is_text := trees.sizes == TEXT_SIZE).any():
        fields[TEXT_FLAG] = arrow_flags(is_text)
    nodes = pa.StructArray.from_arrays(list(fields.values()), list(fields))
    lists = pa.LargeListArray.from_arrays(arrow_numbers(trees.offsets), nodes)
    columns = {
        "id": with_positions(trees.ids, FRAME, np.arange(len(trees)) + 1),
        "nodes": lists,
        **trees.kept,
    }
    return pa.Table.from_arrays(list(columns.values()), list(columns))
