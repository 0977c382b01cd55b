"""Identical trees of a corpus, in groups. Jobs compute once for each group."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ted_dask.model.arrays import Array, offsets_of, ranges


@dataclass(frozen=True, eq=False)
class Copies:
    """Groups of identical trees. All arrays but `rows` have one entry a group."""

    rows: Array  # the groups' members, end to end, and ascending within a group
    counts: Array
    sizes: Array  # nodes
    work: Array  # in a tile, a pair takes the product of its two figures in seconds

    def __len__(self) -> int:
        return len(self.counts)

    def take(self, groups: Array | slice) -> "Copies":
        members = ranges(self.starts[groups], self.counts[groups])
        return Copies(
            self.rows[members], self.counts[groups], self.sizes[groups], self.work[groups]
        )

    def joined(self, other: "Copies") -> "Copies":
        columns = zip(self.columns().values(), other.columns().values(), strict=True)
        return Copies(*map(np.concatenate, columns))

    def columns(self) -> dict[str, Array]:
        return {"rows": self.rows, "counts": self.counts, "sizes": self.sizes, "work": self.work}

    def lowest(self, groups: Array, most: int) -> tuple[Array | slice, Array]:
        """Up to `most` rows of each of these groups, and first the place in `groups` of each."""
        if len(self.rows) == len(self):
            return slice(None), self.rows[groups]
        counts = np.minimum(self.counts[groups], most)
        return np.arange(len(groups)).repeat(counts), self.rows[ranges(self.starts[groups], counts)]

    @cached_property
    def starts(self) -> Array:
        return offsets_of(self.counts)[:-1]

    @cached_property
    def first(self) -> Array:
        """Each group's lowest row."""
        first: Array = self.rows[self.starts]
        return first

    @cached_property
    def total_work(self) -> float:
        return float(self.work.sum())

    @cached_property
    def heaviest(self) -> float:
        return float(self.work.max())

    @cached_property
    def largest(self) -> int:
        return int(self.sizes.max())

    @cached_property
    def digest(self) -> bytes:
        members = np.concatenate([self.rows, self.counts]).astype("<i8")
        return hashlib.sha256(members.tobytes()).digest()
