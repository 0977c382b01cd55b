"""The job for `--top-k`, in three stages.

1. *Ranking* finds the neighbours of each tree whose lower bounds single them out. For a crowded
   tree it finds only a radius.
2. A *join* finds all that is within those radii, by bounds or in tiles, and each pair once.
3. The offers of both are merged, and spread over each tree's copies.
"""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ted_dask.engines import planner, rates
from ted_dask.engines.joins import by_size, stages
from ted_dask.engines.joins.floor import UNLIMITED_EDITS, Floor
from ted_dask.engines.joins.join_estimates import Pace, seconds_to_verify
from ted_dask.engines.joins.verify import largest_distance
from ted_dask.model.arrays import Array, runs
from ted_dask.model.copies import Copies
from ted_dask.pipeline.jobs import rosters, seeking
from ted_dask.pipeline.jobs.job import Estimate, Scope
from ted_dask.pipeline.jobs.rosters import Roster
from ted_dask.pipeline.jobs.seeking import Search, Seeking, Sent, Share
from ted_dask.pipeline.jobs.survey import survey_sides
from ted_dask.pipeline.runtime.runner import Runner
from ted_dask.pipeline.runtime.task import Task
from ted_dask.store.parts import Part
from ted_dask.store.scratch import Scratch

# In core-seconds: long, as a task may have to load and index every block.
LONGEST_SPAN = 120.0
SPAN_NEIGHBOURS = 2_000_000
# A tree is ranked only if its first candidates take at most this share of all its pairs' time.
RANKED_SHARE = 0.15
# And none is, unless the whole search is then estimated at this share of the plain one, or less.
WORTH_RANKING = 0.8
# With no radii, offering a distance to the other tree too pays for pairs that take this long.
_WORTH_SENDING = 2e-7
_SET_UPS_A_SPAN, _RANKING_SPAN = 10, 2.0
_SAMPLED_A_TIER, _TREES_A_SAMPLE = (2, 12), 30


@dataclass(frozen=True)
class TopKJob:
    k: int
    max_distance: float | None = None
    replaces = True

    def estimate(self, scope: Scope, runner: Runner) -> Estimate:
        plan = _Nearest(self, scope, runner)
        seconds = sum(leg.expected_seconds() for leg in plan.legs) + plan.rows * rates.SPREAD_ROW
        tasks = int(seconds / rosters.span_seconds(2 * seconds, LONGEST_SPAN)) + len(plan.shares)
        memory = 3 * max((b.memory for leg in plan.legs for b in leg.whole.blocks), default=0)
        pairs, is_exact = rosters.new_pairs(scope, False), self.max_distance is None
        return Estimate(pairs, tasks, seconds, memory, plan.rows, is_exact)

    def run(self, scope: Scope, runner: Runner) -> None:
        plan = _Nearest(self, scope, runner)
        if plan.k:
            sent = [receipt for leg in plan.legs for receipt in leg.run()]
            counts = sum((receipt.counts for receipt in sent), np.zeros(len(stages.ORDER), int))
            runner.counts += Counter(dict(zip(stages.ORDER, counts.tolist(), strict=True)))
            runner.write("writing neighbours", plan.writing_tasks(sent))


