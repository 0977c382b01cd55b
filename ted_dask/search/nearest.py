"""The one search for each probe's nearest trees, which look-ups and the top-k job both run.

1. *Ranking* finds the neighbours of each probe whose lower bounds single them out. For a crowded
   probe it finds only a radius.
2. A *join* finds all that is within the radii of the others, by bounds or in tiles.
"""

import logging
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from ted_dask.engines.direct.estimates import least_work
from ted_dask.engines.plan.estimates import set_up_seconds, tile_seconds
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.copies import Copies, first_alike
from ted_dask.model.costs import Costs
from ted_dask.search import by_size
from ted_dask.search.block import Block
from ted_dask.search.digests import digests_of, new_keys
from ted_dask.search.estimates import seconds_to_verify
from ted_dask.search.indexes.size_search import NO_ROW
from ted_dask.search.neighbours import Neighbours
from ted_dask.search.query import Near, Query
from ted_dask.search.ranking import Ranking
from ted_dask.search.verify import largest_distance
from ted_dask.search.within import within

RANKING = "ranking"  # as a route, it has every probe ranked; any other has none ranked
# A probe is ranked only if its first candidates take at most this share of all its pairs' time.
_RANKED_SHARE = 0.15

_log = logging.getLogger(__name__)


class Searched(NamedTuple):
    block: Block
    copies: Copies  # the groups that the block's trees stand for
    own: Array  # as in a `Query`


class Sharing(NamedTuple):
    """Lets two probes that are searched too meet once, where one tells the other what it found."""

    limits: Array  # the first three are as in a `Query`
    ends: Array
    meeting_order: Array
    tell: Callable[[Near], None]


class RankingPlan(NamedTuple):
    """By probe."""

    is_ranked: Array
    first_candidates: Array  # the seconds to verify them
    in_tiles: Array  # the seconds of all its pairs


def plan_ranking(
    sizes: Array, work: Array, searched: Copies, places: int, route: str | None = None
) -> RankingPlan:
    """For probes of these `sizes` and `tree_work`."""
    # A probe's first candidates are of about its own size, if there are enough such trees.
    partners = np.minimum(work, searched.sorted_work[-min(places, len(searched))])
    first = places * seconds_to_verify(sizes, sizes, 0, sizes // 2, work * partners)
    in_tiles = tile_seconds(work * searched.total_work, len(searched))
    in_tiles += set_up_seconds(searched.total_nodes) / len(sizes)
    is_ranked = np.full(len(sizes), route == RANKING) if route else first < _RANKED_SHARE * in_tiles
    if _log.isEnabledFor(logging.DEBUG):
        told = "%d of %d probes are ranked: about %.3g s for first candidates, %.3g s in tiles"
        _log.debug(told, is_ranked.sum(), len(sizes), first.sum(), in_tiles.sum())
    return RankingPlan(is_ranked, first, in_tiles)


def rank(
    best: Neighbours, probes: Batch, blocks: Iterable[Searched], costs: Costs, counts: Counter[str]
) -> tuple[Array, Array]:
    """Returns which probes are crowded, and the estimated seconds of each."""
    is_crowded, seconds = np.zeros(len(probes), bool), np.zeros(len(probes))
    for block, copies, own in blocks:
        ranking = Ranking(best, probes, own, block, copies, costs)
        is_crowded |= ranking.run()
        counts.update(ranking.counts)
        seconds += ranking.seconds
    return is_crowded, seconds


def join(
    best: Neighbours,
    probes: Batch,
    searched: Searched,
    costs: Costs,
    route: str,
    counts: Counter[str],
    sharing: Sharing | None = None,
) -> None:
    """Offer each probe all that is within its radius."""
    block, copies, own = searched
    query = Query.of_all(probes, best.radii, own)
    if sharing:
        limits, ends, meeting_order, _ = sharing
        query = query._replace(limits=limits, ends=ends, meeting_order=meeting_order)
    else:
        query = query._replace(take_tile=partial(best.offer_tile, copies))
    for near in within(query, block, costs, route, counts):
        kept = np.flatnonzero(near.distances <= best.radii[near.probes])
        best.offer_groups(near.probes[kept], copies, near.others[kept], near.distances[kept])
        if sharing:
            sharing.tell(near)


class Catalogue:
    """Trees held in memory with their size index, for look-ups. Copies are searched once."""

    def __init__(self, trees: Batch, costs: Costs) -> None:
        costs.check_labels(trees.vocabulary)
        self._costs, rows, sizes = costs, np.arange(len(trees)), trees.node_counts
        first = first_alike(digests_of(trees, new_keys()))
        self._copies = Copies.of(rows, first, sizes, least_work(sizes, costs.is_text))
        has_copies = len(self._copies) < len(trees)
        self._block = Block(trees.select(self._copies.first) if has_copies else trees)
        if len(trees) and (floor := self._block.floor(costs, trees)).cost:
            self._block.size_index(floor.labelled)
            self._block.size_order()

    def look_up(
        self, probes: Batch, k: int | None, limit: float | None, route: str | None = None
    ) -> tuple[Array, ...]:
        """Probes, rows and distances: at most `k` for each probe, by distance and then by row."""
        self._costs.check_labels(probes.vocabulary)
        limits = np.full(len(probes), largest_distance(self._costs, limit), self._costs.dtype)
        if not len(self._copies):
            return self._copies.rows, self._copies.rows, limits[:0]
        if k is None:
            found = self._within(probes, limits, route or by_size.NAME)
        else:
            found = self._nearest(probes, limits, min(k, len(self._copies.rows)), route)
        order = np.lexsort((found[1], found[2], found[0]))
        return tuple(column[order] for column in found)

    def _within(self, probes: Batch, limits: Array, route: str) -> tuple[Array, ...]:
        found, query = [(self._copies.rows[:0],) * 2 + (limits[:0],)], Query.of_all(probes, limits)
        for near in within(query, self._block, self._costs, route, Counter()):
            pairs, rows = self._copies.lowest(near.others, len(self._copies.rows))
            found.append((near.probes[pairs], rows, near.distances[pairs]))
        return tuple(map(np.concatenate, zip(*found, strict=True)))

    def _nearest(
        self, probes: Batch, limits: Array, places: int, route: str | None
    ) -> tuple[Array, ...]:
        costs, sizes, waiting = self._costs, probes.node_counts, np.arange(len(probes))
        best, own = Neighbours(limits, places), np.full(len(probes), NO_ROW)
        plan = plan_ranking(sizes, least_work(sizes, costs.is_text), self._copies, places, route)
        if plan.is_ranked.mean() > 0.5 and self._block.floor(costs, probes).cost:
            searched = Searched(self._block, self._copies, own)
            waiting = np.flatnonzero(rank(best, probes, [searched], costs, Counter())[0])
        if len(waiting):
            anew = Neighbours(best.radii[waiting], places)
            searched = Searched(self._block, self._copies, own[waiting])
            join(anew, probes.take(waiting), searched, costs, route or by_size.NAME, Counter())
            best.rows[waiting], best.distances[waiting] = anew.rows, anew.distances
        return best.pairs()
