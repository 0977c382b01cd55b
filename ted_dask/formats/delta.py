"""Delta tables. The `deltalake` package reads the log, which says what files and rows are live."""

import os
import posixpath
from collections.abc import Callable
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

import numpy as np

from ted_dask.formats.access.urls import is_url, plain, shown
from ted_dask.formats.sources import Source
from ted_dask.model.errors import InputError

LOG = "_delta_log"
# With these, a data file and its deletion vector still say all that there is to know of its rows.
_FEATURES = {"columnMapping", "deletionVectors", "timestampNtz", "typeWidening", "v2Checkpoint"}
_FEATURES |= {"typeWidening-preview", "vacuumProtocolCheck", "variantType", "variantType-preview"}


def live_files(root: str, describe: Callable[[str], Source | None]) -> list[Source]:
    """Of the current version. `describe` gets each file's path in the table, or else its URL."""
    import pyarrow as pa

    try:
        import deltalake
    except ImportError:
        raise InputError(
            f"{shown(root)} is a Delta table, which needs the package deltalake: "
            "pip install 'ted-dask[delta]'"
        ) from None
    try:
        table = deltalake.DeltaTable(plain(root), storage_options=_storage_options(root))
        features = set(table.protocol().reader_features or ())
        _refuse_unread(root, features, table.metadata().configuration)
        actions = pa.table(table.get_add_actions())
        vectors = pa.table(table.deletion_vectors()) if "deletionVectors" in features else None
    except (deltalake.exceptions.DeltaError, OSError) as error:
        raise InputError(f"the Delta table {shown(root)} cannot be read: {error}") from None
    deleted = {} if vectors is None else _deleted_rows(vectors)
    paths = [unquote(path) for path in actions["path"].to_pylist()]
    is_partitioned = "partition" in actions.column_names
    partitions = actions["partition"].to_pylist() if is_partitioned else [{}] * len(paths)
    files = []
    for path, values in zip(paths, partitions, strict=True):
        if file := describe(path):
            partition = tuple((name, _as_text(value)) for name, value in values.items())
            named_alike = deleted.get(posixpath.basename(path), {}).items()
            dead = next((rows for url, rows in named_alike if url.endswith(path)), b"")
            files.append(replace(file, stated_partition=partition, deleted=dead))
    return files


def _as_text(value: object) -> str | None:
    return None if value is None else str(value)


def _storage_options(root: str) -> dict[str, str] | None:
    """Unlike s3fs, deltalake must be told that an endpoint with no TLS is meant."""
    is_plain = is_url(root) and os.environ.get("AWS_ENDPOINT_URL", "").startswith("http://")
    return {"allow_http": "true"} if is_plain else None


def _refuse_unread(root: str, features: set[str], settings: dict[str, str]) -> None:
    unread = sorted(features - _FEATURES)
    unread += ["column mapping"] * (settings.get("delta.columnMapping.mode", "none") != "none")
    if unread:
        raise InputError(
            f"the Delta table {shown(root)} uses {', '.join(unread)}, which is not read; "
            "write its rows to Parquet, or give td.pairs a frame of them"
        )


def _deleted_rows(vectors: Any) -> dict[str, dict[str, bytes]]:
    """By file name and then URL, a bit for each row."""
    deleted: dict[str, dict[str, bytes]] = {}
    for url, is_live in zip(vectors["filepath"], vectors["selection_vector"], strict=True):
        url, is_dead = unquote(url.as_py()), ~is_live.values.to_numpy(zero_copy_only=False)
        deleted.setdefault(posixpath.basename(url), {})[url] = np.packbits(is_dead).tobytes()
    return deleted
