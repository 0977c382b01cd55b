"""What every layer of the recursion needs to know about the pair."""

import functools
from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines.direct.lanes import best_gains
from ted_dask.engines.direct.launch import writable
from ted_dask.engines.maxplus.estimates import Estimator
from ted_dask.engines.maxplus.kernels.entries import fill_eta
from ted_dask.engines.maxplus.product import table_dtype
from ted_dask.engines.maxplus.spines import HasNodes, Shape
from ted_dask.model.arrays import Array
from ted_dask.model.pair import Pair


class Cutoffs(NamedTuple):
    """The sizes, in nodes, up to which direct solvers are faster than the recursion."""

    tree: int = 160  # a subtree that gets no spine
    tile: int = 381  # both segments of a DISED instance
    sweep: int = 320  # the smaller forest of a BBD instance
    cut: int = 2048  # the same for a cut similarity that cannot be divided between sections


class Problem:
    """`engine` says who takes each step: the recursion, the direct engine, or the faster."""

    def __init__(self, pair: Pair, engine: str, cutoffs: Cutoffs | None = None) -> None:
        self.pair = pair._replace(weights=writable(pair.weights))
        self.engine, self.cutoffs = engine, cutoffs or Cutoffs()
        self.counts = pair.shape
        self.largest = _largest_similarity(pair)
        self.dtype = table_dtype(self.largest)
        self.shapes = [
            Shape(side, forest, self.cutoffs.tree, self.cutoffs.tile)
            for side, forest in enumerate((pair.left, pair.right))
        ]
        # A sweep is as narrow as the nodes of its strip allow.
        swept = min(self.cutoffs.sweep * int(self._gains[0].max()), self.largest)
        widths = self.dtype.itemsize, table_dtype(swept).itemsize
        self.estimate = Estimator(
            self.shapes, widths, self.cutoffs.tile, self.cutoffs.sweep, engine
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.pair, self.engine, self.cutoffs)

    @functools.cached_property
    def _gains(self) -> list[Array]:
        """By side and node. The extra last entry is that of a blank."""
        priced = zip(self.shapes, (self.pair.weights, self.pair.weights.transposed()), strict=True)
        return [np.append(best_gains(weights)[shape.codes], 0) for shape, weights in priced]

    def gains(self, *parts: HasNodes) -> int:
        """The most that matching these nodes can add to any similarity."""
        return sum(int(self._gains[part.side][part.nodes].sum()) for part in parts)

    def eta(self, rows: HasNodes, columns: HasNodes) -> Array:
        if rows.side:
            return np.ascontiguousarray(self.eta(columns, rows).T)
        table = np.empty((len(rows.nodes), len(columns.nodes)), self.dtype)
        left, right = self.shapes
        fill_eta(self.pair.weights, left.codes[rows.nodes], right.codes[columns.nodes], table)
        return table


def _largest_similarity(pair: Pair) -> int:
    """A mapping saves at most the dearest nodes of each side, as many as the smaller side has."""
    count = min(len(pair.left.codes), len(pair.right.codes))
    costs = pair.weights.delete[pair.left.codes], pair.weights.insert[pair.right.codes]
    return sum(int(np.sort(side)[::-1][:count].sum()) for side in costs)
