"""Each tree's nearest others."""

from collections import Counter

import numpy as np

from ted_dask.engines.joins import stages
from ted_dask.engines.joins.block import Block
from ted_dask.engines.joins.floor import Floor
from ted_dask.engines.joins.key_index import KeyIndex
from ted_dask.engines.joins.near_pairs import Pairs, within
from ted_dask.engines.joins.size_index import count_stages
from ted_dask.engines.joins.verify import Verifier, largest_distance
from ted_dask.kernels.joins.size_search import NO_ROW, Probes, Searches
from ted_dask.kernels.joins.string_bounds import Candidates
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs

_CANDIDATES_AT_ONCE = 1 << 20
_NO_NEIGHBOUR = np.iinfo(np.int64).max


class Neighbours:
    """The `k` nearest trees so far for each probe, by distance and then by row.

    In a self-join, `own_rows` are the probes' rows among the searched trees.
    """

    def __init__(
        self, probes: Batch, k: int, costs: Costs, limit: float | None, own_rows: Array | None
    ) -> None:
        self.probes, self.k, self.costs, self.limit = probes, k, costs, limit
        self.own_rows = np.full(len(probes), -1) if own_rows is None else own_rows
        self.counts: Counter[str] = Counter()
        # An empty place stands at the limit, and loses a tie to any row.
        self._rows = np.full((len(probes), k), _NO_NEIGHBOUR)
        self._distances = np.full((len(probes), k), largest_distance(costs, limit), costs.dtype)
        self.radii = self._distances[:, -1]  # a view

    def pairs(self) -> Pairs:
        """(probe, neighbour's row, distance), in that order of probes and nearest first."""
        probes, places = np.nonzero(self._rows != _NO_NEIGHBOUR)
        return probes, self._rows[probes, places], self._distances[probes, places]

    def offer(self, probes: Array, rows: Array, distances: Array) -> None:
        """Keep what is nearer than the neighbours so far. No pair may be offered twice."""
        radii, last = self.radii[probes], self._rows[probes, -1]
        nearer = (distances < radii) | (distances == radii) & (rows < last)
        nearer &= rows != self.own_rows[probes]
        changed = np.unique(probes[nearer])
        probes = np.concatenate([np.repeat(changed, self.k), probes[nearer]])
        rows = np.concatenate([self._rows[changed].ravel(), rows[nearer]])
        distances = np.concatenate([self._distances[changed].ravel(), distances[nearer]])
        order = np.lexsort((rows, distances, probes))
        best = order[np.searchsorted(probes[order], changed)[:, None] + np.arange(self.k)]
        self._rows[changed], self._distances[changed] = rows[best], distances[best]

    def search(self, block: Block, first_row: int) -> None:
        """Look among a block of trees, whose rows are numbered from `first_row`."""
        everyone, floor = range(len(self.probes)), block.floor(self.costs, self.probes)
        if floor.cost and not self._has_key_index(block, floor):
            _Ranking(self, block, first_row, floor).run()
            return
        ends = np.full(len(everyone), len(block.trees))
        limit = largest_distance(self.costs, self.limit)
        found = within(self.probes, everyone, block, ends, self.costs, limit, self.counts)
        for _, (probes, rows, distances) in found:
            self.offer(probes, rows + first_row, distances)
        # Each tree in the block met itself, which is no pair of the join.
        own = (self.own_rows >= first_row) & (self.own_rows < first_row + len(block.trees))
        self.counts[stages.SETTLED if floor.cost else stages.SCANNED] -= int(own.sum())

    def _has_key_index(self, block: Block, floor: Floor) -> bool:
        if self.limit is None:
            return False
        edits = int(floor.edits(largest_distance(self.costs, self.limit)))
        return isinstance(block.index(floor.labelled, edits), KeyIndex)

    def last_ranks(self, probes: Array, floor: Floor, first_row: int) -> Array:
        """The greatest rank in a block that could still displace a neighbour of each probe."""
        edits, rows = floor.edits(self.radii[probes]), np.full(len(probes), NO_ROW)
        if floor.whole:
            is_tie = edits * floor.cost == self.radii[probes]
            rows[is_tie] = (self._rows[probes[is_tie], -1] - first_row - 1).clip(-1, NO_ROW)
        ranks: Array = (edits << 32) + rows
        return ranks


