"""The seconds of many pairs on one core. `work` is `tree_work`, or the product of two."""

from typing import Any

import numpy as np

from ted_dask.engines.plan import rates
from ted_dask.model.arrays import Array

# Among many pairs, one that the direct engine would take this long over is planned on its own.
HEAVY_SECONDS = 0.05


def tile_seconds(work: Any, pairs: Any) -> Any:
    """For so many pairs in large tiles."""
    return work + rates.TILED_PAIR * pairs


def set_up_seconds(nodes: Any) -> Any:
    """What a tile spends on a side of so many nodes, however few trees they meet."""
    return rates.DIRECT_CALL + rates.TILED_NODE * nodes


def among_like_sizes(
    sizes: Array, work: Array, reach: Any, other_sizes: Array, other_work: Array
) -> Array:
    """By tree, in tiles with all the others within `reach` nodes of its size. Theirs ascend."""
    start, stop = np.searchsorted(other_sizes, (sizes - reach, sizes + reach + 1))
    before = np.append(0, np.cumsum(other_work))
    seconds: Array = tile_seconds(work * (before[stop] - before[start]), stop - start)
    return seconds


def listed_seconds(work: Any) -> Any:
    """For a pair from a list."""
    with_its_like = rates.GROUPED_PAIR + rates.GROUPED_SLOWDOWN * work
    return np.minimum(rates.LISTED_PAIR + rates.LISTED_SLOWDOWN * work, with_its_like)


def is_band_quicker(in_band: Array | float, in_list: Array) -> Array:
    """By pair. For all of them, if the list would not even save the cost of its call."""
    saved = np.maximum(in_band - in_list, 0)
    is_quicker: Array = (saved == 0) | (saved.sum() < rates.LISTED_CALL)
    return is_quicker
