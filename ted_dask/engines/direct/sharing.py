"""Large tiles: the row trees become one program, which shares their work and meets every pack."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines.direct.kernels.gather import Gather, plan_gather
from ted_dask.engines.direct.kernels.pack import LongRow, ShortRow, lay_out
from ted_dask.engines.direct.kernels.program import (
    STEPS_PER_NODE,
    STEPS_PER_POSITION,
    Draft,
    RowLabels,
    write_program,
)
from ted_dask.engines.direct.kernels.replay import LongPlan, Outputs, PackPlan, replay
from ted_dask.engines.direct.kernels.running_max import plan_running_max
from ted_dask.engines.direct.kernels.steps import FREE_LISTS, STEP, assign_slots
from ted_dask.engines.direct.kernels.walk import Walk
from ted_dask.engines.direct.lanes import LANE_TYPES, best_gains
from ted_dask.engines.direct.launch import MIRRORED, PLAIN, aligned, walk_of, writable
from ted_dask.engines.direct.roots import RootGains, are_top_level, root_gains, without_roots
from ted_dask.engines.direct.tile_sides import (
    Chosen,
    by_leaning,
    leaning,
    mirrored_from,
    times_repaid,
)
from ted_dask.jit.cpu import VECTOR_BYTES
from ted_dask.model.arrays import Array, run_bounds, runs
from ted_dask.model.batch import Packed
from ted_dask.model.weights import Weights

# A program has at most this many positions of tables, which take about 100 bytes each.
MAX_POSITIONS = 2**18
# So many labels of one price repay their stand-ins, which are kept to the end.
_MANY_ALIKE = 8
# A step touches four rows, so these can be longer than the sweep's and still fit the nearest cache.
_PACK_BYTES = 3072
# For all the rows that a program keeps at once.
_KEPT_BYTES = 2**27
# Trees with the usual root go apart if they have this share of the pairs, and repay it so often.
_USUAL_SHARE, _SPLIT_REPAID = 0.6, 4


class RowProgram(NamedTuple):
    """Its first steps are a program too, for its first trees."""

    trees: Array
    steps: Array  # empty if its one tree is too large
    stops: Array  # by tree: where its steps stop
    slots: int


def row_labels(weights: Weights) -> RowLabels:
    deletes = np.unique(weights.delete, return_inverse=True)[1]
    prices = deletes * len(weights.rename) + weights.left_class
    _, first, price_of = np.unique(prices, return_index=True, return_inverse=True)
    has_many_alike = np.bincount(price_of)[price_of] >= _MANY_ALIKE
    return RowLabels(best_gains(weights), first[price_of], weights.twin, has_many_alike)


def row_programs(
    walk: Walk, has_top: bool, trees: Array, labels: RowLabels, ceiling: int, most_slots: int
) -> Iterator[RowProgram]:
    """Programs for consecutive runs of `trees`. Narrow lanes hold up to `ceiling`."""
    nodes = np.diff(walk.offsets)
    positions = np.add.reduceat(walk.lengths, walk.first_table[:-1]) + nodes  # with the top table
    is_top_level = are_top_level(walk) if has_top else np.zeros(0, bool)
    pending = [trees[run] for run in reversed(runs((positions[trees], MAX_POSITIONS)))]
    while pending:
        some = pending.pop()
        if positions[some[0]] <= MAX_POSITIONS:
            draft = _blank_draft(nodes[some], int(positions[some].sum()))
            stops = write_program(walk, some, is_top_level, labels, ceiling, draft)
            steps = draft.steps[: stops[-1]]
            slots = assign_slots(steps, *np.zeros((2, len(steps) + FREE_LISTS), np.int32))
            if slots <= most_slots:
                yield RowProgram(some, steps, stops, slots)
                continue
        if len(some) > 1:
            pending += reversed(np.array_split(some, 2))
        else:
            yield RowProgram(some, np.empty(0, STEP), np.zeros(1, np.int64), 0)


def _blank_draft(node_counts: Array, positions: int) -> Draft:
    """Room for trees that share nothing. Most of it is never touched."""
    nodes, largest = int(node_counts.sum()), int(node_counts.max())
    most = 1 + STEPS_PER_NODE * nodes + STEPS_PER_POSITION * positions
    steps = np.empty(most, STEP)
    steps[0] = 0
    most_known = 4 * nodes + positions  # GAINS, ETA, MATCH and its stand-in; ROW
    return Draft(
        steps=steps,
        latest=np.zeros(1, np.int64),
        known=np.zeros(1 << most_known.bit_length(), np.int32),
        forms=np.empty((most, 3), np.int32),
        match_of=np.empty(largest, np.int64),
        row_before=np.empty((2, largest), np.int64),
        totals=np.zeros(largest + 1, np.int64),
    )


def slot_bytes(positions: int, lane: np.dtype[Any]) -> int:
    """Room for a row and a shuffle's window, in an odd number of vectors, to suit the cache."""
    return ((positions * lane.itemsize // VECTOR_BYTES + 2) | 1) * VECTOR_BYTES


class LaidOut(NamedTuple):
    paths: LongRow
    top: LongRow
    short: ShortRow
    lengths: tuple[int, int, int]  # of those three
    ends: Array  # by tree: the position of its similarity in a last row, or -1

    @classmethod
    def of(cls, walk: Walk, has_top: bool, trees: Array, nodes: int, length: int) -> "LaidOut":
        """The `trees` have this many `nodes`, and their paths' tables at most this `length`."""
        paths, top = LongRow(*_blank(length, -1)), LongRow(*_blank(nodes, -1))
        short, ends = ShortRow(*_blank(nodes, 0)), np.empty(len(trees), np.int64)
        length = lay_out(walk, trees, False, paths, short, ends)
        top_length = lay_out(walk, trees, True, top, short, ends) if has_top else 0
        return cls(paths, top, short, (length, top_length, nodes), ends)

    def plan(self, rows: Array, stride_bytes: int, inserts: Array) -> PackPlan:
        """For the lane type of `rows`. `inserts` are the costs by code."""
        lane_bytes, lanes = rows.itemsize, VECTOR_BYTES // rows.itemsize
        paths, top, nodes = (length + -length % lanes for length in self.lengths)
        codes = self.short.codes[:nodes]
        return PackPlan(
            rows=rows,
            stride=stride_bytes // lane_bytes,
            paths=_plan_long(self.paths, paths, lane_bytes),
            top=_plan_long(self.top, top, lane_bytes),
            chain_masks=plan_running_max(self.short.continues[:nodes], lane_bytes, False),
            children=plan_gather(self.short.children[:nodes].copy(), lane_bytes),
            codes=codes,
            inserts=inserts[codes].astype(rows.dtype),
        )


def _blank(length: int, last_field: int) -> tuple[Array, Array, Array]:
    """The fields of a row, with room to fill its last vector."""
    room = length + VECTOR_BYTES
    return np.zeros(room, bool), np.full(room, -1, np.int32), np.full(room, last_field, np.int32)


def _plan_long(row: LongRow, length: int, lane_bytes: int) -> LongPlan:
    return LongPlan(
        masks=plan_running_max(row.continues[:length], lane_bytes, False),
        before_subtree=plan_gather(row.before_subtree[:length].copy(), lane_bytes),
        expansion=plan_gather(row.node[:length].copy(), lane_bytes),
    )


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
