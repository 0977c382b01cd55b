"""How long a join will take, judged from some of its trees."""

from ted_dask.engines import rates
from ted_dask.engines.direct.direct_estimates import tree_work
from ted_dask.engines.joins.block import Block
from ted_dask.engines.joins.floor import UNLIMITED_EDITS
from ted_dask.engines.joins.join_estimates import SCAN, Pace, seconds_to_verify
from ted_dask.engines.joins.verify import largest_distance
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs

_SAMPLE_TREES = 200
_VERIFIED_A_NEIGHBOUR = 4


def forecast(
    probes: Batch, searched: Batch, count: int, costs: Costs, limit: float | None, k: int | None
) -> tuple[dict[str, Pace], bool]:
    """The routes for a search among `count` trees, and whether any lower bound holds."""
    block = Block(searched)
    floor = block.floor(costs, probes)
    left, right = (tree_work(trees.sample(_SAMPLE_TREES)).mean() for trees in (probes, searched))
    pair_seconds = float(left * right)
    routes = {SCAN: Pace(0, pair_seconds)}
    if floor.cost and limit is not None:
        edits = int(floor.edits(largest_distance(costs, limit)))
        routes = block.routes(floor.labelled, edits, count) | routes
    if floor.cost and k is not None:
        nodes = len(searched.sizes) / len(searched)
        verified = seconds_to_verify(nodes, UNLIMITED_EDITS, pair_seconds)
        routes["ranking"] = Pace(k * _VERIFIED_A_NEIGHBOUR * verified, rates.RANKED_NODE * nodes)
    return routes, floor.cost > 0
