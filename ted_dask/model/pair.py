"""Two trees and their costs, ready for an engine."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from ted_dask.model.arrays import Array, offsets_of
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs
from ted_dask.model.tree import Forest, Tree
from ted_dask.model.weights import Weights


class Output(Enum):
    """What is wanted of a pair."""

    DISTANCE = "distance"
    TABLE = "subtree table"
    MAPPING = "mapping"


class Pair(NamedTuple):
    """Engines maximise similarity: what a mapping saves over deleting and inserting it all."""

    left: Forest
    right: Forest
    weights: Weights

    @classmethod
    def of(cls, left: Tree, right: Tree, costs: Costs) -> "Pair":
        return cls.between(Batch.of([left]), Batch.of([right]), costs)

    @classmethod
    def between(cls, left: Batch, right: Batch, costs: Costs) -> "Pair":
        """The first tree of each batch."""
        return cls(left.forest(0), right.forest(0), Weights.of(costs, left, right))

    @property
    def shape(self) -> tuple[int, int]:
        """The nodes on each side, n and m."""
        return len(self.left.sizes), len(self.right.sizes)

    @property
    def total(self) -> int:
        """The scaled cost of deleting all of `left` and inserting all of `right`."""
        deletes = self.weights.delete[self.left.codes].sum()
        return int(deletes + self.weights.insert[self.right.codes].sum())

    def distance(self, similarity: int) -> float:
        """The edit distance in the user's units, from the two forests' similarity."""
        distance: float = self.weights.to_distance(self.total - int(similarity))
        return distance

    def subtree_distances(self, similarities: Array, first_row: int = 0) -> Array:
        """Distances between subtrees, from rows `first_row` onwards of their similarities."""
        deletes = _subtree_sums(self.left, self.weights.delete)
        inserts = _subtree_sums(self.right, self.weights.insert)
        scaled = deletes[first_row : first_row + len(similarities), None] + inserts
        np.subtract(scaled, similarities, out=scaled, dtype=np.int64, casting="unsafe")
        return np.asarray(self.weights.to_distance(scaled))


def _subtree_sums(forest: Forest, by_code: Array) -> Array:
    before = offsets_of(by_code[forest.codes])
    sums: Array = before[np.arange(len(forest.sizes)) + forest.sizes] - before[:-1]
    return sums
