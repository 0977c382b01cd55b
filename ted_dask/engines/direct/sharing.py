"""Large tiles: the row trees become one program, which shares their work and meets every pack."""

from typing import NamedTuple

import numpy as np

from ted_dask.engines.direct.kernels.gather import Gather, plan_gather
from ted_dask.engines.direct.kernels.replay import LongPlan, Outputs, PackPlan, replay
from ted_dask.engines.direct.kernels.running_max import plan_running_max
from ted_dask.engines.direct.kernels.steps import STEP
from ted_dask.engines.direct.kernels.walk import Walk
from ted_dask.engines.direct.lanes import LANE_TYPES
from ted_dask.engines.direct.launch import MIRRORED, PLAIN, aligned, walk_of, writable
from ted_dask.engines.direct.pack_plans import LaidOut, slot_bytes
from ted_dask.engines.direct.roots import RootGains, root_gains, without_roots
from ted_dask.engines.direct.row_programs import row_labels, row_programs
from ted_dask.engines.direct.tile_sides import (
    Chosen,
    by_leaning,
    leaning,
    mirrored_from,
    times_repaid,
)
from ted_dask.model.arrays import Array, run_bounds
from ted_dask.model.batch import Packed
from ted_dask.model.weights import Weights

# A step touches four rows, so these can be longer than the sweep's and still fit the nearest cache.
_PACK_BYTES = 3072
# For all the rows that a program keeps at once.
_KEPT_BYTES = 2**27
# Trees with the usual root go apart if they have this share of the pairs, and repay it so often.
_USUAL_SHARE, _SPLIT_REPAID = 0.6, 4


class _Walked(NamedTuple):
    """One side's chosen trees."""

    walks: list[Walk]  # by direction
    lengths: Array  # by tree and direction: of its paths' tables, and at least 1
    top_length: int  # of all top tables

    @classmethod
    def whole(cls, trees: Packed, lengths: Array) -> "_Walked":
        return cls([walk_of(trees, way) for way in (PLAIN, MIRRORED)], lengths, 0)

    def without_roots(self) -> "_Walked":
        walks, top_lengths = zip(*map(without_roots, self.walks), strict=True)
        lengths = np.column_stack([np.add.reduceat(w.lengths, w.first_table[:-1]) for w in walks])
        return _Walked([*walks], np.maximum(lengths, 1), top_lengths[0])


class _Tables(NamedTuple):
    """Which tables a rectangle fills, and at what prices."""

    rows: _Walked
    columns: _Walked
    weights: Weights
    has_top: bool  # whether the roots are set aside
    roots: RootGains

    @classmethod
    def of(cls, rows: Chosen, columns: Chosen, triangle: bool) -> "_Tables":
        row_trees = rows.side.trees.take(rows.trees)
        column_trees = row_trees if triangle else columns.side.trees.take(columns.trees)
        swept = _Walked.whole(row_trees, rows.lengths)
        packed = swept if triangle else _Walked.whole(column_trees, columns.lengths)
        weights = _with_twins_in(column_trees, rows.side.weights, triangle)
        whole = cls(swept, packed, weights, False, RootGains.none(row_trees, column_trees))
        if (roots := root_gains(row_trees, column_trees, rows.side.weights)) is None:
            return whole
        swept = swept.without_roots()
        cut = cls(swept, swept if triangle else packed.without_roots(), weights, True, roots)
        # Under a root with one large child, the top table would only repeat that child's.
        return cut if cut.cells() < whole.cells() else whole

    def cells(self) -> float:
        by_direction = self.rows.lengths.sum(0, float) * self.columns.lengths.sum(0)
        return float(by_direction.min() + self.rows.top_length * self.columns.top_length)


def _with_twins_in(columns: Packed, weights: Weights, triangle: bool) -> Weights:
    """A row label whose twin it will never meet has none, which makes more subtrees equal.

    In a triangle, a label that one node has is met only on the diagonal, which is not needed.
    """
    uses = np.bincount(columns.codes, minlength=len(weights.insert))
    is_met = uses[weights.twin] > (1 if triangle else 0)
    return writable(weights._replace(twin=np.where(is_met, weights.twin, -1)))


def shared_rectangle(rows: Chosen, columns: Chosen, rank: int, out: Array, triangle: bool) -> Array:
    """Rows against columns. Returns the row trees that were left out, as too large."""
    parts = _by_roots(rows, columns, triangle)
    return np.unique(np.concatenate([_replayed(r, c, rank, out, same) for r, c, same in parts]))


def _by_roots(rows: Chosen, columns: Chosen, triangle: bool) -> list[tuple[Chosen, Chosen, bool]]:
    """Where most roots have one label, the few others must not keep them from being set aside."""
    row_roots, column_roots = (s.trees.codes[s.trees.offsets[at]] for s, at, _ in (rows, columns))
    usual = np.bincount(column_roots).argmax()
    usual_rows, odd_rows = rows.split(rows.side.weights.twin[row_roots] == usual)
    usual_columns, odd_columns = columns.split(column_roots == usual)
    row_length, column_length = (int(s.lengths.min(1).sum()) for s in (usual_rows, usual_columns))
    share = len(usual_rows.trees) * len(usual_columns.trees) / len(row_roots) / len(column_roots)
    if share < _USUAL_SHARE or times_repaid(row_length, column_length, triangle) < _SPLIT_REPAID:
        return [(rows, columns, triangle)]
    parts = [(usual_rows, usual_columns, triangle), (odd_rows, columns, False)]
    parts += [] if triangle else [(usual_rows, odd_columns, False)]
    return [part for part in parts if len(part[0].trees) and len(part[1].trees)]


