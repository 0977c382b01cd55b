"""The tasks of a top-k job. They send *offers* of neighbours to those that write the rows."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ted_dask.engines.joins import stages
from ted_dask.engines.joins.by_size import BySize
from ted_dask.engines.joins.near_pairs import within
from ted_dask.engines.joins.nearest import Ranking
from ted_dask.engines.joins.neighbours import NO_NEIGHBOUR, Neighbours
from ted_dask.engines.joins.query import Query
from ted_dask.kernels.joins.size_search import NO_ROW
from ted_dask.model.arrays import Array
from ted_dask.model.copies import Copies
from ted_dask.pipeline.jobs import rosters
from ted_dask.pipeline.jobs.job import Scope
from ted_dask.pipeline.jobs.rosters import Roster
from ted_dask.pipeline.runtime.task import Rows
from ted_dask.store.folder import Folder
from ted_dask.store.parts import Part
from ted_dask.store.scratch import Scratch


class Offers(NamedTuple):
    owners: Array  # the lowest row of a group of left trees
    rows: Array
    distances: Array


class Sent(NamedTuple):
    """What a search tells the driver."""

    name: str
    shares: Array  # those that it has offers for
    counts: Array  # by stage, in `stages.ORDER`
    crowded: Array  # the lowest rows of the probes that it left open
    radii: Array  # and a distance within which all their neighbours lie


@dataclass(frozen=True)
class Seeking:
    """Some probes, and the blocks that they search."""

    scope: Scope
    places: int  # k, and in a self-join one more for the tree itself
    blocks: tuple[Roster, ...]
    route: str
    folder: Folder
    share_starts: Array  # the left rows at which the shares of the output start
    probes: Copies
    radii: Array
    # In a symmetric join: the `turns` and `radii` of all searched groups, by their `first` rows.
    order: Scratch | None = None

    def take(self, chosen: Array | slice) -> "Seeking":
        return replace(self, probes=self.probes.take(chosen), radii=self.radii[chosen])

    def own_rows(self, block: Copies) -> Array:
        places = np.searchsorted(block.first, self.probes.first).clip(max=len(block) - 1)
        is_own = (block.first[places] == self.probes.first) & self.scope.self_join
        return np.where(is_own, places, NO_ROW)

    def neighbours(self) -> Neighbours:
        """None yet, but for each probe's own copies. An old tree has met those already."""
        best, probes = Neighbours(self.radii, self.places), self.probes
        if self.scope.self_join:
            new = np.flatnonzero(probes.first >= self.scope.old_left)
            best.offer_groups(new, probes, new, np.zeros(len(new), self.radii.dtype))
        return best


Search = Callable[[Seeking, Counter[str]], tuple[Offers, Array, Array]]


def send(name: str, search: Search, seeking: Seeking) -> Sent:
    """Run a search and store its offers, a file for each share; or adopt an earlier run's."""
    receipt = Scratch(seeking.folder, name)
    if receipt.intact():
        sent = Sent(name, **receipt.read())
        if all(offers_file(seeking.folder, name, share).intact() for share in sent.shares):
            return sent
    counts = Counter[str]()
    offers, crowded, radii = search(seeking, counts)
    shares = np.searchsorted(seeking.share_starts, offers.owners, "right") - 1
    told = np.flatnonzero(np.bincount(shares)), np.array([counts[s] for s in stages.ORDER])
    sent = Sent(name, *told, crowded, radii)
    for share in sent.shares:
        chosen = shares == share if len(sent.shares) > 1 else slice(None)
        columns = {field: _narrow(column[chosen]) for field, column in offers._asdict().items()}
        offers_file(seeking.folder, name, share).save(columns)
    receipt.save({field: value for field, value in sent._asdict().items() if field != "name"})
    return sent


def _narrow(column: Array) -> Array:
    """Whole numbers in as few bytes as hold them, as a large K makes for large files."""
    is_whole = column.dtype.kind == "i"
    return column.astype(np.min_scalar_type(column.max(initial=0))) if is_whole else column


def offers_file(folder: Folder, sender: str, share: int) -> Scratch:
    return Scratch(folder, f"{sender}-to-{share}")


def _ranked(seeking: Seeking, counts: Counter[str]) -> tuple[Neighbours, Array, Array]:
    """The neighbours found, which probes are crowded, and the estimated seconds of each."""
    scope, best = seeking.scope, seeking.neighbours()
    trees = rosters.trees_at(scope.left, seeking.probes.first)
    is_crowded, seconds = np.zeros(len(trees), bool), np.zeros(len(trees))
    for roster in seeking.blocks:
        block, copies = roster.load(), roster.copies()
        ranking = Ranking(best, trees, seeking.own_rows(copies), block, copies, scope.costs)
        is_crowded |= ranking.run()
        counts.update(ranking.counts)
        seconds += ranking.seconds
    return best, is_crowded, seconds


def rank(seeking: Seeking, counts: Counter[str]) -> tuple[Offers, Array, Array]:
    """The neighbours of the probes that are not crowded, and a radius for the others."""
    best, is_crowded, _ = _ranked(seeking, counts)
    owners, rows, distances = best.pairs()
    first, is_sent = seeking.probes.first, ~is_crowded[owners]
    offers = Offers(first[owners[is_sent]], rows[is_sent], distances[is_sent])
    return offers, first[is_crowded], best.radii[is_crowded]


