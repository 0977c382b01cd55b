"""Distances between whole batches of trees. Each pack is prepared once and meets many rows."""

import itertools
import logging

import numpy as np

from ted_dask.engines.direct.forests import similarity
from ted_dask.engines.direct.kernels.sweep import Schedule
from ted_dask.engines.direct.lanes import LANE_TYPES
from ted_dask.engines.direct.launch import MIRRORED, PACK_BYTES, PLAIN, run, walk_of
from ted_dask.engines.direct.tile_sides import (
    ALONE,
    LONG,
    Chosen,
    Priced,
    by_leaning,
    keeps_few_rows,
    mirrored_from,
    repays,
)
from ted_dask.model.arrays import Array, offsets_of, run_bounds
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs
from ted_dask.model.weights import MAX_RENAMES, Weights

_log = logging.getLogger(__name__)


def _priced(
    left: Batch, right: Batch, costs: Costs, needed: float = np.inf
) -> tuple[Priced, Priced]:
    weights = Weights.of(costs, left, right, needed)
    return Priced.of(left, weights), Priced.of(right, weights.transposed())


def _has_many_renames(left: Batch, right: Batch, costs: Costs) -> bool:
    table = costs.table("rename")
    labels = [len(left.vocabulary), len(right.vocabulary)]
    if table is not None and not costs.is_text:
        labels = [min(count, len(table)) for count in labels]
    return labels[0] * labels[1] > MAX_RENAMES


def _should_share(left: Priced, right: Priced, forced: bool | None) -> bool:
    shares = repays(left, right) if forced is None else forced
    why = "a shared program repays its making" if shares else "swept, as a program would not pay"
    _log.debug("tile of %d x %d trees: %s", len(left.ranks), len(right.ranks), why)
    return shares


