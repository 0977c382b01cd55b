"""The plan for `--max-distance` and `--max-normalized`: a task searches a block with some probes.

A block holds trees of one tier of sizes, and each tier has a route of its own. So a tree of an odd
size meets only the tiers that could hold a near one, and changes the plan for no other pair.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ted_dask.engines.direct.estimates import least_work
from ted_dask.engines.plan import rates
from ted_dask.engines.plan.tiles import Tile
from ted_dask.jobs import blocks, probing
from ted_dask.jobs.blocks import StoredBlock
from ted_dask.jobs.pair_sets import AllPairs
from ted_dask.jobs.probing import Probing
from ted_dask.jobs.sinks import Sink, rows
from ted_dask.jobs.survey import Survey, survey_sides
from ted_dask.model.arrays import Array, runs
from ted_dask.model.copies import Copies
from ted_dask.model.costs import Costs
from ted_dask.model.scores import Limit
from ted_dask.model.weights import MAX_TOTAL
from ted_dask.runtime.runner import Runner
from ted_dask.runtime.task import Estimate, Task
from ted_dask.search import stages
from ted_dask.search.estimates import RouteCost, block_bytes
from ted_dask.search.floor import UNLIMITED_EDITS, Floor
from ted_dask.search.indexes.key_index import KEY_INDEXES
from ted_dask.search.verify import largest_distance

LONGEST_SPAN = 8.0  # core-seconds
TIER_RATIO = 4
# Under a limit on scores a tier's distances vary as its sizes do, yet one trial must speak for it.
SCORED_TIER_RATIO = 2
_TIGHTENINGS = 4


@dataclass(frozen=True)
class _Reach:
    """How far each probe must look, in distance and in size."""

    costs: Costs
    limit: Limit
    left: Survey
    right: Survey

    @property
    def least_indel(self) -> float:
        return min(self.left.least_indel, self.right.least_indel)

    def nodes(self, limits: Array) -> Array:
        """Two trees that differ by more nodes than this are not within each limit."""
        if not self.least_indel:
            return np.full(len(limits), UNLIMITED_EDITS)
        return Floor(self.least_indel, False, False).edits(limits)

    def limits(self, probes: Copies, block: Copies) -> Array:
        """By probe, a distance that no pair of it with a tree of the block may pass."""
        costs, limit = self.costs, self.limit
        limits = np.full(len(probes), largest_distance(costs, limit.distance), costs.dtype)
        if limit.scorer is None:
            return limits
        assert self.left.extents is not None and self.right.extents is not None
        # A score allows more with a larger partner. But a limit bounds the partner's size, which
        # gives a lower limit, and so on. Each round's limit is valid.
        order = np.argsort(block.sizes)
        sizes = block.sizes[order]
        greatest = np.maximum.accumulate(self.right.extents[block.first[order]])
        for _ in range(_TIGHTENINGS):
            partners = np.searchsorted(sizes, probes.sizes + self.nodes(limits), "right")
            extents = self.left.extents[probes.first], greatest[np.maximum(partners - 1, 0)]
            bounds = np.minimum(limit.largest_distances(*extents), MAX_TOTAL)
            limits = np.minimum(limits, bounds.astype(costs.dtype))
        return limits


class _Meeting(NamedTuple):
    """Probes that search one block. In a triangle they are the block, and meet earlier trees."""

    probes: Copies
    block: Copies
    tier: int
    is_triangle: bool
    limits: Array  # by probe

    def met(self) -> Array:
        """By probe, how many trees it meets."""
        count = len(self.probes)
        return np.arange(count) if self.is_triangle else np.full(count, len(self.block))

    def cells(self) -> float:
        """The rows that it would give in one order, were all its pairs near."""
        probes, others = len(self.probes.rows), len(self.block.rows)
        return probes * (others - 1) / 2 if self.is_triangle else probes * others


class _Tier(NamedTuple):
    """What a trial says of a tier."""

    route: str
    cost: RouteCost
    near_pairs: float  # the share of the pairs of groups that are near
    near_rows: float  # and of the pairs of their copies


class ThresholdPlan:
    def __init__(
        self, pairs: AllPairs, sink: Sink, costs: Costs, runner: Runner, route: str | None = None
    ) -> None:
        self._pairs, self._sink, self._costs, self._runner = pairs, sink, costs, runner
        limit = sink.limit
        left, right = survey_sides(pairs.corpora, costs, runner, False, limit.scorer)
        self._regions, self._reach = pairs.regions(left, right), _Reach(costs, limit, left, right)
        sizes, self._ways = np.append(left.sizes, right.sizes), self._regions[0].ways
        if limit.scorer:
            self._edges = blocks.tier_edges(sizes, SCORED_TIER_RATIO)
        else:
            spare = 2 * int(self._reach.nodes(np.array([limit.distance], np.float64))[0])
            self._edges = blocks.tier_edges(sizes, TIER_RATIO, spare)
        self._meetings = [meeting for r in self._regions for meeting in self._meetings_in(r)]
        self._tiers = self._try_tiers(route)

        self._searching = sum(float(self._seconds(meeting).sum()) for meeting in self._meetings)
        near = self._ways * sum(self._tiers[m.tier].near_rows * m.cells() for m in self._meetings)
        alike = (r.left.counts @ (r.left.counts - 1) for r in self._regions if r.kind == "square")
        self.rows = max(self._ways * int(sum(alike)) // 2, near)
        self.seconds = self._searching + self.rows * rates.SPREAD_ROW
        largest = max((meeting.block.total_nodes for meeting in self._meetings), default=0)
        self._memory = 3 * block_bytes(len(sizes), largest) + rows.CELL_BYTES * rows.PART_CELLS
        if not self._reach.least_indel:
            blocks.note_free_edits(runner)
        rows.note_huge_output(runner, self._regions, self.rows)

    def estimate(self) -> Estimate:
        pairs, tasks = sum(region.rows for region in self._regions), sum(1 for _ in self._tasks())
        return Estimate(pairs, tasks, self.seconds, self._memory, int(self.rows), is_exact=False)

    def run(self) -> None:
        met = self._ways * sum(int(meeting.met().sum()) for meeting in self._meetings)
        self._runner.counts[stages.SIZE_INDEX] += sum(r.distances for r in self._regions) - met
        self._sink.chunk("join", self._tasks(), self._searching)
        self._sink.finalize()

    def seconds_in_tiles(self, weighed: tuple[Survey, Survey] | None = None) -> float:
        """For the same rows by the plain route. It is too little unless the trees are weighed."""
        regions = self._pairs.regions(*weighed) if weighed else map(_by_size, self._regions)
        seconds = sum(r.work + r.rows * rates.FILTERED_ROW for r in regions)
        return float(seconds + self.rows * rates.WRITTEN_ROW)

    def _blocks(self, copies: Copies) -> Iterator[tuple[int, Copies]]:
        tiers = np.searchsorted(self._edges, copies.sizes, "right") - 1
        for tier in np.flatnonzero(np.bincount(tiers)).tolist():
            is_held = tiers == tier
            held = copies if is_held.all() else copies.take(np.flatnonzero(is_held))
            yield from ((tier, block) for block in blocks.cut_into_blocks(held))

    def _reaching(self, probes: Copies, tier: int, block: Copies) -> Iterator[_Meeting]:
        limits = self._reach.limits(probes, block)
        reach = self._reach.nodes(limits)
        least, most = block.sizes.min() - reach, block.largest + reach
        if len(near := np.flatnonzero((probes.sizes >= least) & (probes.sizes <= most))):
            probes = probes if len(near) == len(probes) else probes.take(near)
            yield _Meeting(probes, block, tier, False, limits[near])

    def _meetings_in(self, region: Tile) -> Iterator[_Meeting]:
        """Block by block, so that a worker builds each index once."""
        searched = list(self._blocks(region.right))
        for at, (tier, block) in enumerate(searched):
            if region.kind == "cross":
                yield from self._reaching(region.left, tier, block)
                continue
            yield _Meeting(block, block, tier, True, self._reach.limits(block, block))
            for _, later in searched[at + 1 :]:
                yield from self._reaching(later, tier, block)

    def _try_tiers(self, forced: str | None) -> dict[int, _Tier]:
        """Each from its largest meeting."""
        ranked = sorted(self._meetings, key=lambda meeting: meeting.met().sum())
        tried = dict(sorted({meeting.tier: meeting for meeting in ranked}.items()))
        counts = {tier: int(meeting.met().mean()) for tier, meeting in tried.items()}
        tasks = {}
        for tier, (probes, block, _, _, limits) in tried.items():
            limit = np.quantile(limits, 0.75, method="higher").item()
            trial = partial(blocks.trial, self._pairs.corpora, self._costs, probes, block)
            tasks[tier, "by group"] = trial(counts[tier], limit)
            # Where copies abound, the rows of the output are far from following the distinct pairs.
            if len(block.rows) > 1.2 * len(block):
                tasks[tier, "by row"] = trial(counts[tier], limit, by_row=True)
        forecasts = dict(zip(tasks, self._runner.map("trying routes", tasks.values()), strict=True))
        tiers = {}
        for tier, meeting in tried.items():
            by_group = forecasts[tier, "by group"]
            route, cost = blocks.route_for(by_group, meeting.block, counts[tier], forced)
            near_rows = forecasts.get((tier, "by row"), by_group).near
            tiers[tier] = _Tier(route, cost, by_group.near, near_rows)
        return tiers

    def _seconds(self, meeting: _Meeting) -> Array:
        """By probe."""
        tier = self._tiers[meeting.tier]
        a_pair = self._ways * (tier.cost.pair + tier.near_pairs * rates.SORTED_ROW)
        seconds: Array = tier.cost.probe + a_pair * meeting.met()
        return seconds

    def _tasks(self) -> Iterator[Task]:
        """Blocks alternate only if a worker can keep all their indexes."""
        nodes = {meeting.block.digest: meeting.block.total_nodes for meeting in self._meetings}
        is_small, stored = sum(nodes.values()) <= blocks.BLOCK_NODES, dict[bytes, StoredBlock]()
        for meetings in [self._meetings] if is_small else [[one] for one in self._meetings]:
            yield from blocks.in_passes([t for m in meetings for t in self._tasks_of(m, stored)])

    def _tasks_of(self, meeting: _Meeting, stored: dict[bytes, StoredBlock]) -> Iterator[Task]:
        (probes, block, _, is_triangle, limits), tier = meeting, self._tiers[meeting.tier]
        corpora, longest = self._pairs.corpora, blocks.span_seconds(self._searching, LONGEST_SPAN)
        if tier.route in KEY_INDEXES:  # which is built for one limit
            limits = np.full_like(limits, limits.max())
        if block.digest not in stored:
            stored[block.digest] = StoredBlock.store(corpora[-1], block, self._runner)
        seconds, pairs = self._seconds(meeting), tier.near_pairs * meeting.met()
        sizes = (probes.sizes, blocks.SPAN_NODES), (pairs, rows.PART_CELLS)
        for run in runs((seconds, longest), *sizes):
            span = Probing(
                corpus=corpora[0],
                probes=probes.take(run),
                block=stored[block.digest],
                met=range(len(block)),
                own=run.start if is_triangle else None,
                order=self._pairs.order,
                costs=self._costs,
                limit=self._sink.limit,
                limits=limits[run],
                route=tier.route,
            )
            yield probing.task_for(span, block, float(seconds[run].sum()))


def _by_size(region: Tile) -> Tile:
    left, right = (
        replace(side, work=least_work(side.sizes)) for side in (region.left, region.right)
    )
    return replace(region, left=left, right=right)
