"""Candidates, and what is known so far of their distances."""

from typing import Any

import numpy as np

from ted_dask.model.arrays import Array
from ted_dask.model.batch import Candidates
from ted_dask.model.costs import Costs
from ted_dask.model.weights import MAX_TOTAL, Weights
from ted_dask.search.block import Block
from ted_dask.search.floor import Floor


class CandidateBatch:
    """The `edits` of the pairs are lower bounds. No pair is of interest past its limit."""

    def __init__(
        self,
        left: Block,
        right: Block,
        pairs: Candidates,
        limits: Array,
        costs: Costs,
        floor: Floor,
    ) -> None:
        self.left, self.right, self.pairs, self.limits = left, right, pairs, limits
        self.costs, self.floor = costs, floor
        self.seconds = np.zeros(len(left.trees))  # by left tree: an estimate of the bounds' time

    def drop_far(self) -> int:
        """Keep the pairs whose edits could be within their limits. Returns how many others went."""
        is_far = self.pairs.edits > self.floor.edits(self.limits)
        if count := int(np.count_nonzero(is_far)):
            self.pairs, self.limits = self.pairs.take(~is_far), self.limits[~is_far]
        return count

    def price(self, weights: Weights) -> None:
        """From here on, `lower` and `upper` enclose each pair's scaled distance."""
        self.weights, self.most_edits = weights, self.floor.edits(self.limits)
        # Rounding may admit a pair just past its limit, whose exact distance then shows that.
        scaled = (
            self.limits if weights.whole else np.ceil(self.limits * weights.scale * (1 + 1e-15))
        )
        self.scaled_limits = np.minimum(scaled, MAX_TOTAL).astype(np.int64)
        self.edit_cost = round(self.floor.cost * weights.scale)
        self.lower = self.pairs.edits * self.edit_cost
        self.upper = np.full(len(self.limits), MAX_TOTAL + 1)
        self.strings = likely_strings(self.pairs.edits)
        # By code of each side, a number that is equal where the bounds count labels as equal.
        codes = weights.twin, np.arange(len(self.right.trees.vocabulary), dtype=np.int32)
        self.hashes = codes if self.floor.labelled else (0 * codes[0], 0 * codes[1])

    def to_beat(self) -> Array:
        """What is left to learn is whether a pair beats both its limit and its upper bound."""
        to_beat: Array = np.minimum(self.scaled_limits, self.upper - 1)
        return to_beat


def likely_strings(edits: Any) -> Any:
    """About the distance of the labels as strings, given another lower bound in edits."""
    return 0.75 * edits
