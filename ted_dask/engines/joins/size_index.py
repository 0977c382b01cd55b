"""Trees in order of size, with their label counts and shapes: an index for any radius."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ted_dask.engines.joins import stages
from ted_dask.kernels.joins.brackets import CLASSES, UNKNOWN_CLASS, Brackets, brackets_of
from ted_dask.kernels.joins.marks import mark_counts, marks_of
from ted_dask.kernels.joins.shapes import GROUP, set_masks
from ted_dask.kernels.joins.size_search import NO_ROW, Probes, Searches, Shelves, search_sizes
from ted_dask.model.arrays import Array, for_kernel, offsets_of
from ted_dask.model.batch import Batch

# A label that one tree in this many has is counted for every tree, so that vectors can add it.
_COMMON = 16
_OWN_CLASSES = 64


class SizeIndex:
    def __init__(self, trees: Batch, labelled: bool) -> None:
        self.trees, self.labelled, self.count = trees, labelled, len(trees)
        self._label_marks = marks_of(trees, labelled)
        leaves = np.add.reduceat(trees.sizes == 1, trees.offsets[:-1], dtype=np.int32)
        order = np.lexsort((leaves, trees.node_counts))
        padding = (0, -len(trees) % GROUP)
        rows = np.pad(order, padding, constant_values=NO_ROW).astype(np.int32)
        nodes = np.pad(trees.node_counts[order], padding, "edge").astype(np.int32)
        first_words = offsets_of((nodes[GROUP - 1 :: GROUP] + 31) // 32)
        masks = np.zeros((3, first_words[-1], GROUP), np.uint64)
        set_masks(trees.packed, order, first_words, masks)

        owners, marks, counts = mark_counts(trees.packed, self._label_marks)
        slots = np.argsort(order).astype(np.int32)[owners]
        self._marks, by_mark, holders = np.unique(marks, return_inverse=True, return_counts=True)
        self.label_count = len(self._marks)
        commonest = np.argsort(-holders, kind="stable")
        self._labels = np.argsort(commonest).astype(np.int32)
        labels, holders = self._labels[by_mark], holders[commonest]
        common = np.zeros((np.count_nonzero(holders * _COMMON > len(trees)), len(rows)), np.int32)
        is_common = labels < len(common)
        common[labels[is_common], slots[is_common]] = counts[is_common]
        holders[: len(common)] = 0
        rare = np.flatnonzero(~is_common)
        rare = rare[np.argsort(labels[rare])]
        held = offsets_of(holders), slots[rare], counts[rare]
        self._shelves = Shelves(rows, rows, nodes, first_words, masks, common, *held)

    def prepare(self, probes: Batch, rows: range) -> Probes:
        """Some rows of a batch as probes, numbered from 0."""
        label_marks = self._label_marks if probes is self.trees else marks_of(probes, self.labelled)
        probes = probes.view(rows.start, rows.stop)
        owners, marks, counts = mark_counts(probes.packed, label_marks)
        places = np.searchsorted(self._marks, marks).clip(max=len(self._marks) - 1)
        known = self._marks[places] == marks
        owners, labels, counts = owners[known], self._labels[places[known]], counts[known]
        order = np.argsort(owners.astype(np.int64) << 32 | labels)
        starts = offsets_of(np.bincount(owners, minlength=len(rows)))
        return Probes(probes.packed, label_marks, starts, labels[order], counts[order])

    def classes_of(self, marks: Array) -> Array:
        """For the bracket bound. The commonest labels have classes of their own."""
        places = np.searchsorted(self._marks, marks).clip(max=len(self._marks) - 1)
        labels = self._labels[places]
        shared = _OWN_CLASSES + labels % (CLASSES - _OWN_CLASSES)
        classes = np.where(labels < _OWN_CLASSES, labels, shared)
        return np.where(self._marks[places] == marks, classes, UNKNOWN_CLASS).astype(np.uint8)

    @cached_property
    def brackets(self) -> Brackets:
        return brackets_of(self.trees.packed, self.classes_of(self._label_marks))

    def search(
        self, probes: Probes, searches: Searches, most: int, least: bool, turns: Array | None = None
    ) -> Iterator[tuple[Array, Array]]:
        """All that `search_sizes` finds, in lots. A tree's turn is by default its row."""
        shelves, done = self._shelves, 0
        if turns is not None:
            by_slot = np.append(turns, NO_ROW).astype(np.int32).take(shelves.rows, mode="clip")
            shelves = shelves._replace(turns=by_slot)
        while done < len(searches.probes):
            done, owners, ranks = search_sizes(shelves, probes, searches, done, most, least)
            yield owners, ranks


def new_searches(probes: Array, after: Array, last: Array, ends: Array, own: Array) -> Searches:
    passed = np.zeros((2, len(probes)), np.int64)
    given = (for_kernel(column, np.int64) for column in (probes, after, last, ends, own))
    return Searches(*given, *passed)


def count_stages(counts: Counter[str], remaining: ArrayLike) -> None:
    """From the pairs that were met, and those that size, labels and shapes left in turn."""
    names = stages.SIZE_INDEX, stages.LABELS, stages.SHAPES
    counts.update(dict(zip(names, (-np.diff(remaining)).tolist(), strict=True)))