class _Nearest:
    def __init__(self, job: TopKJob, scope: Scope, runner: Runner) -> None:
        self.scope, self.runner, self.max_distance = scope, runner, job.max_distance
        self.limit = largest_distance(scope.costs, job.max_distance)
        left, right = survey_sides(scope, runner)
        old, new = left.copies(0, scope.old_left), left.copies(scope.old_left)
        self._lefts = old.joined(new)
        every = self._lefts if scope.self_join else right.copies(0)
        self.k = max(min(job.k, len(every.rows) - scope.self_join), 0)
        self.places, self.rows = self.k + scope.self_join, self.k * len(self._lefts.rows)
        self.least_indel = min(left.least_indel, right.least_indel)
        if not self.least_indel:
            runner.note("no lower bound holds when a delete or insert is free: computing all pairs")
        self.shares = runs((np.full(len(self._lefts), self.places), SPAN_NEIGHBOURS))
        self.share_starts = self._lefts.first[[share.start for share in self.shares]]
        # An old tree starts from its stored neighbours, and meets only the new trees.
        legs = (new, every), (old, new if scope.self_join else right.copies(scope.old_right))
        self.legs = [_Leg(self, *leg) for leg in legs if self.k and all(map(len, leg))]

    def previous(self, rows: range) -> tuple[Part, ...]:
        """The stored parts that hold the neighbours of the groups that start in these rows."""
        spans = ((part, _share_of(part)) for part in self.scope.previous)
        return tuple(p for p, held in spans if held.start < rows.stop and rows.start < held.stop)

    def writing_tasks(self, sent: list[Sent]) -> Iterator[Task]:
        edges, most = [*self.share_starts, len(self.scope.left)], SPAN_NEIGHBOURS // self.places + 1
        senders: list[list[Scratch]] = [[] for _ in self.shares]
        for receipt in sent:
            for share in receipt.shares:
                senders[share].append(seeking.offers_file(self.runner.scratch, receipt.name, share))
        for at, run in enumerate(self.shares):
            rows, groups = range(edges[at], edges[at + 1]), self._lefts.take(run)
            scope = replace(self.scope, previous=self.previous(rows))
            for start in range(0, len(groups.rows), most):
                members = slice(start, min(start + most, len(groups.rows)))
                share = Share(scope, self.places, self.limit, groups, tuple(senders[at]), members)
                seconds = (members.stop - start) * self.places * rates.SPREAD_ROW
                name = f"nearest-{rows.start}-{rows.stop}-{start}"
                yield Task(name, seeking.write_share, (share,), seconds)


class _Stages(NamedTuple):
    """How a leg goes. The arrays are by probe."""

    is_ranked: Array
    ranking: Array  # the expected seconds
    joining: Array  # the same, if no two trees shared their distance
    saving: float  # a crowded tree's join takes this share of its tiles' time
    is_shared: bool  # whether two trees of the join meet once
    all_joining: float  # the seconds if every probe took the join

    @property
    def seconds(self) -> float:
        """Only two trees that both take the join can share."""
        shared = self.is_shared * self.joining.sum() / max(self.all_joining, 1e-12)
        return float(self.ranking.sum() + self.joining.sum() * (1 - min(shared, 1) / 2))


