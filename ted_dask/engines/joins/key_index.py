"""Indexes that return the trees sharing a key with a probe: label prefixes and Euler segments."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ted_dask.engines.joins import stages
from ted_dask.engines.joins.pool import Pool
from ted_dask.kernels.joins import keys, postings
from ted_dask.kernels.joins.marks import Trees
from ted_dask.kernels.simd.vectors import aligned_bytes
from ted_dask.model.arrays import Array

_KEYS_AT_ONCE = 1 << 17
_FREQUENCY_SAMPLE = 50_000


def _sketches(trees: Trees, first: int, last: int) -> Array:
    sketches = (
        aligned_bytes((last - first) * postings.SKETCH).view(np.int8).reshape(last - first, -1)
    )
    sketches[:] = 0
    postings.fill_sketches(trees, first, sketches)
    return sketches


class KeyIndex(ABC):
    stage: str
    most_edits: int  # past this, a probe has too many keys

    def __init__(self, pool: Pool, labelled: bool, edits: int) -> None:
        self.pool, self.labelled, self.edits = pool, labelled, edits
        self.trees = pool.trees(labelled)
        starts, filed = self.filed_keys()
        buckets = np.zeros((1 << len(filed).bit_length() - 1) + 1, np.int32)
        self.postings = postings.Postings(buckets, np.empty(len(filed), np.int64))
        postings.fill_postings(starts, filed, self.postings)
        self.sketches = _sketches(self.trees, 0, len(pool))

    @abstractmethod
    def filed_keys(self) -> tuple[Array, Array]:
        """Where each indexed tree's keys start, and the keys."""

    @abstractmethod
    def probe_keys(self, trees: Trees, first: int, last: int) -> tuple[Array, Array]:
        """The same for the keys that some rows look up."""

    @staticmethod
    @abstractmethod
    def keys_a_probe(edits: int) -> int: ...

    def candidates(
        self, probes: Pool, rows: range, ends: Array, counts: Counter[str]
    ) -> Iterator[Array]:
        """Rows of (probe row, indexed row, lower bound). `rows[i]` meets rows below `ends[i]`."""
        trees = self.trees if probes is self.pool else probes.trees(self.labelled)
        step = _KEYS_AT_ONCE // self.keys_a_probe(self.edits)
        for first in range(rows.start, rows.stop, step):
            last = min(first + step, rows.stop)
            starts, wanted = self.probe_keys(trees, first, last)
            is_own = trees is self.trees
            sketches = self.sketches[first:last] if is_own else _sketches(trees, first, last)
            met, row = ends[first - rows.start : last - rows.start], first
            while row < last:
                done, keyed = postings.look_up(self.postings, len(self.pool), starts, wanted, met)
                alike = postings.keep_close_sketches(keyed, sketches, self.sketches, self.edits)
                found = postings.keep_close_strings(alike, trees, row, self.trees, self.edits)
                counts[self.stage] += int(met[:done].sum()) - len(keyed)
                counts[stages.LABELS] += len(keyed) - len(alike)
                counts[stages.STRINGS] += len(alike) - len(found)
                yield found
                row, starts, sketches, met = row + done, starts[done:], sketches[done:], met[done:]


class LabelIndex(KeyIndex):
    """Selective where every tree has a few rare labels, as XML records do."""

    stage, most_edits = stages.LABEL_INDEX, 200

    def __init__(self, pool: Pool, labelled: bool, edits: int) -> None:
        step = len(pool) // _FREQUENCY_SAMPLE + 1
        trees = pool.trees(labelled)
        self._frequencies = keys.token_frequencies(trees, step)
        self._starts, self._keys = keys.prefix_keys(trees, 0, len(pool), edits, self._frequencies)
        super().__init__(pool, labelled, edits)

    def filed_keys(self) -> tuple[Array, Array]:
        return self._starts, self._keys

    def probe_keys(self, trees: Trees, first: int, last: int) -> tuple[Array, Array]:
        if trees is self.trees:
            return self._starts[first : last + 1], self._keys
        return keys.prefix_keys(trees, first, last, self.edits, self._frequencies)

    @staticmethod
    def keys_a_probe(edits: int) -> int:
        return edits + 1


class SegmentIndex(KeyIndex):
    """Selective where trees are many times larger than the limit, whatever their labels."""

    stage, most_edits = stages.SEGMENT_INDEX, 12

    def filed_keys(self) -> tuple[Array, Array]:
        return keys.segment_keys(self.trees, 0, len(self.pool), self.edits, False)

    def probe_keys(self, trees: Trees, first: int, last: int) -> tuple[Array, Array]:
        return keys.segment_keys(trees, first, last, self.edits, True)

    @staticmethod
    def keys_a_probe(edits: int) -> int:
        return (2 * edits + 1) ** 3 // 3 + 2 * edits + 1
