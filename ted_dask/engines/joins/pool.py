"""The trees on one side of a join."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pyarrow as pa

from ted_dask.kernels.joins.marks import Trees, label_marks
from ted_dask.model.arrays import Array, arrow_numbers, numpy_int32, offsets_of, ranges
from ted_dask.model.batch import Batch

_LARGE_PRIME = 2_654_435_761


@dataclass(eq=False)
class Pool:
    """Batches end to end. Their vocabularies are not merged: filters need only hashes."""

    offsets: Array
    sizes: Array
    codes: Array
    labels: pa.Array  # large_string by code, with repeats

    @classmethod
    def of(cls, batches: Iterable[Batch]) -> "Pool":
        parts = list(batches)
        first_nodes = offsets_of(np.array([len(part.sizes) for part in parts]))
        first_codes = offsets_of(np.array([len(part.vocabulary) for part in parts])).tolist()
        codes = np.empty(first_nodes[-1], np.int32)
        for at, part in enumerate(parts):
            np.add(part.codes, first_codes[at], out=codes[first_nodes[at] : first_nodes[at + 1]])
        return cls(
            offsets_of(np.concatenate([part.node_counts for part in parts])),
            np.concatenate([part.sizes for part in parts]),
            codes,
            pa.concat_arrays([part.vocabulary for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, rows: slice) -> "Pool":
        """Consecutive trees, not copied."""
        offsets = self.offsets[rows.start : rows.stop + 1]
        nodes = slice(offsets[0], offsets[-1])
        return Pool(offsets - offsets[0], self.sizes[nodes], self.codes[nodes], self.labels)

    @cached_property
    def node_counts(self) -> Array:
        return np.diff(self.offsets)

    @cached_property
    def _marks(self) -> Array:
        _, offsets, text = self.labels.buffers()
        starts = np.frombuffer(offsets, np.int64, len(self.labels) + 1, 8 * self.labels.offset)
        letters = np.frombuffer(text, np.uint8)
        # One Numba signature, whether or not Arrow's buffers are writable.
        starts.flags.writeable = letters.flags.writeable = False
        return label_marks(starts, letters)

    def trees(self, labelled: bool) -> Trees:
        """The view that filters take. Unless `labelled`, all labels look the same."""
        marks = self._marks if labelled else np.zeros(len(self.labels), np.int32)
        return Trees(self.offsets, self.sizes, self.codes, marks)

    def take(self, rows: Array) -> Batch:
        """The trees at `rows`, over the distinct labels that they use. They have no ids."""
        counts = self.node_counts[rows]
        nodes = ranges(self.offsets[rows], counts)
        used = arrow_numbers(self.codes[nodes]).dictionary_encode()
        distinct = self.labels.take(used.dictionary).dictionary_encode()
        return Batch(
            offsets_of(counts),
            self.sizes[nodes],
            numpy_int32(distinct.indices)[numpy_int32(used.indices)],
            distinct.dictionary,
            pa.nulls(len(rows), pa.large_string()),
        )

    def sample(self, count: int) -> Batch:
        """Trees from all over the pool: the same ones anywhere, as plans depend on them."""
        return self.take(np.arange(min(count, len(self))) * _LARGE_PRIME % len(self))


def runs(weights: Array, budget: float) -> list[slice]:
    """Consecutive runs of items that weigh about `budget`, or of one heavier item."""
    before = np.cumsum(weights) - weights
    is_cut = (np.diff(before // budget) > 0) | (weights[1:] > budget)
    cuts = [0, *(np.flatnonzero(is_cut) + 1).tolist(), len(weights)]
    return [slice(start, stop) for start, stop in pairwise(cuts) if start < stop]
