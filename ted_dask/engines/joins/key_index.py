"""Indexes that return the trees sharing a key with a probe: label prefixes and Euler segments."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ted_dask.engines.joins import stages
from ted_dask.engines.joins.pool import Pool
from ted_dask.kernels.filters import keys, postings
from ted_dask.kernels.filters.trees import Trees
from ted_dask.model.arrays import Array

_KEYS_AT_ONCE = 1 << 21
_FREQUENCY_SAMPLE = 50_000


class KeyIndex(ABC):
    stage: str
    most_edits: int  # past this, a probe has too many keys

    def __init__(self, pool: Pool, labelled: bool, edits: int) -> None:
        self.labelled, self.edits, self.trees = labelled, edits, pool.trees(labelled)
        self.postings = postings.build(self.trees, *self.keys(self.trees, 0, len(pool), False))

    @abstractmethod
    def keys(self, trees: Trees, first: int, last: int, probing: bool) -> tuple[Array, Array]: ...

    @property
    @abstractmethod
    def keys_a_probe(self) -> int: ...

    def candidates(
        self, probes: Pool, rows: range, ends: Array, counts: Counter[str]
    ) -> Iterator[Array]:
        """Rows of (probe row, indexed row, lower bound). Probe `rows[i]` meets rows below `ends[i]`."""
        trees, step = probes.trees(self.labelled), _KEYS_AT_ONCE // self.keys_a_probe
        for first in range(rows.start, rows.stop, step):
            last = min(first + step, rows.stop)
            starts, probe_keys = self.keys(trees, first, last, True)
            row = first
            while row < last:
                met, passed = ends[row - rows.start : last - rows.start], np.zeros(2, np.int64)
                keyed = starts[row - first :], probe_keys
                done, found = postings.probe(
                    self.postings, self.trees, trees, row, *keyed, met, self.edits, passed
                )
                counts[self.stage] += int(met[:done].sum() - passed[0])
                counts[stages.LABELS] += int(passed[0] - passed[1])
                counts[stages.STRINGS] += int(passed[1]) - len(found)
                found[:, 0] += row
                yield found
                row += done


class LabelIndex(KeyIndex):
    """Selective where every tree has a few rare labels, as XML records do."""

    stage, most_edits = stages.LABEL_INDEX, 200

    def __init__(self, pool: Pool, labelled: bool, edits: int) -> None:
        step = len(pool) // _FREQUENCY_SAMPLE + 1
        self.frequencies = keys.token_frequencies(pool.trees(labelled), step)
        super().__init__(pool, labelled, edits)

    def keys(self, trees: Trees, first: int, last: int, probing: bool) -> tuple[Array, Array]:
        return keys.prefix_keys(trees, first, last, self.edits, self.frequencies)

    @property
    def keys_a_probe(self) -> int:
        return self.edits + 1


class SegmentIndex(KeyIndex):
    """Selective where trees are many times larger than the limit, whatever their labels."""

    stage, most_edits = stages.SEGMENT_INDEX, 12

    def keys(self, trees: Trees, first: int, last: int, probing: bool) -> tuple[Array, Array]:
        return keys.segment_keys(trees, first, last, self.edits, probing)

    @property
    def keys_a_probe(self) -> int:
        return (2 * self.edits + 1) ** 3 // 3 + 2 * self.edits + 1
