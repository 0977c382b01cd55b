"""The one tiler, which cuts pairs into tiles of about equal work, in memory and in jobs.

Identical trees form a group, and a tile computes one distance for each two groups. Groups are
ordered by their first row, so a tile's trees lie together in the corpus.
"""

import hashlib
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Literal

import numpy as np

from ted_dask.engines.plan import estimates, rates
from ted_dask.model.arrays import Array, runs
from ted_dask.model.copies import Copies

# Bounds a tile's output, which is built in memory, to 4 million rows.
MAX_SIDE_ROWS = 2048
MAX_PAIRED_ROWS = 1 << 16

_log = logging.getLogger(__name__)


class Order(Enum):
    """Which tree of a pair is the left one."""

    AS_GIVEN = "as given"
    ASCENDING = "the lower row, as the other order has the same distance"
    BOTH = "each in turn"


@dataclass(frozen=True)
class Tile:
    """`cross`: left x right. `square`: left x left, which is also right. `paired`: one to one."""

    kind: Literal["cross", "square", "paired"]
    left: Copies
    right: Copies
    order: Order = Order.AS_GIVEN

    @property
    def name(self) -> str:
        """Follows from the rows, so a stored part can never pass for another tile's."""
        digest = hashlib.sha256(self.kind.encode() + self.left.digest + self.right.digest)
        return f"tile-{self.left.rows[0]}-{self.right.rows[0]}-{digest.hexdigest()[:12]}"

    @property
    def ways(self) -> int:
        return 2 if self.order is Order.BOTH else 1

    def _pairs(self, left: int, right: int) -> int:
        by_kind = {"cross": left * right, "square": left * (left - 1) // 2, "paired": left}
        return self.ways * by_kind[self.kind]

    @property
    def rows(self) -> int:
        return self._pairs(len(self.left.rows), len(self.right.rows))

    @property
    def distances(self) -> int:
        """How many are computed."""
        return self._pairs(len(self.left), len(self.right))

    @cached_property
    def work(self) -> float:
        """The seconds of its cells."""
        left, right = self.left, self.right
        if self.kind == "paired":
            return float(estimates.listed_seconds(left.work * right.work).sum())
        if self.kind == "square":
            return self.ways * float(left.total_work**2 - left.work @ left.work) / 2
        return self.ways * left.total_work * right.total_work

    @property
    def seconds(self) -> float:
        """With its rows written."""
        computing = estimates.tile_seconds(self.work, self.distances)
        return float(computing + self.rows * rates.WRITTEN_ROW)

    @property
    def slowest_pair(self) -> float:
        """At most the seconds of any one distance."""
        if self.kind == "paired":
            return float((self.left.work * self.right.work).max())
        return self.left.heaviest * self.right.heaviest if self.distances else 0.0

    @property
    def largest_pair(self) -> tuple[int, int]:
        """Node counts whose product no pair exceeds."""
        if self.kind == "paired":
            at = np.argmax(self.left.sizes * self.right.sizes)
            return int(self.left.sizes[at]), int(self.right.sizes[at])
        return (self.left.largest, self.right.largest) if self.distances else (0, 0)

    def largest_as_tile(self) -> "Tile":
        """The one pair of `largest_pair`."""
        sizes = self.left.sizes, self.right.sizes
        weights = [sizes[0] * sizes[1]] * 2 if self.kind == "paired" else sizes
        left, right = (np.argmax(side, keepdims=True) for side in weights)
        return Tile("cross", self.left.take(left), self.right.take(right))

    @property
    def is_one_pair(self) -> bool:
        return len(self.left) == len(self.right) == 1

    def halves(self) -> list["Tile"]:
        """Smaller tiles with the same rows, the heavy trees apart from the light."""
        left, right = self.left, self.right
        if self.kind == "paired":
            halves = _heavy_and_light(left.work * right.work)
            return [Tile("paired", left.take(half), right.take(half)) for half in halves]
        if self.kind == "square":
            return list(_among([*map(left.take, _heavy_and_light(left.work))], self.order))
        if len(right) == 1 or (len(left) > 1 and left.total_work >= right.total_work):
            return [replace(self, left=left.take(half)) for half in _heavy_and_light(left.work)]
        return [replace(self, right=right.take(half)) for half in _heavy_and_light(right.work)]


class Tiling:
    """Whole `regions` in about `count` tiles, as far as the `span` of a tile's seconds allows.

    It can be gone over more than once. A tile is halved for as long as it `stands_alone`.
    """

    def __init__(
        self,
        regions: Sequence[Tile],
        count: int,
        span: tuple[float, float],
        stands_alone: Callable[[Tile], bool] = lambda _: False,
    ) -> None:
        self._regions, self._stands_alone = [r for r in regions if r.rows], stands_alone
        total = sum(region.work for region in self._regions)
        self.tile_seconds = min(max(total / count, span[0]), span[1])
        _log.info("tiles: about %.3g s of work, %.3g s to a tile", total, self.tile_seconds)

    def __iter__(self) -> Iterator[Tile]:
        for whole in (tile for region in self._regions for tile in self._grid(region)):
            pending = [whole]
            while pending:
                tile = pending.pop()
                is_long = tile.work > 2 * self.tile_seconds
                if not tile.is_one_pair and (is_long or self._stands_alone(tile)):
                    pending += reversed(tile.halves())
                else:
                    yield tile

    def _grid(self, region: Tile) -> Iterator[Tile]:
        left, right, edge = region.left, region.right, math.sqrt(self.tile_seconds)
        if region.kind == "paired":
            seconds = estimates.listed_seconds(left.work * right.work)
            for run in runs((seconds, self.tile_seconds), (left.counts, MAX_PAIRED_ROWS)):
                yield Tile("paired", left.take(run), right.take(run))
        elif region.kind == "square":
            yield from _among(_blocks(left, edge), region.order)
        else:
            # Against a light side, the other side's blocks grow to keep the tiles full.
            rights = _blocks(right, self.tile_seconds / min(left.total_work, edge))
            for block in _blocks(left, self.tile_seconds / min(right.total_work, edge)):
                yield from (t for other in rights for t in _between(block, other, region.order))


def _heavy_and_light(weights: Array) -> list[Array]:
    order = np.argsort(-weights, kind="stable")
    sums = np.cumsum(weights[order])
    cut = min(max(int(np.searchsorted(sums, sums[-1] / 2, side="right")), 1), len(order) - 1)
    return [np.sort(order[:cut]), np.sort(order[cut:])]


def _among(blocks: list[Copies], order: Order) -> Iterator[Tile]:
    for at, block in enumerate(blocks):
        if len(block.rows) > 1:
            yield Tile("square", block, block, order)
        for later in blocks[at + 1 :]:
            yield from _between(block, later, order)


def _between(block: Copies, other: Copies, order: Order) -> list[Tile]:
    if order is Order.BOTH:
        return [Tile("cross", block, other), Tile("cross", other, block)]
    if order is Order.ASCENDING and block.rows[0] > other.rows[0]:
        block, other = other, block
    return [Tile("cross", block, other, order)]


def _blocks(side: Copies, most_work: float) -> list[Copies]:
    cut = runs((side.work, most_work), (side.counts, MAX_SIDE_ROWS))
    return [side] if len(cut) == 1 else [side.take(run) for run in cut]
