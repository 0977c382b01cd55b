"""Trees in order of size, with their label counts and shapes: an index for any radius."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ted_dask.engines.joins import stages
from ted_dask.engines.joins.pool import Pool, runs
from ted_dask.kernels.joins.marks import Trees
from ted_dask.kernels.joins.shapes import GROUP, set_masks
from ted_dask.kernels.joins.size_search import NO_ROW, Probes, Shelves, sweep
from ted_dask.model.arrays import Array, offsets_of

# A label that one tree in this many has is counted for every tree, so that vectors can add it.
_COMMON = 16
_NODES_AT_ONCE = 1 << 19


def _label_counts(trees: Trees, rows: range) -> tuple[Array, Array, Array]:
    """Each tree's distinct marks: the tree's place in `rows`, the mark, and how many it has."""
    offsets = trees.offsets[rows.start : rows.stop + 1]
    nodes, pieces = np.diff(offsets), []
    for run in runs(nodes, _NODES_AT_ONCE):
        marks = trees.marks[trees.codes[offsets[run.start] : offsets[run.stop]]].view(np.uint32)
        owners = np.repeat(np.arange(run.start, run.stop), nodes[run])
        held, counts = np.unique(owners << 32 | marks, return_counts=True)
        pieces.append(np.stack([held >> 32, held, counts]).astype(np.int32))
    places, marks, counts = np.concatenate(pieces, axis=1)
    return places, marks, counts


class SizeIndex:
    def __init__(self, pool: Pool, labelled: bool) -> None:
        self.labelled, self.count = labelled, len(pool)
        trees = pool.trees(labelled)
        leaves = np.add.reduceat(pool.sizes == 1, pool.offsets[:-1], dtype=np.int32)
        order = np.lexsort((leaves, pool.node_counts))
        padding = (0, -len(pool) % GROUP)
        rows = np.pad(order, padding, constant_values=NO_ROW).astype(np.int32)
        nodes = np.pad(pool.node_counts[order], padding, "edge").astype(np.int32)
        first_words = offsets_of((nodes[GROUP - 1 :: GROUP] + 31) // 32)
        masks = np.zeros((3, first_words[-1], GROUP), np.uint64)
        set_masks(trees, order, first_words, masks)

        owners, marks, counts = _label_counts(trees, range(len(pool)))
        slots = np.argsort(order).astype(np.int32)[owners]
        self._marks, by_mark, holders = np.unique(marks, return_inverse=True, return_counts=True)
        commonest = np.argsort(-holders, kind="stable")
        self._labels = np.argsort(commonest).astype(np.int32)
        labels, holders = self._labels[by_mark], holders[commonest]
        common = np.zeros((np.count_nonzero(holders * _COMMON > len(pool)), len(rows)), np.int32)
        is_common = labels < len(common)
        common[labels[is_common], slots[is_common]] = counts[is_common]
        holders[: len(common)] = 0
        rare = np.flatnonzero(~is_common)
        rare = rare[np.argsort(labels[rare])]
        held = np.column_stack([slots[rare], counts[rare]])
        self._shelves = Shelves(rows, nodes, first_words, masks, common, offsets_of(holders), held)

    def prepare(self, pool: Pool, rows: range) -> Probes:
        """Some rows of a pool as probes, numbered from 0."""
        trees = pool.trees(self.labelled)
        owners, marks, counts = _label_counts(trees, rows)
        places = np.searchsorted(self._marks, marks).clip(max=len(self._marks) - 1)
        known = self._marks[places] == marks
        owners, labels, counts = owners[known], self._labels[places[known]], counts[known]
        order = np.argsort(owners.astype(np.int64) << 32 | labels)
        return Probes(
            trees._replace(offsets=trees.offsets[rows.start : rows.stop + 1]),
            offsets_of(np.bincount(owners, minlength=len(rows))),
            np.column_stack([labels[order], counts[order]]),
        )

    def least(
        self, probes: Probes, wanted: Array, needed: int, most: int, passed: Array
    ) -> Iterator[Array]:
        """All of `sweep`'s output, in pieces."""
        first = 0
        while first < len(wanted):
            done, found = sweep(self._shelves, probes, wanted[first:], needed, most, passed[first:])
            found[:, 0] += first
            yield found
            first += done


class SizeWindow:
    """A size index with a fixed radius, to stand in for a key index."""

    stage = stages.SIZE_INDEX

    def __init__(self, index: SizeIndex, edits: int) -> None:
        self.index, self.edits = index, edits

    def candidates(
        self, probes: Pool, rows: range, ends: Array, counts: Counter[str]
    ) -> Iterator[Array]:
        """As `KeyIndex.candidates`."""
        ranks = np.tile([-1, self.edits << 32 | NO_ROW], (len(rows), 1))
        wanted = np.column_stack([np.arange(len(rows)), ranks, ends])
        passed, kept = np.zeros((len(rows), 2), np.int64), 0
        prepared, count = self.index.prepare(probes, rows), self.index.count + 1
        for found in self.index.least(prepared, wanted, count, count, passed):
            kept += len(found)
            ranked = found[:, 1]
            yield np.column_stack([found[:, 0] + rows.start, ranked & NO_ROW, ranked >> 32])
        count_sweep(counts, int(ends.sum()), passed, kept)


def count_sweep(counts: Counter[str], pairs: int, passed: Array, kept: int) -> None:
    past_size, past_labels = passed.sum(axis=0).tolist()
    counts[stages.SIZE_INDEX] += pairs - past_size
    counts[stages.LABELS] += past_size - past_labels
    counts[stages.SHAPES] += past_labels - kept
