"""Distances between trees held in memory."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ted_dask import formats, single
from ted_dask.engines import distance_matrix
from ted_dask.engines.executors import THIS_THREAD, Executor, check_workers
from ted_dask.engines.mapping import Mapping
from ted_dask.model.arrays import Array
from ted_dask.model.errors import InputError
from ted_dask.model.normalizations import normalization
from ted_dask.model.scores import Scorer
from ted_dask.single import CostsLike, TreeLike

if TYPE_CHECKING:
    from distributed import Client


def distance(
    a: TreeLike,
    b: TreeLike,
    costs: CostsLike = "unit",
    engine: str = "auto",
    client: "Client | None" = None,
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
        client: A Dask client, on whose workers the pair then runs as a graph.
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
    executor = _executor(client, workers)
    if normalize is None:
        return single.distance(a, b, costs, engine, max_distance, executor)
    scorer, a, b = _scorer(normalize, costs), formats.as_tree(a), formats.as_tree(b)
    return scorer.of_pair(single.distance(a, b, scorer.costs, engine, max_distance, executor), a, b)


def subtree_distances(
    a: TreeLike,
    b: TreeLike,
    costs: CostsLike = "unit",
    engine: str = "auto",
    client: "Client | None" = None,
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
    return single.subtree_distances(a, b, costs, engine, _executor(client, workers))


def mapping(
    a: TreeLike,
    b: TreeLike,
    costs: CostsLike = "unit",
    engine: str = "auto",
    client: "Client | None" = None,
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
    return single.mapping(a, b, costs, engine, _executor(client, workers))


def pdist(
    trees: Iterable[TreeLike],
    costs: CostsLike = "unit",
    workers: int = 1,
    *,
    normalize: str | None = None,
) -> Array:
    """The distance from tree i to tree j for every i < j.

    Args:
        trees: What `read` returns, or any trees that `distance` takes.
        costs, normalize: As for `distance`.
        workers: How many threads to use.

    Returns:
        A vector in SciPy's condensed order: (0, 1), (0, 2), ..., (1, 2), ...

    >>> td.pdist(["((..))", "(....)", "......"], costs="rnadistance").tolist()
    [4, 8, 4]
    """
    scorer = None if normalize is None else _scorer(normalize, costs)
    batch = formats.as_batch(trees)
    distances = distance_matrix.condensed(batch, formats.load_costs(costs), workers)
    return scorer.of_condensed(distances, batch) if scorer else distances


def cdist(
    left: Iterable[TreeLike],
    right: Iterable[TreeLike],
    costs: CostsLike = "unit",
    workers: int = 1,
    *,
    normalize: str | None = None,
) -> Array:
    """The distance from each left tree to each right tree.

    Args:
        left, right: What `read` returns, or any trees that `distance` takes.
        costs, normalize: As for `distance`.
        workers: How many threads to use.

    Returns:
        An array with a row for each left tree and a column for each right tree.

    >>> td.cdist(["{a}", "{a{b}}"], ["{a}", "{b}", "{c{d}}"]).tolist()
    [[0, 1, 2], [1, 1, 2]]
    """
    scorer = None if normalize is None else _scorer(normalize, costs)
    batches = formats.as_batch(left), formats.as_batch(right)
    distances = distance_matrix.rectangular(*batches, formats.load_costs(costs), workers)
    return scorer.of_matrix(distances, *batches) if scorer else distances


def _scorer(normalize: str, costs: CostsLike) -> Scorer:
    normalization(normalize)  # a wrong name is refused before any work
    return Scorer(normalize, formats.load_costs(costs))


def _executor(client: "Client | None", workers: int) -> Executor:
    if client is None and workers == 1 and workers is not True:
        return THIS_THREAD
    from ted_dask.pipeline.runtime.backends import SpareThreads, Workers

    check_workers(workers)
    if client is None:
        return SpareThreads(workers)
    if workers > 1:
        raise InputError("give either a client or workers")
    return Workers(lambda: client)
