"""One side of a computation, and the call into the sweep."""

from typing import Any, NamedTuple

import numpy as np

from ted_dask.kernels.direct.sweep import NOTHING, SPARE_ROWS, Schedule, Space, sweep
from ted_dask.kernels.direct.walk import Walk, walk
from ted_dask.kernels.simd.cpu import VECTOR_BYTES
from ted_dask.model.arrays import Array, for_kernel, offsets_of, ranges
from ted_dask.model.batch import Batch
from ted_dask.model.tree import Forest
from ted_dask.model.weights import Weights

# A long row of this size keeps the sweep's working set in the first-level cache.
PACK_BYTES = 2048
# The match rows of a stretch should fit the second-level cache.
STRETCH_BYTES = 2**18
MIN_STRETCH = 16
# A forest whose tables are longer than this in all is not packed with others.
MAX_WHOLE_LENGTH = 8192


class Side(NamedTuple):
    """Non-empty forests laid end to end."""

    offsets: Array
    sizes: Array
    codes: Array
    wanted: Array

    @classmethod
    def of(cls, trees: Batch | Forest, wanted: Array | None = None) -> "Side":
        count = len(trees.sizes)
        offsets = trees.offsets if isinstance(trees, Batch) else np.array([0, count])
        return cls(
            for_kernel(offsets, np.int64),
            for_kernel(trees.sizes, np.int32),
            for_kernel(trees.codes, np.int32),
            np.ones(count, bool) if wanted is None else for_kernel(wanted, bool),
        )

    def take(self, forests: Array) -> "Side":
        counts = self.offsets[forests + 1] - self.offsets[forests]
        nodes = ranges(self.offsets[forests], counts)
        return Side(offsets_of(counts), self.sizes[nodes], self.codes[nodes], self.wanted[nodes])

    def lengths(self) -> Array:
        """By forest, the summed length of its tables: plain, then mirrored."""
        walks = (self.walk(mirrored) for mirrored in (False, True))
        return np.column_stack([np.add.reduceat(w.tables[:, 2], w.first_table[:-1]) for w in walks])

    def walk(self, mirrored: bool, leaf_tables: bool = False) -> Walk:
        return walk(*self, bool(mirrored), leaf_tables)


def paths_only(rows: Walk) -> Walk:
    """One forest's rows with the outermost table cut to the first tree, which is all its path."""
    rows.tables[-1, 1] = np.flatnonzero(rows.levels == 0)[-1] + 1
    return rows


def writable(weights: Weights) -> Weights:
    """The weights in the one form that kernels are compiled for; Dask hands over read-only ones."""
    arrays: list[Any] = [for_kernel(array) for array in weights[:-2]]
    return Weights._make([*arrays, int(weights.scale), bool(weights.whole)])


def cuts(lengths: Array, limit: int) -> Array:
    """Bounds of consecutive runs whose lengths sum to at most `limit`, or that are one item."""
    ends = offsets_of(lengths)
    bounds = [0]
    while (first := bounds[-1]) < len(lengths):
        bounds.append(max(int(ends.searchsorted(ends[first] + limit, "right")) - 1, first + 1))
    return np.array(bounds)


class Carried(NamedTuple):
    """What outlasts a pack; `Space` describes each. The table's rows must be contiguous."""

    table: Array | None = None
    holds: int = NOTHING
    before: Array | None = None
    above: Array | None = None


def live_rows_for(rows: Walk, row_bytes: int) -> tuple[int, int, int]:
    """The sweep's stretch, its rows a level, and all the table rows that it then keeps.

    Short stretches need few match rows, but leave a table open for each level.
    """
    nodes, levels = int(np.diff(rows.offsets).max()), int(rows.levels.max()) + 1
    stretch = max(STRETCH_BYTES // row_bytes, MIN_STRETCH)
    if stretch + levels * (levels + 1) // 2 >= nodes:
        return nodes, 0, SPARE_ROWS + levels
    return stretch, levels + 1, 1 + levels * (levels + 1)


def run(
    rows: Walk,
    columns: Walk,
    weights: Weights,
    schedule: Schedule,
    lane: np.dtype[Any],
    out: Array,
    carried: Carried = Carried(),  # noqa: B008 (immutable)
) -> None:
    """Find the sweep its memory and run it."""
    ends = offsets_of(columns.tables[:, 2])
    longest = int((ends[schedule.packs[:, 1]] - ends[schedule.packs[:, 0]]).max())
    stride = longest + 2 * VECTOR_BYTES // lane.itemsize
    stretch, rows_per_level, live_rows = live_rows_for(rows, stride * lane.itemsize)
    flat = none = np.empty(0, lane)
    table_stride = 0
    if (table := carried.table) is not None:
        table_stride = table.strides[0] // lane.itemsize
        extent = (len(table) - 1) * table_stride + table.shape[1]
        flat = np.lib.stride_tricks.as_strided(table, (extent,), (lane.itemsize,), writeable=True)
    space = Space(
        _aligned(live_rows * stride, lane),
        stretch,
        rows_per_level,
        _aligned((stretch + 1) * stride, lane),
        np.empty(int(np.diff(rows.offsets).max()), np.int64),
        flat,
        table_stride,
        carried.holds,
        none if carried.before is None else carried.before,
        none if carried.above is None else carried.above,
    )
    sweep(rows, columns, writable(weights), schedule, space, out)


def run_pair(
    rows: Walk, columns: Walk, weights: Weights, lane: np.dtype[Any], carried: Carried
) -> int:
    """One forest against another. Returns the similarity of their outermost tables."""
    lengths = columns.tables[:, 2]
    bounds = cuts(lengths, PACK_BYTES // lane.itemsize if carried.holds else lengths.sum())
    packs = np.zeros((len(bounds) - 1, 4), np.int64)
    packs[:, 0], packs[:, 1], packs[:, 3] = bounds[:-1], bounds[1:], 1
    slots = np.full(len(lengths), -1)
    slots[-1] = 0
    only, out = np.zeros(1, np.int64), np.zeros(1, np.int64)
    run(rows, columns, weights, Schedule(packs, only, only, slots), lane, out, carried)
    return int(out[0])


def _aligned(count: int, lane: np.dtype[Any]) -> Array:
    # NumPy asks for huge pages, which Numba's allocator does not.
    block = np.empty(count + VECTOR_BYTES, lane)
    skip = -block.ctypes.data % VECTOR_BYTES // lane.itemsize
    return block[skip : skip + count]
