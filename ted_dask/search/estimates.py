"""A join's time by each route, from the counts of a trial on a sample."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines.banded import estimates as banded
from ted_dask.engines.plan import rates
from ted_dask.engines.plan.estimates import listed_seconds
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch, Candidates
from ted_dask.model.costs import UNIT, Costs
from ted_dask.search.bounds.shape_walk import are_walked
from ted_dask.search.candidate_batch import likely_strings

_BYTES_A_NODE, _BYTES_A_TREE = 12, 200


class RouteCost(NamedTuple):
    """A route's seconds on one core for each probe, and for each pair that it stands for."""

    probe: float
    pair: float

    def seconds(self, probes: int, pairs: int) -> float:
        return probes * self.probe + pairs * self.pair


def quickest(routes: Mapping[str, RouteCost], count: int) -> tuple[str, str]:
    """The best route for a search among `count` trees, and the comparison in words."""
    seconds = {name: cost.seconds(1, count) for name, cost in routes.items()}
    ranked = sorted(seconds, key=seconds.__getitem__)
    return ranked[0], "; not ".join(f"{r}, about {seconds[r]:.3g} s a tree" for r in ranked)


def seconds_to_verify(
    nodes: Any, other_nodes: Any, least: Any, most: Any, in_tiles: Any, is_text: bool = False
) -> Any:
    """For candidates that are `least` edits apart or more, and of no interest past `most`."""
    strings = likely_strings(least)
    in_band = banded.listed_seconds(nodes, other_nodes, most, strings, is_text)
    computed = np.minimum(in_band, listed_seconds(in_tiles))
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
    return past_size * rates.SCANNED_TREE + past_labels * shape


def block_bytes(trees: int, nodes: int) -> int:
    """The memory of a block with its index."""
    return nodes * _BYTES_A_NODE + trees * _BYTES_A_TREE
