"""Parquet files as bytes, with checksums written and verified."""

import hashlib
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ted_dask.model.arrays import Array
from ted_dask.model.errors import DamagedError
from ted_dask.store.folder import Folder


def encode(table: pa.Table, **options: Any) -> memoryview:
    """One Parquet file. `options` go to `pyarrow.parquet.write_table`."""
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, **{"compression": "zstd", **options}, write_page_checksum=True)
    return memoryview(sink.getvalue())


def decode(data: bytes, where: str, **options: Any) -> pa.Table:
    """The table in a Parquet file. `options` go to `pyarrow.parquet.ParquetFile`."""
    try:
        file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True, **options)
        return file.read(use_threads=False)
    except MemoryError:
        raise
    except (OSError, pa.ArrowException, UnicodeDecodeError) as error:
        raise DamagedError(f"{where} is damaged: {str(error).strip()}") from None


def numpy_column(column: pa.ChunkedArray) -> Array:
    """A decoded column of int64 or float64, read-only. `to_numpy` would import pandas."""
    kind = np.float64 if pa.types.is_floating(column.type) else np.int64
    chunks = [
        np.frombuffer(c.buffers()[1], kind, len(c), 8 * c.offset) for c in column.chunks if len(c)
    ]
    return chunks[0] if len(chunks) == 1 else np.concatenate([np.zeros(0, kind), *chunks])


def digest(data: bytes | memoryview) -> str:
    """A checksum of a whole file, as page checksums leave out headers and the footer."""
    return hashlib.sha256(data).hexdigest()[:32]


def read_checked(folder: Folder, name: str, expected: str | None, advice: str) -> bytes:
    """A stored file's bytes, which must have the digest `expected` if that is known."""
    try:
        data = folder.read(name)
    except FileNotFoundError:
        raise DamagedError(f"{folder.url_of(name)} is missing; {advice}") from None
    if expected is not None and digest(data) != expected:
        raise DamagedError(f"{folder.url_of(name)} is damaged (wrong checksum); {advice}")
    return data
