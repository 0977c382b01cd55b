"""Exact distances for the pairs that the lower bounds let through."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ted_dask.engines import direct, planner, rates, solving
from ted_dask.engines.banded import banded_estimates
from ted_dask.engines.direct.direct_estimates import listed_seconds, tree_work
from ted_dask.engines.joins import stages
from ted_dask.engines.joins.floor import Floor
from ted_dask.kernels.banded.listed_pairs import paired_distances
from ted_dask.kernels.joins.string_bounds import Candidates, align
from ted_dask.model.arrays import Array, runs
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs
from ted_dask.model.pair import Pair
from ted_dask.model.weights import MAX_TOTAL, Weights

_NODES_AT_ONCE = 1 << 20
# A rename function is asked about every pair of labels in a run of pairs.
_RENAMES_AT_ONCE = 1 << 14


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

    def distances(self, candidates: Candidates, limits: Array) -> Array:
        """Each pair's distance, or more than its limit."""
        found = np.empty(len(limits), self.costs.dtype)
        nodes = self.left.node_counts[candidates.left] + self.right.node_counts[candidates.right]
        for run in runs((nodes, _NODES_AT_ONCE)):
            found[run] = self._run(candidates.take(run), limits[run])
        return found

    def _run(self, candidates: Candidates, limits: Array) -> Array:
        left, right, pairs = self._take(candidates)
        if callable(self.costs.rename):
            needed = int(left.node_counts[pairs.left] @ right.node_counts[pairs.right])
            if len(left.vocabulary) * len(right.vocabulary) > max(needed, _RENAMES_AT_ONCE):
                halves = np.array_split(np.arange(len(limits)), 2)
                return np.concatenate([self._run(candidates.take(h), limits[h]) for h in halves])
        weights = Weights.of(self.costs, left, right)
        lower, upper = self._bounds(left, right, pairs, weights, limits)

        # Rounding may admit a pair just past its limit, whose exact distance then shows that.
        scaled = limits if weights.whole else np.ceil(limits * weights.scale * (1 + 1e-15))
        scaled = np.minimum(scaled, MAX_TOTAL).astype(np.int64)
        is_far, is_settled = lower > scaled, lower >= upper
        self.counts[stages.STRINGS] += int(is_far.sum())
        self.counts[stages.SETTLED] += int((is_settled & ~is_far).sum())
        # What is left is to learn whether a pair beats both its limit and its upper bound.
        rest = np.flatnonzero(~is_far & ~is_settled)
        found: Array = weights.to_distance(upper)
        if len(rest):
            to_beat = np.minimum(scaled[rest], upper[rest] - 1)
            computed = self._compute(left, right, pairs.take(rest), weights, to_beat)
            found[rest] = np.minimum(found[rest], computed)
        return found

    def _take(self, pairs: Candidates) -> tuple[Batch, Batch, Candidates]:
        """The pairs' trees, each once, and the pairs as rows of those."""
        # One batch for both sides saves matching two vocabularies, but has more renames to price.
        if self.left is self.right and not callable(self.costs.rename):
            rows, places = np.unique(np.append(pairs.left, pairs.right), return_inverse=True)
            trees, (lefts, rights) = self.left.take(rows), np.split(places, 2)
            return trees, trees, Candidates(lefts, rights, pairs.edits)
        left_rows, lefts = np.unique(pairs.left, return_inverse=True)
        right_rows, rights = np.unique(pairs.right, return_inverse=True)
        pairs = Candidates(lefts, rights, pairs.edits)
        return self.left.take(left_rows), self.right.take(right_rows), pairs

    def _bounds(
        self, left: Batch, right: Batch, pairs: Candidates, weights: Weights, limits: Array
    ) -> tuple[Array, Array]:
        """Scaled lower and upper bounds."""
        left_marks, right_marks = weights.twin, np.arange(len(right.vocabulary), dtype=np.int32)
        if not self.floor.labelled:
            left_marks, right_marks = np.zeros_like(left_marks), np.zeros_like(right_marks)
        marks, most = (left_marks, right_marks), self.floor.edits(limits)
        edits, upper = align(left.packed, right.packed, marks, weights, pairs, most)
        return edits * round(self.floor.cost * weights.scale), upper

    def _compute(
        self, left: Batch, right: Batch, pairs: Candidates, weights: Weights, limits: Array
    ) -> Array:
        """Distances by the quickest engine, or a huge value for one over its scaled limit."""
        (lefts, rights, _), edits = pairs, self.floor.edits(weights.to_distance(limits))
        is_banded, is_heavy = _engines(left, right, pairs, edits)
        is_full = ~is_banded & ~is_heavy
        self.counts[stages.BANDED] += int(is_banded.sum())
        self.counts[stages.IN_FULL] += int(is_full.sum())

        found = np.full(len(limits), 2 * MAX_TOTAL if weights.whole else np.inf, self.costs.dtype)
        if len(chosen := np.flatnonzero(is_banded)):
            rows = lefts[chosen], rights[chosen]
            scaled = paired_distances(left.packed, right.packed, *rows, weights, limits[chosen])
            is_near = scaled <= limits[chosen]
            found[chosen[is_near]] = weights.to_distance(scaled[is_near])
        if is_full.any():
            found[is_full] = direct.paired(left, right, self.costs, lefts[is_full], rights[is_full])
        for at in np.flatnonzero(is_heavy):
            self.counts[stages.LARGE] += 1
            pair = Pair(left.forest(lefts[at]), right.forest(rights[at]), weights)
            distance = solving.distance(pair, max_distance=weights.to_distance(limits[at]))
            if distance is not None:
                found[at] = distance
        return found


def _engines(left: Batch, right: Batch, pairs: Candidates, edits: Array) -> tuple[Array, Array]:
    """Which pairs are quickest in a band, and which are heavy. The rest go to the direct engine."""
    nodes = left.node_counts[pairs.left], right.node_counts[pairs.right]
    in_band = banded_estimates.listed_seconds(*nodes, edits)
    if np.maximum(in_band - rates.LISTED_PAIR, 0).sum() < rates.LISTED_CALL:
        return np.ones(len(edits), bool), np.zeros(len(edits), bool)
    in_full = listed_seconds(tree_work(left)[pairs.left] * tree_work(right)[pairs.right])
    is_heavy = np.minimum(in_band, in_full) > planner.HEAVY_SECONDS
    if np.maximum(in_band - in_full, 0)[~is_heavy].sum() < rates.LISTED_CALL:
        return ~is_heavy, is_heavy
    return (in_band < in_full) & ~is_heavy, is_heavy
