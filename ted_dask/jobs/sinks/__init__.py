"""What is kept of the distances: all rows, those within a limit, or each tree's nearest.

A sink gets the distances between distinct trees with their copies, on the worker that computed
them. It stores a *chunk* for each task, and at the end combines the chunks into parts.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, Protocol

from ted_dask.engines.plan.tiles import Order, Tile
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.copies import Copies
from ted_dask.model.scores import Limit
from ted_dask.runtime.task import Task


class Sink(Protocol):
    limit: Limit  # no pair past it is wanted, so a plan need not compute it

    def chunk(self, title: str, tasks: Iterable[Task], seconds: float) -> object:
        """Run tasks of so many `seconds` in all, but for those whose chunks are stored already."""

    def finalize(self) -> None:
        """Combine the chunks, and write the parts that are still missing."""


class SolvedTile(NamedTuple):
    """What a task that computes every pair returns."""

    tile: Tile
    distances: Array  # by left and right group; of a paired tile, by group
    left: Batch  # a tree for each group
    right: Batch


class NearGroups(NamedTuple):
    """What a task of a threshold join returns: pairs of groups, all within the limit."""

    probes: Copies
    others: Copies
    pairs: "GroupPairs"
    order: Order
    counts: Mapping[str, int]


class GroupPairs(NamedTuple):
    probes: Array
    others: Array
    distances: Array
    is_backward: Array  # whether the probe is the right tree

    def take(self, chosen: Array | slice) -> "GroupPairs":
        return GroupPairs(*(column[chosen] for column in self))