def _replayed(rows: Chosen, columns: Chosen, rank: int, out: Array, triangle: bool) -> Array:
    """In each direction, each program against each pack that has yet to meet its trees."""
    tables = _Tables.of(rows, columns, triangle)
    weights, has_top, roots = tables.weights, tables.has_top, tables.roots
    # Rank 0 has no narrower type, so all its steps are narrow, and it shares the kernel of rank 1.
    narrow_lane, wide_lane = LANE_TYPES[max(rank - 1, 0) :][:2]
    lane, ceiling = LANE_TYPES[rank], int(np.iinfo(narrow_lane if rank else np.int64).max)
    packs = _Packs.of(tables.columns, _PACK_BYTES // lane.itemsize)
    row_order, labels = by_leaning(tables.rows.lengths), row_labels(weights)
    met = packs.rows_met(tables.rows.lengths[row_order], triangle)
    row_targets, column_targets = rows.targets[rows.trees], columns.targets[columns.trees]
    is_left_out = np.zeros(len(rows.trees), bool)

    for way, order in ((PLAIN, row_order), (MIRRORED, row_order[::-1].copy())):
        row_walk, column_walk, unmet = tables.rows.walks[way], tables.columns.walks[way], met[way]
        longest = np.maximum(packs.lengths[:, way], packs.nodes)
        widest = slot_bytes(int(longest[unmet > 0].max(initial=0)), lane)
        order, most_slots = order[: unmet.max()], _KEPT_BYTES // widest
        for program in row_programs(row_walk, has_top, order, labels, ceiling, most_slots):
            is_left_out[program.trees] |= not program.slots
            memory = aligned(program.slots * widest, np.dtype(np.uint8))
            for pack in np.flatnonzero(unmet > 0).tolist() if program.slots else ():
                trees, stride = packs.trees(pack), slot_bytes(int(longest[pack]), lane)
                room = int(packs.nodes[pack]), int(packs.lengths[pack, way])
                laid_out = LaidOut.of(column_walk, has_top, trees, *room)
                narrow = laid_out.plan(memory.view(narrow_lane), stride, weights.insert)
                if rank:
                    wide = laid_out.plan(memory.view(wide_lane), stride, weights.insert)
                else:
                    wide = narrow._replace(rows=(unused := np.empty(0, wide_lane)), inserts=unused)
                root_gain = roots.by_kinds.take(roots.column_kinds[trees], axis=1)
                outputs = Outputs(
                    out,
                    row_targets,
                    column_targets[trees],
                    laid_out.ends,
                    roots.row_kinds,
                    root_gain,
                )
                memory[:stride] = 0
                stop = program.stops[: unmet[pack]][-1]
                in_pack, held_in = np.zeros(len(weights.insert), bool), np.zeros(program.slots, int)
                in_pack[narrow.codes] = True
                replay(program.steps[:stop], narrow, wide, weights, in_pack, held_in, outputs)
            unmet = unmet - len(program.trees)
    left_out: Array = rows.trees[is_left_out]
    return left_out


def compile_backwards(weights: Weights) -> None:
    """Call a tile's last kernels on nothing, while another process compiles the first ones."""
    places, codes, masks = np.zeros(0, np.int64), np.zeros(0, np.int32), np.zeros(0, np.uint8)
    gather = Gather(0, np.zeros(0, np.uint32), masks)
    long, flags = LongPlan(masks, gather, gather), np.zeros(0, bool)
    rows = (np.zeros(0, lane) for lane in LANE_TYPES[:2])
    narrow, wide = (PackPlan(row, 0, long, long, masks, gather, codes, row) for row in rows)
    outputs = Outputs(places, places, places, places, places, places.reshape(0, 0))
    replay(np.zeros(0, STEP), narrow, wide, writable(weights), flags, places, outputs)
    plan_gather(codes, 1)
    plan_running_max(flags, 1, False)


class _Packs(NamedTuple):
    """Runs of the column trees, in order of leaning."""

    order: Array
    bounds: Array
    lengths: Array  # by pack and direction
    nodes: Array  # by pack

    @classmethod
    def of(cls, columns: _Walked, length: int) -> "_Packs":
        order = by_leaning(columns.lengths)
        lengths, nodes = columns.lengths[order], np.diff(columns.walks[PLAIN].offsets)[order]
        bounds = run_bounds((np.maximum(lengths.mean(1), nodes), length))
        return cls(order, bounds, *(np.add.reduceat(by, bounds[:-1]) for by in (lengths, nodes)))

    def trees(self, pack: int) -> Array:
        return self.order[self.bounds[pack] : self.bounds[pack + 1]]

    def rows_met(self, row_lengths: Array, triangle: bool) -> tuple[Array, Array]:
        """By pack, how many of the first rows it meets plain, and how many of the last mirrored."""
        count, bounds = len(row_lengths), self.bounds
        if not triangle:
            switches = mirrored_from(row_lengths, self.lengths, np.full(len(self.lengths), count))
            return switches, count - switches
        # The rows are the packs' own trees. Two packs meet plain if their leanings multiply to 1 or
        # less, and then the earlier gives the rows. Otherwise the later does.
        leanings = np.maximum.accumulate(np.log(leaning(self.lengths)))
        switches = bounds[leanings.searchsorted(-leanings, "right")]
        return np.minimum(switches, bounds[1:] - 1), count - np.maximum(switches, bounds[:-1] + 1)
