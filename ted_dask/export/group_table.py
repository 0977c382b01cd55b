"""Each row's id, group and kept columns, as a file."""

import os
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ted_dask.export.delimited import SEPARATORS, Cellmaker, write_lines
from ted_dask.export.view import SLICE_ROWS, TreeList
from ted_dask.model.arrays import Array, arrow_numbers
from ted_dask.model.errors import InputError

ENDINGS = (*SEPARATORS, ".parquet")


def ending_of(file: str) -> str:
    ending = ".csv" if file == "-" else os.path.splitext(file)[1].lower()
    if ending not in ENDINGS:
        raise InputError(f"{file}: the name must end in one of {' '.join(ENDINGS)}, or be -")
    return ending


def write_groups(trees: TreeList, groups: Array, ending: str, stream: BinaryIO) -> str | None:
    """Returns a note on anything in the file that differs from the result."""
    cells, ids, kept = Cellmaker(), trees.ids, trees.kept
    if ending in SEPARATORS:
        ids, kept = cells.of(ids, are_ids=True), {name: cells.of(kept[name]) for name in kept}
    columns = [arrow_numbers(np.arange(len(groups))), ids, arrow_numbers(groups), *kept.values()]
    table = pa.Table.from_arrays(columns, ["row", "id", "group", *kept])
    if ending in SEPARATORS:
        slices = (table.slice(start, SLICE_ROWS) for start in range(0, len(table), SLICE_ROWS))
        write_lines(stream, SEPARATORS[ending], table.column_names, slices)
    else:
        pq.write_table(table, stream, compression="zstd", store_schema=False)
    return cells.note
