"""The trees that are searched, and their indexes."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs
from ted_dask.search.floor import Floor
from ted_dask.search.indexes.key_index import KEY_INDEXES, KeyIndex
from ted_dask.search.indexes.size_index import SizeIndex

T = TypeVar("T")


class Block:
    """Trees whose indexes, and what bounds need of them, are built once for all threads."""

    def __init__(self, trees: Batch) -> None:
        self.trees = trees
        self._built: dict[Hashable, Any] = {}
        self._lock = threading.RLock()

    def once(self, key: Hashable, build: Callable[[], T]) -> T:
        with self._lock:
            if key not in self._built:
                self._built[key] = build()
            built: T = self._built[key]
            return built

    def floor(self, costs: Costs, probes: Batch) -> Floor:
        return Floor.of(costs, [self.trees.vocabulary, probes.vocabulary])

    def size_order(self) -> Array:
        return self.once("order", lambda: np.argsort(self.trees.node_counts, kind="stable"))

    def size_index(self, labelled: bool) -> SizeIndex:
        return self.once(labelled, lambda: SizeIndex(self.trees, labelled))

    def key_index(self, name: str, labelled: bool, edits: int) -> KeyIndex | None:
        """The index of this name, if it is a key index and can serve."""
        kind = KEY_INDEXES.get(name)
        if kind is None or not kind.serves(labelled, edits):
            return None
        return self.once((name, labelled, edits), lambda: kind(self.trees, labelled, edits))
