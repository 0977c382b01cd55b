"""Trees as a Parquet table: `id`, and `nodes: list<struct<label, size>>` in pre-order.

Kept columns stand beside those two.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ted_dask.formats.packing import kept_columns
from ted_dask.formats.tabular.parquet import open_parquet, rows_at_once, texts_of, uuids_as_text
from ted_dask.model.arrays import Array, arrow_numbers, numpy_int32, offsets_of, runs
from ted_dask.model.batch import Batch
from ted_dask.model.errors import InputError
from ted_dask.model.kept import kept_name
from ted_dask.model.tree import first_misnested
from ted_dask.store.checksums import decode, encode

# Larger parts take longer a node, as their labels' hash table outgrows the CPU's cache.
PART_NODES = 400_000
# Of labels and ids. A part is held whole, and Arrow reads no nested column of over 2 GB.
PART_TEXT_BYTES = 64 << 20

_LABEL = "nodes.list.element.label"


def text_bytes(trees: Batch) -> int:
    return sum(texts.nbytes for texts in (trees.vocabulary, trees.ids, *trees.kept.values()))


def cut_by_text(trees: Batch) -> list[Batch]:
    """The trees in runs whose labels and ids fit one part."""
    if text_bytes(trees) <= PART_TEXT_BYTES:
        return [trees]
    labels = np.add.reduceat(_lengths(trees.vocabulary)[trees.codes], trees.offsets[:-1])
    beside = sum(map(_lengths, (trees.ids, *trees.kept.values())))
    return [trees[run] for run in runs((labels + beside, PART_TEXT_BYTES))]


def _lengths(strings: pa.Array) -> Array:
    ends = np.frombuffer(strings.buffers()[1], np.int64, len(strings) + 1, 8 * strings.offset)
    return np.diff(ends)


def encode_trees(trees: Batch) -> memoryview:
    """Labels go in and come out as a dictionary; to other programs they are plain strings."""
    labels = pa.DictionaryArray.from_arrays(
        arrow_numbers(trees.codes), trees.vocabulary, safe=False
    )
    fields = [pa.field("label", labels.type, False), pa.field("size", pa.int32(), False)]
    nodes = pa.StructArray.from_arrays([labels, arrow_numbers(trees.sizes)], fields=fields)
    kind = pa.large_list(pa.field("element", nodes.type, False))
    lists = pa.LargeListArray.from_arrays(arrow_numbers(trees.offsets), nodes, type=kind)
    return encode(
        pa.Table.from_arrays(
            [trees.ids, lists, *trees.kept.values()], ["id", "nodes", *trees.kept]
        ),
        compression="snappy",
        dictionary_pagesize_limit=1 << 30,
        row_group_size=max(len(trees), 1),
        store_schema=False,
        use_dictionary=[_LABEL, "nodes.list.element.size"],
        write_statistics=False,
    )


def decode_trees(data: bytes, where: str) -> Batch:
    """The trees of a file that `encode_trees` made."""
    table = decode(data, where, read_dictionary=[_LABEL])
    return Batch.concat(map(_unpack, table.to_batches()))


def _unpack(rows: pa.RecordBatch) -> Batch:
    ids, lists, *kept = map(rows.column, range(rows.num_columns))
    offsets = numpy_int32(lists.offsets).astype(np.int64)
    nodes = lists.values[offsets[0] : offsets[-1]]
    labels = nodes.field("label")
    return Batch(
        offsets - offsets[0],
        numpy_int32(nodes.field("size")),
        numpy_int32(labels.indices),
        _as_large(labels.dictionary),
        _as_large(ids),
        kept=dict(zip(rows.schema.names[2:], map(_as_large, kept), strict=True)),
    )


def _as_large(strings: pa.Array) -> pa.Array:
    """`cast` would do, but imports pyarrow.compute."""
    validity, offsets, text = strings.buffers()
    ends = np.frombuffer(offsets, np.int32, strings.offset + len(strings) + 1)
    buffers = [validity, pa.py_buffer(ends.astype(np.int64)), text]
    return pa.Array.from_buffers(pa.large_string(), len(strings), buffers, offset=strings.offset)


def has_nodes(file: IO[bytes]) -> bool:
    """Whether the file is Parquet with a `nodes` column of lists of structs."""
    try:
        schema = pq.read_schema(file)
    except (pa.ArrowException, OSError):
        return False
    kind = schema.field("nodes").type if "nodes" in schema.names else pa.null()
    return hasattr(kind, "value_field") and bool(pa.types.is_struct(kind.value_type))


def read_foreign(
    file: IO[bytes], where: str, reject: Callable[[str, str], None], keep: Sequence[str] = ()
) -> Iterator[Batch]:
    """The trees of a file that any program wrote. `reject` is told each bad row and the cause."""
    try:
        parquet = open_parquet(file)
        _check_schema(parquet.schema_arrow, where)
        stored = parquet.metadata
        values = sum(
            max(group.column(i).num_values for i in range(group.num_columns))
            for group in map(stored.row_group, range(stored.num_row_groups))
        )
        rows = rows_at_once(parquet, PART_NODES * stored.num_rows // max(values, 1))
        first_row = 0
        # By kept field, its column. In a corpus of ours that may have been renamed.
        names = parquet.schema_arrow.names
        kept = {field: n for field in keep for n in (field, kept_name(field)) if n in names}
        for batch in _batches(parquet, rows, [*dict.fromkeys(["id", "nodes", *kept.values()])]):
            yield from _checked(batch, kept, first_row, reject)
            first_row += len(batch)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError, OSError) as error:
        if getattr(error, "errno", None):
            raise
        raise InputError(f"{where} is damaged: {str(error).strip()}") from None


def _batches(parquet: pq.ParquetFile, rows: int, columns: list[str]) -> Iterator[pa.RecordBatch]:
    """Repeated labels may unpack to more than Arrow holds at once. Then it takes fewer rows."""
    given = 0
    while True:
        try:
            seen = 0
            for batch in parquet.iter_batches(rows, columns=columns):
                if (seen := seen + len(batch)) > given:
                    yield batch.slice(len(batch) - (seen - given))
                    given = seen
            return
        except pa.ArrowNotImplementedError as error:
            if rows == 1 or "chunked array" not in str(error):
                raise
            rows = max(min(rows, parquet.metadata.num_rows) // 16, 1)


def _check_schema(schema: pa.Schema, where: str) -> None:
    fields = {field.name: field.type for field in schema.field("nodes").type.value_type}
    if "id" not in schema.names or not {"label", "size"} <= fields.keys():
        raise InputError(f"{where}: a corpus needs `id` and `nodes: list<struct<label, size>>`")
    if not pa.types.is_integer(fields["size"]):
        raise InputError(f"{where}: `size` must be an integer, but is {fields['size']}")


def _checked(
    rows: pa.RecordBatch, kept: dict[str, str], first_row: int, reject: Callable[[str, str], None]
) -> Iterator[Batch]:
    """The good rows, found by halving the range for as long as it holds a bad one."""
    pending = [(0, len(rows))]
    while pending:
        start, stop = pending.pop()
        run = rows[start:stop]
        trees = _convert(uuids_as_text(run["id"]), run["nodes"])
        if isinstance(trees, Batch):
            values = list(zip(*(texts_of(run[name]) for name in kept.values()), strict=True))
            yield replace(trees, kept=kept_columns(list(kept), values))
        elif stop - start == 1:
            reject(f"row {first_row + start}", trees)
        else:
            middle = (start + stop) // 2
            pending += [(middle, stop), (start, middle)]


def _convert(ids: pa.Array, lists: pa.Array) -> Batch | str:
    """The trees, or what is wrong with one of them."""
    nodes = lists.flatten()
    labels, sizes = nodes.field("label"), nodes.field("size")
    columns = {"id": ids, "nodes": lists, "a node": nodes, "a label": labels, "a size": sizes}
    for name, column in columns.items():
        if column.null_count:
            return f"{name} is null"
    offsets = offsets_of(numpy_int32(lists.value_lengths().cast(pa.int32())))
    try:
        numbers = numpy_int32(sizes.cast(pa.int32()))
        labels = labels.cast(pa.large_string())
        labels.validate(full=True)
    except pa.ArrowInvalid as error:
        return str(error)
    if first_misnested(numbers, offsets) is not None:
        return "the sizes are not the subtree sizes of one tree in pre-order"
    return Batch.from_labels(offsets, numbers, labels, ids)
