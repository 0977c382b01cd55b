"""Which pairs are worth an upper bound from their shapes."""

import numpy as np

from ted_dask.kernels.joins.shape_walks import walked_costs
from ted_dask.kernels.joins.string_bounds import Candidates
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.weights import MAX_TOTAL, Weights

# With more labels, a mapping that ignores them is seldom the best.
_MOST_LABELS = 4
# Outside these limits another way is as quick. A walk takes time and memory in edits squared.
_FEWEST_NODES, _NODES_AN_EDIT, _FEWEST_EDITS, _MOST_EDITS = 100, 4, 3, 500
# A mapping just over the bound still narrows the band that has to settle the pair.
_SLACKS = 0, 2, 4


def are_walked(left: Batch, right: Batch, pairs: Candidates) -> Array:
    if max(len(left.vocabulary), len(right.vocabulary)) > _MOST_LABELS:
        return np.zeros(len(pairs.edits), bool)
    nodes = left.node_counts[pairs.left]
    most = np.minimum(nodes // _NODES_AN_EDIT, _MOST_EDITS) * (nodes >= _FEWEST_NODES)
    is_walked: Array = (pairs.edits >= _FEWEST_EDITS) & (pairs.edits <= most)
    return is_walked


def costs_by_shape(left: Batch, right: Batch, weights: Weights, pairs: Candidates) -> Array:
    """For each pair the scaled cost of a mapping near its lower bound, or MAX_TOTAL + 1."""
    costs = np.full(len(pairs.edits), MAX_TOTAL + 1)
    tried = np.flatnonzero(are_walked(left, right, pairs))
    for slack in _SLACKS:
        if len(tried := tried[costs[tried] > MAX_TOTAL]):
            allowed = pairs.take(tried)._replace(edits=pairs.edits[tried] + slack)
            costs[tried] = walked_costs(left.packed, right.packed, weights, allowed)
    return costs
