"""How far each probe of a threshold join must look, in distance and in size."""

from dataclasses import dataclass

import numpy as np

from ted_dask.engines.joins.floor import UNLIMITED_EDITS, Floor
from ted_dask.engines.joins.verify import largest_distance
from ted_dask.model.arrays import Array
from ted_dask.model.copies import Copies
from ted_dask.model.weights import MAX_TOTAL
from ted_dask.pipeline.jobs.job import Scope
from ted_dask.pipeline.jobs.survey import Survey

_TIGHTENINGS = 4


@dataclass(frozen=True)
class Reach:
    scope: Scope
    max_distance: float | None
    left: Survey
    right: Survey

    @property
    def least_indel(self) -> float:
        return min(self.left.least_indel, self.right.least_indel)

    def nodes(self, limits: Array) -> Array:
        """Two trees that differ by more nodes than this are not within each limit."""
        if not self.least_indel:
            return np.full(len(limits), UNLIMITED_EDITS)
        return Floor(self.least_indel, False, False).edits(limits)

    def limits(self, probes: Copies, block: Copies) -> Array:
        """By probe, a distance that no pair of it with a tree of the block may pass."""
        costs, scored = self.scope.costs, self.scope.score_limit
        limits = np.full(len(probes), largest_distance(costs, self.max_distance), costs.dtype)
        if scored is None:
            return limits
        assert self.left.extents is not None and self.right.extents is not None
        # A score allows more with a larger partner. But a limit bounds the partner's size, which
        # gives a lower limit, and so on. Each round's limit is valid.
        order = np.argsort(block.sizes)
        sizes = block.sizes[order]
        greatest = np.maximum.accumulate(self.right.extents[block.first[order]])
        for _ in range(_TIGHTENINGS):
            partners = np.searchsorted(sizes, probes.sizes + self.nodes(limits), "right")
            extents = self.left.extents[probes.first], greatest[np.maximum(partners - 1, 0)]
            bounds = np.minimum(scored.largest_distances(*extents), MAX_TOTAL)
            limits = np.minimum(limits, bounds.astype(costs.dtype))
        return limits
