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
        return self.quickest(labelled, edits, len(self.pool))[0]

    def quickest(self, labelled: bool, edits: int, count: int) -> tuple[type[Index] | None, Rates]:
        """The best index for `count` such trees, or None for a scan, from a trial on a sample."""
        nodes = len(self.pool.sizes) / len(self.pool)
        sampled = min(_SAMPLE_TREES, len(self.pool) / 4, _SAMPLE_NODES / nodes)
        trees = self.pool.sample(int(sampled) + 2)
        sample, in_tiles = Block(Pool.of([trees])), float(direct.work(trees).mean() ** 2)
        verified = seconds_to_verify(nodes, edits, in_tiles)
        in_window = float(np.mean(abs(trees.node_counts - trees.node_counts[::-1]) <= edits))
        # What each index takes before it has any candidate.
        overheads: dict[type[Index], Rates] = {
            kind: Rates((kind.keys_a_probe(edits) + nodes) * _KEY, 0)
            for kind in (LabelIndex, SegmentIndex)
            if edits <= kind.most_edits and (labelled or kind is SegmentIndex)
        }
        overheads[SizeWindow] = Rates(2 * nodes * _KEY, in_window * _SLOT)
        best: tuple[type[Index] | None, Rates] = None, Rates(0, in_tiles)
        for kind, overhead in overheads.items():
            if overhead.seconds(1, count) < best[1].seconds(1, count):
                filtered, kept = sample._try(kind, labelled, edits, nodes)
                rates = Rates(overhead.probe, overhead.pair + filtered + kept * verified)
                best = min(best, (kind, rates), key=lambda option: option[1].seconds(1, count))
        return best

    def _try(
        self, kind: type[Index], labelled: bool, edits: int, nodes: float
    ) -> tuple[float, float]:
        """Probe with the last few trees. For a pair: seconds in bounds, and its chance to pass."""
        count = len(self.pool)
        rows = range(count - min(_SAMPLE_PROBES, count // 8 + 1), count)
        ends, index = np.arange(rows.start, rows.stop), self.build(kind, labelled, edits)
        counts: Counter[str] = Counter()
        kept = sum(map(len, index.candidates(self.pool, rows, ends, counts)))
        pairs = max(int(ends.sum()), 1)
        met = pairs - counts[index.stage]
        past_labels = met - counts[stages.LABELS]
        if isinstance(index, KeyIndex):
            seconds = met * _POSTING + past_labels * (edits + 3) ** 2 * _STRING_CELL
        else:
            seconds = past_labels * nodes * (1 + min(edits, nodes) / 32) * _SHAPE_NODE
        return seconds / pairs, kept / pairs
