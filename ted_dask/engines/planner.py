"""The choice of an engine for one pair."""

from ted_dask.engines import direct
from ted_dask.model.arrays import Array
from ted_dask.model.pair import Pair


def seconds(pair: Pair, engine: str = "auto") -> float:
    return direct.seconds(*pair)


def subtree_similarities(pair: Pair, engine: str = "auto") -> Array:
    return direct.subtree_similarities(*pair)


def distance(pair: Pair, engine: str = "auto", max_distance: float | None = None) -> float | None:
    found = pair.distance(direct.similarity(*pair))
    return None if max_distance is not None and found > max_distance else found
