"""One pair in steps that pass only table rows, so that the n x m table need never travel.

The left tree is cut into *pieces*, runs of adjacent sibling subtrees, and the *ancestors* above
them. Each piece's match weights are found on their own. The tables of the ancestors' paths are
then filled in post-order (of the mirror image, if `mirrored`), a piece or an ancestor at a time.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ted_dask.engines.direct.forests import lane_type
from ted_dask.engines.direct.launch import (
    Carried,
    is_better_mirrored,
    paths_only,
    run_pair,
    table_lengths,
    walk_of,
)
from ted_dask.kernels.direct.sweep import ALL_MATCHES, INNER_MATCHES
from ted_dask.kernels.direct.walk import Walk
from ted_dask.model.arrays import Array, for_kernel
from ted_dask.model.batch import Packed
from ted_dask.model.tree import Forest
from ted_dask.model.weights import Weights


@dataclass(frozen=True)
class RightSide:
    """The right side of a pair. A *row* has `length` entries, and its last is the similarity of
    the left nodes so far to the whole right side. Rows mean the same on every CPU."""

    right: Forest
    weights: Weights
    mirrored: bool
    dtype: np.dtype[Any]
    length: int

    @classmethod
    def of(cls, left: Forest, right: Forest, weights: Weights) -> "RightSide":
        lengths = table_lengths(Packed.of(right))
        mirrored = is_better_mirrored(table_lengths(Packed.of(left)), lengths)
        # Not every worker's CPU has byte lanes.
        dtype = np.promote_types(lane_type(left, right, weights), np.uint16)
        return cls(right, weights, mirrored, dtype, int(lengths[0, int(mirrored)]))

    def first_row(self) -> Array:
        return np.zeros(self.length, self.dtype)

    def piece_matches(self, piece: Forest) -> Array:
        """The piece's match weights, a node by a right node, for `after_piece`."""
        table = np.zeros((len(piece.sizes), len(self.right.sizes)), self.dtype)
        rows = paths_only(walk_of(Packed.of(piece), self.mirrored))
        self._run(rows, Carried(table, INNER_MATCHES))
        return table

    def after_piece(self, row: Array, piece: Forest, matches: Array) -> Array:
        """The row that follows `row` once the piece's nodes are added."""
        return self._continued(piece, False, matches, INNER_MATCHES, row, row)

    def after_path_node(self, row: Array, code: int) -> tuple[Array, Array]:
        """An ancestor in its own path's table, where `row` is for all its descendants.

        Returns the next row, and the node's match weights for `after_ancestor`.
        """
        matches = np.zeros((1, len(self.right.sizes)), self.dtype)
        row = self._continued(_node(code), True, matches, ALL_MATCHES, self.first_row(), row)
        return row, matches

    def after_ancestor(self, row: Array, before: Array, code: int, matches: Array) -> Array:
        """An ancestor in an outer table, in which `before` was the row before its subtree."""
        return self._continued(_node(code), False, matches, ALL_MATCHES, before, row)

    def _continued(
        self, nodes: Forest, wanted: bool, table: Array, holds: int, before: Array, above: Array
    ) -> Array:
        rows = walk_of(Packed.of(nodes), self.mirrored, np.full(len(nodes.sizes), wanted))
        table, before = (for_kernel(array, self.dtype) for array in (table, before))
        after = above.astype(self.dtype)
        self._run(rows, Carried(table, holds, before, after))
        return after

    def _run(self, rows: Walk, carried: Carried) -> None:
        columns = walk_of(Packed.of(self.right), self.mirrored)
        run_pair(rows, columns, self.weights, self.dtype, carried)


def _node(code: int) -> Forest:
    return Forest(np.ones(1, np.int32), np.array([code], np.int32))
