"""How long a join will take, judged from some of its trees."""

from ted_dask.engines import direct
from ted_dask.engines.joins.block import Block, Rates
from ted_dask.engines.joins.floor import UNLIMITED_EDITS
from ted_dask.engines.joins.pool import Pool
from ted_dask.engines.joins.verify import largest_distance, seconds_to_verify
from ted_dask.model.costs import Costs

_SAMPLE_TREES = 200
_VERIFIED_A_NEIGHBOUR = 4
_SWEPT_NODE_SECONDS = 5e-10


def forecast(
    probes: Pool, searched: Pool, count: int, costs: Costs, limit: float | None, k: int | None
) -> tuple[Rates, bool]:
    """The rates for a search among `count` trees, and whether any lower bound holds."""
    block = Block(searched)
    floor = block.floor(costs, probes)
    left, right = (direct.work(pool.sample(_SAMPLE_TREES)).mean() for pool in (probes, searched))
    pair_seconds = float(left * right)
    options = [Rates(0, pair_seconds)]
    if floor.cost and limit is not None:
        edits = int(floor.edits(largest_distance(costs, limit)))
        options.append(block.quickest(floor.labelled, edits, count)[1])
    if floor.cost and k is not None:
        nodes = len(searched.sizes) / len(searched)
        swept = _SWEPT_NODE_SECONDS * nodes
        verified = seconds_to_verify(nodes, UNLIMITED_EDITS, pair_seconds)
        options.append(Rates(k * _VERIFIED_A_NEIGHBOUR * verified, swept))
    return min(options, key=lambda rates: rates.seconds(1, count)), floor.cost > 0
