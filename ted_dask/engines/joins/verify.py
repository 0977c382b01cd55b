"""Exact distances for the pairs that the lower bounds let through."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ted_dask.engines import direct, planner, rates, solving
from ted_dask.engines.banded import banded_estimates
from ted_dask.engines.direct.direct_estimates import listed_seconds, tree_work
from ted_dask.engines.joins import stages
from ted_dask.engines.joins.floor import Floor
from ted_dask.engines.joins.join_estimates import likely_strings, plain_work
from ted_dask.engines.joins.upper_bounds import costs_by_shape
from ted_dask.engines.text_estimates import text_work
from ted_dask.kernels.banded.listed_pairs import paired_distances
from ted_dask.kernels.direct.sweep import sweep
from ted_dask.kernels.joins.priced_strings import priced_distances
from ted_dask.kernels.joins.string_bounds import UNKNOWN, Candidates, align
from ted_dask.kernels.patience import Patience
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs
from ted_dask.model.pair import Pair
from ted_dask.model.weights import MAX_TOTAL, Weights

# A vocabulary up to this size is priced whole. Of a larger one, only what the pairs use is.
FEW_LABELS = 20_000
_NODES_AT_ONCE = 1 << 20
# A rename function is asked about every pair of labels in a lot of pairs.
_RENAMES_AT_ONCE = 1 << 14
# Past so many edits, aligning labels at their text costs drops too few cells to pay.
_MOST_PRICED_EDITS = 64
# A lower bound is often the distance. That is tried first if it costs this share of the rest.
_HOPEFUL_SHARE = 0.4
# The least estimate for a pair, and for all those of one tree, at which a tile beats a list.
_LARGE_PAIR_SECONDS, _TILE_SECONDS = 1.5e-4, 3e-3
_PATIENCE = Patience(sweep, compile_seconds=4.0)


def largest_distance(costs: Costs, limit: float | None) -> float:
    """The greatest value of the costs' own type that is within `limit`."""
    if not costs.whole:
        return np.inf if limit is None else float(limit)
    return MAX_TOTAL if limit is None else int(min(limit, MAX_TOTAL))


@dataclass
class Verifier:
    left: Batch
    right: Batch
    costs: Costs
    floor: Floor
    counts: Counter[str]

    def distances(self, candidates: Candidates, limits: Array) -> Array:
        """Each pair's distance, or more than its limit."""
        if self._weights is not None:
            return _Lot(self, self.left, self.right, self._weights, candidates, limits).settle()
        found = np.empty(len(limits), self.costs.dtype)
        for chosen, left, right, pairs in _taken(self.left, self.right, candidates, self.costs):
            weights = Weights.of(self.costs, left, right, needed=0)
            found[chosen] = _Lot(self, left, right, weights, pairs, limits[chosen]).settle()
        return found

    def work_of(self, trees: Batch) -> Array:
        """`tree_work`, which is kept for the whole right side."""
        return self._right_work if trees is self.right else tree_work(trees, self.costs)

    @cached_property
    def _right_work(self) -> Array:
        return tree_work(self.right, self.costs)

    @cached_property
    def _weights(self) -> Weights | None:
        sides = self.left, self.right
        is_large = any(side.is_chained or len(side.vocabulary) > FEW_LABELS for side in sides)
        if is_large or callable(self.costs.rename):
            return None
        return Weights.of(self.costs, *sides, needed=0)  # bands look at few of the renames


