"""The direct engine's time and memory. Both follow from the `Extent` of the work."""

from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines import rates
from ted_dask.engines.direct.forests import Layout
from ted_dask.engines.direct.launch import MAX_WHOLE_LENGTH, table_lengths
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs
from ted_dask.model.pair import Output

_RENAME_BYTES = 24  # for each two labels that a function prices


class Extent(NamedTuple):
    """How much work there is. Each field is a number, or an array for many pairs."""

    cells: Any  # of all Zhang-Shasha tables
    entries: Any  # of the n x m table, if there is one
    working: Any  # entries in the rows that are kept besides
    lane_bytes: int

    @classmethod
    def of(cls, layout: Layout, output: Output = Output.DISTANCE) -> "Extent":
        sides = layout.rows, layout.columns
        shorter, longer = sorted(int(walk.lengths.sum()) for walk in sides)
        cells, lane_bytes = float(shorter * longer), layout.lane.itemsize
        if layout.has_table or output is not Output.DISTANCE:
            n, m = (len(walk.nodes) for walk in sides)
            return cls(cells, n * m, layout.kept_rows * m, lane_bytes)
        cells *= rates.UNCACHED_SLOWDOWN if shorter > MAX_WHOLE_LENGTH else 1
        return cls(cells, 0, layout.kept_rows * int(layout.columns.lengths.sum()), lane_bytes)

    @property
    def seconds(self) -> Any:
        by_byte = rates.CELL * self.cells + rates.ENTRY * self.entries
        return rates.DIRECT_CALL + self.lane_bytes * by_byte

    @property
    def memory(self) -> int:
        return int(self.lane_bytes * (self.entries + self.working))


def most_memory(n: int, m: int, costs: Costs) -> int:
    """The memory of the worst shapes with n and m nodes, for a job that has not seen the trees."""
    lane_bytes, entries = 8, int(n) * int(m)
    if costs.whole:
        most = (costs.values["delete"][-1] + costs.values["insert"][-1]) * min(n, m)
        lane_bytes = 2 if most < 2**16 else 4 if most < 2**31 else 8
    renames = _RENAME_BYTES * entries * callable(costs.rename)
    return Extent(0, entries, entries, lane_bytes).memory + renames


def tree_work(batch: Batch) -> Array:
    """A figure for each tree: in a tile, at unit cost, a pair takes their product in seconds."""
    if not len(batch):
        return np.zeros(0)
    lengths = table_lengths(batch.packed).mean(axis=1)
    # Past 127 nodes, unit costs need lanes of two bytes.
    is_wider = [lengths > MAX_WHOLE_LENGTH, batch.node_counts > 127]
    slowdown = np.select(is_wider, [2 * rates.UNCACHED_SLOWDOWN, 2], 1)
    figures: Array = (lengths + 4) * np.sqrt(rates.CELL * slowdown)
    return figures


def most_work(node_counts: Array) -> Array:
    """The most that `tree_work` can be, for any shape."""
    figures: Array = (node_counts**2.0 / 2 + 4) * np.sqrt(2 * rates.UNCACHED_SLOWDOWN * rates.CELL)
    return figures


def listed_seconds(in_tiles: Any) -> Any:
    """For a pair from a list, which would take `in_tiles` seconds in a tile."""
    return rates.LISTED_PAIR + rates.LISTED_SLOWDOWN * in_tiles