class _Ranking:
    """Verify each probe's candidates in order of lower bound, until the bound passes its radius.

    Candidates come a page at a time, and are verified a few ranks at a time for all probes.
    """

    def __init__(self, best: Neighbours, block: Block, first_row: int, floor: Floor) -> None:
        self.best, self.first_row, self.floor = best, first_row, floor
        self.index = block.by_size(floor.labelled)
        self.verifier = Verifier(best.probes, block.trees, best.costs, floor, Counter())
        count = len(best.probes)
        self.after = np.full(count, -1)
        self.past_size, self.past_labels, self.verified = np.zeros((3, count), np.int64)

    def run(self) -> None:
        best, count = self.best, self.index.count
        waiting, needed, page = np.arange(len(best.probes)), best.k + 1, 4 * best.k + 200
        probes = self.index.prepare(best.probes, range(len(waiting)))
        while len(waiting):
            page = min(page, count + 1)
            step = _CANDIDATES_AT_ONCE // page + 1
            starts = range(0, len(waiting), step)
            unfinished = [
                self._page(probes, waiting[at : at + step], needed, page) for at in starts
            ]
            waiting, needed, page = np.concatenate(unfinished), 8 * page, 8 * page
        own = (best.own_rows >= self.first_row) & (best.own_rows < self.first_row + count)
        passed = np.maximum([self.past_size - own, self.past_labels - own], self.verified).sum(1)
        count_stages(best.counts, len(own) * count - own.sum(), *passed, self.verified.sum())
        best.counts.update(self.verifier.counts)

    def _last_ranks(self, waiting: Array) -> Array:
        return self.best.last_ranks(waiting, self.floor, self.first_row)

    def _page(self, probes: Probes, waiting: Array, needed: int, page: int) -> Array:
        """Go through up to `page` more candidates of some probes. Returns those not finished."""
        ends = np.full(len(waiting), self.index.count)
        ranges = self.after[waiting], self._last_ranks(waiting)
        searches = Searches(waiting, *ranges, ends, 0 * ends, 0 * ends)
        ranks = np.full((len(waiting), page), _NO_NEIGHBOUR)
        for owners, found in self.index.least(probes, searches, needed, page):
            ranks[owners, np.arange(len(owners)) - np.searchsorted(owners, owners)] = found
        ranks.sort(axis=1)
        self.past_size[waiting] = np.maximum(self.past_size[waiting], searches.past_size)
        self.past_labels[waiting] = np.maximum(self.past_labels[waiting], searches.past_labels)
        start, stop = 0, self.best.k + 1
        while start < page and self._verify(waiting, ranks[:, start:stop]):
            start, stop = stop, stop + stop // 3 + 1
        self.after[waiting] = searches.last
        unfinished: Array = waiting[searches.last < self._last_ranks(waiting)]
        return unfinished

    def _verify(self, waiting: Array, ranks: Array) -> bool:
        """Verify the ranks that could displace a neighbour. Returns whether there were any."""
        places, columns = np.nonzero(ranks <= self._last_ranks(waiting)[:, None])
        probes, ranked = waiting[places], ranks[places, columns]
        is_other = (ranked & NO_ROW) + self.first_row != self.best.own_rows[probes]
        probes, rows, _ = pairs = Candidates(probes, ranked & NO_ROW, ranked >> 32).take(is_other)
        distances = self.verifier.distances(pairs, self.best.radii[probes])
        self.best.offer(probes, rows + self.first_row, distances)
        self.verified += np.bincount(probes, minlength=len(self.verified))
        return len(places) > 0
