"""Exact distances for the pairs that the lower bounds let through."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ted_dask.engines import banded, direct
from ted_dask.engines.joins import stages
from ted_dask.engines.joins.floor import Floor
from ted_dask.engines.joins.pool import Pool, runs
from ted_dask.kernels.filters.alignment import align
from ted_dask.kernels.filters.trees import Trees
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs
from ted_dask.model.weights import MAX_TOTAL, Weights

_NODES_AT_ONCE = 1 << 21
# A rename function is asked about every pair of labels in a run of pairs.
_RENAMES_AT_ONCE = 1 << 14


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
        left_rows, left_places = np.unique(candidates[:, 0], return_inverse=True)
        right_rows, right_places = np.unique(candidates[:, 1], return_inverse=True)
        left, right = self.left.take(left_rows), self.right.take(right_rows)
        if callable(self.costs.rename):
            needed = left.node_counts[left_places] @ right.node_counts[right_places]
            if len(left.vocabulary) * len(right.vocabulary) > max(needed, _RENAMES_AT_ONCE):
                halves = zip(np.array_split(candidates, 2), np.array_split(limits, 2), strict=True)
                return np.concatenate([self._run(*half) for half in halves])
        weights = Weights.of(self.costs, left, right)
        pairs = np.column_stack([left_places, right_places])
        lower, upper = self._bounds(left, right, pairs, weights, candidates[:, 2], limits)

        # Rounding may admit a pair just past its limit, whose exact distance then shows that.
        scaled = limits if weights.whole else np.ceil(limits * weights.scale * (1 + 1e-15))
        scaled = np.minimum(scaled, MAX_TOTAL).astype(np.int64)
        is_far, is_settled = lower > scaled, lower >= upper
        self.counts[stages.STRINGS] += int(is_far.sum())
        self.counts[stages.SETTLED] += int((is_settled & ~is_far).sum())
        # What is left is to learn whether a pair beats both its limit and its upper bound.
        found, rest = upper, np.flatnonzero(~is_far & ~is_settled)
        to_beat = np.minimum(scaled[rest], upper[rest] - 1)
        computed = self._compute(left, right, pairs[rest], weights, to_beat)
        found[rest] = np.where(computed <= to_beat, computed, upper[rest])
        distances: Array = weights.to_distance(found)
        return np.where(found <= scaled, distances, MAX_TOTAL + 1 if weights.whole else np.inf)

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
        """Scaled distances, or more than the limit."""
        self.counts[stages.BANDED] += len(pairs)
        return banded.paired(left, right, pairs[:, 0], pairs[:, 1], weights, limits)
