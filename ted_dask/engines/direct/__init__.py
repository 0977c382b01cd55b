"""The direct engine: Zhang and Shasha's algorithm on the vector kernel."""

from ted_dask.engines.direct.batches import cross, paired, square
from ted_dask.engines.direct.forests import Layout, fill, similarity, subtree_similarities

__all__ = ["Layout", "cross", "fill", "paired", "similarity", "square", "subtree_similarities"]
