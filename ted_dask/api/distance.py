"""`distance`, `subtree_distances` and `mapping`: one pair of trees held in memory."""

import os
from typing import TYPE_CHECKING, Any

from ted_dask import formats
from ted_dask.engines import solving
from ted_dask.engines.mapping import Mapping, mapping_in
from ted_dask.engines.plan import one_pair
from ted_dask.engines.small.small_pairs import solve_trees
from ted_dask.model.arguments import ENGINES, checked_choice, checked_count, checked_limit
from ted_dask.model.arrays import Array
from ted_dask.model.costs import UNIT, Costs
from ted_dask.model.errors import InputError
from ted_dask.model.normalizations import normalization
from ted_dask.model.pair import Output, Pair
from ted_dask.model.scores import Scorer
from ted_dask.model.tree import Tree

if TYPE_CHECKING:
    from distributed import Client
    from distributed.deploy.cluster import Cluster

TreeLike = Tree | str
CostsLike = Costs | str | os.PathLike[str]

_ENTRY_BYTES = 12  # a distance, and the similarity it comes from


def distance(
    a: TreeLike,
    b: TreeLike,
    costs: CostsLike = "unit",
    engine: str = "auto",
    client: "Client | Cluster | None" = None,
    *,
    max_distance: float | None = None,
    workers: int = 1,
    normalize: str | None = None,
) -> Any:
    """The least cost of editing `a` into `b`.

    Args:
        a, b: Trees, or anything that `parse` takes without options.
        costs: "unit", "rnadistance", the path of a TOML file, or a `Costs`.
        engine: "direct", "maxplus", or "auto" for the one estimated to be quicker.
        client: A Dask client or cluster, on whose workers the pair then runs as a graph.
        max_distance: A limit. A small one saves most of the work on large trees.
        workers: How many threads may share a long pair, with no cluster.
        normalize: Give a score in place of the distance: "cost", which lies in 0 to 1 under any
            costs, or "sum", "max" or "metric". `max_distance` still limits the distance itself.

    Returns:
        An int if all costs are whole, else a float; None if it is over `max_distance`.

    >>> td.distance("{a{b}{c}}", "{a{c}}")
    1
    >>> td.distance("{a{b}{c}}", "{x}", max_distance=2) is None
    True
    >>> td.distance("{a{b}{c}}", "{a{c}}", normalize="cost")
    0.2
    """
    may_be_small = _checked(engine, client, workers)
    limit = None if max_distance is None else checked_limit("max_distance", max_distance)
    if normalize is not None:
        normalization(normalize)  # a wrong name is refused before any work
    a, b, costs = _loaded(a, b, costs)
    if may_be_small and (small := solve_trees(a, b, costs)):
        found = small.within(limit)
    else:
        pair = Pair.of(a, b, costs)
        found = _answer(pair, engine, Output.DISTANCE, limit, client, workers).distance
    return found if normalize is None else Scorer(normalize, costs).of_pair(found, a, b)


def subtree_distances(
    a: TreeLike,
    b: TreeLike,
    costs: CostsLike = "unit",
    engine: str = "auto",
    client: "Client | Cluster | None" = None,
    *,
    workers: int = 1,
) -> Array:
    """The distance from each subtree of `a` to each subtree of `b`.

    Args:
        a, b, costs, engine, client, workers: As for `distance`.

    Returns:
        An array with a row for each node of `a` and a column for each node of `b`, in pre-order.

    >>> td.subtree_distances("{a{b}}", "{b}").tolist()
    [[1], [0]]
    """
    _checked(engine, client, workers)
    pair = Pair.of(*_loaded(a, b, costs))
    solving.refuse_unless_fits(pair, _ENTRY_BYTES * pair.shape[0] * pair.shape[1])
    table = _answer(pair, engine, Output.TABLE, None, client, workers).table
    assert table is not None
    return pair.subtree_distances(table)


def mapping(
    a: TreeLike,
    b: TreeLike,
    costs: CostsLike = "unit",
    engine: str = "auto",
    client: "Client | Cluster | None" = None,
    *,
    workers: int = 1,
) -> Mapping:
    """A cheapest way to edit `a` into `b`.

    Args:
        a, b, costs, engine, client, workers: As for `distance`.

    Returns:
        The `distance`, the matched `pairs` of nodes, those of them that are `renamed`, and the
        nodes `deleted` from `a` and `inserted` from `b`. Nodes are pre-order positions.

    >>> td.mapping("{a{b}{c}}", "{x{c}}")
    Mapping(distance=2, pairs=[(0, 0), (2, 1)], renamed=[(0, 0)], deleted=[1], inserted=[])
    """
    may_be_small = _checked(engine, client, workers)
    a, b, costs = _loaded(a, b, costs)
    if may_be_small and (small := solve_trees(a, b, costs)):
        return Mapping(*small.mapping())
    pair = Pair.of(a, b, costs)
    return mapping_in(pair, _answer(pair, engine, Output.MAPPING, None, client, workers))


def _checked(engine: str, client: object, workers: int) -> bool:
    """Refuses wrong arguments. Returns whether they let a small pair skip the planner."""
    if engine == "auto" and client is None and type(workers) is int and workers > 0:
        return True
    checked_choice("engine", engine, ENGINES)
    if checked_count("workers", workers) > 1 and client is not None:
        raise InputError("give either a client or workers")
    return engine == "auto" and client is None


def _loaded(a: TreeLike, b: TreeLike, costs: CostsLike) -> tuple[Tree, Tree, Costs]:
    """The usual arguments pass without a call: each is a tenth of a small distance."""
    return (
        a if type(a) is Tree else formats.as_tree(a),
        b if type(b) is Tree else formats.as_tree(b),
        UNIT if type(costs) is str and costs == "unit" else formats.load_costs(costs),
    )


def _answer(
    pair: Pair, engine: str, output: Output, limit: float | None, client: Any, workers: int
) -> solving.Answer:
    wanted = pair, engine, output, limit
    if client is None and (small := solving.small_answer(*wanted)):
        return small
    if client is None and workers == 1:
        return solving.solve(one_pair.choose(*wanted))
    from ted_dask.runtime.cluster import ClusterChoice, open_client
    from ted_dask.runtime.executor import Threads
    from ted_dask.runtime.graphs import GraphRunner
    from ted_dask.runtime.workers import Workers

    if client is None:
        return GraphRunner(Threads(workers), is_optional=True).solve(one_pair.choose(*wanted))
    with open_client(ClusterChoice(client=client)) as opened:
        return GraphRunner(Workers(lambda: opened)).solve(one_pair.choose(*wanted))
