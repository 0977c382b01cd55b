"""Large tiles: the row trees become one program, which shares their work and meets every pack."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines.direct.lanes import LANE_TYPES, best_gains
from ted_dask.engines.direct.launch import MIRRORED, PLAIN, aligned, walk_of, writable
from ted_dask.engines.direct.roots import RootGains, are_top_level, root_gains, without_roots
from ted_dask.engines.direct.sides import Chosen, by_leaning, leaning, mirrored_from
from ted_dask.kernels.direct import program
from ted_dask.kernels.direct.gather import plan_gather
from ted_dask.kernels.direct.replay import LongPlan, Plans, Results, replay
from ted_dask.kernels.direct.running_max import plan_running_max
from ted_dask.kernels.direct.tile_pack import LongRow, ShortRow, lay_out
from ted_dask.kernels.direct.walk import Walk
from ted_dask.kernels.simd.cpu import VECTOR_BYTES
from ted_dask.model.arrays import Array, run_bounds, runs
from ted_dask.model.batch import Packed
from ted_dask.model.weights import MAX_TOTAL, Weights
import os
_PACK_BYTES = int(os.environ.get("PB", 2048))
_PROGRAM_POSITIONS = 2**18
_ROWS_BYTES = 2**26
STATS = []

def repays(rows: Chosen, columns: Chosen) -> bool:
    return not os.environ.get("OLD")


class _Walks(NamedTuple):
    """One side's trees in both directions."""

    walks: list[Walk]
    lengths: Array  # by tree and direction: of its paths' tables, and at least 1
    top_lengths: Array  # by tree; empty unless the roots are set aside

    @classmethod
    def of(cls, trees: Packed, has_top: bool) -> "_Walks":
        walks, top_lengths = [walk_of(trees, way) for way in (PLAIN, MIRRORED)], np.zeros(0, int)
        for way in (PLAIN, MIRRORED) if has_top else ():
            walks[way], top_lengths = without_roots(walks[way])
        lengths = np.column_stack([np.add.reduceat(w.lengths, w.first_table[:-1]) for w in walks])
        return cls(walks, np.maximum(lengths, 1), top_lengths)