def sample(seeking: Seeking) -> tuple[Array, Array, Array]:
    """By probe: the seconds of ranking it, those of its join if it is crowded, and its radius."""
    best, is_crowded, ranking = _ranked(seeking, Counter())
    joining, crowded = np.zeros(len(ranking)), np.flatnonzero(is_crowded)
    if len(crowded):
        seeking = replace(seeking, radii=best.radii).take(crowded)
        trees = rosters.trees_at(seeking.scope.left, seeking.probes.first)
        for roster in seeking.blocks:
            block, everyone = roster.load(), np.full(len(trees), NO_ROW)
            own = seeking.own_rows(roster.copies())
            query = Query(trees, range(len(trees)), seeking.radii, everyone, own)
            costs = seeking.scope.costs
            for alike in BySize(query, block, costs, block.floor(costs, trees)).lots():
                joining[crowded[alike.probes]] += alike.seconds / len(alike.probes)
    return ranking, joining, best.radii


def join(seeking: Seeking, counts: Counter[str]) -> tuple[Offers, Array, Array]:
    """All that is within each probe's radius.

    With an `order`, two open trees meet once: the one with the greater radius finds the other.
    """
    probes, costs, best = seeking.probes, seeking.scope.costs, seeking.neighbours()
    trees, sent = rosters.trees_at(seeking.scope.left, probes.first), []
    for roster in seeking.blocks:
        block, copies = roster.load(), roster.copies()
        everyone, own = np.full(len(trees), NO_ROW), seeking.own_rows(copies)
        query = Query(trees, range(len(trees)), best.radii, everyone, own)
        returned = None
        if seeking.order is None:
            query = query._replace(take_tile=partial(best.offer_tile, copies))
        else:
            order = rosters.stored_arrays(seeking.order)
            ours, theirs = (np.searchsorted(order["first"], c.first) for c in (probes, copies))
            turns, radii = order["turns"][theirs], order["radii"][theirs]
            query = query._replace(limits=seeking.radii, ends=order["turns"][ours], turns=turns)
            returned = _Returned(np.where(turns >= 0, radii, -1), seeking.places, probes)
        for owners, others, distances, _ in within(query, block, costs, seeking.route, counts):
            near = np.flatnonzero(distances <= best.radii[owners])
            best.offer_groups(owners[near], copies, others[near], distances[near])
            if returned:
                returned.offer(others, owners, distances)
        if returned:
            places, rows, distances = returned.pairs()
            sent.append((copies.first[places], rows, distances))
    owners, rows, distances = best.pairs()
    columns = zip((probes.first[owners], rows, distances), *sent, strict=True)
    return Offers(*map(np.concatenate, columns)), owners[:0], distances[:0]


class _Returned:
    """The offers of probes to a block's trees: listed while few, and else kept in heaps."""

    def __init__(self, radii: Array, places: int, probes: Copies) -> None:
        self._radii, self._places, self._probes = radii, places, probes
        self._listed = [(np.zeros(0, np.int64), np.zeros(0, np.int64), radii[:0])]
        self._count = 0
        self._best: Neighbours | None = None

    def offer(self, owners: Array, probes: Array, distances: Array) -> None:
        wanted = np.flatnonzero(distances <= self._radii[owners])
        offers, rows = self._probes.lowest(probes[wanted], self._places)
        self._listed.append((owners[wanted[offers]], rows, distances[wanted[offers]]))
        self._count += len(rows)
        if self._count > len(self._radii) * self._places:
            self._best = self._best or Neighbours(self._radii, self._places)
            self._radii = self._best.radii
            while self._listed:
                self._best.offer(*self._listed.pop())

    def pairs(self) -> tuple[Array, Array, Array]:
        if self._best:
            return self._best.pairs()
        owners, rows, distances = map(np.concatenate, zip(*self._listed, strict=True))
        return owners, rows, distances


def stored_offers(parts: tuple[Part, ...], owners: Array) -> Offers:
    """The rows that an earlier step found for these ascending left rows."""
    found = []
    for part in parts:
        left, right, distances = (column.to_numpy() for column in part.read().columns)
        is_own = owners.take(np.searchsorted(owners, left), mode="clip") == left
        found.append((left[is_own], right[is_own], distances[is_own]))
    return Offers(*map(np.concatenate, zip(*found, strict=True)))


@dataclass(frozen=True)
class Share:
    """Groups of left trees, all the offers to them, and which of their members to write."""

    scope: Scope
    places: int
    limit: float
    groups: Copies
    files: tuple[Scratch, ...]
    members: slice


def write_share(share: Share) -> Rows:
    scope, groups = share.scope, share.groups
    best = Neighbours(np.full(len(groups), share.limit, scope.costs.dtype), share.places)
    places = np.zeros(groups.first[-1] + 1, np.int64)  # by lowest row
    places[groups.first] = np.arange(len(groups))

    def take(offers: Offers) -> None:
        best.offer(places[offers.owners], offers.rows, offers.distances)

    for file in share.files:
        take(Offers(**file.read()))
    old = groups.first[groups.first < scope.old_left]
    if len(old) and scope.previous:
        take(stored_offers(scope.previous, old))
    if scope.self_join:
        take(Offers(old, old, np.zeros(len(old), scope.costs.dtype)))

    # Each member takes its group's neighbours but for itself, or else but for the farthest.
    order = np.argsort(groups.rows)[share.members]
    members, owners = groups.rows[order], np.arange(len(groups)).repeat(groups.counts)[order]
    rows = best.rows[owners]
    is_kept = rows != NO_NEIGHBOUR
    if scope.self_join:
        is_itself = rows == members[:, None]
        is_kept &= ~is_itself
        is_kept[:, 0] &= is_itself.any(axis=1)
    return Rows(members.repeat(is_kept.sum(axis=1)), rows[is_kept], best.distances[owners][is_kept])
