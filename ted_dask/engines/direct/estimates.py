"""The direct engine's time and memory. Both follow from the `Extent` of the work."""

from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines.direct.forests import Layout
from ted_dask.engines.direct.launch import MAX_WHOLE_LENGTH, table_lengths
from ted_dask.engines.plan import rates
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.costs import UNIT, Costs
from ted_dask.model.pair import Output
from ted_dask.model.weights import Weights

_RENAME_BYTES = 24  # for each two labels that a function prices
_DISTINCT_SHARE = 0.4  # of a tree's labels, among those of its tile
_ASKED_AGAIN = 4  # how often a sweep prices the same two spellings
_CACHED_ROW_BYTES = 40_000


class Extent(NamedTuple):
    """How much work there is. Each field is a number, or an array for many pairs."""

    cells: Any  # of all Zhang-Shasha tables
    entries: Any  # of the n x m table, if there is one
    working: Any  # entries in the rows that are kept besides
    lane_bytes: int
    renames: int = 0  # that are worked out from their spellings

    @classmethod
    def of(cls, layout: Layout, output: Output = Output.DISTANCE) -> "Extent":
        sides = layout.rows, layout.columns
        shorter, longer = sorted(int(walk.lengths.sum()) for walk in sides)
        cells, lane_bytes = float(shorter * longer), layout.lane.itemsize
        n, m = (len(walk.nodes) for walk in sides)
        renames = _spelled_renames(layout.weights, n, m)
        if layout.has_table or output is not Output.DISTANCE:
            return cls(cells, n * m, layout.kept_rows * m, lane_bytes, renames)
        row = int(layout.columns.lengths.sum())
        cells *= rates.UNCACHED_SLOWDOWN if row * lane_bytes > _CACHED_ROW_BYTES else 1
        return cls(cells, 0, layout.kept_rows * row, lane_bytes, renames)

    @property
    def seconds(self) -> Any:
        by_byte = rates.CELL * self.cells + rates.ENTRY * self.entries
        pricing = rates.SPELLED_RENAME * self.renames
        return rates.DIRECT_CALL + self.lane_bytes * by_byte + pricing

    @property
    def memory(self) -> int:
        return int(self.lane_bytes * (self.entries + self.working))


def _spelled_renames(weights: Weights, n: int, m: int) -> int:
    """How many renames a sweep works out as it goes."""
    labels = len(weights.delete) * len(weights.insert)
    return min(n * m, _ASKED_AGAIN * labels) if weights.is_spelled else 0


def most_memory(n: int, m: int, costs: Costs) -> int:
    """The memory of the worst shapes with n and m nodes, for a job that has not seen the trees."""
    lane_bytes, entries = 8, int(n) * int(m)
    if costs.whole:
        most = (costs.values["delete"][-1] + costs.values["insert"][-1]) * min(n, m)
        lane_bytes = 2 if most < 2**16 else 4 if most < 2**31 else 8
    renames = _RENAME_BYTES * entries * callable(costs.rename)
    return Extent(0, entries, entries, lane_bytes).memory + renames


def tree_work(batch: Batch, costs: Costs = UNIT) -> Array:
    """A figure for each tree: in a large tile, a pair takes their product in seconds.

    How much a tile shares depends on all its trees. What one tree can tell is how often a node
    repeats the label before it: trees of few labels, such as RNA, have many equal parts.
    All costs but text count as unit costs.
    """
    if not len(batch):
        return np.zeros(0)
    lengths = table_lengths(batch.packed).mean(axis=1)
    is_repeat = np.append(False, batch.codes[1:] == batch.codes[:-1])
    is_repeat[batch.offsets[:-1]] = False
    repeats = np.add.reduceat(is_repeat, batch.offsets[:-1], dtype=np.int64) / batch.node_counts
    figures: Array = _work(lengths) * (1 - rates.REPEAT_SAVING * repeats)
    return _text_work(figures, batch.node_counts) if costs.is_text else figures


def most_work(nodes: int) -> float:
    """The most that `tree_work` can be, for any shape."""
    return float(_work(np.array(nodes**2.0 / 2 + 1)))


def least_work(nodes: Any, is_text: bool = False) -> Any:
    """`tree_work` for trees of which only the size is known. Nearly every shape takes longer."""
    work = (1.5 * nodes + rates.TREE_POSITIONS) * rates.TILED_CELL**0.5
    return _text_work(work, nodes) if is_text else work


def _text_work(work: Any, nodes: Any) -> Any:
    pricing = rates.TABLED_RENAME * (_DISTINCT_SHARE * nodes) ** 2
    return np.sqrt(rates.TEXT_SLOWDOWN * work**2 + pricing)


def _work(lengths: Array) -> Array:
    slowdown = np.where(lengths > MAX_WHOLE_LENGTH, rates.LONG_TREE_SLOWDOWN, 1)
    figures: Array = (lengths + rates.TREE_POSITIONS) * slowdown * rates.TILED_CELL**0.5
    return figures