def _taken(
    left: Batch, right: Batch, pairs: Candidates, costs: Costs
) -> Iterator[tuple[slice, Batch, Batch, Candidates]]:
    """Runs of the pairs, each with its own trees, once each, and the pairs as rows of those."""
    # One batch for both sides saves matching two vocabularies, but has more renames to price.
    is_shared = left is right and not callable(costs.rename)
    pending = [slice(0, len(pairs.edits))] if len(pairs.edits) else []
    while pending:
        run = pending.pop()
        lefts, rights, edits = pairs.take(run)
        if is_shared:
            left_rows, places = np.unique(np.append(lefts, rights), return_inverse=True)
            right_rows, (lefts, rights) = left_rows[:0], np.split(places, 2)
        else:
            left_rows, lefts = np.unique(lefts, return_inverse=True)
            right_rows, rights = np.unique(rights, return_inverse=True)
        nodes = left.node_counts[left_rows].sum() + right.node_counts[right_rows].sum()
        count = min(-(-int(nodes) // _NODES_AT_ONCE), len(edits))
        if count == 1:
            own = left.take(left_rows)
            other = own if is_shared else right.take(right_rows)
            renames = len(own.vocabulary) * len(other.vocabulary) * callable(costs.rename)
            needed = int(own.node_counts[lefts] @ other.node_counts[rights])
            if renames <= max(needed, _RENAMES_AT_ONCE):
                yield run, own, other, Candidates(lefts, rights, edits)
                continue
        edges = np.linspace(run.start, run.stop, max(count, 2) + 1).astype(int).tolist()
        pending += map(slice, edges[:-1], edges[1:])


def _in_full(left: Batch, right: Batch, costs: Costs, pairs: Candidates, seconds: Array) -> Array:
    """By the direct engine. A large tree meets all its partners as a tile, which shares work."""
    found, is_listed = np.empty(len(seconds), costs.dtype), seconds < _LARGE_PAIR_SECONDS
    large = np.flatnonzero(~is_listed)
    hubs = min(pairs.left[large], pairs.right[large], key=lambda rows: len(np.unique(rows)))
    order = np.argsort(hubs, kind="stable")
    for group in np.split(large[order], np.flatnonzero(np.diff(hubs[order])) + 1):
        if seconds[group].sum() < _TILE_SECONDS:
            is_listed[group] = True
            continue
        lefts, down = np.unique(pairs.left[group], return_inverse=True)
        rights, across = np.unique(pairs.right[group], return_inverse=True)
        found[group] = direct.cross(left.take(lefts), right.take(rights), costs)[down, across]
    found[is_listed] = direct.paired(left, right, costs, *pairs.take(is_listed)[:2])
    return found


class _Lot:
    """Pairs whose scaled distances are closed in on from both sides."""

    def __init__(
        self,
        verifier: Verifier,
        left: Batch,
        right: Batch,
        weights: Weights,
        pairs: Candidates,
        limits: Array,
    ) -> None:
        self.costs, self.floor, self.counts = verifier.costs, verifier.floor, verifier.counts
        self._work_of = verifier.work_of
        self.left, self.right, self.weights, self.pairs = left, right, weights, pairs
        self.marks = weights.twin, np.arange(len(right.vocabulary), dtype=np.int32)
        if not self.floor.labelled:
            self.marks = 0 * self.marks[0], 0 * self.marks[1]
        # Rounding may admit a pair just past its limit, whose exact distance then shows that.
        scaled = limits if weights.whole else np.ceil(limits * weights.scale * (1 + 1e-15))
        self.limits = np.minimum(scaled, MAX_TOTAL).astype(np.int64)
        self.edit_cost = round(self.floor.cost * weights.scale)
        most = self.floor.edits(limits)
        self.lower = pairs.edits * self.edit_cost
        self.upper = costs_by_shape(left, right, weights, pairs)
        self.strings, sides = likely_strings(pairs.edits), (left.packed, right.packed)
        if self.costs.is_text and self.floor.cost:
            self._price_strings(np.flatnonzero(most <= _MOST_PRICED_EDITS))
        near = np.flatnonzero(self.lower <= self._to_beat())
        strings, upper = align(*sides, self.marks, weights, pairs.take(near), most[near])
        self.upper[near] = np.minimum(self.upper[near], upper)
        self.lower[near] = np.maximum(self.lower[near], strings * self.edit_cost)
        self.strings[near] = np.where(strings == UNKNOWN, self.strings[near], strings)

    def _price_strings(self, chosen: Array) -> None:
        sides, pairs = (self.left.packed, self.right.packed), self.pairs.take(chosen)
        least = min(self.weights.delete.min(), self.weights.insert.min())
        found = priced_distances(*sides, self.weights, pairs, self.limits[chosen], least)
        self.lower[chosen] = np.maximum(self.lower[chosen], found)

    def settle(self) -> Array:
        """Each pair's distance, or more than its limit."""
        is_far = self.lower > self.limits
        self.counts[stages.STRINGS] += int(is_far.sum())
        unsettled = self._open(np.flatnonzero(~is_far), stages.SETTLED)

        # 1. A narrow corridor, in the hope that the lower bound is the distance, or nearly.
        hopes = np.minimum(self.lower + self.lower // 24, self._to_beat())[unsettled]
        in_band = self._in_band(unsettled, self._to_beat()[unsettled])
        sizes = self.left.node_counts, self.right.node_counts
        nodes = sizes[0][self.pairs.left[unsettled]], sizes[1][self.pairs.right[unsettled]]
        work = [text_work(plain_work(n), n) if self.costs.is_text else plain_work(n) for n in nodes]
        in_full = listed_seconds(work[0] * work[1])
        is_hopeful = self._in_band(unsettled, hopes) < _HOPEFUL_SHARE * np.minimum(in_band, in_full)

        # 2. The whole corridor, where no shape of the trees could make the direct engine quicker.
        is_cheap = (in_band < np.minimum(in_full, planner.HEAVY_SECONDS)) & ~is_hopeful
        if np.maximum(in_band - in_full, 0).sum() < rates.LISTED_CALL:
            is_cheap = ~is_hopeful & (in_band < planner.HEAVY_SECONDS)
        self._band(unsettled[is_hopeful], hopes[is_hopeful])
        self._band(unsettled[is_cheap], self._to_beat()[unsettled[is_cheap]])
        unsettled = self._open(unsettled, stages.BANDED)

        # 3. Whichever is quickest for these very trees, taken apart unless they are most of all.
        found: Array = self.weights.to_distance(self.upper)
        rest = self.pairs.take(unsettled)
        nodes = sizes[0][rest.left].sum() + sizes[1][rest.right].sum()
        if len(self.left.sizes) + len(self.right.sizes) < min(2 * nodes, _NODES_AT_ONCE):
            found[unsettled] = self._compute(unsettled, self.left, self.right, rest)
            return found
        for run, left, right, pairs in _taken(self.left, self.right, rest, self.costs):
            found[unsettled[run]] = self._compute(unsettled[run], left, right, pairs)
        return found

    def _to_beat(self) -> Array:
        """What is left to learn is whether a pair beats both its limit and its upper bound."""
        to_beat: Array = np.minimum(self.limits, self.upper - 1)
        return to_beat

    def _open(self, chosen: Array, stage: str) -> Array:
        """Those of the pairs that are not settled. The others are counted at this stage."""
        unsettled: Array = chosen[self.lower[chosen] <= self._to_beat()[chosen]]
        self.counts[stage] += len(chosen) - len(unsettled)
        return unsettled

    def _edits(self, scaled: Array) -> Array:
        return self.floor.edits(self.weights.to_distance(scaled))

    def _in_band(self, chosen: Array, bounds: Array) -> Array:
        lefts, rights, _ = self.pairs.take(chosen)
        nodes = self.left.node_counts[lefts], self.right.node_counts[rights]
        edits = self._edits(bounds), self.strings[chosen]
        return np.asarray(banded_estimates.listed_seconds(*nodes, *edits, self.weights.is_spelled))

    def _band(self, chosen: Array, bounds: Array) -> None:
        """Learn whether each of these pairs is within its bound, and if so its distance."""
        pairs = self.pairs.take(chosen)._replace(edits=self._edits(bounds))
        sides = self.left.packed, self.right.packed
        costs = paired_distances(*sides, self.marks, self.weights, pairs, bounds)
        self.upper[chosen] = np.minimum(self.upper[chosen], costs)
        self.lower[chosen] = np.minimum(self.upper[chosen], bounds + 1)

    def _compute(self, chosen: Array, left: Batch, right: Batch, pairs: Candidates) -> Array:
        """The distances of some pairs, given again as `pairs` of their own trees."""
        left_work = self._work_of(left)
        right_work = left_work if right is left else self._work_of(right)
        bounds = self._to_beat()[chosen]
        in_band = self._in_band(chosen, bounds)
        in_tiles = left_work[pairs.left] * right_work[pairs.right]
        in_full = listed_seconds(in_tiles)
        is_heavy = np.minimum(in_band, in_tiles) > planner.HEAVY_SECONDS
        is_banded = (in_band < in_full) & ~is_heavy
        is_full = ~is_banded & ~is_heavy
        names = stages.BANDED, stages.IN_FULL, stages.LARGE
        for stage, is_taken in zip(names, (is_banded, is_full, is_heavy), strict=True):
            self.counts[stage] += int(is_taken.sum())
        if is_full.any() and _PATIENCE.spares((in_band - in_full)[is_full].sum()):
            is_banded, is_full = ~is_heavy, np.zeros_like(is_full)

        self._band(chosen[is_banded], bounds[is_banded])
        found: Array = self.weights.to_distance(self.upper[chosen])
        found[is_full] = _in_full(left, right, self.costs, pairs.take(is_full), in_full[is_full])
        for at in np.flatnonzero(is_heavy):
            i, j = self.pairs.left[chosen[at]], self.pairs.right[chosen[at]]
            pair = Pair(self.left.forest(i), self.right.forest(j), self.weights)
            distance = solving.distance(pair, max_distance=self.weights.to_distance(bounds[at]))
            found[at] = found[at] if distance is None else distance
        return found
