"""A join's time by each route, from the counts of a trial on a sample."""

from collections.abc import Mapping
from typing import NamedTuple

from ted_dask.engines import rates
from ted_dask.engines.banded import banded_estimates
from ted_dask.engines.direct import direct_estimates

SCAN = "scan of all pairs"
_BYTES_A_NODE, _BYTES_A_TREE = 9, 200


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


def seconds_to_verify(nodes: float, edits: int, in_tiles: float) -> float:
    """For a pair that takes `in_tiles` seconds in a dense run."""
    in_band = banded_estimates.listed_seconds(nodes, nodes, edits)
    computed = min(in_band, direct_estimates.listed_seconds(in_tiles))
    return float(computed + rates.VERIFIED_PAIR + nodes * rates.VERIFIED_NODE)


def block_bytes(trees: int, nodes: int) -> int:
    """The memory of a block with its index."""
    return nodes * _BYTES_A_NODE + trees * _BYTES_A_TREE
