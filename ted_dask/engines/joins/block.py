"""The trees that are searched, their indexes, and the choice among those."""

import threading
from collections import Counter
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ted_dask.engines import direct
from ted_dask.engines.joins import stages
from ted_dask.engines.joins.floor import Floor
from ted_dask.engines.joins.key_index import KeyIndex, LabelIndex, SegmentIndex
from ted_dask.engines.joins.pool import Pool
from ted_dask.engines.joins.size_index import SizeIndex, SizeWindow
from ted_dask.engines.joins.verify import seconds_to_verify
from ted_dask.model.costs import Costs

T = TypeVar("T")
Index = KeyIndex | SizeWindow

_SAMPLE_TREES, _SAMPLE_PROBES, _SAMPLE_NODES = 2000, 100, 400_000
_FEWEST_TREES = 500

# Seconds on one core.
_KEY = 30e-9
_POSTING = 15e-9
_STRING_CELL = 6e-9
_SLOT = 0.5e-9
_SHAPE_NODE = 1.5e-9


class Rates(NamedTuple):
    """Seconds on one core for each probe, and for each pair that it stands for."""

    probe: float
    pair: float

    def seconds(self, probes: int, pairs: int) -> float:
        return probes * self.probe + pairs * self.pair


class Block:
    """A pool whose indexes are built on first use, once for all threads."""

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self._built: dict[Hashable, Any] = {}
        self._lock = threading.RLock()

    def _once(self, key: Hashable, build: Callable[[], T]) -> T:
        with self._lock:
            if key not in self._built:
                self._built[key] = build()
            built: T = self._built[key]
            return built

    def floor(self, costs: Costs, probes: Pool) -> Floor:
        return Floor.of(costs, [self.pool.labels, probes.labels])

    def by_size(self, labelled: bool) -> SizeIndex:
        return self._once(labelled, lambda: SizeIndex(self.pool, labelled))

    def index(self, labelled: bool, edits: int) -> Index | None:
        """The index that a trial on a sample finds quickest; None if a scan is quicker still."""
        kind = self._once(("kind", labelled, edits), lambda: self._choose(labelled, edits))
        if kind is None:
            return None
        return self._once((labelled, edits), lambda: self.build(kind, labelled, edits))

    def build(self, kind: type[Index], labelled: bool, edits: int) -> Index:
        if issubclass(kind, KeyIndex):
            return kind(self.pool, labelled, edits)
        return SizeWindow(self.by_size(labelled), edits)

    def _choose(self, labelled: bool, edits: int) -> type[Index] | None:
        if len(self.pool) < _FEWEST_TREES:
            return SizeWindow
        rates = self.trial(labelled, edits)
        return min(rates, key=lambda kind: rates[kind].seconds(1, len(self.pool)))

    def trial(self, labelled: bool, edits: int) -> dict[type[Index] | None, Rates]:
        """What each index, or none, would take, from counting its work on a sample."""
        nodes = len(self.pool.sizes) / len(self.pool)
        count = int(min(_SAMPLE_TREES, len(self.pool) / 4, _SAMPLE_NODES / nodes)) + 2
        trees = self.pool.sample(count)
        sample, count = Block(Pool.of([trees])), len(trees)
        in_tiles = float(direct.work(trees).mean() ** 2)
        rows = range(count - min(_SAMPLE_PROBES, count // 8 + 1), count)
        ends = np.arange(rows.start, rows.stop)
        pairs = max(int(ends.sum()), 1)
        keyed: list[type[KeyIndex]] = [LabelIndex, SegmentIndex] if labelled else [SegmentIndex]
        kinds: list[type[Index]] = [kind for kind in keyed if edits <= kind.most_edits]
        rates: dict[type[Index] | None, Rates] = {None: Rates(0, in_tiles)}
        for kind in [*kinds, SizeWindow]:
            index = sample.build(kind, labelled, edits)
            counts: Counter[str] = Counter()
            kept = sum(map(len, index.candidates(sample.pool, rows, ends, counts)))
            met = pairs - counts[index.stage]
            past_labels = met - counts[stages.LABELS]
            work = kept * seconds_to_verify(nodes, edits, in_tiles)
            if isinstance(index, KeyIndex):
                probe = index.keys_a_probe * _KEY
                work += met * _POSTING + past_labels * (edits + 3) ** 2 * _STRING_CELL
            else:
                probe = nodes * _KEY
                words = 1 + min(edits, nodes) / 32
                work += met * _SLOT + past_labels * nodes * words * _SHAPE_NODE
            rates[kind] = Rates(probe + nodes * _KEY, work / pairs)
        return rates
