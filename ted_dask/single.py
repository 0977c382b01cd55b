"""One pair of trees as a caller gives them, on its way to an engine."""

import os
from typing import Any

from ted_dask import formats
from ted_dask.engines import solving
from ted_dask.engines.executors import Executor
from ted_dask.engines.mapping import Mapping, optimal_mapping
from ted_dask.model.arrays import Array
from ted_dask.model.costs import Costs
from ted_dask.model.pair import Pair
from ted_dask.model.tree import Tree

TreeLike = Tree | str
CostsLike = Costs | str | os.PathLike[str]


def distance(
    a: TreeLike,
    b: TreeLike,
    costs: CostsLike,
    engine: str,
    max_distance: float | None,
    executor: Executor,
) -> Any:
    return solving.distance(_pair(a, b, costs), engine, max_distance, executor)


def subtree_distances(
    a: TreeLike, b: TreeLike, costs: CostsLike, engine: str, executor: Executor
) -> Array:
    return solving.subtree_distances(_pair(a, b, costs), engine, executor)


def mapping(a: TreeLike, b: TreeLike, costs: CostsLike, engine: str, executor: Executor) -> Mapping:
    return optimal_mapping(_pair(a, b, costs), engine, executor)


def _pair(a: TreeLike, b: TreeLike, costs: CostsLike) -> Pair:
    return Pair.of(formats.as_tree(a), formats.as_tree(b), formats.load_costs(costs))
