"""Normalized distances of given trees, and limits on them."""

import math
from typing import Any, NamedTuple

import numpy as np

from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs
from ted_dask.model.normalizations import normalization
from ted_dask.model.tree import Tree
from ted_dask.model.weights import Weights

# A bound worked back from a score is this much too wide, so that rounding cannot lose a pair.
_SLACK = 1 + 1e-8


def total_costs(trees: Batch, costs: Costs, operation: str) -> Array:
    """By tree, what it costs to "delete" all its nodes, or to "insert" them."""
    table = costs.table(operation)
    if not len(trees):
        return np.zeros(0, costs.dtype)
    if table is not None and set(table.values()) == {1}:
        return trees.node_counts
    sides = (trees, Batch.of([])) if operation == "delete" else (Batch.of([]), trees)
    weights = Weights.of(costs, *sides)
    by_node = getattr(weights, operation)[trees.codes]
    return np.asarray(weights.to_distance(np.add.reduceat(by_node, trees.offsets[:-1])))


class Scorer(NamedTuple):
    """One normalization under some costs."""

    name: str
    costs: Costs

    def extents(self, trees: Batch, operation: str) -> Array:
        """Of left trees, whose `operation` is "delete", or of right ones."""
        if normalization(self.name).is_by_cost:
            return total_costs(trees, self.costs, operation)
        return trees.node_counts

    def of_rows(
        self, distances: Array, left: Batch, lefts: Array, right: Batch, rights: Array
    ) -> Array:
        """The scores of listed pairs. Only the trees at those rows are priced."""
        extents = []
        for trees, rows, operation in (left, lefts, "delete"), (right, rights, "insert"):
            if normalization(self.name).is_by_cost:
                used, places = np.unique(rows, return_inverse=True)
                extents.append(total_costs(trees.take(used), self.costs, operation)[places])
            else:
                extents.append(trees.node_counts[rows])
        return np.asarray(normalization(self.name).apply(distances, *extents))

    def of_pair(self, distance: float | None, left: Tree, right: Tree) -> float | None:
        """None, for a pair over its limit, stays None."""
        extents = (
            self.extents(Batch.of([left]), "delete"),
            self.extents(Batch.of([right]), "insert"),
        )
        if distance is None:
            return None
        return float(normalization(self.name).apply(distance, *extents)[0])

    def of_condensed(self, distances: Array, trees: Batch) -> Array:
        """The scores take the distances' place in memory, as do those of a matrix."""
        lefts, rights = self.extents(trees, "delete"), self.extents(trees, "insert")
        scores, stop = distances.view(np.float64), 0
        for row in range(len(trees) - 1):
            run = slice(stop, stop := stop + len(trees) - row - 1)
            extents = lefts[row : row + 1], rights[row + 1 :]
            scores[run] = normalization(self.name).apply(distances[run], *extents)
        return scores

    def of_matrix(self, distances: Array, left: Batch, right: Batch) -> Array:
        lefts, rights = self.extents(left, "delete"), self.extents(right, "insert")
        scores, step = distances.view(np.float64), (1 << 16) // max(len(right), 1) + 1
        for start in range(0, len(left), step):
            run = slice(start, start + step)
            scores[run] = normalization(self.name).apply(distances[run], lefts[run, None], rights)
        return scores


class Limit(NamedTuple):
    """Which pairs are near: what `--max-distance` and `--max-normalized` ask for."""

    distance: float | None = None
    scorer: Scorer | None = None  # None if no score is limited
    score: float = math.inf

    @property
    def is_set(self) -> bool:
        return self.distance is not None or self.scorer is not None

    def largest_distances(self, extents: Array, other_extents: Any) -> Array:
        """No pair of trees with at most these extents is farther apart, and within the score."""
        assert self.scorer is not None
        undo = normalization(self.scorer.name).undo
        with np.errstate(over="ignore"):
            return np.asarray(undo(float(self.score), extents, other_extents) * _SLACK)

    def for_pair(self, left: Batch, right: Batch) -> float | None:
        """A distance past which the first tree of each batch is not near the other."""
        if self.scorer is None:
            return self.distance
        extents = self.scorer.extents(left, "delete"), self.scorer.extents(right, "insert")
        most = float(self.largest_distances(*extents)[0])
        return most if self.distance is None else min(most, self.distance)

    def admits(self, distances: Array, left: Batch, right: Batch) -> Array:
        """Which are near, of a matrix of left x right trees or a vector of row against row."""
        is_near: Array = distances <= (math.inf if self.distance is None else self.distance)
        if self.scorer is not None:
            lefts, rights = (
                self.scorer.extents(left, "delete"),
                self.scorer.extents(right, "insert"),
            )
            lefts = lefts[:, None] if distances.ndim == 2 else lefts
            with np.errstate(invalid="ignore"):  # a heavy pair over the limit is infinitely far
                scores = normalization(self.scorer.name).apply(distances, lefts, rights)
            is_near &= scores <= self.score
        return is_near
