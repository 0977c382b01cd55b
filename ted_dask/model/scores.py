"""Normalized distances of given trees, and limits on them."""

import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.costs import LARGEST_COST, Costs
from ted_dask.model.errors import InputError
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


class ScoreLimit(NamedTuple):
    """What `--max-normalized` asks for."""

    scorer: Scorer
    most: float

    def largest_distances(self, extents: Array, other_extents: Any) -> Array:
        """No pair of trees with at most these extents is farther apart, and within the limit."""
        undo = normalization(self.scorer.name).undo
        with np.errstate(over="ignore"):
            return np.asarray(undo(float(self.most), extents, other_extents) * _SLACK)


def checked_limit(name: str, limit: object) -> float | None:
    """A limit on distances or scores, as an int if it is whole."""
    if limit is None:
        return None
    number: Any = limit
    if isinstance(limit, bool) or not isinstance(limit, Real) or not 0 <= number < math.inf:
        raise InputError(f"{name} must be a finite number from 0, not {limit!r}")
    return min(int(number), LARGEST_COST) if number == int(number) else float(number)
