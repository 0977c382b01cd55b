"""The sink that stores each left tree's nearest others.

Tasks make *offers* of neighbours. A chunk is a file of them for each *share* of the left trees, and
a share's own task combines those files and writes its rows.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ted_dask.engines.plan import rates
from ted_dask.jobs.blocks import store_arrays, stored_arrays
from ted_dask.model.arrays import Array, runs
from ted_dask.model.copies import Copies
from ted_dask.model.costs import Costs
from ted_dask.model.scores import Limit
from ted_dask.runtime.runner import Runner
from ted_dask.runtime.task import Rows, Task
from ted_dask.search.neighbours import NO_NEIGHBOUR, Neighbours
from ted_dask.search.verify import largest_distance
from ted_dask.store.folder import Folder
from ted_dask.store.parts import Part
from ted_dask.store.scratch import Scratch

# A task holds at most about so many neighbours.
SPAN_NEIGHBOURS = 2_000_000

# What a task tells the driver besides its offers.
Told = dict[str, Array]


class Offers(NamedTuple):
    owners: Array  # the lowest row of a group of left trees
    rows: Array
    distances: Array


class NearestSink:
    """Its parts replace those of the `earlier` step, whose rows are offered again."""

    def __init__(
        self, k: int, limit: Limit, costs: Costs, earlier: Sequence[Part], runner: Runner
    ) -> None:
        self.k, self.limit, self._earlier, self._runner = k, limit, earlier, runner
        self._farthest = np.array(largest_distance(costs, limit.distance), costs.dtype)

    def begin(self, old: Copies, new: Copies, right_trees: int, is_self_join: bool) -> None:
        """For these left groups."""
        self.k = max(min(self.k, right_trees - is_self_join), 0)
        self.places, self._is_self_join = self.k + is_self_join, is_self_join  # one for itself
        self._old, self._lefts = old, old.joined(new)
        self.rows = self.k * len(self._lefts.rows)
        self.shares = runs((np.full(len(self._lefts), self.places), SPAN_NEIGHBOURS))
        self._files: list[list[Scratch]] = [[] for _ in self.shares]

    def new_radii(self, count: int) -> Array:
        return np.full(count, self._farthest)

    def old_radii(self) -> Array:
        """Offers the earlier rows. An old tree that has all its neighbours needs no farther one."""
        first, radii = self._old.first, self.new_radii(len(self._old))
        if len(first) and self._earlier:
            owners = store_arrays(self._runner.scratch, "old", {"first": first})
            tasks = [
                Task(f"earlier-{n}", _earlier_offers, (part, owners), part.rows * rates.WRITTEN_ROW)
                for n, part in enumerate(self._earlier)
            ]
            counts, farthest = np.zeros(len(first), np.int64), np.zeros_like(radii)
            for told in self.chunk("reading neighbours", tasks):
                counts[told["groups"]] += told["counts"]
                np.maximum.at(farthest, told["groups"], told["farthest"])
            radii[counts == self.k] = farthest[counts == self.k]
        return radii

    def chunk(self, title: str, tasks: Iterable[Task], seconds: float = 0) -> list[Told]:
        """The tasks return their `Offers`, and what they have to tell."""
        scratch, starts = self._runner.scratch, self._lefts.first[[s.start for s in self.shares]]
        send = partial(_send, scratch, starts)
        receipts = self._runner.map(title, (task.then(send) for task in tasks))
        for name, told in receipts:
            for share in told["shares"]:
                self._files[share].append(_offers_file(scratch, name, share))
        return [told for _, told in receipts]

    def finalize(self) -> None:
        if self.k:
            self._runner.write("writing neighbours", self._writing_tasks())

    def _writing_tasks(self) -> Iterator[Task]:
        most = SPAN_NEIGHBOURS // self.places + 1
        for run, files in zip(self.shares, self._files, strict=True):
            groups, old = self._lefts.take(run), max(len(self._old) - run.start, 0)
            share = _Share(
                groups, old, self._is_self_join, self.places, self._farthest, tuple(files)
            )
            for start in range(0, len(groups.rows), most):
                members = slice(start, min(start + most, len(groups.rows)))
                seconds = (members.stop - start) * self.places * rates.SPREAD_ROW
                name = f"nearest-{groups.first[0]}-{groups.first[-1] + 1}-{start}"
                yield Task(name, combine, (share, members), seconds)


def _send(
    folder: Folder, share_starts: Array, name: str, search: Callable[[], tuple[Offers, Told]]
) -> tuple[str, Told]:
    """Run a search and store its offers, and then a receipt; or adopt an earlier run's."""
    receipt = Scratch(folder, name)
    if receipt.intact():
        told = receipt.read()
        if all(_offers_file(folder, name, share).intact() for share in told["shares"]):
            return name, told
    offers, told = search()
    shares = np.searchsorted(share_starts, offers.owners, "right") - 1
    told["shares"] = np.flatnonzero(np.bincount(shares))
    for share in told["shares"]:
        chosen = shares == share if len(told["shares"]) > 1 else slice(None)
        columns = {field: _narrow(column[chosen]) for field, column in offers._asdict().items()}
        _offers_file(folder, name, share).save(columns)
    receipt.save(told)
    return name, told


