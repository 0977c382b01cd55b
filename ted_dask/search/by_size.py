"""A search among trees of like size: through the size index, or in tiles where its bounds fail.

Probes go a few of one size at a time. The first of them try the index, and the work that their
candidates would take is set against that of computing all the pairs that size does not rule out.
"""

import logging
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ted_dask.engines.direct.estimates import tree_work
from ted_dask.engines.plan import many_pairs
from ted_dask.engines.plan.estimates import HEAVY_SECONDS, set_up_seconds, tile_seconds
from ted_dask.model.arrays import Array, runs
from ted_dask.model.batch import Candidates
from ted_dask.model.costs import Costs
from ted_dask.search import bounds, estimates, stages
from ted_dask.search.block import Block
from ted_dask.search.candidate_batch import CandidateBatch
from ted_dask.search.floor import UNLIMITED_EDITS, Floor
from ted_dask.search.indexes.size_index import count_stages, new_searches
from ted_dask.search.indexes.size_search import NO_ROW, Probes, Searches
from ted_dask.search.query import Near, Query

NAME = "size index or tiles"
INDEX, TILES = "size index", "tiles"  # as routes, these force the choice

_ALIKE_TREES, _ALIKE_NODES = 1024, 100_000
_TRIED_PROBES = 6
_TILE_NODES, _TILE_CELLS = 100_000, 4_000_000

_log = logging.getLogger(__name__)


class Alike(NamedTuple):
    """Probes of about one size, and the seconds that each route would take over them."""

    probes: Array  # places in the query's rows
    others: Array  # the block's rows that size leaves them, by ascending size
    work: float  # `tree_work` for each node
    in_tiles: float
    in_index: float
    set_up: float = 0.0  # the part of `in_tiles` that does not grow with the probes

    @property
    def seconds(self) -> float:
        return min(self.in_tiles - self.set_up, self.in_index)

    def takes_index(self, route: str) -> bool:
        """With no lower bound there is no index, whatever is forced."""
        if route in (INDEX, TILES):
            return route == INDEX and self.in_index < np.inf
        figures = len(self.probes), self.in_index, self.in_tiles
        _log.debug("%d probes of like size: about %.3g s by the index, %.3g s in tiles", *figures)
        return self.in_index < self.in_tiles


