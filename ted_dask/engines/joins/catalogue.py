"""Trees held in memory with the join's size index, for look-ups."""

from collections import Counter
from functools import partial

import numpy as np

from ted_dask.engines.joins import by_size
from ted_dask.engines.joins.block import Block
from ted_dask.engines.joins.near_pairs import within
from ted_dask.engines.joins.nearest import Ranking
from ted_dask.engines.joins.neighbours import Neighbours
from ted_dask.engines.joins.query import Query
from ted_dask.engines.joins.verify import largest_distance
from ted_dask.kernels.joins.digests import digests_of, new_keys
from ted_dask.kernels.joins.size_search import NO_ROW
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.copies import Copies, first_alike
from ted_dask.model.costs import Costs

# Ranking verifies a few candidates for each place, one by one. Tiles are quicker than that unless
# there are this many trees for each.
_TREES_A_PLACE = 16


class Catalogue:
    """Copies of a tree are searched once."""

    def __init__(self, trees: Batch, costs: Costs) -> None:
        costs.check_labels(trees.vocabulary)
        self._costs, rows = costs, np.arange(len(trees))
        first = first_alike(digests_of(trees, new_keys()))
        self._copies = Copies.of(rows, first, trees.node_counts, np.zeros(len(trees)))
        has_copies = len(self._copies) < len(trees)
        self._block = Block(trees.select(self._copies.first) if has_copies else trees)
        if len(trees) and (floor := self._block.floor(costs, trees)).cost:
            self._block.size_index(floor.labelled)
            self._block.size_order()

    def look_up(self, probes: Batch, k: int | None, limit: float | None) -> tuple[Array, ...]:
        """Probes, rows and distances: at most `k` for each probe, by distance and then by row."""
        self._costs.check_labels(probes.vocabulary)
        limits = np.full(len(probes), largest_distance(self._costs, limit), self._costs.dtype)
        if not len(self._copies):
            return self._copies.rows, self._copies.rows, limits[:0]
        places = min(k or len(self._copies.rows), len(self._copies.rows))
        found = self._within(probes, limits) if k is None else self._nearest(probes, limits, places)
        order = np.lexsort((found[1], found[2], found[0]))
        return tuple(column[order] for column in found)

    def _query(self, probes: Batch, limits: Array) -> Query:
        everyone = np.full(len(probes), NO_ROW)
        return Query(probes, range(len(probes)), limits, everyone, everyone)

    def _within(self, probes: Batch, limits: Array) -> tuple[Array, ...]:
        found, query = [(self._copies.rows[:0],) * 2 + (limits[:0],)], self._query(probes, limits)
        for near in within(query, self._block, self._costs, by_size.NAME, Counter()):
            pairs, rows = self._copies.lowest(near.others, len(self._copies.rows))
            found.append((near.probes[pairs], rows, near.distances[pairs]))
        return tuple(map(np.concatenate, zip(*found, strict=True)))

    def _nearest(self, probes: Batch, limits: Array, places: int) -> tuple[Array, ...]:
        """As the top-k job does it: rank, and then join the crowded probes within their radii."""
        block, copies, costs = self._block, self._copies, self._costs
        best, waiting = Neighbours(limits, places), np.arange(len(probes))
        if block.floor(costs, probes).cost and places * _TREES_A_PLACE <= len(copies):
            own = np.full(len(probes), NO_ROW)
            waiting = np.flatnonzero(Ranking(best, probes, own, block, copies, costs).run())
        if len(waiting):
            anew = Neighbours(best.radii[waiting], places)
            query = self._query(probes.take(waiting), anew.radii)
            query = query._replace(take_tile=partial(anew.offer_tile, copies))
            for near in within(query, block, costs, by_size.NAME, Counter()):
                anew.offer_groups(near.probes, copies, near.others, near.distances)
            best.rows[waiting], best.distances[waiting] = anew.rows, anew.distances
        return best.pairs()
