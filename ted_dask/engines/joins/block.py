"""The trees that are searched, their indexes, and the choice among those."""

import logging
import threading
from collections import Counter
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from ted_dask.engines import rates
from ted_dask.engines.direct.direct_estimates import tree_work
from ted_dask.engines.joins import stages
from ted_dask.engines.joins.floor import Floor
from ted_dask.engines.joins.join_estimates import SCAN, Pace, quickest, seconds_to_verify
from ted_dask.engines.joins.key_index import KeyIndex, LabelIndex, SegmentIndex
from ted_dask.engines.joins.size_index import SizeIndex, SizeWindow
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs

T = TypeVar("T")
Index = KeyIndex | SizeWindow

_SAMPLE_TREES, _SAMPLE_PROBES, _SAMPLE_NODES = 2000, 100, 400_000
_FEWEST_TREES = 500
_KINDS: dict[str, type[Index]] = {k.name: k for k in (LabelIndex, SegmentIndex, SizeWindow)}

_log = logging.getLogger(__name__)


class Block:
    """Trees whose indexes are built on first use, once for all threads."""

    def __init__(self, trees: Batch) -> None:
        self.trees = trees
        self._built: dict[Hashable, Any] = {}
        self._lock = threading.RLock()

    def _once(self, key: Hashable, build: Callable[[], T]) -> T:
        with self._lock:
            if key not in self._built:
                self._built[key] = build()
            built: T = self._built[key]
            return built

    def floor(self, costs: Costs, probes: Batch) -> Floor:
        return Floor.of(costs, [self.trees.vocabulary, probes.vocabulary])

    def by_size(self, labelled: bool) -> SizeIndex:
        return self._once(labelled, lambda: SizeIndex(self.trees, labelled))

    def index(self, labelled: bool, edits: int) -> Index | None:
        """The index that a trial on a sample finds quickest; None if a scan is quicker still."""
        kind = self._once(("kind", labelled, edits), lambda: self._choose(labelled, edits))
        if kind is None:
            return None
        return self._once((labelled, edits), lambda: self.build(kind, labelled, edits))

    def build(self, kind: type[Index], labelled: bool, edits: int) -> Index:
        if issubclass(kind, KeyIndex):
            return kind(self.trees, labelled, edits)
        return SizeWindow(self.by_size(labelled), edits)

    def _choose(self, labelled: bool, edits: int) -> type[Index] | None:
        if len(self.trees) < _FEWEST_TREES:
            return SizeWindow
        name, why = quickest(self.routes(labelled, edits, len(self.trees)), len(self.trees))
        _log.info("block of %d trees, within %d edits: %s", len(self.trees), edits, why)
        return _KINDS.get(name)

    def routes(self, labelled: bool, edits: int, count: int) -> dict[str, Pace]:
        """The pace of a scan, and of each index that could beat it among `count` such trees."""
        nodes = len(self.trees.sizes) / len(self.trees)
        sampled = min(_SAMPLE_TREES, len(self.trees) / 4, _SAMPLE_NODES / nodes)
        trees = self.trees.sample(int(sampled) + 2)
        sample, in_tiles = Block(trees), float(tree_work(trees).mean() ** 2)
        verified = seconds_to_verify(nodes, edits, in_tiles)
        in_window = float(np.mean(abs(trees.node_counts - trees.node_counts[::-1]) <= edits))
        # What each index takes before it has any candidate.
        overheads: dict[type[Index], Pace] = {
            kind: Pace((kind.keys_a_probe(edits) + nodes) * rates.KEY, 0)
            for kind in (LabelIndex, SegmentIndex)
            if edits <= kind.most_edits and (labelled or kind is SegmentIndex)
        }
        overheads[SizeWindow] = Pace(2 * nodes * rates.KEY, in_window * rates.SLOT)
        routes = {SCAN: Pace(0, in_tiles)}
        for kind, overhead in overheads.items():
            if all(overhead.seconds(1, count) < pace.seconds(1, count) for pace in routes.values()):
                filtered, kept = sample._try(kind, labelled, edits, nodes)
                routes[kind.name] = Pace(overhead.probe, overhead.pair + filtered + kept * verified)
        return routes

    def _try(
        self, kind: type[Index], labelled: bool, edits: int, nodes: float
    ) -> tuple[float, float]:
        """Probe with the last few trees. For a pair: seconds in bounds, and its chance to pass."""
        count = len(self.trees)
        rows = range(count - min(_SAMPLE_PROBES, count // 8 + 1), count)
        ends, index = np.arange(rows.start, rows.stop), self.build(kind, labelled, edits)
        counts: Counter[str] = Counter()
        kept = sum(len(found.edits) for found in index.candidates(self.trees, rows, ends, counts))
        pairs = max(int(ends.sum()), 1)
        met = pairs - counts[index.stage]
        past_labels = met - counts[stages.LABELS]
        if isinstance(index, KeyIndex):
            seconds = met * rates.POSTING + past_labels * (edits + 3) ** 2 * rates.STRING_CELL
        else:
            seconds = past_labels * nodes * (1 + min(edits, nodes) / 32) * rates.SHAPE_NODE
        return seconds / pairs, kept / pairs
