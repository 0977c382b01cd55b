"""Exact distances for the pairs that the lower bounds let through."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from ted_dask.engines import direct, planner
from ted_dask.engines.banded import widening
from ted_dask.engines.joins import stages
from ted_dask.engines.joins.floor import Floor
from ted_dask.engines.joins.pool import Pool, runs
from ted_dask.kernels.joins.marks import Trees
from ted_dask.kernels.joins.string_bounds import align
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs
from ted_dask.model.pair import Pair
from ted_dask.model.weights import MAX_TOTAL, Weights

_NODES_AT_ONCE = 1 << 20
# A rename function is asked about every pair of labels in a run of pairs.
_RENAMES_AT_ONCE = 1 << 14

# On one core. A band's cells cost twice as much once it is `_BAND_WIDTH` wide.
_BAND_CELL_SECONDS, _BAND_WIDTH = 18e-9, 40
_PAIR_SECONDS, _NODE_SECONDS = 1.5e-6, 30e-9
_FULL_CALL_SECONDS, _FULL_PAIR_SECONDS, _LISTED_SLOWDOWN = 1e-3, 6e-6, 2
# The planner takes over from here: it grows the band as needed, and checks the memory.
_HEAVY_SECONDS = 0.05


def largest_distance(costs: Costs, limit: float | None) -> float:
    """The greatest value of the costs' own type that is within `limit`."""
    if not costs.whole:
        return np.inf if limit is None else float(limit)
    return MAX_TOTAL if limit is None else int(min(limit, MAX_TOTAL))


@dataclass
class Verifier:
    left: Pool
    right: Pool
    costs: Costs
    floor: Floor
    counts: Counter[str]

    def distances(self, candidates: Array, limits: Array) -> Array:
        """For rows of (left row, right row, least edits): the distance, or more than the limit."""
        found = np.empty(len(candidates), self.costs.dtype)
        nodes = self.left.node_counts[candidates[:, 0]] + self.right.node_counts[candidates[:, 1]]
        for run in runs(nodes, _NODES_AT_ONCE):
            found[run] = self._run(candidates[run], limits[run])
        return found

    def _run(self, candidates: Array, limits: Array) -> Array:
        left, right, pairs = self._take(candidates[:, :2])
        if callable(self.costs.rename):
            needed = int(left.node_counts[pairs[:, 0]] @ right.node_counts[pairs[:, 1]])
            if len(left.vocabulary) * len(right.vocabulary) > max(needed, _RENAMES_AT_ONCE):
                halves = zip(np.array_split(candidates, 2), np.array_split(limits, 2), strict=True)
                return np.concatenate([self._run(*half) for half in halves])
        weights = Weights.of(self.costs, left, right)
        lower, upper = self._bounds(left, right, pairs, weights, candidates[:, 2], limits)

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
            computed = self._compute(left, right, pairs[rest], weights, to_beat)
            found[rest] = np.minimum(found[rest], computed)
        return found

    def _take(self, pairs: Array) -> tuple[Batch, Batch, Array]:
        """The pairs' trees, each once, and the pairs as rows of those."""
        # One batch for both sides saves matching two vocabularies, but has more renames to price.
        if self.left is self.right and not callable(self.costs.rename):
            rows, places = np.unique(pairs.ravel(), return_inverse=True)
            trees = self.left.take(rows)
            return trees, trees, places.reshape(-1, 2)
        left_rows, left_places = np.unique(pairs[:, 0], return_inverse=True)
        right_rows, right_places = np.unique(pairs[:, 1], return_inverse=True)
        places = np.column_stack([left_places, right_places])
        return self.left.take(left_rows), self.right.take(right_rows), places

    def _bounds(
        self, left: Batch, right: Batch, pairs: Array, weights: Weights, edits: Array, limits: Array
    ) -> tuple[Array, Array]:
        """Scaled lower and upper bounds."""
        left_marks, right_marks = weights.twin, np.arange(len(right.vocabulary), dtype=np.int32)
        if not self.floor.labelled:
            left_marks, right_marks = np.zeros_like(left_marks), np.zeros_like(right_marks)
        edits, upper = align(
            Trees(left.offsets, left.sizes, left.codes, left_marks),
            Trees(right.offsets, right.sizes, right.codes, right_marks),
            pairs,
            weights,
            np.ascontiguousarray(edits),
            self.floor.edits(limits),
        )
        return edits * round(self.floor.cost * weights.scale), upper

    def _compute(
        self, left: Batch, right: Batch, pairs: Array, weights: Weights, limits: Array
    ) -> Array:
        """Distances by the quickest engine, or a huge value for one over its scaled limit."""
        lefts, rights = pairs[:, 0], pairs[:, 1]
        is_banded, is_heavy = _engines(
            left, right, pairs, self.floor.edits(weights.to_distance(limits))
        )
        is_full = ~is_banded & ~is_heavy
        self.counts[stages.BANDED] += int(is_banded.sum())
        self.counts[stages.IN_FULL] += int(is_full.sum())

        found = np.full(len(pairs), 2 * MAX_TOTAL if weights.whole else np.inf, self.costs.dtype)
        if len(chosen := np.flatnonzero(is_banded)):
            scaled = widening.paired(
                left, right, lefts[chosen], rights[chosen], weights, limits[chosen]
            )
            is_near = scaled <= limits[chosen]
            found[chosen[is_near]] = weights.to_distance(scaled[is_near])
        if is_full.any():
            found[is_full] = direct.paired(left, right, self.costs, lefts[is_full], rights[is_full])
        for at in np.flatnonzero(is_heavy):
            self.counts[stages.LARGE] += 1
            pair = Pair(left.forest(lefts[at]), right.forest(rights[at]), weights)
            distance = planner.distance(pair, max_distance=weights.to_distance(limits[at]))
            if distance is not None:
                found[at] = distance
        return found


def _in_band(nodes: Any, other_nodes: Any, edits: Any) -> Any:
    band = np.minimum(edits, other_nodes) + 1
    return _BAND_CELL_SECONDS * nodes * band * (1 + band / _BAND_WIDTH)


def _in_full(in_tiles: Any) -> Any:
    return _FULL_PAIR_SECONDS + _LISTED_SLOWDOWN * in_tiles


def seconds_to_verify(nodes: float, edits: int, in_tiles: float) -> float:
    """For a pair that takes `in_tiles` seconds in a dense run."""
    computed = min(_in_band(nodes, nodes, edits), _in_full(in_tiles))
    return float(computed + _PAIR_SECONDS + nodes * _NODE_SECONDS)


def _engines(left: Batch, right: Batch, pairs: Array, edits: Array) -> tuple[Array, Array]:
    """Which pairs are quickest in a band, and which are heavy. The rest go to the direct engine."""
    lefts, rights = pairs[:, 0], pairs[:, 1]
    in_band = _in_band(left.node_counts[lefts], right.node_counts[rights], edits)
    if np.maximum(in_band - _FULL_PAIR_SECONDS, 0).sum() < _FULL_CALL_SECONDS:
        return np.ones(len(pairs), bool), np.zeros(len(pairs), bool)
    in_full = _in_full(direct.work(left)[lefts] * direct.work(right)[rights])
    is_heavy = np.minimum(in_band, in_full) > _HEAVY_SECONDS
    if np.maximum(in_band - in_full, 0)[~is_heavy].sum() < _FULL_CALL_SECONDS:
        return ~is_heavy, is_heavy
    return (in_band < in_full) & ~is_heavy, is_heavy