def shared_rectangle(rows: Chosen, columns: Chosen, rank: int, out: Array, triangle: bool) -> None:
    row_trees, column_trees = (side.trees.take(trees) for side, trees, _ in (rows, columns))
    weights = rows.side.weights
    gains = root_gains(row_trees, column_trees, weights)
    has_top = gains is not None
    gains = gains or RootGains.none(row_trees, column_trees)
    swept = _Walks.of(row_trees, has_top)
    packed = swept if triangle else _Walks.of(column_trees, has_top)
    weights, labels = _labels(weights, column_trees, triangle)
    lanes = LANE_TYPES[max(rank - 1, 0) :][:2]
    ceiling = int(np.iinfo(lanes[0]).max) if rank else MAX_TOTAL

    row_order, column_order = by_leaning(swept.lengths), by_leaning(packed.lengths)
    lengths = packed.lengths[column_order]
    bounds = run_bounds((lengths.mean(1), _PACK_BYTES // LANE_TYPES[rank].itemsize))
    pack_lengths = np.add.reduceat(lengths, bounds[:-1])
    counts = _rows_met(swept.lengths[row_order], pack_lengths, bounds, triangle)
    row_slots, column_slots = rows.slots[rows.trees], columns.slots[columns.trees]
    for way, order in ((PLAIN, row_order), (MIRRORED, row_order[::-1].copy())):
        walk = swept.walks[way]
        trees_in = np.split(column_order, bounds[1:-1])
        nodes = np.add.reduceat(np.diff(column_trees.offsets)[column_order], bounds[:-1])
        longest = int(max(pack_lengths[:, way].max(), nodes.max()))
        stride = (-(-longest * LANE_TYPES[rank].itemsize // VECTOR_BYTES) + 1 | 1) * VECTOR_BYTES
        top_level = are_top_level(walk) if has_top else np.zeros(0, bool)
        order = order[: counts[way].max()]
        done = 0
        for steps, stops, slots in _programs(walk, swept.lengths[:, way], order, top_level, labels, ceiling, stride):
            memory = aligned((slots + 1) * stride, np.dtype(np.uint8))
            memory[:stride] = 0
            for pack in np.flatnonzero(counts[way] > done):
                trees = trees_in[pack]
                stop = stops[min(counts[way][pack] - done, len(stops)) - 1]
                layout = _Layout.of(packed.walks[way], trees, nodes[pack], pack_lengths[pack, way], has_top)
                narrow = layout.plans(lanes[0], memory, stride, weights)
                wide = layout.plans(lanes[1], memory, stride, weights) if rank else narrow._replace(rows=np.zeros(0, lanes[1]), inserts=np.zeros(0, lanes[1]))
                root_gain = np.ascontiguousarray(gains.by_kinds[:, gains.column_kinds[trees]])
                results = Results(out, row_slots, column_slots[trees], layout.ends, gains.row_kinds, root_gain)
                if os.environ.get("STATS"): STATS.append((steps[:stop], narrow, wide, slots, stride))
                replay(steps[:stop], narrow, wide, weights, results)
            done += len(stops)


def _rows_met(row_lengths: Array, pack_lengths: Array, bounds: Array, triangle: bool) -> Any:
    count = len(row_lengths)
    if not triangle:
        turns = mirrored_from(row_lengths, pack_lengths, np.full(len(pack_lengths), count))
        return turns, count - turns
    leanings = np.maximum.accumulate(np.log(leaning(pack_lengths)))
    turns, packs = leanings.searchsorted(-leanings, "right"), np.arange(len(leanings))
    # A pack's last tree meets the others as a column, and so need not be a row.
    plain = np.minimum(bounds[turns], bounds[packs + 1] - 1)
    return plain, count - np.maximum(bounds[turns], bounds[packs] + 1)


def _labels(weights: Weights, columns: Packed, triangle: bool) -> tuple[Weights, program.Labels]:
    uses = np.append(np.bincount(columns.codes, minlength=len(weights.insert)), 0)
    is_met = uses[weights.twin] > triangle
    _, deletes = np.unique(weights.delete, return_inverse=True)
    prices = deletes * len(weights.rename) + weights.left_class
    codes = np.arange(len(prices))
    alike, strangers = _first_equal(prices), _first_equal(np.where(is_met, -1 - codes, prices))
    weights = writable(weights._replace(twin=np.where(is_met, weights.twin, -1)))
    return weights, program.Labels(best_gains(weights), alike, strangers)


def _first_equal(values: Array) -> Array:
    _, first, inverse = np.unique(values, return_index=True, return_inverse=True)
    return first[inverse]


def _programs(walk, lengths, trees, top_level, labels, ceiling, stride) -> Iterator[Any]:
    nodes = np.diff(walk.offsets)
    pending = [trees[run] for run in runs((lengths[trees] + nodes[trees], _PROGRAM_POSITIONS))][::-1]
    while pending:
        some = pending.pop()
        count, largest = int(nodes[some].sum()), int(nodes[some].max())
        positions = int(lengths[some].sum()) + count
        most = 1 + program.STEPS_PER_NODE * count + program.STEPS_PER_POSITION * positions
        draft = program.Draft(
            steps=np.zeros(most, program.STEP),
            count=np.zeros(1, np.int64),
            known=np.zeros(1 << (3 * count + positions).bit_length(), np.int32),
            forms=np.zeros((most, 3), np.int32),
            match_of=np.zeros(largest, np.int64),
            row_before=np.zeros((2, largest), np.int64),
            totals=np.zeros(largest + 1, np.int64),
        )
        stops = program.write_program(walk, some, top_level, labels, ceiling, draft)
        steps = draft.steps[: stops[-1]]
        slots = program.assign_slots(steps, np.zeros(len(steps), np.int32), np.zeros(len(steps) + 6, np.int32))
        if slots * stride > _ROWS_BYTES and len(some) > 1:
            pending += np.array_split(some, 2)[::-1]
        else:
            yield steps, stops, slots


class _Layout(NamedTuple):
    longs: list[tuple[LongRow, int]]
    short: ShortRow
    nodes: int
    ends: Array

    @classmethod
    def of(cls, walk: Walk, trees: Array, nodes: int, length: int, has_top: bool) -> "_Layout":
        def blank(count: int, fill: int) -> Any:
            count += VECTOR_BYTES
            return np.zeros(count, bool), np.full(count, -1, np.int32), np.full(count, fill, np.int32)

        short, ends = ShortRow(*blank(nodes, 0)), np.empty(len(trees), np.int64)
        paths, top = LongRow(*blank(length, -1)), LongRow(*blank(nodes, -1))
        length = lay_out(walk, trees, False, paths, short, ends)
        top_length = lay_out(walk, trees, True, top, short, ends) if has_top else 0
        return cls([(paths, length), (top, top_length)], short, nodes, ends)

    def plans(self, lane, memory, stride, weights) -> Plans:
        width, size = VECTOR_BYTES // lane.itemsize, lane.itemsize
        longs = []
        for long, length in self.longs:
            length += -length % width
            longs.append(LongPlan(plan_running_max(long.continues[:length], size, False), plan_gather(long.before_subtree[:length].copy(), size), plan_gather(long.node[:length].copy(), size)))
        nodes = self.nodes + -self.nodes % width
        codes = self.short.codes[:nodes]
        return Plans(memory.view(lane), stride // size, *longs, plan_running_max(self.short.continues[:nodes], size, False), plan_gather(self.short.children[:nodes].copy(), size), codes, weights.insert[codes].astype(lane))
