"""Trees in order of size, with their label counts and shapes: an index for any radius."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ted_dask.model.arrays import Array, for_kernel, offsets_of
from ted_dask.model.batch import Batch
from ted_dask.search import stages
from ted_dask.search.indexes.shapes import GROUP, set_masks
from ted_dask.search.indexes.size_search import NO_ROW, Probes, Searches, SortedTrees, search_sizes
from ted_dask.search.label_hashes import hash_counts, label_hashes

# A label that one tree in this many has is counted for every tree, so that vectors can add it.
_COMMON = 16


class SizeIndex:
    def __init__(self, trees: Batch, labelled: bool) -> None:
        self.trees, self.labelled, self.count = trees, labelled, len(trees)
        self._label_hashes = label_hashes(trees, labelled)
        leaves = np.add.reduceat(trees.sizes == 1, trees.offsets[:-1], dtype=np.int32)
        order = np.lexsort((leaves, trees.node_counts))
        padding = (0, -len(trees) % GROUP)
        rows = np.pad(order, padding, constant_values=NO_ROW).astype(np.int32)
        nodes = np.pad(trees.node_counts[order], padding, "edge").astype(np.int32)
        first_words = offsets_of((nodes[GROUP - 1 :: GROUP] + 31) // 32)
        masks = np.zeros((3, first_words[-1], GROUP), np.uint64)
        set_masks(trees.packed, order, first_words, masks)

        owners, hashes, counts = hash_counts(trees.packed, self._label_hashes)
        positions = np.argsort(order).astype(np.int32)[owners]
        self._hashes, by_hash, holders = np.unique(hashes, return_inverse=True, return_counts=True)
        self.label_count = len(self._hashes)
        commonest = np.argsort(-holders, kind="stable")
        self._labels = np.argsort(commonest).astype(np.int32)
        labels, holders = self._labels[by_hash], holders[commonest]
        common = np.zeros((np.count_nonzero(holders * _COMMON > len(trees)), len(rows)), np.int32)
        is_common = labels < len(common)
        common[labels[is_common], positions[is_common]] = counts[is_common]
        holders[: len(common)] = 0
        rare = np.flatnonzero(~is_common)
        rare = rare[np.argsort(labels[rare])]
        held = offsets_of(holders), positions[rare], counts[rare]
        self._sorted_trees = SortedTrees(rows, rows, nodes, first_words, masks, common, *held)

    def prepare(self, probes: Batch, rows: range) -> Probes:
        """Some rows of a batch as probes, numbered from 0."""
        by_code = (
            self._label_hashes if probes is self.trees else label_hashes(probes, self.labelled)
        )
        probes = probes.view(rows.start, rows.stop)
        owners, hashes, counts = hash_counts(probes.packed, by_code)
        places = np.searchsorted(self._hashes, hashes).clip(max=len(self._hashes) - 1)
        known = self._hashes[places] == hashes
        owners, labels, counts = owners[known], self._labels[places[known]], counts[known]
        order = np.argsort(owners.astype(np.int64) << 32 | labels)
        starts = offsets_of(np.bincount(owners, minlength=len(rows)))
        return Probes(probes.packed, starts, labels[order], counts[order])

    def labels_of(self, trees: Batch) -> Array:
        """By code, the label's number here, where the commonest come first; or -1."""
        hashes = self._label_hashes if trees is self.trees else label_hashes(trees, self.labelled)
        places = np.searchsorted(self._hashes, hashes).clip(max=len(self._hashes) - 1)
        return np.where(self._hashes[places] == hashes, self._labels[places], -1)

    def search(
        self,
        probes: Probes,
        searches: Searches,
        most: int,
        least: bool,
        meeting_order: Array | None = None,
    ) -> Iterator[tuple[Array, Array]]:
        """All that `search_sizes` finds, in batches. By default trees meet in order of row."""
        sorted_trees, done = self._sorted_trees, 0
        if meeting_order is not None:
            by_position = (
                np.append(meeting_order, NO_ROW)
                .astype(np.int32)
                .take(sorted_trees.rows, mode="clip")
            )
            sorted_trees = sorted_trees._replace(meeting_order=by_position)
        while done < len(searches.probes):
            done, owners, ranks = search_sizes(sorted_trees, probes, searches, done, most, least)
            yield owners, ranks


def new_searches(probes: Array, after: Array, last: Array, ends: Array, own: Array) -> Searches:
    passed = np.zeros((2, len(probes)), np.int64)
    given = (for_kernel(column, np.int64) for column in (probes, after, last, ends, own))
    return Searches(*given, *passed)


def count_stages(counts: Counter[str], remaining: ArrayLike) -> None:
    """From the pairs that were met, and those that size, labels and shapes left in turn."""
    names = stages.SIZE_INDEX, stages.LABELS, stages.SHAPES
    counts.update(dict(zip(names, (-np.diff(remaining)).tolist(), strict=True)))
