"""One task of a threshold join."""

import hashlib
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ted_dask.engines.plan.tiles import Order
from ted_dask.jobs import blocks
from ted_dask.jobs.blocks import StoredBlock
from ted_dask.jobs.sinks import GroupPairs, NearGroups
from ted_dask.model.arrays import Array, for_kernel
from ted_dask.model.copies import Copies
from ted_dask.model.costs import Costs
from ted_dask.model.scores import Limit
from ted_dask.runtime.task import Task
from ted_dask.search.block import Block
from ted_dask.search.indexes.size_search import NO_ROW
from ted_dask.search.query import Near, Query
from ted_dask.search.within import within
from ted_dask.store.corpus import Corpus

# Whether the probe is the right tree. In a self-join it is the later one, or else the larger.
_IS_BACKWARD = {Order.AS_GIVEN: [False], Order.ASCENDING: [True], Order.BOTH: [True, False]}


@dataclass(frozen=True)
class Probing:
    """Some probes of a corpus against the trees `met` of a block."""

    corpus: Corpus
    probes: Copies
    block: StoredBlock
    met: range
    own: int | None  # where the probes start in the block, if they meet only its earlier trees
    order: Order
    costs: Costs
    limit: Limit
    limits: Array  # by probe, of the costs' type
    route: str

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
        f"the join of {blocks.named(probing.probes)} with {blocks.named(others)}",
    )


def _probe(probing: Probing) -> NearGroups:
    """In an order that does not depend on the route, as parts are cut from it."""
    order, probes, own, met = probing.order, probing.probes, probing.own, probing.met
    block, count, counts = probing.block.load(), len(probes), Counter[str]()
    if own is None:
        trees, rows = blocks.trees_at(probing.corpus, probes.first), range(count)
        ends = np.full(count, met.stop)
    else:
        trees, rows, ends = block.trees, range(own, own + count), np.arange(own, own + count)
    if len(met) < len(block.trees):
        block = Block(block.trees.view(met.start, met.stop))
    limits = for_kernel(probing.limits)
    query = Query(trees, rows, limits, ends - met.start, np.full(count, NO_ROW))

    # A group's own copies are at distance 0.
    alike = np.flatnonzero(probes.counts > 1) if own is not None else np.zeros(0, np.int64)
    alike = alike[(alike + rows.start >= met.start) & (alike + rows.start < met.stop)]
    zeros = np.zeros(len(alike), limits.dtype)
    found = [(alike, alike + rows.start, zeros, zeros.astype(bool))]
    for near in within(query, block, probing.costs, probing.route, counts, _IS_BACKWARD[order]):
        if probing.limit.scorer:
            near = _within_score(near, query, block, probing.limit)
        ways = np.full(len(near.probes), near.is_backward)
        found.append((near.probes, near.others + met.start, near.distances, ways))
    pairs = GroupPairs(*map(np.concatenate, zip(*found, strict=True)))
    pairs = pairs.take(np.argsort(pairs.probes << 32 | pairs.others << 1 | pairs.is_backward))
    return NearGroups(probes, probing.block.copies(), pairs, order, blocks.in_stage_order(counts))


def _within_score(near: Near, query: Query, block: Block, limit: Limit) -> Near:
    """A probe's limit allows for its largest possible partner, so each pair is checked again."""
    probes, others = (query.trees, near.probes + query.rows.start), (block.trees, near.others)
    left, right = (others, probes) if near.is_backward else (probes, others)
    assert limit.scorer is not None
    kept = limit.scorer.of_rows(near.distances, *left, *right) <= limit.score
    return Near(near.probes[kept], near.others[kept], near.distances[kept], near.is_backward)
