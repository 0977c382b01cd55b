"""The planner for many pairs: whole tiles, and pairs from a list.

Most pairs go to the direct engine together. One that would take long there goes *alone*, to the
planner for one pair. A `route` forces a choice: "together" or "alone"; in a tile also "forest",
and in a list with limits also "band".
"""

import itertools
import logging
from typing import NamedTuple

import numpy as np

from ted_dask.engines import direct, solving
from ted_dask.engines.direct.estimates import most_work, tree_work
from ted_dask.engines.interrupts import unwatched
from ted_dask.engines.plan import one_pair, rates
from ted_dask.engines.plan.estimates import HEAVY_SECONDS, is_band_quicker, listed_seconds
from ted_dask.engines.plan.tiles import Tile
from ted_dask.model.arrays import Array, runs
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs
from ted_dask.model.pair import Output, Pair
from ted_dask.model.tree import Forest
from ted_dask.model.weights import Weights

_LISTED_ROUTES = "together", "alone", "band"
TOGETHER, ALONE, BAND = range(3)
# A forest grows until its table with the deep tree has this many entries.
_FOREST_ENTRIES = 2**23
# The least estimate for a listed pair, and for all those of one tree, at which a tile is quicker.
_LARGE_PAIR_SECONDS, _TILE_SECONDS = 1.5e-4, 3e-3

_log = logging.getLogger(__name__)


class _Weighed(NamedTuple):
    trees: Batch
    work: Array  # see `tree_work`
    heavy: Array  # the rows of the trees that would take long against their like
    light: Array  # and of the others

    @classmethod
    def of(cls, trees: Batch, costs: Costs, route: str | None) -> "_Weighed":
        work = tree_work(trees, costs)
        least = {None: HEAVY_SECONDS, "alone": 0, "forest": np.median(work) ** 2}[route]
        is_heavy = work**2 > least
        return cls(trees, work, np.flatnonzero(is_heavy), np.flatnonzero(~is_heavy))


def _weighed(sides: list[Batch], costs: Costs, route: str | None) -> list[_Weighed] | None:
    """None if the whole tile goes to the direct engine. Most often its sizes alone say so."""
    if route == "together" or not all(map(len, sides)):
        return None
    if not route and most_work(max(side.node_counts.max() for side in sides)) ** 2 <= HEAVY_SECONDS:
        return None
    weighed = [_Weighed.of(side, costs, route) for side in sides]
    seconds = weighed[0].work.sum() * weighed[-1].work.sum()
    heavy = sum(len(side.heavy) for side in weighed)
    if not route and (not heavy or seconds < rates.LEAST_RECURSION):
        return None
    _log.debug("tile of about %.3g s: %d heavy trees are planned apart", seconds, heavy)
    return weighed


def solve_tile(
    tile: Tile, left: Batch, right: Batch, costs: Costs, route: str | None = None
) -> Array:
    """Given a tree for each of the tile's groups: a matrix, or for a paired tile a vector."""
    if tile.kind == "square":
        return square(left, costs, route)
    return (row_by_row if tile.kind == "paired" else cross)(left, right, costs, route)


def cross(left: Batch, right: Batch, costs: Costs, route: str | None = None) -> Array:
    """The matrix of distances from each left tree to each right tree."""
    if len(left) == len(right) == 1 and not route:
        return np.array([[_alone(left, 0, right, 0, costs)]], costs.dtype)
    if not (weighed := _weighed([left, right], costs, route)):
        return direct.cross(left, right, costs)
    (lefts, rights), out = weighed, np.empty((len(left), len(right)), costs.dtype)

    def together(rows: Array, columns: Array) -> None:
        if len(rows) and len(columns):
            out[np.ix_(rows, columns)] = direct.cross(left.take(rows), right.take(columns), costs)

    together(lefts.light, rights.light)
    for rows, columns in _as_forests(lefts, rights, costs, out, False, route):
        together(rows, columns)
    for columns, rows in _as_forests(rights, lefts, costs, out.T, True, route):
        together(rows, columns)
    for i, j in itertools.product(lefts.heavy, rights.heavy):
        out[i, j] = _alone(left, i, right, j, costs)
    return out


def square(trees: Batch, costs: Costs, route: str | None = None) -> Array:
    """The matrix of distances among the trees. Symmetric costs halve the work."""
    if not (weighed := _weighed([trees], costs, route)):
        return direct.square(trees, costs)
    (_, _, heavy, light), out = weighed[0], np.zeros((len(trees), len(trees)), costs.dtype)
    heavies, lights = trees.take(heavy), trees.take(light)
    out[np.ix_(light, light)] = direct.square(lights, costs)
    out[np.ix_(heavy, light)] = forward = cross(heavies, lights, costs, route)
    out[np.ix_(light, heavy)] = (
        forward.T if costs.symmetric else cross(lights, heavies, costs, route)
    )
    for i, j in itertools.combinations(heavy, 2):
        out[i, j] = _alone(trees, i, trees, j, costs)
        out[j, i] = out[i, j] if costs.symmetric else _alone(trees, j, trees, i, costs)
    return out


class Listed(NamedTuple):
    """Pairs of rows. `work` is their seconds in a tile, and `routes` come from `route_listed`."""

    lefts: Array
    rights: Array
    work: Array
    routes: Array


