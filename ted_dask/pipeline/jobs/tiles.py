"""Cutting all pairs into tiles of about equal work.

Identical trees form a group, and a tile computes one distance for each two groups. Groups are
ordered by their first row, so a tile's trees lie together in the corpus.
"""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ted_dask.engines import rates
from ted_dask.model.arrays import Array, runs
from ted_dask.model.copies import Copies, first_alike
from ted_dask.pipeline.jobs.survey import Survey

# A run is cut into this many tiles, as far as these bounds on their core-seconds allow.
WANTED_TILES = 128
SHORTEST_TILE = 0.25
LONGEST_TILE = 30.0
# Bounds a tile's output, which is built in memory, to 4 million rows.
MAX_SIDE_ROWS = 2048
MAX_PAIRED_ROWS = 1 << 16


@dataclass(frozen=True)
class Tile:
    """`cross`: left x right. `square`: left x left, which is also right. `paired`: row by row."""

    kind: Literal["cross", "square", "paired"]
    left: Copies
    right: Copies
    mirrored: bool

    @property
    def name(self) -> str:
        """Follows from the rows, so a stored part can never pass for another tile's."""
        digest = hashlib.sha256(self.kind.encode() + self.left.digest + self.right.digest)
        return f"tile-{self.left.rows[0]}-{self.right.rows[0]}-{digest.hexdigest()[:12]}"

    def _pairs(self, left: int, right: int) -> int:
        if self.kind == "square":
            return left * (left - 1) // (2 if self.mirrored else 1)
        return left if self.kind == "paired" else left * right

    @property
    def rows(self) -> int:
        return self._pairs(len(self.left.rows), len(self.right.rows))

    @property
    def distances(self) -> int:
        """How many are computed."""
        return self._pairs(len(self.left), len(self.right))

    @cached_property
    def seconds(self) -> float:
        work = self.left.total_work * self.right.total_work
        if self.kind != "cross":
            alike = float((self.left.work * self.right.work).sum())
            work = alike if self.kind == "paired" else (work - alike) / (2 if self.mirrored else 1)
        return work + self.rows * rates.WRITTEN_ROW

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
        return Tile("cross", self.left.take(left), self.right.take(right), self.mirrored)

    @property
    def is_one_pair(self) -> bool:
        return len(self.left) == len(self.right) == 1

    def halves(self) -> list["Tile"]:
        """Smaller tiles with the same rows, the heavy trees apart from the light."""
        left, right, mirrored = self.left, self.right, self.mirrored
        if self.kind == "paired":
            halves = _heavy_and_light(left.work * right.work)
            return [Tile("paired", left.take(half), right.take(half), False) for half in halves]
        if self.kind == "square":
            return list(_among([*map(left.take, _heavy_and_light(left.work))], mirrored))
        if len(right) == 1 or (len(left) > 1 and left.total_work >= right.total_work):
            halves = _heavy_and_light(left.work)
            return [Tile("cross", left.take(half), right, mirrored) for half in halves]
        halves = _heavy_and_light(right.work)
        return [Tile("cross", left, right.take(half), mirrored) for half in halves]


def _heavy_and_light(weights: Array) -> list[Array]:
    order = np.argsort(-weights, kind="stable")
    sums = np.cumsum(weights[order])
    cut = min(max(int(np.searchsorted(sums, sums[-1] / 2, side="right")), 1), len(order) - 1)
    return [np.sort(order[:cut]), np.sort(order[cut:])]


def _among(blocks: list[Copies], mirrored: bool) -> Iterator[Tile]:
    for at, block in enumerate(blocks):
        if len(block.rows) > 1:
            yield Tile("square", block, block, mirrored)
        for later in blocks[at + 1 :]:
            yield Tile("cross", block, later, mirrored)
            if not mirrored:
                yield Tile("cross", later, block, mirrored)


def _blocks(side: Copies, most_weight: float) -> list[Copies]:
    budgets = (side.work, most_weight), (side.counts, MAX_SIDE_ROWS)
    return [side.take(run) for run in runs(*budgets)]


def _tile_seconds(total: float) -> float:
    return min(max(total / WANTED_TILES, SHORTEST_TILE), LONGEST_TILE)


class Grid:
    """The tiles of a self-join (`right` is None) or of left x right, without the old pairs."""

    def __init__(
        self, left: Survey, right: Survey | None, old_left: int, old_right: int, mirrored: bool
    ) -> None:
        old, new = (
            left.copies(0, old_left, MAX_SIDE_ROWS),
            left.copies(old_left, None, MAX_SIDE_ROWS),
        )
        if right is None:
            crosses = [(old, new)] if mirrored else [(old, new), (new, old)]
            inner = (new.total_work**2 - new.work @ new.work) / (2 if mirrored else 1)
        else:
            later, every = (right.copies(start, None, MAX_SIDE_ROWS) for start in (old_right, 0))
            crosses = [(old, later), (new, every)]
            inner = 0
        self.tile_seconds = _tile_seconds(
            inner + sum(a.total_work * b.total_work for a, b in crosses)
        )
        self._mirrored = mirrored
        edge = math.sqrt(self.tile_seconds)
        self._inner = _blocks(new, edge) if right is None else []
        # Against a light side, the other side's blocks grow to keep the tiles full.
        self._crosses = [
            (
                _blocks(a, self.tile_seconds / min(b.total_work, edge)),
                _blocks(b, self.tile_seconds / min(a.total_work, edge)),
            )
            for a, b in crosses
            if len(a) and len(b)
        ]

    def __iter__(self) -> Iterator[Tile]:
        yield from _among(self._inner, self._mirrored)
        for lefts, rights in self._crosses:
            yield from (Tile("cross", a, b, self._mirrored) for a in lefts for b in rights)


class Diagonal:
    """The tiles of row i against row i, from row `start` on. A group is a repeated pair."""

    def __init__(self, left: Survey, right: Survey, start: int) -> None:
        rows = len(left.first)
        groups = first_alike(left.first * rows + right.first)
        self._left, self._right = (
            side._replace(first=groups).copies(start, None, MAX_SIDE_ROWS) for side in (left, right)
        )
        self._work = self._left.work * self._right.work
        self.tile_seconds = _tile_seconds(float(self._work.sum()))

    def __iter__(self) -> Iterator[Tile]:
        for run in runs((self._work, self.tile_seconds), (self._left.counts, MAX_PAIRED_ROWS)):
            yield Tile("paired", self._left.take(run), self._right.take(run), False)
