"""What text costs add to the engines' estimates, which are made for a small table of costs."""

from typing import Any

import numpy as np

from ted_dask.model.weights import Weights

# Seconds for the Levenshtein distance of two labels, of the lengths that XML records have.
TABLED_RENAME, SPELLED_RENAME = 2e-8, 4e-8
PROFILED_PAIR = 3e-8  # seconds for the gram bound
_WIDE_SLOWDOWN = 12  # of a tile's cells, in 64-bit lanes and with little to share
_DISTINCT_SHARE = 0.4  # of a tree's labels, among those of its tile
_ASKED_AGAIN = 4  # how often the direct engine prices the same two spellings


def text_work(work: Any, nodes: Any) -> Any:
    """`tree_work` for text costs, from that for unit costs."""
    return np.sqrt(_WIDE_SLOWDOWN * work**2 + TABLED_RENAME * (_DISTINCT_SHARE * nodes) ** 2)


def spelled_renames(weights: Weights, n: int, m: int) -> int:
    """How many renames the direct engine works out as it goes."""
    labels = len(weights.delete) * len(weights.insert)
    return min(n * m, _ASKED_AGAIN * labels) if weights.is_spelled else 0