def row_by_row(left: Batch, right: Batch, costs: Costs, route: str | None = None) -> Array:
    """The distance from left tree i to right tree i."""
    rows, work = np.arange(len(left)), tree_work(left, costs) * tree_work(right, costs)
    routes = route_listed(work, left.node_counts * right.node_counts, np.inf, route)
    return solve_listed(left, right, Listed(rows, rows, work, routes), costs)


def route_listed(
    work: Array, entries: Array, in_band: Array | float, route: str | None = None
) -> Array:
    """The quickest route of each pair of n x m `entries`. With a limit, a band takes `in_band`."""
    if route:
        return np.full(len(work), _LISTED_ROUTES.index(route))
    together = listed_seconds(work)
    routes = np.where(is_band_quicker(in_band, together), BAND, TOGETHER)
    # A pair that is slow for its size is deep, and there the recursion pays sooner.
    most = np.minimum(2 * one_pair.least_recursion(entries), HEAVY_SECONDS)
    routes[np.minimum(in_band, together) > most] = ALONE
    counts = np.bincount(routes, minlength=len(_LISTED_ROUTES))
    _log.debug("listed pairs, by their estimates: %d together, %d alone, %d in a band", *counts)
    return routes


def solve_listed(
    left: Batch, right: Batch, pairs: Listed, costs: Costs, limits: Array | None = None
) -> Array:
    """The distances of pairs that need no band. One over its limit may get any value over that."""
    lefts, rights, work, routes = pairs
    found, is_listed = np.empty(len(lefts), costs.dtype), routes == TOGETHER
    for at in np.flatnonzero(routes == ALONE):
        limit = None if limits is None else limits[at].item()
        found[at] = _alone(left, lefts[at], right, rights[at], costs, limit)
    for group in _of_one_tree(lefts, rights, listed_seconds(work) * is_listed):
        (rows, down), (columns, across) = (
            np.unique(side[group], return_inverse=True) for side in (lefts, rights)
        )
        found[group] = direct.cross(left.take(rows), right.take(columns), costs)[down, across]
        is_listed[group] = False
    found[is_listed] = direct.paired(left, right, costs, lefts[is_listed], rights[is_listed])
    return found


def _of_one_tree(lefts: Array, rights: Array, seconds: Array) -> list[Array]:
    """Groups of large pairs that share a tree, and repay a tile, which shares its work."""
    large = np.flatnonzero(seconds >= _LARGE_PAIR_SECONDS)
    hubs = min(lefts[large], rights[large], key=lambda rows: len(np.unique(rows)))
    order = np.argsort(hubs, kind="stable")
    groups = np.split(large[order], np.flatnonzero(np.diff(hubs[order])) + 1)
    return [group for group in groups if seconds[group].sum() >= _TILE_SECONDS]


def _alone(
    left: Batch, i: int, right: Batch, j: int, costs: Costs, limit: float | None = None
) -> float:
    distance = solving.distance(Pair.between(left.take([i]), right.take([j]), costs), "auto", limit)
    if distance is None:
        assert limit is not None
        return limit + 1 if costs.whole else np.inf
    return distance


def _as_forests(
    own: _Weighed, other: _Weighed, costs: Costs, out: Array, is_transposed: bool, route: str | None
) -> list[tuple[Array, Array]]:
    """Own heavy trees against the other's light ones. Returns the rectangles that suit tiles.

    The table of subtree similarities of a tree and a forest holds the tree's similarity to each of
    the forest's trees. So a deep tree is cut along its spines once for them all.
    """
    # Light trees of like depth go together, as they suit the same engine.
    sizes = other.trees.node_counts
    light = other.light[np.argsort((other.work / sizes)[other.light], kind="stable")]
    rectangles, shallow = [], []
    for row in own.heavy:
        nodes, is_tiled = own.trees.node_counts[row], np.ones(len(light), bool)
        for run in runs((sizes[light], _FOREST_ENTRIES / nodes)):
            some = light[run]
            seconds = np.inf if route else own.work[row] * other.work[some].sum()
            if seconds < one_pair.least_recursion(nodes * sizes[some].sum()):
                continue
            tree, forest = own.trees.take([row]), other.trees.take(some)
            if (found := _as_forest(tree, forest, costs, is_transposed, seconds)) is not None:
                out[row, some], is_tiled[run] = found, False
        if is_tiled.all():
            shallow.append(row)
        else:
            rectangles.append((np.array([row]), light[is_tiled]))
    return [*rectangles, (np.array(shallow, np.int64), light)]


def _as_forest(
    tree: Batch, light: Batch, costs: Costs, is_transposed: bool, tile_seconds: float
) -> Array | None:
    """One tree's distances to the light trees, unless a tile would be quicker."""
    if is_transposed:
        weights = Weights.of(costs, light, tree).transposed()
    else:
        weights = Weights.of(costs, tree, light)
    pair = Pair(tree.forest(0), Forest(light.sizes, light.codes), weights)
    choice = one_pair.choose(pair, "auto" if tile_seconds < np.inf else "maxplus", Output.TABLE)
    if choice.engine.name != "maxplus" or choice.engine.seconds > tile_seconds:
        return None
    (by_subtree,) = solving.on_this_thread(choice, _root_distances, unwatched)().blocks
    distances: Array = by_subtree[light.offsets[:-1]]
    return distances


def _root_distances(pair: Pair, _first_row: int, similarities: Array) -> Array:
    distances: Array = pair.subtree_distances(similarities[:1])[0]
    return distances
