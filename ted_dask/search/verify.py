"""Exact distances for the pairs that the lower bounds let through."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ted_dask.engines.banded import estimates as banded
from ted_dask.engines.banded.kernels.listed_pairs import paired_distances
from ted_dask.engines.direct.estimates import least_work, tree_work
from ted_dask.engines.plan import many_pairs
from ted_dask.engines.plan.estimates import HEAVY_SECONDS, is_band_quicker, listed_seconds
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch, Candidates
from ted_dask.model.costs import Costs
from ted_dask.model.weights import MAX_TOTAL, Weights
from ted_dask.search import bounds, stages
from ted_dask.search.block import Block
from ted_dask.search.candidate_batch import CandidateBatch
from ted_dask.search.floor import Floor

# A vocabulary up to this size is priced whole. Of a larger one, only what the pairs use is.
FEW_LABELS = 20_000
_NODES_AT_ONCE = 1 << 20
# A rename function is asked about every pair of labels in a batch.
_RENAMES_AT_ONCE = 1 << 14
_STAGES = {
    stages.BANDED: many_pairs.BAND,
    stages.IN_FULL: many_pairs.TOGETHER,
    stages.LARGE: many_pairs.ALONE,
}


def largest_distance(costs: Costs, limit: float | None) -> float:
    """The greatest value of the costs' own type that is within `limit`."""
    if not costs.whole:
        return np.inf if limit is None else float(limit)
    return MAX_TOTAL if limit is None else int(min(limit, MAX_TOTAL))


@dataclass
class Verifier:
    left: Batch
    right: Batch
    costs: Costs
    floor: Floor
    counts: Counter[str]
    route: str | None = None  # forces a route of `many_pairs` on all that the bounds leave

    def distances(self, candidates: Candidates, limits: Array) -> Array:
        """Each pair's distance, or more than its limit."""
        if self._weights is not None:
            return self._settled(self.left, self.right, self._weights, candidates, limits)
        found = np.empty(len(limits), self.costs.dtype)
        for chosen, left, right, pairs in _taken(self.left, self.right, candidates, self.costs):
            weights = Weights.of(self.costs, left, right, needed=0)
            found[chosen] = self._settled(left, right, weights, pairs, limits[chosen])
        return found

    def _settled(
        self, left: Batch, right: Batch, weights: Weights, pairs: Candidates, limits: Array
    ) -> Array:
        batch = CandidateBatch(Block(left), Block(right), pairs, limits, self.costs, self.floor)
        batch.price(weights)
        return _Settling(self, batch).distances()

    def work_of(self, trees: Batch) -> Array:
        """`tree_work`, which is kept for the whole right side."""
        return self._right_work if trees is self.right else tree_work(trees, self.costs)

    @cached_property
    def _right_work(self) -> Array:
        return tree_work(self.right, self.costs)

    @cached_property
    def _weights(self) -> Weights | None:
        sides = self.left, self.right
        is_large = any(side.is_chained or len(side.vocabulary) > FEW_LABELS for side in sides)
        if is_large or callable(self.costs.rename):
            return None
        return Weights.of(self.costs, *sides, needed=0)  # bands look at few of the renames


