"""Distances between whole batches of trees. Each pack is prepared once and meets many rows."""

from typing import NamedTuple

import numpy as np

from ted_dask.engines.direct.forests import similarity
from ted_dask.engines.direct.lanes import LANE_TYPES, lane_ranks
from ted_dask.engines.direct.launch import (
    MAX_WHOLE_LENGTH,
    MIRRORED,
    PACK_BYTES,
    PLAIN,
    run,
    table_lengths,
    walk_of,
)
from ted_dask.kernels.direct.sweep import Schedule
from ted_dask.model.arrays import Array, offsets_of, run_bounds
from ted_dask.model.batch import Batch, Packed
from ted_dask.model.costs import Costs
from ted_dask.model.weights import Weights

# The rank of a tree that is too long for one pack: after every lane type's.
_LONG = len(LANE_TYPES)
# The rank of a tree that is solved pair by pair, as a long row for each node would waste memory.
_ALONE = -1
_MAX_ROW_NODES = 2**14
# Preparing a pack takes about as long as this many of its rows.
_PACKING_ROWS = 500
# Work is split until its table of rename costs has at most this many entries.
_MAX_RENAMES = 2**22


class _Priced(NamedTuple):
    """A batch as one side of a computation; `weights` have its codes on the left."""

    trees: Packed
    weights: Weights
    lengths: Array  # see `table_lengths`
    ranks: Array  # by tree: its place in `LANE_TYPES`, or else _LONG or _ALONE

    @classmethod
    def of(cls, batch: Batch, weights: Weights) -> "_Priced":
        lengths = table_lengths(batch.packed)
        ranks = lane_ranks(batch.offsets, batch.codes, weights)
        # Its partners choose whether a tree is mirrored, so both lengths count.
        ranks[(lengths.min(1) > MAX_WHOLE_LENGTH) | (lengths.max(1) > 4 * MAX_WHOLE_LENGTH)] = _LONG
        ranks[batch.node_counts > _MAX_ROW_NODES] = _ALONE
        return cls(batch.packed, weights, lengths, ranks)

    def by_leaning(self, chosen: Array) -> Array:
        trees = np.flatnonzero(chosen)
        return trees[np.argsort(_leaning(self.lengths[trees]), kind="stable")]

    def totals(self) -> Array:
        """By tree, the scaled cost of having none of its nodes matched."""
        return np.add.reduceat(self.weights.delete[self.trees.codes], self.trees.offsets[:-1])


def _priced(left: Batch, right: Batch, costs: Costs) -> tuple[_Priced, _Priced]:
    weights = Weights.of(costs, left, right)
    return _Priced.of(left, weights), _Priced.of(right, weights.transposed())


def _has_many_renames(left: Batch, right: Batch, costs: Costs) -> bool:
    table = costs.table("rename")
    labels = [len(left.vocabulary), len(right.vocabulary)]
    if table is not None:
        labels = [min(count, len(table)) for count in labels]
    return labels[0] * labels[1] > _MAX_RENAMES


