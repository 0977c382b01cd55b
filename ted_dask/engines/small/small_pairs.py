"""Which pairs are small, and their distances, subtree tables and mappings.

Both ways in return None for a pair that is better left to the planner.
"""

import logging
import time
from collections.abc import Callable
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines.direct.lanes import LANE_TYPES
from ted_dask.engines.plan import rates
from ted_dask.engines.small import numpy_pairs
from ted_dask.engines.small.cost_tables import MOST_NODES, Priced, kept_prices, priced_by_code
from ted_dask.engines.small.kernels.post_order import partners
from ted_dask.engines.small.kernels.sweep import best_matches
from ted_dask.jit.decorators import is_compiled
from ted_dask.model.arrays import Array
from ted_dask.model.costs import Costs
from ted_dask.model.pair import Pair
from ted_dask.model.tree import CODES, SIZES, Tree, parents_of

# Beyond this many pairs of nodes, or its lane's `most_work`, the direct engine repays its planning.
_MOST_ENTRIES = 400 * 400
# NumPy may take this long in all before the compiler, which takes about twice as long, is called.
NUMPY_SECONDS = 1.0
# A program with this many calls is likely to be run again, and then finds the kernel in the cache.
NUMPY_CALLS = 250

_log = logging.getLogger(__name__)


class Switch:
    """`call` is one of two functions that give the same results, for one set of argument types.

    A kernel in the cache is loaded by the second call: a program that makes two will make more.
    """

    def __init__(self, plain: Callable[..., Any], kernel: Callable[..., Any]) -> None:
        self.plain, self.kernel, self.spent, self.calls = plain, kernel, 0.0, 0
        self.call: Callable[..., Any] = self._undecided

    def _undecided(self, *arguments: Any) -> Any:
        would_pay = self.spent > NUMPY_SECONDS or self.calls >= NUMPY_CALLS
        if would_pay or (self.calls and is_compiled(self.kernel, *arguments)):
            self.call = self.kernel
            return self.kernel(*arguments)
        started = time.perf_counter()
        result = self.plain(*arguments)
        self.spent += time.perf_counter() - started
        self.calls += 1
        return result


class _Lane:
    def __init__(self, dtype: Any, most_work: int) -> None:
        self.like, self.most_work = np.empty(0, dtype), most_work
        self.matches = Switch(numpy_pairs.best_matches, best_matches)
        self.partners = Switch(numpy_pairs.partners, partners)


_NARROW, _WIDE = _Lane(np.uint16, 16_000_000), _Lane(np.int64, 6_000_000)
_BYTE = _Lane(np.uint8, 16_000_000) if LANE_TYPES[0].itemsize == 1 else _NARROW
SWITCHES = [way for lane in (_BYTE, _NARROW, _WIDE) for way in (lane.matches, lane.partners)]


class SmallAnswer(NamedTuple):
    distance: float
    left: Array
    right: Array
    twin: Array
    match: Array
    places: Array
    lane: _Lane

    def within(self, limit: float | None) -> float | None:
        """The distance, or None if it is over the limit."""
        return self.distance if limit is None or self.distance <= limit else None

    def partners(self) -> Array:
        """For each left node, its right node in a best mapping, or -1."""
        found: Array = self.lane.partners.call(self.left, self.right, self.match, self.places)
        return found

    def mapping(self) -> tuple[Any, ...]:
        """The fields of a `Mapping`."""
        partner = self.partners().tolist()
        pairs = [pair for pair in enumerate(partner) if pair[1] >= 0]
        same, codes = self.twin[self.left[CODES]].tolist(), self.right[CODES].tolist()
        renamed = [pair for pair in pairs if same[pair[0]] != codes[pair[1]]]
        deleted = [node for node, other in enumerate(partner) if other < 0]
        inserted = sorted(set(range(len(codes))).difference(partner))
        return self.distance, pairs, renamed, deleted, inserted

    def similarities(self) -> Array:
        """Of all subtrees: the best match between their nodes, as eta is never negative."""
        table = self.match[:, self.places[: self.right.shape[1]]]
        for rows, tree in ((table, self.left), (table.T, self.right)):
            parents = parents_of(tree[SIZES]).tolist()
            for node in range(len(parents) - 1, 0, -1):
                np.maximum(rows[parents[node]], rows[node], out=rows[parents[node]])
        return np.ascontiguousarray(table)


def solve_trees(a: Tree, b: Tree, costs: Costs) -> SmallAnswer | None:
    """The cheapest way in, which spares the making of a `Pair`."""
    n, m = len(a.labels), len(b.labels)
    if n * m > _MOST_ENTRIES or n > MOST_NODES or m > MOST_NODES:
        return None
    (left, old), (right, new) = a.coded(), b.coded()
    if (priced := kept_prices(costs, old, new)) is None:
        return None
    twin = np.fromiter(map(new.get, old, repeat(-1)), np.int32, len(old))
    return _solve(left, right, twin, priced, n if n < m else m)


def solve_if_small(pair: Pair) -> SmallAnswer | None:
    """For any costs."""
    (n, m), weights = pair.shape, pair.weights
    if n * m > _MOST_ENTRIES or max(n, m, len(weights.delete), len(weights.insert)) > MOST_NODES:
        return None
    left, right = (np.array(forest, np.int32) for forest in (pair.left, pair.right))
    if left[SIZES, 0] < n or right[SIZES, 0] < m:  # forests of several trees
        return None
    return _solve(left, right, np.array(weights.twin, np.int32), priced_by_code(weights), min(n, m))


def _solve(
    left: Array, right: Array, twin: Array, priced: Priced, most_pairs: int
) -> SmallAnswer | None:
    (prices, dearest, weights, _), old, new = priced
    most = dearest * most_pairs
    lane = _BYTE if most < 2**8 else _NARROW if most < 2**16 else _WIDE
    call = lane.matches.call
    scaled, match, places = call(left, right, twin, old, new, prices, lane.like, lane.most_work)
    if scaled < 0:
        return None
    if _log.isEnabledFor(logging.INFO):
        n, m = left.shape[1], right.shape[1]
        seconds = rates.SMALL_CALL + rates.SMALL_ENTRY * n * m
        _log.info("small pair of %d and %d nodes: direct, about %.3g s if compiled", n, m, seconds)
    # This is `Weights.to_distance`, without the microseconds that NumPy takes.
    distance = scaled if weights.whole else float(scaled) / weights.scale
    return SmallAnswer(distance, left, right, twin, match, places, lane)
