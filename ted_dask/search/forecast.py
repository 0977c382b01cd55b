"""How long a threshold join takes by each route, from a trial on some of its trees."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ted_dask.engines.direct.estimates import tree_work
from ted_dask.engines.plan import rates
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs
from ted_dask.search import by_size, stages
from ted_dask.search.block import Block
from ted_dask.search.estimates import RouteCost, seconds_to_settle
from ted_dask.search.floor import UNLIMITED_EDITS
from ted_dask.search.indexes.key_index import KEY_INDEXES, KeyIndex
from ted_dask.search.query import Query
from ted_dask.search.verify import largest_distance
from ted_dask.search.within import within

# Among fewer trees than this, building a key index does not pay.
FEWEST_KEYED_TREES = 500
_JOINED_SECONDS = 0.02


class Forecast(NamedTuple):
    routes: dict[str, RouteCost]
    near: float  # the share of the pairs that are within the limit


def forecast(probes: Batch, searched: Batch, count: int, costs: Costs, limit: float) -> Forecast:
    """For a search among `count` trees like the `searched`. It counts work, and reads no clock."""
    block, pairs = Block(searched), len(probes) * len(searched)
    floor, work = block.floor(costs, probes), tree_work(probes, costs)
    limits = np.full(len(probes), largest_distance(costs, limit), costs.dtype)
    query = Query.of_all(probes, limits)
    seconds = sum(alike.seconds for alike in by_size.BySize(query, block, costs, floor).batches())
    nodes = probes.node_counts.mean()
    routes = {by_size.NAME: RouteCost(nodes * rates.INDEXED_NODE, seconds / pairs)}
    edits = int(floor.edits(limits[0])) if floor.cost else UNLIMITED_EDITS
    for name, kind in KEY_INDEXES.items() if count >= FEWEST_KEYED_TREES else ():
        a_probe = (kind.keys_a_probe(edits) + nodes) * rates.KEY
        could_win = all(a_probe < cost.seconds(1, count) for cost in routes.values())
        if could_win and (index := block.key_index(name, floor.labelled, edits)):
            keyed = _trial(index, probes, float(work.sum() / len(probes.sizes)), costs)
            routes[name] = RouteCost(a_probe, keyed / pairs)

    # The join itself, on as many of the probes as are soon done.
    route = min(routes, key=lambda name: routes[name].pair)
    tried = int(min(len(probes), _JOINED_SECONDS / (routes[route].pair * len(searched) + 1e-9)))
    query = Query.of_all(probes.view(0, tried), limits[:tried])
    found = within(query, block, costs, route, Counter()) if tried else ()
    near = sum(len(some.distances) for some in found) / max(tried * len(searched), 1)
    return Forecast(routes, near)


def _trial(index: KeyIndex, probes: Batch, work: float, costs: Costs) -> float:
    """The seconds for the bounds on what the index returns, and for verifying what passes."""
    counts, ends, seconds = Counter[str](), np.full(len(probes), len(index.trees)), 0.0
    for pairs in index.candidates(probes, range(len(probes)), ends, counts):
        seconds += seconds_to_settle(probes, index.trees, pairs, index.edits, work, costs).sum()
    met = ends.sum() - counts[index.stage]
    aligned = (met - counts[stages.LABELS]) * (index.edits + 3) ** 2
    return float(seconds + met * rates.POSTING + aligned * rates.STRING_CELL)
