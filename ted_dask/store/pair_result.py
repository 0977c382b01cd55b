"""The folder that `ted-dask distance -o` writes: one distance, and perhaps the subtree table."""

from typing import Any

import numpy as np
import pyarrow as pa

from ted_dask.model.arrays import Array, arrow_numbers, arrow_strings
from ted_dask.model.errors import InputError
from ted_dask.model.pair import Pair
from ted_dask.store.checksums import encode
from ted_dask.store.folder import WORK, Folder
from ted_dask.store.lock import Lease
from ted_dask.store.metadata import load_record, refuse_if_occupied, save_record

_RECORD, _KIND = "run.json", "distance"
_DISTANCE, _SUBTREES, _CHECKPOINTS = "distance.parquet", "subtrees", f"{WORK}/pair"
_ENTRIES_PER_FILE = 1 << 22


def checkpoints(folder: Folder) -> Folder:
    return folder.child(_CHECKPOINTS)


def check_folder(folder: Folder, job: dict[str, Any], overwrite: bool) -> dict[str, Any] | None:
    """The record of an earlier run of this `job`, if it is to be used. Refuses other content."""
    record = load_record(folder, _RECORD, _KIND)
    if record is None:
        refuse_if_occupied(folder, _KIND)
    if record is None or overwrite:
        return None
    if differences := [name for name, value in job.items() if record["job"].get(name) != value]:
        raise InputError(
            f"{folder} holds a distance that differs in {' and in '.join(differences)}; "
            "choose another folder, or add --overwrite"
        )
    return record


def begin(folder: Folder, job: dict[str, Any], overwrite: bool) -> dict[str, Any]:
    record = check_folder(folder, job, overwrite)
    if record is None:
        record = {"job": job, "state": "running"}
        if overwrite:
            folder.remove(_CHECKPOINTS)
        save_record(folder, _RECORD, _KIND, record)
    if record["state"] != "done":
        # Another number of workers may cut the table into other files.
        folder.remove(_SUBTREES)
        folder.remove(_DISTANCE)
    return record


def write_rows(lease: Lease, pair: Pair, first_row: int, similarities: Array) -> None:
    """Store rows of the subtree table: left and right node in pre-order, and their distance."""
    width = similarities.shape[1]
    step = max(_ENTRIES_PER_FILE // width, 1)
    for start in range(0, len(similarities), step):
        first = first_row + start
        distances = pair.subtree_distances(similarities[start : start + step], first)
        columns = {
            "left": np.arange(first, first + len(distances), dtype=np.int32).repeat(width),
            "right": np.tile(np.arange(width, dtype=np.int32), len(distances)),
            "distance": distances.ravel(),
        }
        table = pa.Table.from_arrays(list(map(arrow_numbers, columns.values())), list(columns))
        steps = dict.fromkeys(("left", "right"), "DELTA_BINARY_PACKED")
        data = encode(table, use_dictionary=["distance"], column_encoding=steps)
        lease.check()
        lease.folder.write(f"{_SUBTREES}/{first:010}.parquet", data)


def finish(
    folder: Folder,
    record: dict[str, Any],
    ids: tuple[str, str],
    distance: float | None,
    whole: bool,
) -> dict[str, Any]:
    """Store the distance; a null stands for one over the limit."""
    value = pa.array([distance], pa.int64() if whole else pa.float64())
    columns = [arrow_strings(ids[:1]), arrow_strings(ids[1:]), value]
    table = pa.Table.from_arrays(columns, ["left_id", "right_id", "distance"])
    folder.write(_DISTANCE, encode(table), durable=True)
    record = {**record, "state": "done", "distance": distance}
    save_record(folder, _RECORD, _KIND, record)
    return record
