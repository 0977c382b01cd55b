"""Trees in order of size, with their label counts and shapes: an index for any radius."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ted_dask.engines.joins import stages
from ted_dask.kernels.joins.marks import marks_of
from ted_dask.kernels.joins.shapes import GROUP, set_masks
from ted_dask.kernels.joins.size_search import NO_ROW, Probes, Searches, Shelves, search_sizes
from ted_dask.kernels.joins.string_bounds import Candidates
from ted_dask.model.arrays import Array, offsets_of, runs
from ted_dask.model.batch import Batch

# A label that one tree in this many has is counted for every tree, so that vectors can add it.
_COMMON = 16
_NODES_AT_ONCE = 1 << 19


def _label_counts(trees: Batch, label_marks: Array) -> tuple[Array, Array, Array]:
    """Each tree's distinct marks: the tree's row, the mark, and how many nodes have it."""
    offsets, found = trees.offsets, []
    for run in runs((trees.node_counts, _NODES_AT_ONCE)):
        marks = label_marks[trees.codes[offsets[run.start] : offsets[run.stop]]].view(np.uint32)
        owners = np.repeat(np.arange(run.start, run.stop), trees.node_counts[run])
        held, counts = np.unique(owners << 32 | marks, return_counts=True)
        found.append(np.stack([held >> 32, held, counts]).astype(np.int32))
    rows, marks, counts = np.concatenate(found, axis=1)
    return rows, marks, counts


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

        owners, marks, counts = _label_counts(trees, self._label_marks)
        slots = np.argsort(order).astype(np.int32)[owners]
        self._marks, by_mark, holders = np.unique(marks, return_inverse=True, return_counts=True)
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
        self._shelves = Shelves(rows, nodes, first_words, masks, common, *held)

    def prepare(self, probes: Batch, rows: range) -> Probes:
        """Some rows of a batch as probes, numbered from 0."""
        label_marks = self._label_marks if probes is self.trees else marks_of(probes, self.labelled)
        probes = probes.view(rows.start, rows.stop)
        owners, marks, counts = _label_counts(probes, label_marks)
        places = np.searchsorted(self._marks, marks).clip(max=len(self._marks) - 1)
        known = self._marks[places] == marks
        owners, labels, counts = owners[known], self._labels[places[known]], counts[known]
        order = np.argsort(owners.astype(np.int64) << 32 | labels)
        starts = offsets_of(np.bincount(owners, minlength=len(rows)))
        return Probes(probes.packed, starts, labels[order], counts[order])

    def least(
        self, probes: Probes, searches: Searches, needed: int, most: int
    ) -> Iterator[tuple[Array, Array]]:
        """All that `search_sizes` finds, some searches at a time."""
        done = 0
        while done < len(searches.probes):
            done, owners, ranks = search_sizes(self._shelves, probes, searches, done, needed, most)
            yield owners, ranks


class SizeWindow:
    """A size index with a fixed radius, to stand in for a key index."""

    name, stage = "size index", stages.SIZE_INDEX

    def __init__(self, index: SizeIndex, edits: int) -> None:
        self.index, self.edits = index, edits

    def candidates(
        self, probes: Batch, rows: range, ends: Array, counts: Counter[str]
    ) -> Iterator[Candidates]:
        """As `KeyIndex.candidates`."""
        after, last = np.full(len(rows), -1), np.full(len(rows), self.edits << 32 | NO_ROW)
        searches = Searches(np.arange(len(rows)), after, last, ends, 0 * last, 0 * last)
        prepared, count, kept = self.index.prepare(probes, rows), self.index.count + 1, 0
        for owners, ranks in self.index.least(prepared, searches, count, count):
            kept += len(ranks)
            yield Candidates(owners + rows.start, ranks & NO_ROW, ranks >> 32)
        count_stages(counts, ends.sum(), searches.past_size.sum(), searches.past_labels.sum(), kept)


def count_stages(counts: Counter[str], *remaining: int) -> None:
    """From the pairs met, and those left after the size index, label bound and shape bound."""
    names = stages.SIZE_INDEX, stages.LABELS, stages.SHAPES
    counts.update(dict(zip(names, (-np.diff(remaining)).tolist(), strict=True)))
