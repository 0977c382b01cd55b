"""Each tree's nearest others, where the lower bounds single them out."""

from collections import Counter

import numpy as np

from ted_dask.engines import rates
from ted_dask.engines.direct.direct_estimates import tree_work
from ted_dask.engines.joins.block import Block
from ted_dask.engines.joins.join_estimates import seconds_to_search, seconds_to_verify
from ted_dask.engines.joins.neighbours import NO_NEIGHBOUR, Neighbours
from ted_dask.engines.joins.size_index import count_stages, new_searches
from ted_dask.engines.joins.verify import Verifier
from ted_dask.kernels.joins.size_search import NO_ROW
from ted_dask.kernels.joins.string_bounds import Candidates
from ted_dask.model.arrays import Array, runs
from ted_dask.model.batch import Batch
from ted_dask.model.copies import Copies
from ted_dask.model.costs import Costs

_CANDIDATES_AT_ONCE = 1 << 20


class Ranking:
    """Verify each probe's candidates in order of lower bound, until the bound passes its radius.

    A candidate's *rank* is its lower bound in the high half of an int64, and its row in the low.
    The block's trees stand for the groups of `copies`. `own` is as in a `Query`.
    """

    def __init__(
        self,
        best: Neighbours,
        probes: Batch,
        own: Array,
        block: Block,
        copies: Copies,
        costs: Costs,
    ) -> None:
        self._best, self._sizes, self._own, self._copies = best, probes.node_counts, own, copies
        self._floor, self.counts = block.floor(costs, probes), Counter[str]()
        self._index = block.size_index(self._floor.labelled)
        self._probes = self._index.prepare(probes, range(len(probes)))
        self._verifier = Verifier(probes, block.trees, costs, self._floor, self.counts)
        self._work = tree_work(probes, costs) / self._sizes
        self.seconds = np.zeros(len(probes))  # by probe: an estimate of the work done

    def run(self) -> Array:
        """Returns which probes are *crowded*: they have too many candidates to go on this way.

        Their neighbours so far still give a radius, within which a join finds the true ones.
        """
        few, many = 2 * self._best.places, 8 * self._best.places + 32
        is_crowded = np.zeros(len(self._own), bool)
        for run in runs((np.full(len(self._own), many), _CANDIDATES_AT_ONCE)):
            # 1. The few with the least bounds. Most often the rest are then ruled out.
            waiting = np.arange(run.start, run.stop)
            ranks = self._ranks(waiting, np.full(len(waiting), -1), few, least=True)
            self._verify(waiting, ranks)

            # 2. All the others within the radius, unless they are too many.
            is_open = ranks[:, -1] < self._last_ranks(waiting)
            waiting = waiting[is_open]
            ranks = self._ranks(waiting, ranks[is_open, -1], many, least=False)
            is_crowded[waiting] = is_full = ranks[:, -1] != NO_NEIGHBOUR
            self._verify(waiting[~is_full], ranks[~is_full])
        return is_crowded

    def _last_ranks(self, probes: Array) -> Array:
        """The greatest rank that could still displace a neighbour of each probe."""
        radii = self._best.radii[probes]
        edits, rows = self._floor.edits(radii), np.full(len(probes), NO_ROW)
        if self._floor.whole:
            is_tie = edits * self._floor.cost == radii
            lower = np.searchsorted(self._copies.first, self._best.last_rows[probes[is_tie]])
            rows[is_tie] = lower - 1
        ranks: Array = (edits << 32) + rows
        return ranks

    def _ranks(self, probes: Array, after: Array, most: int, least: bool) -> Array:
        """A line for each probe, ascending, and filled up with NO_NEIGHBOUR."""
        ends, own = np.full(len(probes), self._index.count), self._own[probes]
        searches = new_searches(probes, after, self._last_ranks(probes), ends, own)
        ranks, kept = np.full((len(probes), most), NO_NEIGHBOUR), 0
        for owners, found in self._index.search(self._probes, searches, most, least):
            ranks[owners, np.arange(len(owners)) - np.searchsorted(owners, owners)] = found
            kept += len(found)
        ranks.sort(axis=1)
        if least:
            count_stages(self.counts, (ends - (own != NO_ROW)).sum(), searches, kept)
        edits = np.minimum(ranks[:, -1], searches.last) >> 32
        passed = searches.past_size, searches.past_labels
        seconds = seconds_to_search(self._sizes[probes], edits, *passed)
        self.seconds[probes] += seconds
        return ranks

    def _verify(self, waiting: Array, ranks: Array) -> None:
        """A few ranks at a time for all the probes, as a distance may rule out later ranks."""
        start, stop = 0, self._best.places // 2 + 1
        while (is_wanted := ranks[:, start:stop] <= self._last_ranks(waiting)[:, None]).any():
            lines, columns = np.nonzero(is_wanted)
            probes, ranked = waiting[lines], ranks[lines, start + columns]
            pairs = Candidates(probes, ranked & NO_ROW, ranked >> 32)
            pairs, aligning = self._index.with_strings(self._probes, pairs)
            nodes = self._sizes[probes], self._index.trees.node_counts[pairs.right]
            in_tiles = self._work[probes] ** 2 * nodes[0] * nodes[1]
            bounds = pairs.edits, pairs.edits + pairs.edits // 8
            seconds = seconds_to_verify(*nodes, *bounds, in_tiles, self._verifier.costs.is_text)
            seconds += sum(nodes) * rates.RANKED_NODE
            np.add.at(self.seconds, probes, seconds + aligning * in_tiles / in_tiles.sum())
            distances = self._verifier.distances(pairs, self._best.radii[probes])
            self._best.offer_groups(probes, self._copies, pairs.right, distances)
            start, stop = stop, stop + stop // 2 + 1