def _halves(batch: Batch) -> tuple[Batch, Batch]:
    return batch[: len(batch) // 2], batch[len(batch) // 2 :]


def cross(left: Batch, right: Batch, costs: Costs, shares: bool | None = None) -> Array:
    """The matrix of distances from each left tree to each right tree.

    `shares` forces the choice of whether the row trees become one program.
    """
    if not len(left) or not len(right):
        return np.zeros((len(left), len(right)), costs.dtype)
    if max(len(left), len(right)) > 1 and _has_many_renames(left, right, costs):
        if len(left) > len(right):
            return np.vstack([cross(half, right, costs, shares) for half in _halves(left)])
        return np.hstack([cross(left, half, costs, shares) for half in _halves(right)])
    lefts, rights = _priced(left, right, costs)
    out = np.empty((len(left), len(right)), np.int64)
    left_targets, right_targets = np.arange(len(left)) * len(right), np.arange(len(right))
    if is_shared := _should_share(lefts, rights, shares):
        lefts, rights = lefts.for_sharing(), rights.for_sharing()
    for rank in range(min(lefts.ranks.max(), rights.ranks.max(), LONG - 1) + 1):
        # The pairs whose lower rank is this one, as two rectangles.
        for in_left, in_right in (
            (lefts.ranks >= rank, rights.ranks == rank),
            (lefts.ranks == rank, rights.ranks > rank),
        ):
            if in_left.any() and in_right.any():
                sides = lefts.choose(in_left, left_targets), rights.choose(in_right, right_targets)
                rows, columns = sides if _packs_better(*sides) else sides[::-1]
                _rectangle(rows, columns, rank, out.ravel(), is_shared)
    _giants(lefts, left_targets, rights, right_targets, out.ravel())
    _giants(rights, right_targets, lefts, left_targets, out.ravel())
    for i, j in itertools.product(lefts.unpacked(), rights.unpacked()):
        out[i, j] = similarity(left.forest(i), right.forest(j), lefts.weights)
    return _distances(lefts.totals()[:, None], rights.totals(), out, lefts.weights)


def square(batch: Batch, costs: Costs, shares: bool | None = None) -> Array:
    """The square matrix of distances; symmetric costs halve the work."""
    count = len(batch)
    if count < 2:
        costs.check_labels(batch.vocabulary)
        return np.zeros((count, count), costs.dtype)
    if not costs.symmetric:
        return cross(batch, batch, costs, shares)
    if _has_many_renames(batch, batch, costs):
        first, second = _halves(batch)
        between = cross(first, second, costs, shares)
        before, after = square(first, costs, shares), square(second, costs, shares)
        return np.block([[before, between], [between.T, after]])
    trees = Priced.of(batch, Weights.of(costs, batch, batch))
    out = np.zeros((count, count), np.int64)
    targets = np.arange(count)
    if is_shared := _should_share(trees, trees, shares):
        trees = trees.for_sharing()
    for rank in sorted(set(trees.ranks.tolist()) - {LONG, ALONE}):
        packed = trees.choose(trees.ranks == rank, targets)
        alike = packed._replace(targets=targets * count)
        wider = trees.choose(trees.ranks > rank, targets * count)
        _rectangle(alike, packed, rank, out.ravel(), is_shared, triangle=True)
        _rectangle(wider, packed, rank, out.ravel(), is_shared)
    _giants(trees, targets * count, trees, targets, out.ravel())
    for i, j in itertools.combinations(trees.unpacked(), 2):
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
    if len(left_rows) > 1 and not costs.is_text and _has_many_renames(left, right, costs):
        halves = zip(np.array_split(left_rows, 2), np.array_split(right_rows, 2), strict=True)
        return np.concatenate([paired(left.take(i), right.take(j), costs) for i, j in halves])
    needed = left.node_counts[left_rows].astype(float) @ right.node_counts[right_rows]
    lefts, rights = _priced(left, right, costs, needed)
    out = np.empty(len(left_rows), np.int64)
    ranks = np.minimum(lefts.ranks[left_rows], rights.ranks[right_rows])
    ranks[(lefts.ranks[left_rows] == LONG) | (ranks == ALONE)] = LONG
    cells = lefts.lengths[left_rows].astype(float) * rights.lengths[right_rows]
    groups = 2 * ranks + (cells[:, MIRRORED] < cells[:, PLAIN])
    for group in np.unique(groups[ranks < LONG]):
        pairs = np.flatnonzero(groups == group)
        pairs = pairs[np.argsort(left_rows[pairs], kind="stable")]
        rank, mirrored = divmod(int(group), 2)
        _listed(lefts, left_rows[pairs], rights, right_rows[pairs], pairs, rank, mirrored, out)
    for pair in np.flatnonzero(ranks == LONG):
        forests = left.forest(left_rows[pair]), right.forest(right_rows[pair])
        out[pair] = similarity(*forests, lefts.weights)
    return _distances(lefts.totals()[left_rows], rights.totals()[right_rows], out, lefts.weights)


def _giants(
    rows: Priced, row_targets: Array, columns: Priced, column_targets: Array, out: Array
) -> None:
    """Each row tree that stands alone, against the column trees that can be packed."""
    for tree in (rows.ranks == ALONE).nonzero()[0]:
        giant, forest = Chosen(rows, np.array([tree]), row_targets), rows.forest(tree)
        for rank in range(LONG):
            packed = columns.choose(columns.ranks == rank, column_targets)
            if len(packed.trees) > 1 and keeps_few_rows(forest):
                _swept_rectangle(giant, packed, rank, out, triangle=False)
                continue
            for other in packed.trees:
                target = row_targets[tree] + column_targets[other]
                out[target] = similarity(forest, columns.forest(other), rows.weights)


def _distances(deletes: Array, inserts: Array, similarities: Array, weights: Weights) -> Array:
    np.subtract(deletes, similarities, out=similarities)
    similarities += inserts
    distances: Array = weights.to_distance(similarities)
    return distances


def _packs_better(*sides: Chosen) -> bool:
    """Whether the second side should be the one that is packed."""
    if any(is_long := [(side.ranks[trees] == LONG).any() for side, trees, _ in sides]):
        return bool(is_long[0])
    first, second = (int(side.lengths.min(1).sum()) for side in sides)
    # Packing takes time, so pack the smaller side, unless it leaves the rows very short.
    return (second <= first) == (min(first, second) >= PACK_BYTES // 8)


def _rectangle(
    rows: Chosen, columns: Chosen, rank: int, out: Array, shares: bool, triangle: bool = False
) -> None:
    """Rows against columns. A triangle has the same on both sides, and needs each pair once."""
    if shares and len(rows.trees):
        from ted_dask.engines.direct.sharing import shared_rectangle  # small jobs never load it

        rows = rows._replace(trees=shared_rectangle(rows, columns, rank, out, triangle))
        triangle = False  # any rows that were left out meet every column
    if len(rows.trees):
        _swept_rectangle(rows, columns, rank, out, triangle)


def _swept_rectangle(rows: Chosen, columns: Chosen, rank: int, out: Array, triangle: bool) -> None:
    swept, packed = (side.trees[by_leaning(side.lengths)] for side in (rows, columns))
    lane, lengths = LANE_TYPES[rank], columns.side.lengths[packed]
    bounds = run_bounds((lengths.mean(1), PACK_BYTES // lane.itemsize))
    stops = bounds[1:] - 1 if triangle else np.full(len(bounds) - 1, len(swept))
    switches = mirrored_from(rows.side.lengths[swept], np.add.reduceat(lengths, bounds[:-1]), stops)
    row_side, column_side = rows.side.trees.take(swept), columns.side.trees.take(packed)
    for mirrored, firsts, lasts in ((PLAIN, 0 * switches, switches), (MIRRORED, switches, stops)):
        if (is_met := firsts < lasts).any():
            walk = walk_of(column_side, mirrored)
            tables = walk.first_table[bounds]
            packs = [by_pack[is_met] for by_pack in (tables[:-1], tables[1:], firsts, lasts)]
            targets = np.full(len(walk.lengths), -1)
            targets[walk.first_table[1:] - 1] = columns.targets[packed]
            schedule = Schedule._make([*packs, np.arange(len(swept)), rows.targets[swept], targets])
            run(walk_of(row_side, mirrored), walk, rows.side.weights, schedule, lane, out)


def _listed(
    columns: Priced,
    column_trees: Array,
    rows: Priced,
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
    targets = np.full(len(column_walk.lengths), -1)
    targets[tables[1:] - 1] = 0
    row_walk = walk_of(rows.trees.take(swept), mirrored)
    schedule = Schedule(*packs, row_forests, pairs, targets)
    run(row_walk, column_walk, rows.weights, schedule, LANE_TYPES[rank], out)
