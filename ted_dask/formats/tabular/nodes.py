"""Tables that any program laid out as a corpus: `id`, and `nodes: list<struct<label, size>>`."""

from dataclasses import replace

import pyarrow as pa

from ted_dask.formats.document import Document, Items, Stored
from ted_dask.formats.packing import kept_columns
from ted_dask.formats.records import TEXT_FLAG, TEXT_SIZE, Skipped
from ted_dask.formats.tabular.arrow_columns import is_list, texts_of, uuids_as_text
from ted_dask.formats.tabular.arrow_tables import Table, live_batches
from ted_dask.model.arrays import numpy_flags, numpy_int32, offsets_of
from ted_dask.model.batch import Batch
from ted_dask.model.errors import InputError
from ted_dask.model.kept import kept_name
from ted_dask.model.tree import first_misnested

_ROWS_AT_ONCE = 1 << 16


def has_nodes(schema: pa.Schema) -> bool:
    kind = schema.field("nodes").type if schema.names.count("nodes") == 1 else pa.null()
    if not (is_list(kind) and pa.types.is_struct(kind.value_type)):
        return False
    return {"label", "size"} <= {field.name for field in kind.value_type}


def read(document: Document, table: Table) -> Items:
    names, where = table.schema.names, document.source
    if "id" not in names:
        raise InputError(f"{where}: a corpus needs `id` and `nodes: list<struct<label, size>>`")
    if not pa.types.is_integer(size := table.schema.field("nodes").type.value_type["size"].type):
        raise InputError(f"{where}: `size` must be an integer, but is {size}")
    # By kept field, its column. In a corpus of ours that may have been renamed.
    kept = {f: name for f in document.options.keep for name in (f, kept_name(f)) if name in names}
    for ours, name in [("id", "id"), *((kept_name(field), name) for field, name in kept.items())]:
        document.types[ours] = str(table.schema.field(name).type)
    paths = [(name,) for name in dict.fromkeys(["id", "nodes", *kept.values()])]
    for numbers, rows in live_batches(document, table, paths, _ROWS_AT_ONCE):
        # The good rows are found by halving a range for as long as it holds a bad one.
        pending = [(0, len(rows))]
        while pending:
            start, stop = pending.pop()
            run = rows[start:stop]
            trees = _convert(uuids_as_text(run["id"]), run["nodes"])
            if isinstance(trees, Batch):
                values = list(zip(*(texts_of(run[name]) for name in kept.values()), strict=True))
                yield Stored(replace(trees, kept=kept_columns(list(kept), values)))
            elif stop - start == 1:
                yield Skipped(str(where), f"row {numbers[start]}", trees)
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
    if nodes.type.get_field_index(TEXT_FLAG) >= 0:
        numbers[numpy_flags(nodes.field(TEXT_FLAG))] = TEXT_SIZE
    return Batch.from_labels(offsets, numbers, labels, ids)
