"""One pair of forests: their similarity, or that of every pair of their subtrees."""

from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines.direct.kernels.sweep import INNER_MATCHES, SUBTREES
from ted_dask.engines.direct.kernels.walk import Walk
from ted_dask.engines.direct.lanes import LANE_TYPES, lane_ranks
from ted_dask.engines.direct.launch import (
    MAX_WHOLE_LENGTH,
    Carried,
    is_better_mirrored,
    live_rows_for,
    paths_only,
    run_pair,
    table_lengths,
    walk_of,
)
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Packed
from ted_dask.model.tree import Forest
from ted_dask.model.weights import Weights

# Working memory up to this many entries is no reason to cut the columns into packs.
_FEW_ENTRIES = 2**22
# Packs, which fit the cache, repay their table once a column is in this many of the tables.
_MAX_REPEATS = 12
# Nor do they repay a table of more entries than this, if the pair can be a wavefront.
MANY_ENTRIES = 2**28
# A wavefront keeps a row for each two levels of the row tree.
_MOST_LEVELS = 128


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
    kept_rows: int  # how many rows the sweep keeps at once
    is_shallow: bool  # whether it could be a wavefront instead
    is_transposed: bool  # whether the rows are the right tree

    @classmethod
    def of(cls, left: Forest, right: Forest, weights: Weights) -> "Layout":
        lane, sides = lane_type(left, right, weights), (Packed.of(left), Packed.of(right))
        mirrored = is_better_mirrored(*map(table_lengths, sides))
        rows, columns = (walk_of(side, mirrored) for side in sides)
        shorter, longer = sorted(int(walk.lengths.sum()) for walk in (rows, columns))
        # Long rows use vectors best, until they outgrow the cache.
        length = shorter if longer > MAX_WHOLE_LENGTH else longer
        if is_transposed := bool(length != columns.lengths.sum()):
            rows, columns, weights = columns, rows, weights.transposed()
        stretch, _, live_rows = live_rows_for(rows, length * lane.itemsize)
        n, m, kept = len(rows.nodes), len(columns.nodes), stretch + live_rows
        is_smaller_cut = kept * length > max((n + kept) * m, _FEW_ENTRIES)
        is_faster_cut = length > max(_MAX_REPEATS * m, MAX_WHOLE_LENGTH)
        is_shallow = not is_faster_cut or n * m > MANY_ENTRIES
        is_shallow = bool(is_shallow and rows.levels.max() < _MOST_LEVELS)
        has_table = is_smaller_cut or is_faster_cut
        return cls(rows, columns, weights, lane, has_table, kept, is_shallow, is_transposed)

    def similarity(self) -> int:
        carried, shape = Carried(), (len(self.rows.nodes), len(self.columns.nodes))
        if self.has_table:
            carried = Carried(np.empty(shape, self.lane), INNER_MATCHES)
        return run_pair(self.rows, self.columns, self.weights, self.lane, carried)


def similarity(left: Forest, right: Forest, weights: Weights) -> int:
    """The weight of the best mapping between two non-empty forests."""
    return Layout.of(left, right, weights).similarity()


def subtree_similarities(left: Forest, right: Forest, weights: Weights) -> Array:
    """The similarity of each left subtree to each right one, in pre-order and the lane type."""
    n, m = len(left.sizes), len(right.sizes)
    table = np.empty((n, m), lane_type(left, right, weights))
    fill(left, right, weights, table, np.ones(n, bool), np.ones(m, bool))
    return table


def fill(
    left: Forest, right: Forest, weights: Weights, table: Array, rows: Array, columns: Array
) -> None:
    """Complete a table of subtree similarities where the masks `rows` and `columns` meet.

    A mask that holds a node holds its ancestors. All other entries are given, and the table's
    integer type holds them all. Its rows are contiguous.
    """
    if not table.shape == (len(left.sizes), len(right.sizes)) == rows.shape + columns.shape:
        raise ValueError(f"a table of shape {table.shape} does not fit its forests and masks")
    lane = next(lane for lane in LANE_TYPES if lane.itemsize == table.itemsize)
    sides = (Packed.of(left), rows), (Packed.of(right), columns)
    mirrored = is_better_mirrored(*(table_lengths(*side) for side in sides))
    row_walk, column_walk = (walk_of(trees, mirrored, wanted, True) for trees, wanted in sides)
    run_pair(paths_only(row_walk), column_walk, weights, lane, Carried(table.view(lane), SUBTREES))