def _halves(batch: Batch) -> tuple[Batch, Batch]:
    return batch[: len(batch) // 2], batch[len(batch) // 2 :]


def cross(left: Batch, right: Batch, costs: Costs) -> Array:
    """The matrix of distances from each left tree to each right tree."""
    if not len(left) or not len(right):
        return np.zeros((len(left), len(right)), costs.dtype)
    if max(len(left), len(right)) > 1 and _has_many_renames(left, right, costs):
        if len(left) > len(right):
            return np.vstack([cross(half, right, costs) for half in _halves(left)])
        return np.hstack([cross(left, half, costs) for half in _halves(right)])
    lefts, rights = _priced(left, right, costs)
    out = np.empty((len(left), len(right)), np.int64)
    left_slots, right_slots = np.arange(len(left)) * len(right), np.arange(len(right))
    for rank in range(_LONG):
        # The pairs whose lower rank is this one, as two rectangles.
        for in_left, in_right in (
            (lefts.ranks >= rank, rights.ranks == rank),
            (lefts.ranks == rank, rights.ranks > rank),
        ):
            sides = (lefts, in_left, left_slots), (rights, in_right, right_slots)
            if in_left.any() and in_right.any():
                rows, columns = sides if _packs_better(*sides) else sides[::-1]
                _rectangle(*rows, *columns, rank, out.ravel())
    for i, j in np.argwhere(_is_single(lefts.ranks[:, None], rights.ranks)):
        out[i, j] = similarity(left.forest(i), right.forest(j), lefts.weights)
    return _distances(lefts.totals()[:, None], rights.totals(), out, lefts.weights)


def square(batch: Batch, costs: Costs) -> Array:
    """The square matrix of distances; symmetric costs halve the work."""
    count = len(batch)
    if count < 2:
        costs.check_labels(batch.vocabulary)
        return np.zeros((count, count), costs.dtype)
    if not costs.symmetric or _has_many_renames(batch, batch, costs):
        return cross(batch, batch, costs)
    trees = _Priced.of(batch, Weights.of(costs, batch, batch))
    out = np.zeros((count, count), np.int64)
    slots = np.arange(count)
    for rank in np.intersect1d(trees.ranks, range(_LONG)):
        packed = trees, trees.ranks == rank, slots
        _rectangle(trees, packed[1], slots * count, *packed, rank, out.ravel(), triangle=True)
        _rectangle(trees, trees.ranks > rank, slots * count, *packed, rank, out.ravel())
    for i, j in np.argwhere(np.triu(_is_single(trees.ranks[:, None], trees.ranks), 1)):
        out[i, j] = similarity(batch.forest(i), batch.forest(j), trees.weights)
    totals = trees.totals()
    out = np.maximum(out, out.T)
    np.fill_diagonal(out, 2 * totals)
    return _distances(totals[:, None], totals, out, trees.weights)


def paired(
    left: Batch,
    right: Batch,
    costs: Costs,
    left_rows: Array | None = None,
    right_rows: Array | None = None,
) -> Array:
    """Distances from `left[left_rows[i]]` to `right[right_rows[i]]`; by default, row by row.

    Pairs that share their left tree share its preparation.
    """
    if left_rows is None or right_rows is None:
        left_rows, right_rows = np.arange(len(left)), np.arange(len(right))
    if len(left_rows) != len(right_rows):
        raise ValueError(f"cannot pair {len(left_rows)} trees with {len(right_rows)}")
    if not len(left_rows):
        return np.zeros(0, costs.dtype)
    if len(left_rows) > 1 and _has_many_renames(left, right, costs):
        halves = zip(np.array_split(left_rows, 2), np.array_split(right_rows, 2), strict=True)
        return np.concatenate([paired(left.take(i), right.take(j), costs) for i, j in halves])
    lefts, rights = _priced(left, right, costs)
    out = np.empty(len(left_rows), np.int64)
    ranks = np.minimum(lefts.ranks[left_rows], rights.ranks[right_rows])
    ranks[(lefts.ranks[left_rows] == _LONG) | (ranks == _ALONE)] = _LONG
    cells = lefts.lengths[left_rows].astype(float) * rights.lengths[right_rows]
    groups = 2 * ranks + (cells[:, MIRRORED] < cells[:, PLAIN])
    for group in np.unique(groups[ranks < _LONG]):
        pairs = np.flatnonzero(groups == group)
        pairs = pairs[np.argsort(left_rows[pairs], kind="stable")]
        rank, mirrored = divmod(int(group), 2)
        _listed(lefts, left_rows[pairs], rights, right_rows[pairs], pairs, rank, mirrored, out)
    for pair in np.flatnonzero(ranks == _LONG):
        forests = left.forest(left_rows[pair]), right.forest(right_rows[pair])
        out[pair] = similarity(*forests, lefts.weights)
    return _distances(lefts.totals()[left_rows], rights.totals()[right_rows], out, lefts.weights)


def _is_single(left_ranks: Array, right_ranks: Array) -> Array:
    """Which pairs no rectangle covers."""
    both_long = (left_ranks == _LONG) & (right_ranks == _LONG)
    single: Array = both_long | (left_ranks == _ALONE) | (right_ranks == _ALONE)
    return single


def _distances(deletes: Array, inserts: Array, similarities: Array, weights: Weights) -> Array:
    np.subtract(deletes, similarities, out=similarities)
    similarities += inserts
    distances: Array = weights.to_distance(similarities)
    return distances


def _packs_better(*sides: tuple[_Priced, Array, Array]) -> bool:
    """Whether the second side should be the one that is packed."""
    if any(is_long := [(trees.ranks[chosen] == _LONG).any() for trees, chosen, _ in sides]):
        return bool(is_long[0])
    first, second = (int(trees.lengths[chosen].min(1).sum()) for trees, chosen, _ in sides)
    # Packing takes time, so pack the smaller side, unless it leaves the rows very short.
    return (second <= first) == (min(first, second) >= PACK_BYTES // 8)


def _rectangle(
    rows: _Priced,
    in_rows: Array,
    row_slots: Array,
    columns: _Priced,
    in_columns: Array,
    column_slots: Array,
    rank: int,
    out: Array,
    triangle: bool = False,
) -> None:
    """Chosen rows against chosen columns. A triangle has the same on both sides, each pair once."""
    swept, packed = rows.by_leaning(in_rows), columns.by_leaning(in_columns)
    lane = LANE_TYPES[rank]
    bounds = run_bounds((columns.lengths[packed].mean(1), PACK_BYTES // lane.itemsize))
    stops = bounds[1:] - 1 if triangle else np.full(len(bounds) - 1, len(swept))
    pack_lengths = np.add.reduceat(columns.lengths[packed], bounds[:-1])
    turns = _mirrored_from(rows.lengths[swept], pack_lengths, stops)
    row_side, column_side = rows.trees.take(swept), columns.trees.take(packed)
    for mirrored, firsts, lasts in ((False, 0 * turns, turns), (True, turns, stops)):
        if (is_met := firsts < lasts).any():
            walk = walk_of(column_side, mirrored)
            tables = walk.first_table[bounds]
            packs = [by_pack[is_met] for by_pack in (tables[:-1], tables[1:], firsts, lasts)]
            slots = np.full(len(walk.lengths), -1)
            slots[walk.first_table[1:] - 1] = column_slots[packed]
            schedule = Schedule._make([*packs, np.arange(len(swept)), row_slots[swept], slots])
            run(walk_of(row_side, mirrored), walk, rows.weights, schedule, lane, out)


def _mirrored_from(row_lengths: Array, pack_lengths: Array, stops: Array) -> Array:
    """For each pack, the first of its rows, in order of leaning, that is better mirrored."""
    plain, mirrored = (offsets_of(lengths).astype(float) for lengths in row_lengths.T)
    even = np.searchsorted(_leaning(row_lengths), 1 / _leaning(pack_lengths))
    turns = np.array([0 * stops, np.minimum(even, stops), stops])
    plain_rows = plain[turns] + _PACKING_ROWS * (turns > 0)
    mirrored_rows = mirrored[stops] - mirrored[turns] + _PACKING_ROWS * (turns < stops)
    cells = plain_rows * pack_lengths[:, PLAIN] + mirrored_rows * pack_lengths[:, MIRRORED]
    best: Array = turns[cells.argmin(0), np.arange(len(stops))]
    return best


def _leaning(lengths: Array) -> Array:
    """How many times shorter mirroring makes the tables."""
    ratios: Array = lengths[:, PLAIN] / lengths[:, MIRRORED]
    return ratios


def _listed(
    columns: _Priced,
    column_trees: Array,
    rows: _Priced,
    row_trees: Array,
    pairs: Array,
    rank: int,
    mirrored: int,
    out: Array,
) -> None:
    """Listed pairs, sorted by column tree. Each column tree is a pack."""
    packed, counts = np.unique(column_trees, return_counts=True)
    swept, row_forests = np.unique(row_trees, return_inverse=True)
    column_walk = walk_of(columns.trees.take(packed), mirrored)
    tables, entries = column_walk.first_table, offsets_of(counts)
    packs = tables[:-1], tables[1:], entries[:-1], entries[1:]
    slots = np.full(len(column_walk.lengths), -1)
    slots[tables[1:] - 1] = 0
    row_walk = walk_of(rows.trees.take(swept), mirrored)
    schedule = Schedule(*packs, row_forests, pairs, slots)
    run(row_walk, column_walk, rows.weights, schedule, LANE_TYPES[rank], out)