class BySize:
    def __init__(self, query: Query, block: Block, costs: Costs, floor: Floor) -> None:
        self._query, self._block, self._costs, self._floor = query, block, costs, floor
        self._sizes = query.trees.node_counts[query.rows.start : query.rows.stop]
        self._places, self._met = query.order_in(len(block.trees)), query.met_in(len(block.trees))
        self._order = block.size_order()
        self._other_sizes = block.trees.node_counts[self._order]

    def batches(self) -> Iterator[Alike]:
        """All the probes, with the estimates for both routes."""
        order = np.argsort(self._sizes, kind="stable")
        sizes, start = self._sizes[order], 0
        while start < len(order):
            edits = min(int(self._edits(order[start : start + 1])[0]), sizes[start])
            stop = np.searchsorted(sizes, sizes[start] + max(sizes[start] // 4, edits), "right")
            stop = min(stop, start + min(_ALIKE_TREES, _ALIKE_NODES // sizes[start] + 1))
            yield self._weighed(order[start:stop])
            start = int(stop)

    def _edits(self, probes: Array) -> Array:
        if not self._floor.cost:
            return np.full(len(probes), UNLIMITED_EDITS)
        return self._floor.edits(self._query.limits[probes])

    def _weighed(self, probes: Array) -> Alike:
        query, sizes, edits = self._query, self._sizes[probes], self._edits(probes)
        window = (sizes - edits).min(), (sizes + edits).max() + 1
        others = self._order[slice(*np.searchsorted(self._other_sizes, window))]
        others = others[self._places[others] < query.ends[probes].max()]
        tried = probes[len(probes) // (2 * _TRIED_PROBES) :: len(probes) // _TRIED_PROBES + 1]
        sample = query.trees.take(tried + query.rows.start)
        work = float(tree_work(sample, self._costs).sum() / len(sample.sizes))
        other_nodes = self._block.trees.node_counts[others]
        set_up, cells = set_up_seconds(other_nodes.sum()), work**2 * sizes.sum() * other_nodes.sum()
        in_tiles = set_up + tile_seconds(cells, len(probes) * len(others))
        if not self._floor.cost:
            return Alike(probes, others, work, in_tiles, np.inf, set_up)
        if work**2 * sizes.max() * other_nodes.max(initial=0) > HEAVY_SECONDS:
            in_tiles = np.inf  # a heavy pair may have a quick way that a tile does not try
        in_index = self._trial(tried, work) * len(probes) / len(tried) if len(others) else 0
        return Alike(probes, others, work, in_tiles, in_index, set_up)

    def _trial(self, tried: Array, work: float) -> float:
        searches, seconds, query = self._searches(tried), 0.0, self._query
        for found, bounding in self._found(searches, Counter()):
            pairs = found._replace(left=found.left + query.rows.start)
            most = self._edits(found.left)
            sides = query.trees, self._block.trees
            settling = estimates.seconds_to_settle(*sides, pairs, most, work, self._costs)
            seconds += bounding + settling.sum()
        passed = searches.past_size, searches.past_labels
        searching = estimates.seconds_to_search(self._sizes[tried], self._edits(tried), *passed)
        return float(seconds + searching.sum())

    @cached_property
    def _prepared(self) -> Probes:
        index = self._block.size_index(self._floor.labelled)
        return index.prepare(self._query.trees, self._query.rows)

    @cached_property
    def _probes(self) -> Block:
        return Block(self._query.trees.view(self._query.rows.start, self._query.rows.stop))

    def _searches(self, probes: Array) -> Searches:
        ranks = np.full(len(probes), -1), self._edits(probes) << 32 | NO_ROW
        return new_searches(probes, *ranks, self._query.ends[probes], self._query.own[probes])

    def _found(
        self, searches: Searches, removed: Counter[str]
    ) -> Iterator[tuple[Candidates, float]]:
        """Candidates, and the time of the bounds after the index, whose removals are counted."""
        query, index = self._query, self._block.size_index(self._floor.labelled)
        for owners, ranks in index.search(
            self._prepared, searches, index.count, False, query.meeting_order
        ):
            found = Candidates(searches.probes[owners], ranks & NO_ROW, ranks >> 32)
            limits = query.limits[found.left]
            batch = CandidateBatch(
                self._probes, self._block, found, limits, self._costs, self._floor
            )
            for stage, bound in bounds.UNPRICED.items():
                before = batch.pairs
                bound.narrow(batch)
                if batch.pairs is not before:
                    removed[stage] += batch.drop_far()
            yield batch.pairs, batch.seconds.sum()

    def candidates(self, probes: Array, counts: Counter[str]) -> Iterator[Candidates]:
        """From the size index. Their `left` are places in the query's rows."""
        searches, kept, removed = self._searches(probes), 0, Counter[str]()
        for found, _ in self._found(searches, removed):
            kept += len(found.edits)
            yield found
        counts.update(removed)
        passed = searches.past_size.sum(), searches.past_labels.sum()
        count_stages(counts, (self._met[probes].sum(), *passed, kept + removed.total()))

    def tiles(self, alike: Alike, is_backward: bool, counts: Counter[str]) -> Iterator[Near]:
        query, probes, trees = self._query, alike.probes, self._block.trees
        own, scanned, every = query.trees.take(probes + query.rows.start), 0, alike.others
        widest = _TILE_CELLS // len(probes)  # wide tiles share the most work
        for run in runs((trees.node_counts[every], _TILE_NODES), (np.ones(len(every)), widest)):
            others = np.sort(every[run])
            if is_backward:
                tile = many_pairs.cross(trees.take(others), own, self._costs).T
            else:
                tile = many_pairs.cross(own, trees.take(others), self._costs)
            is_met = self._places[others] < query.ends[probes, None]
            is_met &= others != query.own[probes, None]
            scanned += int(np.count_nonzero(is_met))
            if query.take_tile:
                query.take_tile(probes, others, tile, is_met)
                continue
            is_met &= tile <= query.limits[probes, None]
            i, j = np.divmod(np.flatnonzero(is_met), len(others))
            yield Near(probes[i], others[j], tile[is_met], is_backward)
        counts[stages.SCANNED] += scanned
        counts[stages.SIZE_INDEX] += int(self._met[probes].sum() - scanned)
