"""Walks of the two sides, the sweep's working memory, and the call into it."""

from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines.direct.kernels.sweep import (
    NOTHING,
    SPARE_ROWS,
    Borders,
    Schedule,
    Space,
    sweep,
)
from ted_dask.engines.direct.kernels.walk import Walk, summed_lengths, walk
from ted_dask.jit.cpu import VECTOR_BYTES
from ted_dask.model.arrays import Array, for_kernel, offsets_of, run_bounds
from ted_dask.model.batch import Packed
from ted_dask.model.weights import Weights

# A long row of this size keeps the sweep's working set in the first-level cache.
PACK_BYTES = 2048
# The match rows of a stretch should fit the second-level cache.
STRETCH_BYTES = 2**18
MIN_STRETCH = 16
# A forest whose tables are longer than this in all is not packed with others.
MAX_WHOLE_LENGTH = 8192
PLAIN, MIRRORED = 0, 1  # the columns of `table_lengths`


def walk_of(
    trees: Packed, mirrored: int, wanted: Array | None = None, leaf_tables: bool = False
) -> Walk:
    """Non-empty forests as the sweep visits them. By default every node is wanted."""
    wanted = np.ones(len(trees.sizes), bool) if wanted is None else for_kernel(wanted, bool)
    return walk(trees, wanted, bool(mirrored), leaf_tables)


def table_lengths(trees: Packed, wanted: Array | None = None) -> Array:
    """By forest and direction, the summed length of its tables."""
    if wanted is None and len(trees.offsets) > 2:  # a lone pair need not load another kernel
        return summed_lengths(trees)
    walks = (walk_of(trees, direction, wanted) for direction in (PLAIN, MIRRORED))
    return np.array([np.add.reduceat(w.lengths, w.first_table[:-1]) for w in walks]).T


def is_better_mirrored(rows: Array, columns: Array) -> bool:
    """Given two forests' `table_lengths`, whether mirroring both leaves fewer cells."""
    plain, mirrored = (rows.astype(float) * columns).ravel()
    return bool(mirrored < plain)


def paths_only(rows: Walk) -> Walk:
    """One forest's rows with the outermost table cut to the first tree, which is all its path."""
    rows.stops[-1] = np.flatnonzero(rows.levels == 0)[-1] + 1
    return rows


def writable(weights: Weights) -> Weights:
    """The weights in the one form that kernels are compiled for; Dask hands over read-only ones."""
    arrays: list[Any] = [a if a.flags.carray else for_kernel(a) for a in weights[:-2]]
    return Weights._make([*arrays, int(weights.scale), bool(weights.whole)])


class Carried(NamedTuple):
    """What outlasts a pack; `Space` describes each. The table's rows must be contiguous."""

    table: Array | None = None
    holds: int = NOTHING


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
    ends = offsets_of(columns.lengths)
    longest = int((ends[schedule.stop_tables] - ends[schedule.first_tables]).max())
    stride = longest + 2 * VECTOR_BYTES // lane.itemsize
    stretch, rows_per_level, live_rows = live_rows_for(rows, stride * lane.itemsize)
    flat = none = np.empty(0, lane)
    no_places = np.empty(0, np.int64)
    table_stride = 0
    if (table := carried.table) is not None:
        table_stride = table.strides[0] // lane.itemsize
        extent = (len(table) - 1) * table_stride + table.shape[1]
        flat = np.lib.stride_tricks.as_strided(table, (extent,), (lane.itemsize,), writeable=True)
    space = Space(
        aligned(live_rows * stride, lane),
        stretch,
        rows_per_level,
        aligned((stretch + 1) * stride, lane),
        np.empty(int(np.diff(rows.offsets).max()), np.int64),
        flat,
        table_stride,
        carried.holds,
        Borders(no_places, no_places, none, no_places, none, none),
    )
    sweep(rows, columns, writable(weights), schedule, space, out)


def run_pair(
    rows: Walk, columns: Walk, weights: Weights, lane: np.dtype[Any], carried: Carried
) -> int:
    """One forest against another. Returns the similarity of their outermost tables."""
    lengths = columns.lengths
    bounds = run_bounds((lengths, PACK_BYTES // lane.itemsize if carried.holds else np.inf))
    targets, entries = np.full(len(lengths), -1), np.zeros(len(bounds) - 1, np.int64)
    targets[-1] = 0
    only, out = np.zeros(1, np.int64), np.zeros(1, np.int64)
    schedule = Schedule(bounds[:-1], bounds[1:], entries, entries + 1, only, only, targets)
    run(rows, columns, weights, schedule, lane, out, carried)
    return int(out[0])


def aligned(count: int, lane: np.dtype[Any]) -> Array:
    # NumPy asks for huge pages, which Numba's allocator does not.
    block = np.empty(count + VECTOR_BYTES, lane)
    skip = -block.ctypes.data % VECTOR_BYTES // lane.itemsize
    return block[skip : skip + count]
