"""A join's time by each route, from the counts of a trial on a sample."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines import rates
from ted_dask.engines.banded import banded_estimates
from ted_dask.engines.direct import direct_estimates
from ted_dask.engines.joins.upper_bounds import are_walked
from ted_dask.kernels.joins.string_bounds import Candidates
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.costs import UNIT, Costs

_BYTES_A_NODE, _BYTES_A_TREE = 12, 200


class Pace(NamedTuple):
    """A route's seconds on one core for each probe, and for each pair that it stands for."""

    probe: float
    pair: float

    def seconds(self, probes: int, pairs: int) -> float:
        return probes * self.probe + pairs * self.pair


def quickest(routes: Mapping[str, Pace], count: int) -> tuple[str, str]:
    """The best route for a search among `count` trees, and the comparison in words."""
    seconds = {name: pace.seconds(1, count) for name, pace in routes.items()}
    ranked = sorted(seconds, key=seconds.__getitem__)
    return ranked[0], "; not ".join(f"{r}, about {seconds[r]:.3g} s a tree" for r in ranked)


def plain_work(nodes: Any) -> Any:
    """`tree_work` for trees of which only the size is known. Nearly every shape takes longer."""
    return (1.5 * nodes + rates.TREE_POSITIONS) * rates.TILED_CELL**0.5


def likely_strings(edits: Any) -> Any:
    """About the distance of the labels as strings, given another lower bound in edits."""
    return 0.75 * edits


def seconds_to_verify(
    nodes: Any, other_nodes: Any, least: Any, most: Any, in_tiles: Any, is_text: bool = False
) -> Any:
    """For candidates that are `least` edits apart or more, and of no interest past `most`."""
    strings = likely_strings(least)
    in_band = banded_estimates.listed_seconds(nodes, other_nodes, most, strings, is_text)
    computed = np.minimum(in_band, direct_estimates.listed_seconds(in_tiles))
    return computed + rates.VERIFIED_PAIR + (nodes + other_nodes) * rates.VERIFIED_NODE


def seconds_to_settle(
    left: Batch, right: Batch, pairs: Candidates, most: Any, work: Any, costs: Costs
) -> Array:
    """By candidate. `work` is `tree_work` for each node."""
    n, m = left.node_counts[pairs.left], right.node_counts[pairs.right]
    seconds = seconds_to_verify(n, m, pairs.edits, most, work**2 * n * m, costs.is_text)
    if costs == UNIT:  # under other costs a walk seldom meets the lower bound
        walking = n * rates.WALKED_NODE + pairs.edits**2.0 * rates.WALKED_SQUARE
        walked = walking + rates.UNSETTLED_BY_WALK * seconds
        seconds = np.where(are_walked(left, right, pairs), walked, seconds)
    return np.asarray(seconds)


def seconds_to_search(nodes: Any, edits: Any, past_size: Any, past_labels: Any) -> Any:
    """For one probe of the size index, given how many trees its first two bounds let through."""
    shape = nodes * (1 + np.minimum(edits, nodes) / 32) * rates.SHAPE_NODE
    return past_size * rates.SLOT + past_labels * shape


def block_bytes(trees: int, nodes: int) -> int:
    """The memory of a block with its index."""
    return nodes * _BYTES_A_NODE + trees * _BYTES_A_TREE
