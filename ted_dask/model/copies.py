"""Identical trees of a corpus, in groups. Jobs compute once for each group."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from ted_dask.model.arrays import Array, numpy_int32, offsets_of, ranges


@dataclass(frozen=True, eq=False)
class Copies:
    """Groups of identical trees. All arrays but `rows` have one entry a group."""

    rows: Array  # the groups' members, end to end, and ascending within a group
    counts: Array
    sizes: Array  # nodes
    work: Array  # in a tile, a pair takes the product of its two figures in seconds

    @classmethod
    def of(
        cls, rows: Array, first: Array, sizes: Array, work: Array, most: int | None = None
    ) -> "Copies":
        """Ascending `rows` in groups of at most `most`. The other arrays cover all rows."""
        keys = _numbered(first[rows])
        order = np.argsort(keys, kind="stable")
        is_head = np.diff(keys[order], prepend=-1) > 0
        if most is not None:
            places = np.arange(len(rows))
            is_head = (places - np.maximum.accumulate(places * is_head)) % most == 0
        rows, heads = rows[order], np.flatnonzero(is_head)
        counts = np.diff(heads, append=len(rows))
        return cls(rows, counts, sizes[rows[heads]], work[rows[heads]])

    @classmethod
    def singles(cls, sizes: Array, work: Array) -> "Copies":
        """Each row in a group of its own."""
        return cls(np.arange(len(sizes)), np.ones(len(sizes), np.int64), sizes, work)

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
    def total_nodes(self) -> int:
        return int(self.sizes.sum())

    @cached_property
    def sorted_work(self) -> Array:
        return np.sort(self.work)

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


def _numbered(values: Array) -> Array:
    """Each entry, or line, as the number of distinct ones that come before its first."""
    if not len(values):
        return np.zeros(0, np.int32)
    kind, data = pa.binary(values.nbytes // len(values)), pa.py_buffer(np.ascontiguousarray(values))
    entries = pa.Array.from_buffers(kind, len(values), [None, data])
    return numpy_int32(entries.dictionary_encode().indices)


def first_alike(values: Array) -> Array:
    """For each entry, or line, the lowest index at which it occurs."""
    numbers = _numbered(values)
    is_new = np.diff(np.maximum.accumulate(numbers), prepend=-1) > 0
    first: Array = np.flatnonzero(is_new)[numbers]
    return first
