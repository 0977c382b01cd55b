"""The direct engine: Zhang and Shasha's algorithm on the vector kernel."""

from ted_dask.engines.direct.batches import cross, paired, within
from ted_dask.engines.direct.estimates import memory, pair_memory, seconds, work
from ted_dask.engines.direct.forests import fill, similarity, subtree_similarities

__all__ = [
    "cross",
    "fill",
    "memory",
    "pair_memory",
    "paired",
    "seconds",
    "similarity",
    "subtree_similarities",
    "within",
    "work",
]
