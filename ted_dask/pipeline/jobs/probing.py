"""One task of a threshold join, and the further tasks that write the rest of a long output."""

import hashlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ted_dask.engines import rates
from ted_dask.engines.joins.block import Block
from ted_dask.engines.joins.near_pairs import within
from ted_dask.engines.joins.query import Near, Query
from ted_dask.kernels.joins.size_search import NO_ROW
from ted_dask.model.arrays import Array, for_kernel
from ted_dask.model.copies import Copies
from ted_dask.model.errors import DamagedError
from ted_dask.model.scores import ScoreLimit
from ted_dask.pipeline.jobs import rosters
from ted_dask.pipeline.jobs.job import Scope
from ted_dask.pipeline.jobs.rosters import Roster
from ted_dask.pipeline.jobs.spreading import GroupPairs, spread
from ted_dask.pipeline.runtime.task import Rows, Task
from ted_dask.store.scratch import Scratch

# A part, which is built in memory, takes up to this many cells of `GroupPairs`.
PART_CELLS = 2_000_000
MEMORY = 100 * PART_CELLS
_FURTHER = "further parts for copies"


@dataclass(frozen=True)
class Probing:
    """Some probes against the trees `met` of a block."""

    scope: Scope
    route: str
    block: Roster
    probes: Copies
    limits: Array  # by probe, of the costs' type
    own: int | None  # where the probes start in the block, if they meet only its earlier trees
    met: range

    @property
    def name(self) -> str:
        """Follows from the rows, so a stored part can never pass for another task's."""
        digest = hashlib.sha256(self.probes.digest + f"{self.block.file.name}{self.met}".encode())
        return f"within-{self.probes.rows[0]}-{digest.hexdigest()[:12]}"

    def halves(self) -> list["Probing"]:
        count = len(self.probes)
        if count > 1:
            runs = slice(0, count // 2), slice(count // 2, count)
            owns = [None if self.own is None else self.own + run.start for run in runs]
            chosen = zip(runs, owns, strict=True)
            return [
                replace(self, probes=self.probes.take(run), limits=self.limits[run], own=own)
                for run, own in chosen
            ]
        met = self.met if self.own is None else self.met[: max(self.own + 1 - self.met.start, 0)]
        halves = met[: len(met) // 2], met[len(met) // 2 :]
        return [replace(self, met=half) for half in halves if half]


def task_for(probing: Probing, block: Copies, seconds: float) -> Task:
    met = slice(probing.met.start, probing.met.stop)
    others = block if len(probing.met) == len(block) else block.take(met)
    return Task(
        probing.name,
        _probe,
        (probing,),
        seconds,
        lambda: [task_for(half, block, seconds / 2) for half in probing.halves()],
        f"the join of {rosters.named(probing.probes)} with {rosters.named(others)}",
    )


def further_tasks(task: Task, counts: Mapping[str, int]) -> list[Task]:
    """Those that a finished task has left to do."""
    seconds = PART_CELLS * rates.SPREAD_ROW
    (probing,), numbers = task.args, range(1, counts.get(_FURTHER, 0) + 1)
    return [Task(f"{probing.name}-{n}", _rest, (probing, n), seconds) for n in numbers]


def _probe(probing: Probing) -> Rows:
    """The first part of the rows. The pairs for any further parts are kept for their tasks."""
    counts, others = Counter[str](), probing.block.copies()
    pairs = _near_groups(probing, counts)
    starts = pairs.cell_starts(probing.probes, others)
    further = range(PART_CELLS, starts[-1], PART_CELLS)
    for number, start in enumerate(further, 1):
        first, last = np.searchsorted(starts, [start, start + PART_CELLS], "right") - 1
        held = pairs.take(slice(first, last + 1))._asdict()
        _kept(probing, number).save({**held, "skipped": np.array([start - starts[first]])})
    told = rosters.in_stage_order(counts) | ({_FURTHER: len(further)} if further else {})
    return Rows(*spread(pairs, probing.probes, others, range(PART_CELLS), probing.scope), told)


def _rest(probing: Probing, number: int) -> Rows:
    try:
        held = _kept(probing, number).read()
        start = int(held.pop("skipped")[0])
        pairs = GroupPairs(**held)
    except DamagedError:  # they are gone once a run is done, and this part was damaged later
        pairs, start = _near_groups(probing, Counter()), number * PART_CELLS
    others, cells = probing.block.copies(), range(start, start + PART_CELLS)
    return Rows(*spread(pairs, probing.probes, others, cells, probing.scope))


def _kept(probing: Probing, number: int) -> Scratch:
    return Scratch(probing.block.file.folder, f"{probing.name}-{number}")


def _near_groups(probing: Probing, counts: Counter[str]) -> GroupPairs:
    """In an order that does not depend on the route, as parts are cut from it."""
    scope, probes, own, met = probing.scope, probing.probes, probing.own, probing.met
    block, count = probing.block.load(), len(probes)
    if own is None:
        trees, rows = rosters.trees_at(scope.left, probes.first), range(count)
        ends = np.full(count, met.stop)
    else:
        trees, rows, ends = block.trees, range(own, own + count), np.arange(own, own + count)
    if len(met) < len(block.trees):
        block = Block(block.trees.view(met.start, met.stop))
    limits = for_kernel(probing.limits)
    query = Query(trees, rows, limits, ends - met.start, np.full(count, NO_ROW))
    # In a self-join the probe is the later tree, or else the larger.
    backward = [True] if scope.mirrored else [True, False] if scope.self_join else [False]

    # A group's own copies are at distance 0.
    alike = np.flatnonzero(probes.counts > 1) if own is not None else np.zeros(0, np.int64)
    alike = alike[(alike + rows.start >= met.start) & (alike + rows.start < met.stop)]
    zeros = np.zeros(len(alike), limits.dtype)
    found = [(alike, alike + rows.start, zeros, zeros.astype(bool))]
    for near in within(query, block, scope.costs, probing.route, counts, backward):
        if scope.score_limit:
            near = _within_score(near, query, block, scope.score_limit)
        ways = np.full(len(near.probes), near.is_backward)
        found.append((near.probes, near.others + met.start, near.distances, ways))
    pairs = GroupPairs(*map(np.concatenate, zip(*found, strict=True)))
    return pairs.take(np.argsort(pairs.probes << 32 | pairs.others << 1 | pairs.is_backward))


def _within_score(near: Near, query: Query, block: Block, limit: ScoreLimit) -> Near:
    """A probe's limit allows for its largest possible partner, so each pair is checked again."""
    probes, others = (query.trees, near.probes + query.rows.start), (block.trees, near.others)
    left, right = (others, probes) if near.is_backward else (probes, others)
    kept = limit.scorer.of_rows(near.distances, *left, *right) <= limit.most
    return Near(near.probes[kept], near.others[kept], near.distances[kept], near.is_backward)