def _taken(
    left: Batch, right: Batch, pairs: Candidates, costs: Costs
) -> Iterator[tuple[slice, Batch, Batch, Candidates]]:
    """Runs of the pairs, each with its own trees, once each, and the pairs as rows of those."""
    # One batch for both sides saves matching two vocabularies, but has more renames to price.
    is_shared = left is right and not callable(costs.rename)
    pending = [slice(0, len(pairs.edits))] if len(pairs.edits) else []
    while pending:
        run = pending.pop()
        lefts, rights, edits = pairs.take(run)
        if is_shared:
            left_rows, places = np.unique(np.append(lefts, rights), return_inverse=True)
            right_rows, (lefts, rights) = left_rows[:0], np.split(places, 2)
        else:
            left_rows, lefts = np.unique(lefts, return_inverse=True)
            right_rows, rights = np.unique(rights, return_inverse=True)
        nodes = left.node_counts[left_rows].sum() + right.node_counts[right_rows].sum()
        count = min(-(-int(nodes) // _NODES_AT_ONCE), len(edits))
        if count == 1:
            own = left.take(left_rows)
            other = own if is_shared else right.take(right_rows)
            renames = len(own.vocabulary) * len(other.vocabulary) * callable(costs.rename)
            needed = int(own.node_counts[lefts] @ other.node_counts[rights])
            if renames <= max(needed, _RENAMES_AT_ONCE):
                yield run, own, other, Candidates(lefts, rights, edits)
                continue
        edges = np.linspace(run.start, run.stop, max(count, 2) + 1).astype(int).tolist()
        pending += map(slice, edges[:-1], edges[1:])


class _Settling:
    """Bounds first; then a band where that is sure to be quicker; and the planner for the rest."""

    def __init__(self, verifier: Verifier, batch: CandidateBatch) -> None:
        self._verifier, self._batch, self._counts = verifier, batch, verifier.counts
        self._left, self._right = batch.left.trees, batch.right.trees

    def distances(self) -> Array:
        """Each pair's distance, or more than its limit."""
        batch, left, right, costs = self._batch, self._left, self._right, self._batch.costs
        for bound in bounds.PRICED:
            bound.narrow(batch)
        is_far = batch.lower > batch.scaled_limits
        self._counts[stages.STRINGS] += int(is_far.sum())
        unsettled = self._open(np.flatnonzero(~is_far), stages.SETTLED)
        if not self._verifier.route:
            self._band_if_cheap(unsettled)
            unsettled = self._open(unsettled, stages.BANDED)

        # The rest are weighed, and taken apart for that unless they are most of all.
        found: Array = batch.weights.to_distance(batch.upper)
        rest = batch.pairs.take(unsettled)
        nodes = left.node_counts[rest.left].sum() + right.node_counts[rest.right].sum()
        if len(left.sizes) + len(right.sizes) < min(2 * nodes, _NODES_AT_ONCE):
            found[unsettled] = self._compute(unsettled, left, right, rest)
            return found
        for run, own, others, pairs in _taken(left, right, rest, costs):
            found[unsettled[run]] = self._compute(unsettled[run], own, others, pairs)
        return found

    def _band_if_cheap(self, chosen: Array) -> None:
        """Where no shape of the trees could make the direct engine quicker."""
        batch, to_beat = self._batch, self._batch.to_beat()[chosen]
        own, others = (least_work(n, batch.costs.is_text) for n in self._nodes(chosen))
        in_band, in_list = self._in_band(chosen, to_beat), listed_seconds(own * others)
        is_cheap = (in_band < HEAVY_SECONDS) & is_band_quicker(in_band, in_list)
        self._band(chosen[is_cheap], to_beat[is_cheap])

    def _open(self, chosen: Array, stage: str) -> Array:
        """Those of the pairs that are not settled. The others are counted at this stage."""
        unsettled: Array = chosen[self._batch.lower[chosen] <= self._batch.to_beat()[chosen]]
        self._counts[stage] += len(chosen) - len(unsettled)
        return unsettled

    def _nodes(self, chosen: Array) -> tuple[Array, Array]:
        lefts, rights, _ = self._batch.pairs
        return self._left.node_counts[lefts[chosen]], self._right.node_counts[rights[chosen]]

    def _edits(self, scaled: Array) -> Array:
        return self._batch.floor.edits(self._batch.weights.to_distance(scaled))

    def _in_band(self, chosen: Array, limits: Array) -> Array:
        edits = self._edits(limits), self._batch.strings[chosen]
        is_spelled = self._batch.weights.is_spelled
        return np.asarray(banded.listed_seconds(*self._nodes(chosen), *edits, is_spelled))

    def _band(self, chosen: Array, limits: Array) -> None:
        """Learn whether each of these pairs is within its limit, and if so its distance."""
        batch, sides = self._batch, (self._left.packed, self._right.packed)
        pairs = batch.pairs.take(chosen)._replace(edits=self._edits(limits))
        costs = paired_distances(*sides, batch.hashes, batch.weights, pairs, limits)
        batch.upper[chosen] = np.minimum(batch.upper[chosen], costs)
        batch.lower[chosen] = np.minimum(batch.upper[chosen], limits + 1)

    def _compute(self, chosen: Array, left: Batch, right: Batch, pairs: Candidates) -> Array:
        """The distances of some pairs, given again as `pairs` of their own trees."""
        batch, route, left_work = self._batch, self._verifier.route, self._verifier.work_of(left)
        right_work = left_work if right is left else self._verifier.work_of(right)
        to_beat, work = batch.to_beat()[chosen], left_work[pairs.left] * right_work[pairs.right]
        entries = np.multiply(*self._nodes(chosen))
        routes = many_pairs.route_listed(work, entries, self._in_band(chosen, to_beat), route)
        for stage, name in _STAGES.items():
            self._counts[stage] += int(np.count_nonzero(routes == name))

        is_banded = routes == many_pairs.BAND
        self._band(chosen[is_banded], to_beat[is_banded])
        found: Array = batch.weights.to_distance(batch.upper[chosen])
        at = np.flatnonzero(~is_banded)
        listed = many_pairs.Listed(pairs.left[at], pairs.right[at], work[at], routes[at])
        limits = batch.weights.to_distance(to_beat[at])
        computed = many_pairs.solve_listed(left, right, listed, batch.costs, limits)
        # A pair that went alone stops at its limit, and then its upper bound stands.
        found[at] = np.where(
            routes[at] == many_pairs.ALONE, np.minimum(computed, found[at]), computed
        )
        return found