class _Leg:
    """The search of some left groups among some right groups."""

    def __init__(self, plan: _Nearest, probes: Copies, searched: Copies) -> None:
        scope, runner = plan.scope, plan.runner
        self._plan, self._probes, self._searched = plan, probes, searched
        blocks = tuple(Roster.store(scope.right, b, runner) for b in rosters.blocks(searched))
        self._route, self._keyed_pace = self._choose_route()
        shared = replace(scope, previous=()), plan.places, blocks, self._route, runner.scratch
        self.whole = Seeking(*shared, plan.share_starts, probes, self._starting_radii())

        self._can_share = scope.mirrored and probes.first[0] >= scope.old_left
        self._stages = self._choose_stages()

    def _choose_route(self) -> tuple[str, Pace | None]:
        """With a limit, a key index may serve in place of both the ranking and the size index."""
        plan, searched = self._plan, self._searched
        if plan.max_distance is None or not plan.least_indel:
            return by_size.NAME, None
        median = np.median(searched.sizes)
        usual = searched.take(np.flatnonzero(searched.sizes <= 4 * median))
        probes = self._probes.take(np.flatnonzero(self._probes.sizes <= 4 * median))
        if not len(probes):
            return by_size.NAME, None
        trial = rosters.trial(plan.scope, probes, usual, len(searched), plan.max_distance)
        (outlook,) = plan.runner.map("trying routes", [trial])
        route = rosters.route_for(outlook, usual, len(searched))
        is_keyed = route != by_size.NAME and outlook.near * len(searched) < 8 * plan.places
        return (route, outlook.routes[route]) if is_keyed else (by_size.NAME, None)

    def _starting_radii(self) -> Array:
        """The limit; for an old tree with all its neighbours, the distance to the farthest."""
        plan, first = self._plan, self._probes.first
        radii = np.full(len(first), plan.limit, plan.scope.costs.dtype)
        if first[0] < plan.scope.old_left and plan.scope.previous:
            owners, _, distances = seeking.stored_offers(plan.scope.previous, first)
            places, farthest = np.searchsorted(first, owners), np.zeros_like(radii)
            np.maximum.at(farthest, places, distances)
            is_full = np.bincount(places, minlength=len(first)) == plan.k
            radii[is_full] = farthest[is_full]
        return radii

    def _in_tiles(self, groups: Array | slice, radii: Array) -> Array:
        """By probe, the seconds for all the pairs that size does not rule out."""
        probes, searched, indel = self._probes, self._searched, self._plan.least_indel
        reach = Floor(indel, False, False).edits(radii) if indel else UNLIMITED_EDITS
        order = np.argsort(searched.sizes)
        before = np.append(0, np.cumsum(searched.work[order]))
        window = probes.sizes[groups] - reach, probes.sizes[groups] + reach + 1
        start, stop = np.searchsorted(searched.sizes[order], window)
        in_cells = probes.work[groups] * (before[stop] - before[start])
        seconds: Array = in_cells + (stop - start) * rates.TILED_PAIR
        return seconds

    def _choose_stages(self) -> _Stages:
        """With a key index, or in tiles, no tree is ranked. Ranking has to beat the tiles."""
        none = np.zeros(len(self._probes))
        if self._keyed_pace is not None:
            joining = none + self._keyed_pace.seconds(1, len(self._searched))
            return _Stages(none > 0, none, joining, 0.0, self._can_share, joining.sum())
        is_dear = self._searched.work.mean() ** 2 > _WORTH_SENDING
        in_tiles = self._in_tiles(slice(None), self.whole.radii)
        plain = _Stages(none > 0, none, in_tiles, 1.0, self._can_share and is_dear, in_tiles.sum())
        if not self._plan.least_indel:
            return plain
        ranked = self._ranked_stages(plain)
        return ranked if ranked.seconds < WORTH_RANKING * plain.seconds else plain

    def _ranked_stages(self, plain: _Stages) -> _Stages:
        """From a sample of each tier of sizes."""
        probes, searched, places = self._probes, self._searched, self._plan.places
        # A probe's first candidates are of about its own size, if there are enough such trees.
        partners = np.minimum(probes.work, np.sort(searched.work)[-min(places, len(searched))])
        sizes, edits = probes.sizes, probes.sizes // 2
        ranking = places * seconds_to_verify(sizes, sizes, 0, edits, probes.work * partners)
        every = probes.work * searched.total_work + len(searched) * rates.TILED_PAIR
        is_ranked, joining = ranking < RANKED_SHARE * every, np.zeros(len(sizes))

        # A heavy tree is not tried, as that would double its time.
        is_light = is_ranked & (ranking < 4 * planner.HEAVY_SECONDS)
        tiers = np.searchsorted(rosters.tier_edges(sizes, 2), sizes, "right")
        members = [np.flatnonzero(is_light & (tiers == t)) for t in np.unique(tiers[is_light])]
        counts = [np.clip(len(tier) // _TREES_A_SAMPLE, *_SAMPLED_A_TIER) for tier in members]
        samples = [t[rosters.scattered(n, len(t))] for t, n in zip(members, counts, strict=True)]
        tasks = [
            Task(f"sample-{number}", seeking.sample, (self.whole.take(tried),), 0.1)
            for number, tried in enumerate(samples)
        ]
        outcomes, joined, in_tiles = self._plan.runner.map("trying routes", tasks), 0.0, 0.0
        for tier, tried, (ranked, crowded, radii) in zip(members, samples, outcomes, strict=True):
            scale = every[tier] / every[tried].sum()
            ranking[tier], joining[tier] = scale * ranked.sum(), scale * crowded.sum()
            joined += crowded.sum()
            in_tiles += self._in_tiles(tried, radii)[crowded > 0].sum()
        return plain._replace(
            is_ranked=is_ranked,
            ranking=ranking * is_ranked,
            joining=np.where(is_ranked, joining, plain.joining),
            saving=joined / in_tiles if in_tiles else 0.5,
            is_shared=plain.is_shared or (self._can_share and is_ranked.mean() > 0.5),
        )

    def expected_seconds(self) -> float:
        return float(self._searched.sizes.sum() * rates.INDEXED_NODE + self._stages.seconds)

    def run(self) -> list[Sent]:
        runner, first = self._plan.runner, self._probes.first
        is_ranked, ranking, joining, saving, is_shared, _ = self._stages
        # Probes of like size share candidates. The largest are the hardest to foresee: first.
        ranked = np.flatnonzero(is_ranked)
        ranked = ranked[np.argsort(-self._probes.sizes[ranked], kind="stable")]
        tasks = self._tasks(seeking.rank, self.whole, ranked, ranking[ranked])
        # The last tasks are halved, so that no core idles for long at the end.
        tasks[-2:] = [half for task in tasks[-2:] for half in _halved(task)]
        sent: list[Sent] = runner.map("ranking", tasks)

        is_open, radii = ~is_ranked, self.whole.radii.copy()
        for receipt in sent:
            crowded = np.searchsorted(first, receipt.crowded)
            is_open[crowded], radii[crowded] = True, receipt.radii
        waiting = np.flatnonzero(is_open)
        seconds = joining[waiting]
        if self._keyed_pace is None:  # a key index takes them in order of row
            waiting = waiting[np.lexsort((self._probes.sizes[waiting], radii[waiting]))]
            savings = np.where(is_ranked[waiting], saving, 1)
            seconds = savings * self._in_tiles(waiting, radii[waiting])
        whole = replace(self.whole, radii=radii)
        if is_shared and len(waiting):
            whole = replace(whole, order=self._store_order(waiting, radii))
            # A probe meets the trees that are not open, and the open ones before it.
            later = np.cumsum(self._probes.work[waiting][::-1])[::-1]
            seconds = seconds * np.maximum(1 - later / self._searched.total_work, 0)
        return sent + runner.map("join", self._tasks(seeking.join, whole, waiting, seconds))

    def _store_order(self, waiting: Array, radii: Array) -> Scratch:
        first = self._searched.first
        turns, limits = np.full(len(first), -1), np.zeros(len(first), radii.dtype)
        places = np.searchsorted(first, self._probes.first[waiting])
        turns[places], limits[places] = np.arange(len(waiting)), radii[waiting]
        digest = hashlib.sha256(first.tobytes() + turns.tobytes() + limits.tobytes())
        file = Scratch(self._plan.runner.scratch, f"order-{digest.hexdigest()[:16]}")
        file.save({"first": first, "turns": turns, "radii": limits})
        return file

    def _tasks(self, search: Search, whole: Seeking, groups: Array, seconds: Array) -> list[Task]:
        # A short stage has fewer spans than usual, as each prepares all the trees that it meets.
        total = seconds.sum()
        if search is seeking.join:
            set_up = rates.TILED_NODE * self._searched.sizes.sum()
            least = max(min(_SET_UPS_A_SPAN * set_up, total / 4), total / 16)
        else:
            least = min(total / 16, _RANKING_SPAN)
        span = max(rosters.span_seconds(total, LONGEST_SPAN), min(least, LONGEST_SPAN))
        budgets = (
            (seconds, span),
            (self._probes.sizes[groups], rosters.SPAN_NODES),
            (np.full(len(groups), whole.places), SPAN_NEIGHBOURS),
        )
        spans = ((np.sort(groups[run]), float(seconds[run].sum())) for run in runs(*budgets))
        return rosters.in_passes([_task(search, whole.take(at), taken) for at, taken in spans])


def _share_of(part: Part) -> range:
    _, start, stop, *_ = part.task.split("-")
    return range(int(start), int(stop))


def _halved(task: Task) -> Sequence[Task]:
    return (task.split() if task.split else None) or [task]


def _task(search: Search, span: Seeking, seconds: float) -> Task:
    order = "" if span.order is None else span.order.name
    digest = hashlib.sha256(span.probes.digest + order.encode()).hexdigest()[:12]
    name, count = f"{search.__name__}-{span.probes.rows[0]}-{digest}", len(span.probes)
    halves = [slice(0, count // 2), slice(count // 2, count)] if count > 1 else []
    return Task(
        name,
        partial(seeking.send, name, search),
        (span,),
        seconds,
        lambda: [_task(search, span.take(half), seconds / 2) for half in halves],
        f"the search for the neighbours of {rosters.named(span.probes)}",
    )
