"""The tasks of a top-k job, which run the two stages of `search.nearest` on stored blocks."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ted_dask.jobs import blocks
from ted_dask.jobs.blocks import StoredBlock
from ted_dask.jobs.sinks.nearest import Offers, Told
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.copies import Copies
from ted_dask.model.costs import Costs
from ted_dask.runtime.task import Task
from ted_dask.search import nearest, stages
from ted_dask.search.by_size import BySize
from ted_dask.search.indexes.size_search import NO_ROW
from ted_dask.search.neighbours import Neighbours
from ted_dask.search.query import Near, Query
from ted_dask.store.corpus import Corpus
from ted_dask.store.scratch import Scratch


@dataclass(frozen=True)
class Span:
    """Some probes of a corpus, and the blocks that they search."""

    corpus: Corpus
    probes: Copies
    radii: Array
    blocks: tuple[StoredBlock, ...]
    is_among_blocks: bool  # whether the probes are trees of those blocks too
    costs: Costs
    places: int
    route: str
    # If probes share their distances: the `places` in the meeting order and the `radii` of all
    # searched groups, by their `first` rows.
    sharing: Scratch | None = None

    def take(self, chosen: Array | slice) -> "Span":
        return replace(self, probes=self.probes.take(chosen), radii=self.radii[chosen])

    def trees(self) -> Batch:
        return blocks.trees_at(self.corpus, self.probes.first)

    def searched(self) -> Iterator[nearest.Searched]:
        first = self.probes.first
        for stored in self.blocks:
            copies = stored.copies()
            places = np.searchsorted(copies.first, first).clip(max=len(copies) - 1)
            is_own = (copies.first[places] == first) & self.is_among_blocks
            yield nearest.Searched(stored.load(), copies, np.where(is_own, places, NO_ROW))

    def neighbours(self) -> Neighbours:
        """None yet, but for each probe's own copies."""
        best, every = Neighbours(self.radii, self.places), np.arange(len(self.probes))
        if self.is_among_blocks:
            best.offer_groups(every, self.probes, every, np.zeros_like(self.radii))
        return best


Stage = Callable[[Span], tuple[Offers, Told]]


def task_for(stage: Stage, span: Span, seconds: float) -> Task:
    sharing = "" if span.sharing is None else span.sharing.name
    digest = hashlib.sha256(span.probes.digest + sharing.encode()).hexdigest()[:12]
    count = len(span.probes)
    halves = [slice(0, count // 2), slice(count // 2, count)] if count > 1 else []
    return Task(
        f"{stage.__name__}-{span.probes.rows[0]}-{digest}",
        stage,
        (span,),
        seconds,
        lambda: [task_for(stage, span.take(half), seconds / 2) for half in halves],
        f"the search for the neighbours of {blocks.named(span.probes)}",
    )


def _by_stage(counts: Counter[str]) -> Told:
    return {"counts": np.array([counts[stage] for stage in stages.ORDER])}


def rank(span: Span) -> tuple[Offers, Told]:
    """The neighbours of the probes that are not crowded. Of the others it tells rows and radii."""
    best, counts, first = span.neighbours(), Counter[str](), span.probes.first
    is_crowded, _ = nearest.rank(best, span.trees(), span.searched(), span.costs, counts)
    owners, rows, distances = best.pairs()
    is_sent = ~is_crowded[owners]
    offers = Offers(first[owners[is_sent]], rows[is_sent], distances[is_sent])
    told = {"crowded": first[is_crowded], "radii": best.radii[is_crowded]}
    return offers, told | _by_stage(counts)


def sample(span: Span) -> tuple[Array, Array, Array]:
    """By probe: the seconds of ranking it, those of its join if it is crowded, and its radius."""
    best, costs = span.neighbours(), span.costs
    is_crowded, ranking = nearest.rank(best, span.trees(), span.searched(), costs, Counter())
    joining, crowded = np.zeros(len(ranking)), np.flatnonzero(is_crowded)
    if len(crowded):
        span = replace(span, radii=best.radii).take(crowded)
        trees = span.trees()
        for block, _, own in span.searched():
            query = Query.of_all(trees, span.radii, own)
            for alike in BySize(query, block, costs, block.floor(costs, trees)).batches():
                joining[crowded[alike.probes]] += alike.seconds / len(alike.probes)
    return ranking, joining, best.radii


def join(span: Span) -> tuple[Offers, Told]:
    """All that is within each probe's radius.

    With `sharing`, two probes meet once: the one with the greater radius finds the other.
    """
    probes, trees, best, counts = span.probes, span.trees(), span.neighbours(), Counter[str]()
    search, sent = partial(nearest.join, best, trees, costs=span.costs, route=span.route), []
    for searched in span.searched():
        if span.sharing is None:
            search(searched, counts=counts)
            continue
        shared, first = blocks.stored_arrays(span.sharing), searched.copies.first
        ours, theirs = (np.searchsorted(shared["first"], rows) for rows in (probes.first, first))
        ends, order = shared["places"][ours], shared["places"][theirs]
        returned = _Returned(np.where(order >= 0, shared["radii"][theirs], -1), span.places, probes)
        search(
            searched,
            counts=counts,
            sharing=nearest.Sharing(span.radii, ends, order, returned.offer),
        )
        owners, rows, distances = returned.pairs()
        sent.append((first[owners], rows, distances))
    owners, rows, distances = best.pairs()
    columns = zip((probes.first[owners], rows, distances), *sent, strict=True)
    return Offers(*map(np.concatenate, columns)), _by_stage(counts)


class _Returned:
    """The offers of probes to a block's trees: listed while few, and else kept in heaps."""

    def __init__(self, radii: Array, places: int, probes: Copies) -> None:
        self._radii, self._places, self._probes = radii, places, probes
        self._listed = [(np.zeros(0, np.int64), np.zeros(0, np.int64), radii[:0])]
        self._count = 0
        self._best: Neighbours | None = None

    def offer(self, near: Near) -> None:
        probes, owners, distances, _ = near
        wanted = np.flatnonzero(distances <= self._radii[owners])
        offers, rows = self._probes.lowest(probes[wanted], self._places)
        self._listed.append((owners[wanted[offers]], rows, distances[wanted[offers]]))
        self._count += len(rows)
        if self._count > len(self._radii) * self._places:
            self._best = self._best or Neighbours(self._radii, self._places)
            self._radii = self._best.radii
            while self._listed:
                self._best.offer(*self._listed.pop())

    def pairs(self) -> tuple[Array, Array, Array]:
        if self._best:
            return self._best.pairs()
        owners, rows, distances = map(np.concatenate, zip(*self._listed, strict=True))
        return owners, rows, distances
