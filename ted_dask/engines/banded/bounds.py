"""What can be told about one large pair before any tree algorithm runs, for any costs."""

from typing import NamedTuple

import numpy as np

from ted_dask.model.arrays import Array, offsets_of
from ted_dask.model.pair import Pair
from ted_dask.model.weights import Weights


class Band(NamedTuple):
    """The most nodes that a mapping within some bound can delete, and insert."""

    deletions: int
    insertions: int

    def columns(self, n: int, m: int) -> tuple[Array, Array]:
        """For each left node and the end, the first and last right node inside the band."""
        rows = np.arange(n + 1)
        return np.maximum(rows - self.deletions, 0), np.minimum(rows + self.insertions, m)


class Bands:
    """The band for each bound, from the cheapest nodes of the two trees."""

    def __init__(self, pair: Pair) -> None:
        deletes = offsets_of(np.sort(pair.weights.delete[pair.left.codes]))
        inserts = offsets_of(np.sort(pair.weights.insert[pair.right.codes]))
        self.surplus = len(inserts) - len(deletes)
        # By how many nodes of the smaller tree are left unmatched.
        self.costs = deletes[max(-self.surplus, 0) :] + inserts[max(self.surplus, 0) :]

    @property
    def size_bound(self) -> int:
        """The least that the difference in size costs."""
        return int(self.costs[0])

    def for_bound(self, bound: int) -> Band:
        """The band of the mappings that cost at most `bound`, itself at least `size_bound`."""
        unmatched = int(np.searchsorted(self.costs, bound, side="right")) - 1
        return Band(unmatched + max(-self.surplus, 0), unmatched + max(self.surplus, 0))


def label_bound(pair: Pair) -> int:
    """A lower bound: what one tree has more of than the other must be removed or renamed."""
    bounds = []
    for ours, theirs, weights in (
        (pair.left, pair.right, pair.weights),
        (pair.right, pair.left, pair.weights.transposed()),
    ):
        # The extra count, 0, is the one that a twin of -1 finds.
        available = np.bincount(theirs.codes, minlength=len(weights.insert) + 1)[weights.twin]
        excess = np.maximum(np.bincount(ours.codes, minlength=len(weights.delete)) - available, 0)
        cheapest = np.minimum(weights.delete, _cheapest_renames(weights))
        bounds.append(int(excess @ cheapest))
    return max(bounds)


class Alignments:
    """The best string alignments of the pre-order labels through sample cells of a band.

    The samples are pairs of adjacent antidiagonals, which no alignment can step over. Each
    label is renamed at its cheapest price, which can only lower a cost.
    """

    def __init__(self, pair: Pair, band: Band) -> None:
        from ted_dask.engines.banded.kernels.alignment import PADDING, prefix_similarities

        self.n, self.m = n, m = len(pair.left.codes), len(pair.right.codes)
        sums = np.arange(n + m + 1)
        low = np.maximum(np.maximum(sums - m, 0), (sums - band.insertions + 1) // 2)
        high = np.minimum(np.minimum(sums, n), (sums + band.deletions) // 2)
        self.stride = max(sum(band) // 32, 8)
        kept = (sums % self.stride < 2) | (sums == n + m)
        left, right = _strings(pair)

        def padded(string: Array) -> Array:
            return np.pad(string, ((0, 0), (0, PADDING)), constant_values=-pair.total)

        through = prefix_similarities(padded(left), padded(right[:, ::-1]), low, high, kept)
        # The band looks the same from its other end.
        backwards = prefix_similarities(
            padded(left[:, ::-1]), padded(right), low, high, kept[::-1].copy()
        )
        through += backwards[::-1]
        self.costs = np.subtract(pair.total, through, out=through)
        self.sums, self.low = sums[kept], low[kept]
        self.offsets = offsets_of((high - low + 1)[kept])

    @property
    def distance(self) -> int:
        """The least cost of an alignment inside the band."""
        return int(self.costs[0])

    def columns(self, bound: int) -> tuple[Array, Array]:
        """Like `Band.columns`, around the band's alignments that cost at most `bound`."""
        cells = np.flatnonzero(self.costs <= bound)
        starts = np.searchsorted(cells, self.offsets)
        passed = starts[1:] > starts[:-1]
        shift, sums = (self.low - self.offsets[:-1])[passed], self.sums[passed]
        top, bottom = cells[starts[:-1][passed]] + shift, cells[starts[1:][passed] - 1] + shift
        # Between one sample and the next, an alignment stays in the box that holds them both.
        samples = np.flatnonzero(np.diff(-(-(sums - 1) // self.stride), prepend=-1))
        top, leftmost, bottom, rightmost = (
            np.minimum.reduceat(top, samples),
            np.minimum.reduceat(sums - bottom, samples),
            np.maximum.reduceat(bottom, samples),
            np.maximum.reduceat(sums - top, samples),
        )
        first, last = np.full(self.n + 1, self.m), np.zeros(self.n + 1, np.int64)
        np.minimum.at(first, np.append(bottom[1:], self.n), leftmost)
        np.maximum.at(last, np.append(0, top[:-1]), rightmost)
        return np.minimum.accumulate(first[::-1])[::-1], np.maximum.accumulate(last)


def _strings(pair: Pair) -> tuple[Array, Array]:
    """The two trees as `prefix_similarities` takes them, but for the padding."""
    weights, old, new = pair.weights, pair.left.codes, pair.right.codes
    renames = np.minimum(_cheapest_renames(weights)[old], pair.total)
    dtype = np.int32 if pair.total < 2**29 else np.int64
    return (
        np.array([weights.delete[old], weights.twin[old], renames], dtype),
        np.array([weights.insert[new], new], dtype),
    )


def _cheapest_renames(weights: Weights) -> Array:
    """For each left label, at most what renaming it to any other label costs."""
    if weights.is_spelled:  # one letter more
        return weights.scale // (weights.rename[weights.left_class].astype(np.int64) + 1)
    kept = np.flatnonzero(weights.twin >= 0)
    rows, columns = weights.left_class[kept], weights.right_class[weights.twin[kept]]
    # An entry that only stands for keeping a label prices no rename.
    unused = (np.bincount(weights.left_class)[rows] == 1) & (
        np.bincount(weights.right_class)[columns] == 1
    )
    renames = weights.rename.copy()
    renames[rows[unused], columns[unused]] = renames.max()
    cheapest: Array = renames.min(axis=1)[weights.left_class]
    return cheapest
