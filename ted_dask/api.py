"""Distances between trees held in memory."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ted_dask import formats
from ted_dask.engines import distance_matrix, planner
from ted_dask.engines.mapping import Mapping, optimal_mapping
from ted_dask.model.arrays import Array
from ted_dask.model.costs import Costs
from ted_dask.model.pair import Pair
from ted_dask.model.tree import Tree

if TYPE_CHECKING:
    from distributed import Client

_ENTRY_BYTES = 12  # a distance, and the similarity it comes from

TreeLike = Tree | str
CostsLike = Costs | str | os.PathLike[str]


def distance(
    a: TreeLike,
    b: TreeLike,
    costs: CostsLike = "unit",
    engine: str = "auto",
    client: "Client | None" = None,
    *,
    max_distance: float | None = None,
) -> Any:
    """The least cost of editing `a` into `b`: an int for whole costs, else a float.

    The result is None when it would be over `max_distance`. With a Dask `client`, the work runs
    as a graph on its workers.
    """
    pair = _pair(a, b, costs)
    if client is None:
        return planner.distance(pair, engine, max_distance)
    from ted_dask.pipeline.pair import large_pair

    return large_pair.solve(pair, client, engine=engine, max_distance=max_distance)


def subtree_distances(
    a: TreeLike,
    b: TreeLike,
    costs: CostsLike = "unit",
    engine: str = "auto",
    client: "Client | None" = None,
) -> Array:
    """The distance from each subtree of `a` to each subtree of `b`, by pre-order node."""
    pair = _pair(a, b, costs)
    planner.refuse_unless_fits(pair, len(pair.left.sizes) * len(pair.right.sizes) * _ENTRY_BYTES)
    if client is None:
        distances: Array = pair.subtree_distances(planner.subtree_similarities(pair, engine))
        return distances
    from ted_dask.pipeline.pair import large_pair

    return large_pair.subtree_distances(pair, client, engine)


def mapping(a: TreeLike, b: TreeLike, costs: CostsLike = "unit", engine: str = "auto") -> Mapping:
    """A cheapest way to edit `a` into `b`, by pre-order node."""
    return optimal_mapping(_pair(a, b, costs), engine)


def pdist(trees: Iterable[TreeLike], costs: CostsLike = "unit", workers: int = 1) -> Array:
    """The distance from tree i to tree j for every i < j, in SciPy's condensed order."""
    return distance_matrix.condensed(formats.as_batch(trees), formats.load_costs(costs), workers)


def cdist(
    left: Iterable[TreeLike], right: Iterable[TreeLike], costs: CostsLike = "unit", workers: int = 1
) -> Array:
    """The matrix of distances from each left tree to each right tree."""
    batches = formats.as_batch(left), formats.as_batch(right)
    return distance_matrix.rectangular(*batches, formats.load_costs(costs), workers)


def _pair(a: TreeLike, b: TreeLike, costs: CostsLike) -> Pair:
    return Pair.of(formats.as_tree(a), formats.as_tree(b), formats.load_costs(costs))
