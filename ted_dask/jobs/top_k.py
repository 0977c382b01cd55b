"""The plan for `--top-k`: the two stages of `search.nearest`, in tasks."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ted_dask.engines.plan import rates
from ted_dask.engines.plan.estimates import HEAVY_SECONDS, among_like_sizes, set_up_seconds
from ted_dask.engines.plan.tiles import Order
from ted_dask.jobs import blocks, top_k_tasks
from ted_dask.jobs.blocks import StoredBlock
from ted_dask.jobs.pair_sets import AllPairs, Neighbourhood
from ted_dask.jobs.sinks import nearest
from ted_dask.jobs.sinks.nearest import NearestSink, Told
from ted_dask.jobs.survey import survey_sides
from ted_dask.jobs.top_k_tasks import Span, Stage
from ted_dask.model.arrays import Array, runs
from ted_dask.model.costs import Costs
from ted_dask.runtime.runner import Runner
from ted_dask.runtime.task import Estimate, Task
from ted_dask.search import by_size, stages
from ted_dask.search.estimates import RouteCost
from ted_dask.search.floor import UNLIMITED_EDITS, Floor
from ted_dask.search.indexes.key_index import KEY_INDEXES
from ted_dask.search.nearest import RANKING, plan_ranking
from ted_dask.store.scratch import Scratch

# In core-seconds: long, as a task may have to load and index every block.
LONGEST_SPAN = 120.0
# No tree is ranked unless the whole search is then estimated at this share of the plain one.
_WORTH_RANKING = 0.8
_SET_UPS_A_SPAN, _RANKING_SPAN = 10, 2.0
_SAMPLED_A_TIER, _TREES_A_SAMPLE = (2, 12), 30
_SAMPLE_SECONDS = 0.1

_log = logging.getLogger(__name__)


class TopKPlan:
    def __init__(
        self, pairs: AllPairs, sink: NearestSink, costs: Costs, runner: Runner, route: str | None
    ) -> None:
        self.pairs, self.sink, self.costs, self.runner, self.forced = (
            pairs,
            sink,
            costs,
            runner,
            route,
        )
        left, right = survey_sides(pairs.corpora, costs, runner)
        self.least_indel = min(left.least_indel, right.least_indel)
        if not self.least_indel:
            blocks.note_free_edits(runner)
        new, old = pairs.neighbourhoods(left, right)
        sink.begin(old.probes, new.probes, len(new.searched.rows), pairs.is_self_join)
        self._count = sum(len(n.probes.rows) * len(n.searched.rows) for n in (new, old))
        self._count -= len(new.probes.rows) * pairs.is_self_join
        # An old tree starts from its stored neighbours, and meets only the new trees.
        kinds = (
            (new, sink.new_radii(len(new.probes)), pairs.is_self_join),
            (old, sink.old_radii(), False),
        )
        self._searches = [
            _Search(self, *kind) for kind in kinds if sink.k and all(map(len, kind[0]))
        ]

    def estimate(self) -> Estimate:
        sink = self.sink
        seconds = sum(search.seconds for search in self._searches) + sink.rows * rates.SPREAD_ROW
        tasks = int(seconds / blocks.span_seconds(2 * seconds, LONGEST_SPAN)) + len(sink.shares)
        memory = 3 * max((b.memory for s in self._searches for b in s.whole.blocks), default=0)
        return Estimate(self._count, tasks, seconds, memory, sink.rows, not sink.limit.is_set)

    def run(self) -> None:
        for told in (told for search in self._searches for told in search.run()):
            counts = Counter(dict(zip(stages.ORDER, told["counts"].tolist(), strict=True)))
            self.runner.counts += counts
        self.sink.finalize()


class _Stages(NamedTuple):
    """How a search goes. The arrays are by probe."""

    is_ranked: Array
    ranking: Array  # the expected seconds
    joining: Array  # the same, if no two trees shared their distance
    all_joining: float  # the seconds if every probe took the join
    is_shared: bool  # whether two trees of the join meet once
    crowded_share: float = 1.0  # a crowded tree's join takes this share of its tiles' time

    @classmethod
    def unranked(cls, joining: Array, is_shared: bool) -> "_Stages":
        none_ranked, no_seconds = np.zeros(len(joining), bool), np.zeros(len(joining))
        return cls(none_ranked, no_seconds, joining, joining.sum(), is_shared)

    @property
    def seconds(self) -> float:
        """Only two trees that both take the join can share."""
        shared = self.is_shared * self.joining.sum() / max(self.all_joining, 1e-12)
        return float(self.ranking.sum() + self.joining.sum() * (1 - min(shared, 1) / 2))


class _Search:
    """That of one neighbourhood."""

    def __init__(
        self, plan: TopKPlan, sides: Neighbourhood, radii: Array, is_among_searched: bool
    ) -> None:
        self._plan, (self._probes, self._searched), corpora = plan, sides, plan.pairs.corpora
        cut = blocks.cut_into_blocks(self._searched)
        route, self._keyed_cost = self._choose_route()
        self.whole = Span(
            corpus=corpora[0],
            probes=self._probes,
            radii=radii,
            blocks=tuple(StoredBlock.store(corpora[-1], block, plan.runner) for block in cut),
            is_among_blocks=is_among_searched,
            costs=plan.costs,
            places=plan.sink.places,
            route=route,
        )
        self._can_share = is_among_searched and plan.pairs.order is Order.ASCENDING
        self._stages = self._choose_stages()
        self.seconds = self._searched.total_nodes * rates.INDEXED_NODE + self._stages.seconds

    def _choose_route(self) -> tuple[str, RouteCost | None]:
        """With a limit, a key index may serve in place of both the ranking and the size index."""
        plan, searched, limit = self._plan, self._searched, self._plan.sink.limit.distance
        unkeyed = plan.forced if plan.forced and plan.forced not in KEY_INDEXES else by_size.NAME
        if limit is None or not plan.least_indel:
            return unkeyed, None
        median = np.median(searched.sizes)
        usual = searched.take(np.flatnonzero(searched.sizes <= 4 * median))
        probes = self._probes.take(np.flatnonzero(self._probes.sizes <= 4 * median))
        if not len(probes):
            return unkeyed, None
        trial = blocks.trial(plan.pairs.corpora, plan.costs, probes, usual, len(searched), limit)
        (expected,) = plan.runner.map("trying routes", [trial])
        route, cost = blocks.route_for(expected, usual, len(searched), plan.forced)
        finds_few = plan.forced or expected.near * len(searched) < 8 * plan.sink.places
        return (route, cost) if route in KEY_INDEXES and finds_few else (unkeyed, None)

    def _in_tiles(self, groups: Array | slice, radii: Array) -> Array:
        """By probe, the seconds for all the pairs that size does not rule out."""
        probes, searched, indel = self._probes, self._searched, self._plan.least_indel
        reach = Floor(indel, False, False).edits(radii) if indel else UNLIMITED_EDITS
        order = np.argsort(searched.sizes)
        others = searched.sizes[order], searched.work[order]
        return among_like_sizes(probes.sizes[groups], probes.work[groups], reach, *others)

    def _choose_stages(self) -> _Stages:
        """With a key index, or in tiles, no tree is ranked. Ranking has to beat the tiles."""
        forced = self._plan.forced
        if self._keyed_cost is not None:
            a_probe = self._keyed_cost.seconds(1, len(self._searched))
            return _Stages.unranked(np.full(len(self._probes), a_probe), self._can_share)
        is_dear = bool(forced) or self._searched.work.mean() ** 2 > rates.OFFERED_PAIR
        in_tiles = self._in_tiles(slice(None), self.whole.radii)
        plain = _Stages.unranked(in_tiles, self._can_share and is_dear)
        if not self._plan.least_indel or forced not in (None, RANKING):
            return plain
        if not forced and plain.seconds < _SAMPLE_SECONDS:
            told = "neighbours of %d trees: not ranked, as a trial would take longer than all pairs"
            _log.info(told, len(self._probes))
            return plain
        ranked = self._ranked_stages(plain)
        is_ranked = bool(forced) or ranked.seconds < _WORTH_RANKING * plain.seconds
        told = "neighbours of %d trees: %s; about %.3g s with ranking, and %.3g s without"
        choice = "ranked first" if is_ranked else "not ranked"
        _log.info(told, len(self._probes), choice, ranked.seconds, plain.seconds)
        return ranked if is_ranked else plain

    def _ranked_stages(self, plain: _Stages) -> _Stages:
        """From a sample of each tier of sizes."""
        sizes, places, forced = self._probes.sizes, self._plan.sink.places, self._plan.forced
        is_ranked, ranking, every = plan_ranking(
            sizes, self._probes.work, self._searched, places, forced
        )
        # A heavy tree is not tried, as that would double its time.
        is_light, joining = is_ranked & (ranking < 4 * HEAVY_SECONDS), np.zeros(len(sizes))
        tiers = np.searchsorted(blocks.tier_edges(sizes, 2), sizes, "right")
        members = [np.flatnonzero(is_light & (tiers == t)) for t in np.unique(tiers[is_light])]
        counts = [np.clip(len(tier) // _TREES_A_SAMPLE, *_SAMPLED_A_TIER) for tier in members]
        samples = [t[blocks.scattered(n, len(t))] for t, n in zip(members, counts, strict=True)]
        tasks = [
            Task(f"sample-{number}", top_k_tasks.sample, (self.whole.take(tried),), _SAMPLE_SECONDS)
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
            crowded_share=joined / in_tiles if in_tiles else 0.5,
            is_shared=plain.is_shared or (self._can_share and is_ranked.mean() > 0.5),
        )

    def run(self) -> list[Told]:
        sink, probes, how = self._plan.sink, self._probes, self._stages
        # Probes of like size share candidates. The largest are the hardest to foresee: first.
        ranked = np.flatnonzero(how.is_ranked)
        ranked = ranked[np.argsort(-probes.sizes[ranked], kind="stable")]
        tasks = self._tasks(top_k_tasks.rank, self.whole, ranked, how.ranking[ranked])
        # The last tasks are halved, so that no core idles for long at the end.
        tasks[-2:] = [half for task in tasks[-2:] for half in _halved(task)]
        after_ranking = sink.chunk("ranking", tasks)

        is_open, radii = ~how.is_ranked, self.whole.radii.copy()
        for told in after_ranking:
            crowded = np.searchsorted(probes.first, told["crowded"])
            is_open[crowded], radii[crowded] = True, told["radii"]
        waiting = np.flatnonzero(is_open)
        seconds = how.joining[waiting]
        if self._keyed_cost is None:  # a key index takes them in order of row
            waiting = waiting[np.lexsort((probes.sizes[waiting], radii[waiting]))]
            shares = np.where(how.is_ranked[waiting], how.crowded_share, 1)
            seconds = shares * self._in_tiles(waiting, radii[waiting])
        whole = replace(self.whole, radii=radii)
        if how.is_shared and len(waiting):
            whole = replace(whole, sharing=self._store_sharing(waiting, radii))
            # A probe meets the trees that are not open, and the open ones before it.
            later = np.cumsum(probes.work[waiting][::-1])[::-1]
            seconds = seconds * np.maximum(1 - later / self._searched.total_work, 0)
        tasks = self._tasks(top_k_tasks.join, whole, waiting, seconds)
        return after_ranking + sink.chunk("join", tasks)

    def _store_sharing(self, waiting: Array, radii: Array) -> Scratch:
        first = self._searched.first
        places, limits = np.full(len(first), -1), np.zeros(len(first), radii.dtype)
        among = np.searchsorted(first, self._probes.first[waiting])
        places[among], limits[among] = np.arange(len(waiting)), radii[waiting]
        arrays = {"first": first, "places": places, "radii": limits}
        return blocks.store_arrays(self._plan.runner.scratch, "sharing", arrays)

    def _tasks(self, stage: Stage, whole: Span, groups: Array, seconds: Array) -> list[Task]:
        # A short stage has fewer spans than usual, as each prepares all the trees that it meets.
        total = seconds.sum()
        if stage is top_k_tasks.join:
            set_up = set_up_seconds(self._searched.total_nodes)
            least = max(min(_SET_UPS_A_SPAN * set_up, total / 4), total / 16)
        else:
            least = min(total / 16, _RANKING_SPAN)
        longest = max(blocks.span_seconds(total, LONGEST_SPAN), min(least, LONGEST_SPAN))
        budgets = (
            (seconds, longest),
            (self._probes.sizes[groups], blocks.SPAN_NODES),
            (np.full(len(groups), whole.places), nearest.SPAN_NEIGHBOURS),
        )
        spans = ((np.sort(groups[run]), float(seconds[run].sum())) for run in runs(*budgets))
        tasks = [top_k_tasks.task_for(stage, whole.take(at), taken) for at, taken in spans]
        return blocks.in_passes(tasks)


def _halved(task: Task) -> Sequence[Task]:
    return (task.split() if task.split else None) or [task]
