"""A batch as one side of a tile, and the direction in which its trees meet each pack."""

from typing import NamedTuple

import numpy as np

from ted_dask.engines.direct.lanes import LANE_TYPES, lane_ranks
from ted_dask.engines.direct.launch import (
    MAX_WHOLE_LENGTH,
    MIRRORED,
    PACK_BYTES,
    PLAIN,
    live_rows_for,
    table_lengths,
    walk_of,
)
from ted_dask.engines.plan import rates
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch, Packed
from ted_dask.model.tree import Forest
from ted_dask.model.weights import Weights

# The rank of a tree that is too long for one pack: after every lane type's.
LONG = len(LANE_TYPES)
# The rank of a tree that shares no sweep with other rows, as that could keep a row for each node.
ALONE = -1
_MAX_KEPT_ROWS = 2**14
# Preparing a pack takes about as long as this many of its rows.
_PACKING_ROWS = 500


class Priced(NamedTuple):
    """`weights` have this side's codes on the left."""

    trees: Packed
    weights: Weights
    lengths: Array  # see `table_lengths`
    ranks: Array  # by tree: its place in `LANE_TYPES`, or else LONG or ALONE
    shared_ranks: Array  # the same where work is shared, which repays longer packs

    @classmethod
    def of(cls, batch: Batch, weights: Weights) -> "Priced":
        trees = batch.packed
        lengths = table_lengths(trees)
        ranks = lane_ranks(batch.offsets, batch.codes, weights)
        # Its partners choose whether a tree is mirrored, so both lengths count.
        ranks[lengths.max(1) > 4 * MAX_WHOLE_LENGTH] = LONG
        ranks[batch.node_counts > _MAX_KEPT_ROWS] = ALONE
        is_long = (lengths.min(1) > MAX_WHOLE_LENGTH) & (ranks != ALONE)
        return cls(trees, weights, lengths, np.where(is_long, LONG, ranks), ranks)

    def for_sharing(self) -> "Priced":
        return self._replace(ranks=self.shared_ranks)

    def choose(self, is_chosen: Array, targets: Array) -> "Chosen":
        return Chosen(self, is_chosen.nonzero()[0], targets)

    def forest(self, tree: int | np.integer) -> Forest:
        nodes = slice(self.trees.offsets[tree], self.trees.offsets[tree + 1])
        return Forest(self.trees.sizes[nodes], self.trees.codes[nodes])

    def unpacked(self) -> list[int]:
        """The trees that are never columns of a tile."""
        trees: list[int] = ((self.ranks == LONG) | (self.ranks == ALONE)).nonzero()[0].tolist()
        return trees

    def totals(self) -> Array:
        """By tree, the scaled cost of having none of its nodes matched."""
        return np.add.reduceat(self.weights.delete[self.trees.codes], self.trees.offsets[:-1])


def repays(left: Priced, right: Priced) -> bool:
    """Whether a tile should share work. Asked once a tile, so that one kernel is compiled."""
    if int(left.lengths.sum()) * int(right.lengths.sum()) < rates.SHARING_CALL_CELLS:
        return False  # spares the smallest tiles the count below
    rows, columns = (int(s.lengths[s.ranks != ALONE].min(1).sum()) for s in (left, right))
    is_large = times_repaid(rows, columns, triangle=left is right) > 1
    return is_large and not (_shares_nothing(left) and _shares_nothing(right))


def _shares_nothing(side: Priced) -> bool:
    """Flat trees have no inner tables, and with many labels they seldom begin alike."""
    nodes = len(side.trees.codes)
    return bool(side.lengths.min(1).sum() < 1.1 * nodes and len(side.weights.delete) > nodes / 10)


def times_repaid(rows: int, columns: int, triangle: bool) -> float:
    """Given the length of each side's tables, the saving over the preparation."""
    cells = rows * columns / (2 if triangle else 1)
    return cells / (rates.SHARING_CALL_CELLS + rates.SHARING_POSITION_CELLS * (rows + columns))


def keeps_few_rows(tree: Forest) -> bool:
    """Whether a sweep of this tree alone keeps few long rows at once, as for a shallow one."""
    needs = [live_rows_for(walk_of(Packed.of(tree), way), PACK_BYTES) for way in (PLAIN, MIRRORED)]
    return all(stretch + live_rows <= _MAX_KEPT_ROWS for stretch, _, live_rows in needs)


class Chosen(NamedTuple):
    """Some trees of a side. A pair's similarity goes to the sum of its two trees' targets."""

    side: Priced
    trees: Array
    targets: Array  # by tree of the whole side

    @property
    def lengths(self) -> Array:
        lengths: Array = self.side.lengths[self.trees]
        return lengths

    def split(self, is_first: Array) -> tuple["Chosen", "Chosen"]:
        return self._replace(trees=self.trees[is_first]), self._replace(trees=self.trees[~is_first])


def leaning(lengths: Array) -> Array:
    """How many times shorter mirroring makes the tables."""
    ratios: Array = lengths[:, PLAIN] / lengths[:, MIRRORED]
    return ratios


def by_leaning(lengths: Array) -> Array:
    return leaning(lengths).argsort(kind="stable")


def mirrored_from(row_lengths: Array, pack_lengths: Array, stops: Array) -> Array:
    """For each pack, the first of its rows, in order of leaning, that is better mirrored."""
    sums = np.zeros((len(row_lengths) + 1, 2))
    row_lengths.cumsum(axis=0, out=sums[1:])
    plain, mirrored = sums.T
    even = leaning(row_lengths).searchsorted(1 / leaning(pack_lengths))
    switches = np.array([0 * stops, np.minimum(even, stops), stops])
    plain_rows = plain[switches] + _PACKING_ROWS * (switches > 0)
    mirrored_rows = mirrored[stops] - mirrored[switches] + _PACKING_ROWS * (switches < stops)
    cells = plain_rows * pack_lengths[:, PLAIN] + mirrored_rows * pack_lengths[:, MIRRORED]
    best: Array = switches[cells.argmin(0), np.arange(len(stops))]
    return best
