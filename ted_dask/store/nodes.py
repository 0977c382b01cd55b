"""Trees as a Parquet table: `id`, and `nodes: list<struct<label, size>>` in pre-order.

Kept columns stand beside those two.
"""

import numpy as np
import pyarrow as pa

from ted_dask.model.arrays import Array, arrow_numbers, numpy_int32, runs, text_buffers
from ted_dask.model.batch import Batch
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
    return np.diff(text_buffers(strings)[0])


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
