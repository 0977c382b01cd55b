"""Indexes that return the trees sharing a key with a probe: label prefixes and Euler segments."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ted_dask.jit.vectors import aligned_bytes
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch, Candidates, Packed
from ted_dask.search import stages
from ted_dask.search.indexes import keys, postings
from ted_dask.search.label_hashes import label_hashes

_KEYS_AT_ONCE = 1 << 17
_FREQUENCY_SAMPLE = 50_000


def _sketches(trees: Packed, hashes: Array, first: int, last: int) -> Array:
    sketches = aligned_bytes((last - first) * postings.SKETCH).view(np.int8)
    sketches = sketches.reshape(-1, postings.SKETCH)
    sketches[:] = 0
    postings.fill_sketches(trees, hashes, first, sketches)
    return sketches


class KeyIndex(ABC):
    name: str
    stage: str
    most_edits: int  # past this, a probe has too many keys
    needs_labels = False

    def __init__(self, trees: Batch, labelled: bool, edits: int) -> None:
        self.trees, self.labelled, self.edits = trees, labelled, edits
        self.packed, self.hashes = trees.packed, label_hashes(trees, labelled)
        starts, filed = self.filed_keys()
        buckets = np.zeros((1 << len(filed).bit_length() - 1) + 1, np.int32)
        self.postings = postings.Postings(buckets, np.empty(len(filed), np.int64))
        postings.fill_postings(starts, filed, self.postings)
        self.sketches = _sketches(self.packed, self.hashes, 0, len(trees))

    @classmethod
    def serves(cls, labelled: bool, edits: int) -> bool:
        return edits <= cls.most_edits and (labelled or not cls.needs_labels)

    @abstractmethod
    def filed_keys(self) -> tuple[Array, Array]:
        """Where each indexed tree's keys start, and the keys."""

    @abstractmethod
    def probe_keys(
        self, trees: Packed, hashes: Array, first: int, last: int
    ) -> tuple[Array, Array]:
        """The same for the keys that some rows look up."""

    @staticmethod
    @abstractmethod
    def keys_a_probe(edits: int) -> int: ...

    def candidates(
        self, probes: Batch, rows: range, ends: Array, counts: Counter[str]
    ) -> Iterator[Candidates]:
        """Probe `rows[i]` meets the indexed rows below `ends[i]`."""
        is_own, edits, count = probes is self.trees, self.edits, len(self.trees)
        trees = self.packed if is_own else probes.packed
        hashes = self.hashes if is_own else label_hashes(probes, self.labelled)
        step = _KEYS_AT_ONCE // self.keys_a_probe(edits)
        for first in range(rows.start, rows.stop, step):
            last = min(first + step, rows.stop)
            starts, wanted = self.probe_keys(trees, hashes, first, last)
            own = self.sketches[first:last] if is_own else _sketches(trees, hashes, first, last)
            met, row = ends[first - rows.start : last - rows.start], first
            while row < last:
                done, near, far = postings.look_up(self.postings, count, starts, wanted, met)
                alike = postings.keep_close_sketches(near, far, own, self.sketches, edits)
                pairs, both = (near[:alike] + np.int32(row), far[:alike]), (hashes, self.hashes)
                found = postings.keep_close_strings(trees, self.packed, both, *pairs, edits)
                counts[self.stage] += int(met[:done].sum()) - len(near)
                counts[stages.LABELS] += len(near) - alike
                counts[stages.STRINGS] += alike - len(found.edits)
                yield found
                row, starts, own, met = row + done, starts[done:], own[done:], met[done:]


class LabelIndex(KeyIndex):
    """Selective where every tree has a few rare labels, as XML records do."""

    name, stage, most_edits = "label prefix index", stages.LABEL_INDEX, 200
    needs_labels = True

    def filed_keys(self) -> tuple[Array, Array]:
        count, trees = len(self.trees), (self.packed, self.hashes)
        self._frequencies = keys.token_frequencies(*trees, count // _FREQUENCY_SAMPLE + 1)
        self._starts, self._keys = keys.prefix_keys(*trees, 0, count, self.edits, self._frequencies)
        return self._starts, self._keys

    def probe_keys(
        self, trees: Packed, hashes: Array, first: int, last: int
    ) -> tuple[Array, Array]:
        if trees is self.packed:
            return self._starts[first : last + 1], self._keys
        return keys.prefix_keys(trees, hashes, first, last, self.edits, self._frequencies)

    @staticmethod
    def keys_a_probe(edits: int) -> int:
        return edits + 1


class SegmentIndex(KeyIndex):
    """Selective where trees are many times larger than the limit, whatever their labels."""

    name, stage, most_edits = "Euler segment index", stages.SEGMENT_INDEX, 12

    def filed_keys(self) -> tuple[Array, Array]:
        return keys.segment_keys(self.packed, self.hashes, 0, len(self.trees), self.edits, False)

    def probe_keys(
        self, trees: Packed, hashes: Array, first: int, last: int
    ) -> tuple[Array, Array]:
        return keys.segment_keys(trees, hashes, first, last, self.edits, True)

    @staticmethod
    def keys_a_probe(edits: int) -> int:
        return (2 * edits + 1) ** 3 // 3 + 2 * edits + 1


KEY_INDEXES: dict[str, type[KeyIndex]] = {kind.name: kind for kind in (LabelIndex, SegmentIndex)}
