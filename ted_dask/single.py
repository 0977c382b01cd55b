"""One pair of trees as a caller gives them, on its way to an engine."""

import os
from typing import Any

from ted_dask import formats
from ted_dask.engines import solving
from ted_dask.engines.executors import THIS_THREAD, Executor
from ted_dask.engines.mapping import Mapping, optimal_mapping
from ted_dask.engines.small.small_pairs import solve_trees
from ted_dask.model.arrays import Array
from ted_dask.model.costs import UNIT, Costs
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
    a, b, costs = _loaded(a, b, costs)
    if engine == "auto" and executor is THIS_THREAD and (small := solve_trees(a, b, costs)):
        return small.within(max_distance)
    return solving.distance(Pair.of(a, b, costs), engine, max_distance, executor)


def subtree_distances(
    a: TreeLike, b: TreeLike, costs: CostsLike, engine: str, executor: Executor
) -> Array:
    return solving.subtree_distances(Pair.of(*_loaded(a, b, costs)), engine, executor)


def mapping(a: TreeLike, b: TreeLike, costs: CostsLike, engine: str, executor: Executor) -> Mapping:
    a, b, costs = _loaded(a, b, costs)
    if engine == "auto" and executor is THIS_THREAD and (small := solve_trees(a, b, costs)):
        return Mapping(*small.mapping())
    return optimal_mapping(Pair.of(a, b, costs), engine, executor)


def _loaded(a: TreeLike, b: TreeLike, costs: CostsLike) -> tuple[Tree, Tree, Costs]:
    """The usual arguments pass without a call: each is a tenth of a small distance."""
    return (
        a if type(a) is Tree else formats.as_tree(a),
        b if type(b) is Tree else formats.as_tree(b),
        UNIT if type(costs) is str and costs == "unit" else formats.load_costs(costs),
    )
