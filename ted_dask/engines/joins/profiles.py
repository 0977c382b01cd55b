"""The bound that text costs have of their own. `kernels.joins.grams` derives it."""

from typing import NamedTuple

import numpy as np

from ted_dask.kernels.joins.grams import BINS, fill_profiles, masses_apart
from ted_dask.kernels.joins.string_bounds import Candidates
from ted_dask.kernels.simd.vectors import aligned_bytes
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.text_costs import label_bytes


class Profiles(NamedTuple):
    """By tree."""

    masses: Array
    nodes: Array

    @classmethod
    def of(cls, trees: Batch) -> "Profiles":
        masses = aligned_bytes(2 * BINS * len(trees)).view(np.int16).reshape(-1, BINS)
        fill_profiles(trees.packed, *label_bytes(trees.vocabulary), masses)
        return cls(masses, trees.node_counts)

    def least_distances(self, others: "Profiles", pairs: Candidates, indel: float) -> Array:
        """From these trees to others, or back, where no delete or insert costs under `indel`."""
        surplus = np.abs(self.nodes[pairs.left] - others.nodes[pairs.right])
        apart = masses_apart(self.masses, others.masses, pairs.left, pairs.right)
        excess = np.maximum(apart - surplus, 0) / 2
        bounds: Array = surplus * (indel * (1 - 1e-8)) + excess * min(0.5, 2 * indel)
        return bounds
