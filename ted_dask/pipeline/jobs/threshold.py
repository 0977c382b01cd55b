"""The job for `--max-distance` and `--max-normalized`: a task searches a block with some probes.

A block holds trees of one tier of sizes, and each tier has a route of its own. So a tree of an odd
size meets only the tiers that could hold a near one, and changes the plan for no other pair.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ted_dask.engines import rates
from ted_dask.engines.joins import stages
from ted_dask.engines.joins.forecast import Forecast
from ted_dask.engines.joins.join_estimates import block_bytes, plain_work
from ted_dask.engines.joins.key_index import KEY_INDEXES
from ted_dask.model.arrays import Array, runs
from ted_dask.model.copies import Copies
from ted_dask.pipeline.jobs import probing, rosters
from ted_dask.pipeline.jobs.dense import DenseJob
from ted_dask.pipeline.jobs.job import Estimate, Scope
from ted_dask.pipeline.jobs.probing import Probing
from ted_dask.pipeline.jobs.reach import Reach
from ted_dask.pipeline.jobs.rosters import Roster
from ted_dask.pipeline.jobs.spreading import identical_pairs, note_copies
from ted_dask.pipeline.jobs.survey import Survey, survey_sides
from ted_dask.pipeline.runtime.runner import Runner
from ted_dask.pipeline.runtime.task import Task

LONGEST_SPAN = 8.0  # core-seconds
TIER_RATIO = 4
# Under a limit on scores a tier's distances vary as its sizes do, yet one trial must speak for it.
SCORED_TIER_RATIO = 2


@dataclass(frozen=True)
class ThresholdJob:
    max_distance: float | None  # None if only the scope's score is limited
    replaces = False

    def estimate(self, scope: Scope, runner: Runner) -> Estimate:
        plan = _Join(scope, runner, self.max_distance)
        if plan.dense:
            return plan.dense.estimate(scope, runner)._replace(rows=int(plan.rows))
        pairs, tasks = rosters.new_pairs(scope, scope.mirrored), sum(1 for _ in plan.tasks())
        return Estimate(pairs, tasks, plan.seconds, plan.memory, int(plan.rows), is_exact=False)

    def run(self, scope: Scope, runner: Runner) -> None:
        plan = _Join(scope, runner, self.max_distance)
        if plan.dense:
            plan.dense.run(scope, runner)
            return
        further: list[Task] = []

        def follow(task: Task, counts: Mapping[str, int]) -> None:
            further.extend(probing.further_tasks(task, counts))

        runner.counts[stages.SIZE_INDEX] += plan.unmet
        runner.write("join", plan.tasks(), plan.searching_seconds, follow)
        if further:
            runner.write("copies", sorted(further, key=lambda task: task.name))


class _Meeting(NamedTuple):
    """Probes that search one block. In a triangle they are the block, and meet earlier trees."""

    probes: Copies
    block: Copies
    tier: int
    is_triangle: bool
    limits: Array  # by probe

    @property
    def sides(self) -> tuple[Copies, Copies]:
        return self.probes, self.block

    def met(self) -> Array:
        """By probe, how many trees it meets."""
        count = len(self.probes)
        return np.arange(count) if self.is_triangle else np.full(count, len(self.block))


class _Join:
    def __init__(self, scope: Scope, runner: Runner, limit: float | None) -> None:
        self._scope, self._runner, scored = scope, runner, scope.score_limit
        left, right = survey_sides(scope, runner, False, scored.scorer if scored else None)
        old, new = left.copies(0, scope.old_left), left.copies(scope.old_left)
        self._reach = Reach(scope, limit, left, right)
        sizes = np.append(left.sizes, right.sizes)
        if scored:
            self._edges = rosters.tier_edges(sizes, SCORED_TIER_RATIO)
        else:
            spare = 2 * int(self._reach.nodes(np.array([limit], np.float64))[0])
            self._edges = rosters.tier_edges(sizes, TIER_RATIO, spare)
        if scope.self_join:
            self._meetings = [*self._among(new), *self._between(new, old)]
            pairs = len(new) * (len(new) - 1) // 2 + len(new) * len(old)
        else:
            every, later = right.copies(0), right.copies(scope.old_right)
            self._meetings = [*self._between(new, every), *self._between(old, later)]
            pairs = len(new) * len(every) + len(old) * len(later)
        self._ways = 2 if scope.self_join and not scope.mirrored else 1
        self.unmet = self._ways * (pairs - sum(int(m.met().sum()) for m in self._meetings))
        self._outlooks: dict[int, Forecast] = {}
        self._routes: dict[int, str] = {}
        self._near_rows: dict[int, float] = {}  # by tier: the share of rows that are written
        self._try_tiers()

        self.searching_seconds = sum(float(self._seconds(m).sum()) for m in self._meetings)
        near = sum(self._near_rows[m.tier] * self._cells(m) for m in self._meetings)
        self.rows = max(identical_pairs(new, scope), near)
        self.seconds = self.searching_seconds + self.rows * rates.SPREAD_ROW
        largest = max((int(m.block.sizes.sum()) for m in self._meetings), default=0)
        self.memory = 3 * block_bytes(len(sizes), largest) + probing.MEMORY
        self.dense = self._quicker_dense((left, right), limit)
        if not self._reach.least_indel:
            runner.note("no lower bound holds when a delete or insert is free: computing all pairs")
        note_copies(scope, runner, new, new if scope.self_join else every, self.rows)

    def _blocks(self, copies: Copies) -> Iterator[tuple[int, Copies]]:
        tiers = np.searchsorted(self._edges, copies.sizes, "right") - 1
        for tier in np.flatnonzero(np.bincount(tiers)).tolist():
            is_held = tiers == tier
            held = copies if is_held.all() else copies.take(np.flatnonzero(is_held))
            yield from ((tier, block) for block in rosters.blocks(held))

    def _reaching(self, probes: Copies, tier: int, block: Copies) -> Iterator[_Meeting]:
        limits = self._reach.limits(probes, block)
        reach = self._reach.nodes(limits)
        least, most = block.sizes.min() - reach, block.largest + reach
        if len(near := np.flatnonzero((probes.sizes >= least) & (probes.sizes <= most))):
            probes = probes if len(near) == len(probes) else probes.take(near)
            yield _Meeting(probes, block, tier, False, limits[near])

    def _between(self, probes: Copies, searched: Copies) -> Iterator[_Meeting]:
        for tier, block in self._blocks(searched):
            yield from self._reaching(probes, tier, block)

    def _among(self, copies: Copies) -> Iterator[_Meeting]:
        """Block by block, so that a worker builds each index once."""
        blocks = list(self._blocks(copies))
        for at, (tier, block) in enumerate(blocks):
            yield _Meeting(block, block, tier, True, self._reach.limits(block, block))
            for _, later in blocks[at + 1 :]:
                yield from self._reaching(later, tier, block)

    def _try_tiers(self) -> None:
        """Each tier's forecast and route, from its largest meeting."""
        ranked = sorted(self._meetings, key=lambda meeting: meeting.met().sum())
        tried = dict(sorted({meeting.tier: meeting for meeting in ranked}.items()))
        counts = {tier: int(meeting.met().mean()) for tier, meeting in tried.items()}
        # Where copies abound, the rows of the output are far from following the distinct pairs.
        copied = [tier for tier, m in tried.items() if len(m.block.rows) > 1.2 * len(m.block)]
        kinds = [(tier, False) for tier in tried] + [(tier, True) for tier in copied]
        limits = {
            tier: np.quantile(m.limits, 0.75, method="higher").item() for tier, m in tried.items()
        }
        tasks = [
            rosters.trial(self._scope, *tried[tier].sides, counts[tier], limits[tier], by_row)
            for tier, by_row in kinds
        ]
        outlooks = dict(zip(kinds, self._runner.map("trying routes", tasks), strict=True))
        for tier, meeting in tried.items():
            self._outlooks[tier] = outlook = outlooks[tier, False]
            self._routes[tier] = rosters.route_for(outlook, meeting.block, counts[tier])
            self._near_rows[tier] = outlooks.get((tier, True), outlook).near

    def _seconds(self, meeting: _Meeting) -> Array:
        """By probe."""
        outlook = self._outlooks[meeting.tier]
        pace = outlook.routes[self._routes[meeting.tier]]
        a_pair = self._ways * (pace.pair + outlook.near * rates.SORTED_ROW)
        seconds: Array = pace.probe + a_pair * meeting.met()
        return seconds

    def _cells(self, meeting: _Meeting) -> float:
        """The rows that the meeting would give, were all its pairs near."""
        probes, others = len(meeting.probes.rows), len(meeting.block.rows)
        return self._ways * (probes * (others - 1) / 2 if meeting.is_triangle else probes * others)

    def _quicker_dense(
        self, surveys: tuple[Survey, Survey], limit: float | None
    ) -> DenseJob | None:
        """The plain route, if it wins. Trees are weighed only if their sizes give it a chance."""
        spare = self.seconds - self.rows * rates.WRITTEN_ROW
        spare -= rosters.new_pairs(self._scope, self._scope.mirrored) * rates.FILTERED_ROW
        by_size = (survey._replace(work=plain_work(survey.sizes)) for survey in surveys)
        if self._in_tiles(*by_size) > spare:
            return None
        weighed = survey_sides(self._scope, self._runner)
        return DenseJob(False, limit, weighed) if self._in_tiles(*weighed) < spare else None

    def _in_tiles(self, left: Survey, right: Survey) -> float:
        scope = self._scope
        old, new = left.copies(0, scope.old_left).work, left.copies(scope.old_left).work
        if scope.self_join:
            return float(self._ways * ((new.sum() ** 2 - new @ new) / 2 + new.sum() * old.sum()))
        every, later = right.copies(0).work, right.copies(scope.old_right).work
        return float(new.sum() * every.sum() + old.sum() * later.sum())

    def tasks(self) -> Iterator[Task]:
        """Blocks take turns only if a worker can keep all their indexes."""
        nodes = {meeting.block.digest: meeting.block.sizes.sum() for meeting in self._meetings}
        is_small, stored = sum(nodes.values()) <= rosters.BLOCK_NODES, dict[bytes, Roster]()
        for meetings in [self._meetings] if is_small else [[one] for one in self._meetings]:
            yield from rosters.in_passes([t for m in meetings for t in self._tasks_of(m, stored)])

    def _tasks_of(self, meeting: _Meeting, stored: dict[bytes, Roster]) -> Iterator[Task]:
        probes, block, tier, is_triangle, limits = meeting
        longest = rosters.span_seconds(self.searching_seconds, LONGEST_SPAN)
        scope = replace(self._scope, previous=())
        if self._routes[tier] in KEY_INDEXES:  # which is built for one limit
            limits = np.full_like(limits, limits.max())
        if block.digest not in stored:
            stored[block.digest] = Roster.store(scope.right, block, self._runner)
        search = scope, self._routes[tier], stored[block.digest]
        seconds, pairs = self._seconds(meeting), self._outlooks[tier].near * meeting.met()
        sizes = (probes.sizes, rosters.SPAN_NODES), (pairs, probing.PART_CELLS)
        for run in runs((seconds, longest), *sizes):
            own = run.start if is_triangle else None
            span = Probing(*search, probes.take(run), limits[run], own, range(len(block)))
            yield probing.task_for(span, block, float(seconds[run].sum()))