def _narrow(column: Array) -> Array:
    """Whole numbers in as few bytes as hold them, as a large K makes for large files."""
    is_whole = column.dtype.kind == "i"
    return column.astype(np.min_scalar_type(column.max(initial=0))) if is_whole else column


def _offers_file(folder: Folder, sender: str, share: int) -> Scratch:
    return Scratch(folder, f"{sender}-to-{share}")


def _earlier_offers(part: Part, owners: Scratch) -> tuple[Offers, Told]:
    """The rows of the trees that stand for their groups, with each one's count and farthest."""
    first = stored_arrays(owners)["first"]
    left, right, distances = (column.to_numpy() for column in part.read().columns)
    places = np.searchsorted(first, left)
    is_own = first.take(places, mode="clip") == left
    groups, by_row, counts = np.unique(places[is_own], return_inverse=True, return_counts=True)
    farthest = np.zeros(len(groups), distances.dtype)
    np.maximum.at(farthest, by_row, distances[is_own])
    offers = Offers(left[is_own], right[is_own], distances[is_own])
    return offers, {"groups": groups, "counts": counts, "farthest": farthest}


@dataclass(frozen=True)
class _Share:
    groups: Copies
    old: int  # so many of the first are
    is_self_join: bool
    places: int
    farthest: Array
    files: tuple[Scratch, ...]


def combine(share: _Share, written: slice) -> Rows:
    """The rows of some of a share's trees, from all the offers to it."""
    groups, best = (
        share.groups,
        Neighbours(np.full(len(share.groups), share.farthest), share.places),
    )
    places = np.zeros(groups.first[-1] + 1, np.int64)  # by lowest row
    places[groups.first] = np.arange(len(groups))
    for file in share.files:
        offers = Offers(**file.read())
        best.offer(places[offers.owners], offers.rows, offers.distances)
    if share.is_self_join:  # no search offers an old tree itself
        old = groups.first[: share.old]
        best.offer(places[old], old, np.zeros(len(old)))

    # Each member takes its group's neighbours but for itself, or else but for the farthest.
    order = np.argsort(groups.rows)[written]
    members, owners = groups.rows[order], np.arange(len(groups)).repeat(groups.counts)[order]
    rows = best.rows[owners]
    is_kept = rows != NO_NEIGHBOUR
    if share.is_self_join:
        is_itself = rows == members[:, None]
        is_kept &= ~is_itself
        is_kept[:, 0] &= is_itself.any(axis=1)
    return Rows(members.repeat(is_kept.sum(axis=1)), rows[is_kept], best.distances[owners][is_kept])
