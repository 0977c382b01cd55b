"""A result's rows with their trees' ids and sizes at hand."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ted_dask.export.normalizations import NORMALIZATIONS
from ted_dask.model.arrays import Array
from ted_dask.model.errors import InputError, TooLargeError
from ted_dask.model.memory import machine_memory, size
from ted_dask.store.result import Result

# Rows handled at a time, so that memory does not follow the size of a part.
SLICE_ROWS = 1 << 17
# Whoever asked for a table needs room to use it.
USABLE_SHARE = 0.5


@dataclass(frozen=True)
class TreeList:
    """The trees of one side, by row."""

    ids: pa.Array
    sizes: Array

    @classmethod
    def of(cls, table: pa.Table) -> "TreeList":
        return cls(table["id"].cast(pa.large_string()).combine_chunks(), table["size"].to_numpy())

    def __len__(self) -> int:
        return len(self.sizes)


@dataclass(frozen=True)
class View:
    result: Result
    left: TreeList
    right: TreeList
    normalize: str | None

    @classmethod
    def of(cls, result: Result, normalize: str | None) -> "View":
        if normalize not in (None, *NORMALIZATIONS):
            names = ", ".join(NORMALIZATIONS)
            raise InputError(f"there is no normalization {normalize!r}; choose from {names}")
        left = TreeList.of(result.trees())
        right = left if result.settings.against is None else TreeList.of(result.against_trees())
        return cls(result, left, right, normalize)

    @property
    def is_self_join(self) -> bool:
        return self.result.settings.against is None

    @property
    def gaps(self) -> str | None:
        """Why some pairs of a left and a right tree may have no row; None if all have one."""
        settings = self.result.settings
        reasons = {
            "it was run with --paired": settings.paired,
            "it was run with --max-distance": settings.max_distance is not None,
            "it was run with --top-k": settings.top_k is not None,
            "it was run with --distinct": settings.distinct,
            "it is unfinished": not self.result.finished,
        }
        return next((reason for reason, applies in reasons.items() if applies), None)

    def slices(self) -> Iterator[pa.Table]:
        """The stored rows, a few at a time."""
        for part in self.result.parts():
            rows = part.read()
            for start in range(0, len(rows), SLICE_ROWS):
                yield rows.slice(start, SLICE_ROWS)

    def entries(self, rows: pa.Table) -> tuple[Array, Array, Array]:
        """Left rows, right rows and distances, normalized if that was asked for."""
        left, right, distance = (rows[name].to_numpy() for name in ("left", "right", "distance"))
        if self.normalize:
            scale = NORMALIZATIONS[self.normalize].apply
            distance = scale(distance, self.left.sizes[left], self.right.sizes[right])
        return left, right, distance

    def with_ids(self, rows: pa.Table) -> pa.Table:
        columns = {
            "left": rows["left"],
            "right": rows["right"],
            "left_id": self.left.ids.take(rows["left"].combine_chunks()),
            "right_id": self.right.ids.take(rows["right"].combine_chunks()),
            "distance": rows["distance"],
        }
        if self.normalize:
            columns["normalized"] = pa.array(self.entries(rows)[2], pa.float64())
        return pa.table(columns)

    def no_rows(self) -> pa.Table:
        return self.with_ids(self.result.schema.empty_table())

    def row_count(self) -> int:
        return sum(part.rows or len(part.read()) for part in self.result.parts())

    def table(self, copies: int) -> pa.Table:
        """Every row with its ids, if memory has room for so many `copies`."""
        count = self.row_count()
        id_bytes = sum(side.ids.nbytes / max(len(side), 1) for side in (self.left, self.right))
        row_bytes = id_bytes + np.dtype(np.int64).itemsize * (4 if self.normalize else 3)
        check_fits(copies * count * row_bytes, f"a table of {count:,} pairs")
        return pa.concat_tables([self.no_rows(), *map(self.with_ids, self.slices())])


def check_fits(needed: float, what: str) -> None:
    usable = USABLE_SHARE * machine_memory()
    if needed > usable:
        raise TooLargeError(
            f"{what} needs {size(needed)}, but only {size(usable)} of this machine's memory may "
            'go to it; export to .csv, or use read_pairs(out, to="dask"), which both stream'
        )
