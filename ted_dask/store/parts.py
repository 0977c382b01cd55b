"""The files under a result's `pairs/`. Each is the whole output of one task.

A file is named RUN-STEP-TASK.parquet. The pieces of a task that was split add +0, +1 and so on.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from ted_dask.model.arrays import Array, arrow_numbers
from ted_dask.model.errors import DamagedError
from ted_dask.store.checksums import decode, digest, encode, read_checked
from ted_dask.store.folder import Folder

_RECEIPT = b"ted-dask"
_ADVICE = "run `ted-dask status OUT --verify`, then the same command again"


def pairs_schema(distance: np.dtype[Any]) -> pa.Schema:
    kinds = {"left": pa.int64(), "right": pa.int64(), "distance": pa.from_numpy_dtype(distance)}
    return pa.schema([pa.field(name, kind, nullable=False) for name, kind in kinds.items()])


@dataclass(frozen=True)
class Part:
    """`digest` is None for a part of an unfinished run, which only page checksums protect."""

    folder: Folder
    name: str
    rows: int = 0
    bytes: int = 0
    digest: str | None = None
    counts: Mapping[str, int] = field(default_factory=dict, compare=False)

    @property
    def url(self) -> str:
        return self.folder.url_of(self.name)

    def read(self) -> pa.Table:
        data = read_checked(self.folder, self.name, self.digest, _ADVICE)
        return decode(data, self.url).replace_schema_metadata()

    def verified(self) -> "Part | None":
        """The part with its size, digest and counts filled in; None if it is damaged."""
        try:
            data = read_checked(self.folder, self.name, self.digest, _ADVICE)
            table = decode(data, self.url)
            receipt = json.loads((table.schema.metadata or {})[_RECEIPT])
            if receipt["content"] != _content_digest(self.name, table, receipt["counts"]):
                return None
        except (DamagedError, KeyError, ValueError):
            return None
        return Part(self.folder, self.name, len(table), len(data), digest(data), receipt["counts"])


def encode_part(
    name: str,
    columns: tuple[Array, Array, Array],
    distance: np.dtype[Any],
    counts: Mapping[str, int],
) -> memoryview:
    """Rows of left, right and distance, with a receipt that lets a later run adopt the file."""
    kinds = (np.dtype(np.int64), np.dtype(np.int64), distance)
    arrays = [
        arrow_numbers(column.astype(kind, copy=False))
        for column, kind in zip(columns, kinds, strict=True)
    ]
    table = pa.Table.from_arrays(arrays, schema=pairs_schema(distance))
    receipt = json.dumps({"counts": dict(counts), "content": _content_digest(name, table, counts)})
    packed = ["left", "right"]
    return encode(
        table.replace_schema_metadata({_RECEIPT: receipt}),
        column_encoding=dict.fromkeys(packed, "DELTA_BINARY_PACKED"),
        use_dictionary=["distance"],
    )


def _content_digest(name: str, table: pa.Table, counts: Mapping[str, int]) -> str:
    """Covers what page checksums do not: whose part it is, and what the footer makes of pages."""
    sums = [
        sum(_bit_sum(chunk) for chunk in column.chunks if len(chunk)) % 2**64
        for column in table.columns
    ]
    columns = [(column.name, str(column.type)) for column in table.schema]
    return digest(json.dumps([name, columns, len(table), sums, dict(counts)]).encode())


def _bit_sum(chunk: pa.Array) -> int:
    return int(np.frombuffer(chunk.buffers()[1], np.uint64, len(chunk), 8 * chunk.offset).sum())
