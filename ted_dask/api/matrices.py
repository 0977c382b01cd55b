"""`pdist` and `cdist`: all pairs of trees held in memory."""

from collections.abc import Iterable

from ted_dask import formats
from ted_dask.api.distance import CostsLike, TreeLike
from ted_dask.engines import matrices
from ted_dask.model.arguments import checked_count
from ted_dask.model.arrays import Array
from ted_dask.model.normalizations import normalization
from ted_dask.model.scores import Scorer


def pdist(
    trees: Iterable[TreeLike],
    costs: CostsLike = "unit",
    workers: int = 1,
    *,
    normalize: str | None = None,
) -> Array:
    """The distance from tree i to tree j for every i < j.

    Args:
        trees: What `read` returns, a frame, or any trees that `distance` takes.
        costs, normalize: As for `distance`.
        workers: How many threads to use.

    Returns:
        A vector in SciPy's condensed order: (0, 1), (0, 2), ..., (1, 2), ...

    >>> td.pdist(["((..))", "(....)", "......"], costs="rnadistance").tolist()
    [4, 8, 4]
    """
    workers = checked_count("workers", workers)
    scorer = None if normalize is None else _scorer(normalize, costs)
    batch = formats.as_batch(trees)
    distances = matrices.condensed(batch, formats.load_costs(costs), workers)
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
        left, right: What `read` returns, a frame, or any trees that `distance` takes.
        costs, normalize: As for `distance`.
        workers: How many threads to use.

    Returns:
        An array with a row for each left tree and a column for each right tree.

    >>> td.cdist(["{a}", "{a{b}}"], ["{a}", "{b}", "{c{d}}"]).tolist()
    [[0, 1, 2], [1, 1, 2]]
    """
    workers = checked_count("workers", workers)
    scorer = None if normalize is None else _scorer(normalize, costs)
    batches = formats.as_batch(left), formats.as_batch(right)
    distances = matrices.rectangular(*batches, formats.load_costs(costs), workers)
    return scorer.of_matrix(distances, *batches) if scorer else distances


def _scorer(normalize: str, costs: CostsLike) -> Scorer:
    normalization(normalize)  # a wrong name is refused before any work
    return Scorer(normalize, formats.load_costs(costs))
