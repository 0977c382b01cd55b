"""One pair of forests: their similarity, or that of every pair of their subtrees."""

from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines.direct.lanes import LANE_TYPES, lane_ranks
from ted_dask.engines.direct.launch import (
    MAX_WHOLE_LENGTH,
    Carried,
    Side,
    live_rows_for,
    paths_only,
    run_pair,
)
from ted_dask.kernels.direct.sweep import INNER_MATCHES, SUBTREES
from ted_dask.kernels.direct.walk import Walk
from ted_dask.model.arrays import Array
from ted_dask.model.tree import Forest
from ted_dask.model.weights import Weights

# Working memory up to this many entries is no reason to cut the columns into packs.
_FEW_ENTRIES = 2**22
# Packs, which fit the cache, repay their table once a column is in this many of the tables.
_MAX_REPEATS = 12


def lane_type(left: Forest, right: Forest, weights: Weights) -> np.dtype[Any]:
    """The narrowest type that holds every similarity between parts of two non-empty forests."""
    sides = ((left, weights), (right, weights.transposed()))
    ranks = [lane_ranks(np.array([0, len(f.codes)]), f.codes, priced)[0] for f, priced in sides]
    return LANE_TYPES[int(min(ranks))]


class Layout(NamedTuple):
    """How one pair is swept."""

    rows: Walk
    columns: Walk
    weights: Weights  # from rows to columns
    lane: np.dtype[Any]
    has_table: bool  # whether the columns are cut into packs, which an n x m table joins
    memory: int  # in bytes

    @classmethod
    def of(cls, left: Forest, right: Forest, weights: Weights) -> "Layout":
        lane, sides = lane_type(left, right, weights), (Side.of(left), Side.of(right))
        mirrored = is_better_mirrored(*(side.lengths()[0] for side in sides))
        rows, columns = (side.walk(mirrored) for side in sides)
        shorter, longer = sorted(int(walk.tables[:, 2].sum()) for walk in (rows, columns))
        # Long rows use vectors best, until they outgrow the cache.
        length = shorter if longer > MAX_WHOLE_LENGTH else longer
        if length != columns.tables[:, 2].sum():
            rows, columns, weights = columns, rows, weights.transposed()
        stretch, _, live_rows = live_rows_for(rows, length * lane.itemsize)
        n, m = len(rows.nodes), len(columns.nodes)
        whole, cut = (stretch + live_rows) * length, (n + stretch + live_rows) * m
        has_table = whole > max(cut, _FEW_ENTRIES) or length > max(
            _MAX_REPEATS * m, MAX_WHOLE_LENGTH
        )
        return cls(
            rows, columns, weights, lane, has_table, (cut if has_table else whole) * lane.itemsize
        )


def similarity(left: Forest, right: Forest, weights: Weights) -> int:
    """The weight of the best mapping between two forests."""
    if not len(left.sizes) or not len(right.sizes):
        return 0
    rows, columns, weights, lane, has_table, _ = Layout.of(left, right, weights)
    carried = Carried()
    if has_table:
        carried = Carried(np.empty((len(rows.nodes), len(columns.nodes)), lane), INNER_MATCHES)
    return run_pair(rows, columns, weights, lane, carried)


def subtree_similarities(left: Forest, right: Forest, weights: Weights) -> Array:
    """The similarity of each left subtree to each right one, in pre-order and the lane type."""
    shape = len(left.sizes), len(right.sizes)
    table = np.empty(shape, lane_type(left, right, weights) if all(shape) else LANE_TYPES[0])
    fill(left, right, weights, table, np.ones(shape[0], bool), np.ones(shape[1], bool))
    return table


def fill(
    left: Forest, right: Forest, weights: Weights, table: Array, rows: Array, columns: Array
) -> None:
    """Complete a table of subtree similarities where the masks `rows` and `columns` meet.

    A mask that holds a node holds its ancestors. All other entries are given, and the table's
    type holds them all. A table of integers with contiguous rows is filled without a copy.
    """
    if (
        table.shape != (len(left.sizes), len(right.sizes))
        or table.shape != rows.shape + columns.shape
    ):
        raise ValueError(f"a table of shape {table.shape} does not fit its forests and masks")
    if not rows.any() or not columns.any():
        return
    lane = next((t for t in LANE_TYPES if t.itemsize == table.itemsize), None)
    in_place = table.dtype.kind in "iu" and table.strides[0] > 0 and table[0].flags.contiguous
    if lane is not None and in_place:
        working = table.view(lane)
    else:
        lane = lane_type(left, right, weights)
        with np.errstate(invalid="ignore"):  # the entries to be filled may hold anything
            working = table.astype(lane, order="C")
    row_side, column_side = Side.of(left, rows), Side.of(right, columns)
    mirrored = is_better_mirrored(row_side.lengths()[0], column_side.lengths()[0])
    row_walk, column_walk = (side.walk(mirrored, True) for side in (row_side, column_side))
    run_pair(paths_only(row_walk), column_walk, weights, lane, Carried(working, SUBTREES))
    if not np.may_share_memory(table, working):
        table[...] = working


def is_better_mirrored(row_lengths: Array, column_lengths: Array) -> bool:
    """Whether mirroring both sides, which keeps their similarity, leaves fewer table cells."""
    plain, mirrored = row_lengths.astype(float) * column_lengths
    return bool(mirrored < plain)
