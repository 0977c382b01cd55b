"""Each tree's nearest others, where the lower bounds single them out."""

import logging
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ted_dask.engines.direct.estimates import tree_work
from ted_dask.engines.plan import rates
from ted_dask.engines.plan.estimates import among_like_sizes
from ted_dask.model.arrays import Array, offsets_of, runs
from ted_dask.model.batch import Batch, Candidates
from ted_dask.model.copies import Copies
from ted_dask.model.costs import Costs
from ted_dask.search import stages
from ted_dask.search.block import Block
from ted_dask.search.bounds import brackets
from ted_dask.search.candidate_batch import CandidateBatch
from ted_dask.search.estimates import seconds_to_search, seconds_to_settle
from ted_dask.search.indexes.size_index import count_stages, new_searches
from ted_dask.search.indexes.size_search import NO_ROW
from ted_dask.search.neighbours import Neighbours
from ted_dask.search.verify import Verifier
from ted_dask.search.within import gathered

_CANDIDATES_AT_ONCE = 1 << 19
# So many of a probe's candidates get the bracket bound before its radius is lowered for the rest.
_EARLY = 128
# The radius shrinks as candidates are verified, so that only about this share of them is.
_VERIFIED_SHARE = 0.45

_log = logging.getLogger(__name__)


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
        self._block, self._index = block, block.size_index(self._floor.labelled)
        self._probes = self._index.prepare(probes, range(len(probes)))
        self._own_block, self._has_brackets = Block(probes), brackets.can_help(self._index)
        self._verifier = Verifier(probes, block.trees, costs, self._floor, self.counts)
        self._work = tree_work(probes, costs) / self._sizes
        self._few = best.places + best.places // 3 + 1
        # By probe: the trees that it meets, and those that size, labels and shapes have left.
        self._remaining = np.zeros((4, len(probes)), np.int64)
        self._remaining[0] = self._index.count - (own != NO_ROW)
        self.seconds = np.zeros(len(probes))  # by probe: an estimate of the work done

    def run(self) -> Array:
        """Returns which probes are *crowded*: tiles would be quicker than their candidates.

        Their neighbours so far still give a radius, within which a join finds the true ones.
        """
        is_crowded, done = np.zeros(len(self._own), bool), np.full(len(self._own), -1)
        for run in runs((np.full(len(done), self._few), _CANDIDATES_AT_ONCE)):
            # 1. The few with the least bounds. Most often the rest are then ruled out.
            probes = np.arange(run.start, run.stop)
            for pairs in self._found(probes, done, least=True):
                np.maximum.at(done, pairs.left, _ranks(pairs))
                is_full = np.bincount(pairs.left, minlength=len(done)) == self._few
                self._verify(pairs)

                # 2. All the others within the radius.
                waiting = np.flatnonzero(is_full)
                waiting = waiting[done[waiting] < self._last_ranks(waiting)]
                for others in self._found(waiting, done, least=False):
                    others = self._narrowed(others)
                    is_crowded |= self._are_crowded(others)
                    self._verify(others.take(~is_crowded[others.left]))
        remaining = np.maximum.accumulate(self._remaining[::-1])[::-1].sum(axis=1)
        unverified = stages.STRINGS if self._has_brackets else stages.SHAPES
        self.counts[unverified] += int(remaining[-1]) - self.counts.total()
        count_stages(self.counts, remaining)
        return is_crowded

    def _last_ranks(self, probes: Array | slice) -> Array:
        """The greatest rank that could still displace a neighbour of each probe."""
        radii = self._best.radii[probes]
        edits, rows = self._floor.edits(radii), np.full(len(radii), NO_ROW)
        if self._floor.whole:
            is_tie = edits * self._floor.cost == radii
            lower = np.searchsorted(self._copies.first, self._best.last_rows[probes][is_tie])
            rows[is_tie] = lower - 1
        ranks: Array = (edits << 32) + rows
        return ranks

    def _wanted(self, pairs: Candidates) -> Candidates:
        return pairs.take(_ranks(pairs) <= self._last_ranks(slice(None))[pairs.left])

    def _found(self, probes: Array, done: Array, least: bool) -> Iterator[Candidates]:
        """In batches, the ranks after those `done`: the `least` few, or all that are wanted."""
        ends, own = np.full(len(probes), self._index.count), self._own[probes]
        searches = new_searches(probes, done[probes], self._last_ranks(probes), ends, own)
        most = self._few if least else self._index.count
        found = (
            Candidates(probes[owners], ranks & NO_ROW, ranks >> 32)
            for owners, ranks in self._index.search(self._probes, searches, most, least)
        )
        for pairs in gathered(found, _CANDIDATES_AT_ONCE):
            self._remaining[-1] += np.bincount(pairs.left, minlength=len(done))
            yield pairs
        self._remaining[1:3, probes] = searches.past_size, searches.past_labels
        edits = (done[probes] if least else searches.last) >> 32
        passed = searches.past_size, searches.past_labels
        self.seconds[probes] += seconds_to_search(self._sizes[probes], edits, *passed)

    def _narrowed(self, pairs: Candidates) -> Candidates:
        """What is left of the candidates after the bracket bound, and after the best few by it."""
        self._spend(pairs, np.full(len(pairs.edits), rates.RANKED_PAIR))
        if not self._has_brackets:
            return pairs
        pairs, places = _in_line(pairs)
        early, late = pairs.take(places < _EARLY), pairs.take(places >= _EARLY)
        early, places = _in_line(self._raised(early))
        self._verify(early.take(places < self._few))
        rest = self._wanted(early.take(places >= self._few)), self._raised(self._wanted(late))
        return Candidates(*map(np.concatenate, zip(*rest, strict=True)))

    def _raised(self, pairs: Candidates) -> Candidates:
        radii, costs = self._best.radii[pairs.left], self._verifier.costs
        batch = CandidateBatch(self._own_block, self._block, pairs, radii, costs, self._floor)
        brackets.narrow(batch)
        self.seconds += batch.seconds
        return self._wanted(batch.pairs)

    def _are_crowded(self, pairs: Candidates) -> Array:
        """By probe, whether its candidates would take longer than all the trees of like size."""
        count, sizes = len(self._sizes), self._block.trees.node_counts[self._block.size_order()]
        in_list = np.bincount(pairs.left, self._seconds_for(pairs), count)
        edits = self._floor.edits(self._best.radii)
        # The others are taken to have as much work for each node as the probe has.
        in_tiles = among_like_sizes(self._sizes, self._work**2 * self._sizes, edits, sizes, sizes)
        has_many = np.bincount(pairs.left, minlength=count) > 4 * self._few + 32
        is_crowded: Array = has_many & (in_tiles < _VERIFIED_SHARE * in_list)
        _log.debug("%d probes have so many candidates that tiles are quicker", is_crowded.sum())
        return is_crowded

    def _seconds_for(self, pairs: Candidates) -> Array:
        verifier, most = self._verifier, self._floor.edits(self._best.radii)[pairs.left]
        most = np.minimum(most, pairs.edits + pairs.edits // 8)  # the radius will shrink
        sides = verifier.left, verifier.right
        return seconds_to_settle(*sides, pairs, most, self._work[pairs.left], verifier.costs)

    def _spend(self, pairs: Candidates, seconds: Array) -> None:
        self.seconds += np.bincount(pairs.left, seconds, len(self.seconds))

    def _verify(self, pairs: Candidates) -> None:
        """A few at a time for all the probes, as a distance may rule out later ranks."""
        (pairs, places), start, stop = _in_line(pairs), 0, self._best.places // 2 + 1
        while len((some := self._wanted(pairs.take((start <= places) & (places < stop)))).edits):
            nodes = self._sizes[some.left] + self._index.trees.node_counts[some.right]
            self._spend(some, self._seconds_for(some) + nodes * rates.RANKED_NODE * (not start))
            distances = self._verifier.distances(some, self._best.radii[some.left])
            self._best.offer_groups(some.left, self._copies, some.right, distances)
            # Small rounds repay their calls only where bounds are tight, as on plain shapes.
            start, stop = stop, 3 * stop if self._has_brackets else stop + stop // 3 + 1


def _ranks(pairs: Candidates) -> Array:
    ranks: Array = pairs.edits << 32 | pairs.right
    return ranks


def _in_line(pairs: Candidates) -> tuple[Candidates, Array]:
    """By probe and then by rank, and each one's place among its probe's."""
    rows, edits = (column.max(initial=0) + 1 for column in (pairs.right, pairs.edits))
    if float(rows) * edits * (pairs.left.max(initial=0) + 1) < 2**62:
        keys = np.sort((pairs.left * edits + pairs.edits) * rows + pairs.right)
        keys, right = np.divmod(keys, rows)
        left, least = np.divmod(keys, edits)
        pairs = Candidates(left, right, least)
    else:
        pairs = pairs.take(np.lexsort((_ranks(pairs), pairs.left)))
    return pairs, np.arange(len(pairs.left)) - offsets_of(np.bincount(pairs.left))[pairs.left]
