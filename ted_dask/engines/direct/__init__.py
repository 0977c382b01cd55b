"""The direct engine: Zhang and Shasha's algorithm."""

from typing import Any

import numpy as np

from ted_dask.kernels.jit import kernel
from ted_dask.kernels.prices import eta
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs
from ted_dask.model.pair import Pair
from ted_dask.model.tree import Forest
from ted_dask.model.weights import Weights


@kernel
def _fill(left: Any, right: Any, weights: Any, table: Array, rows: Array, columns: Array) -> int:
    n, m = len(left.sizes), len(right.sizes)
    forests = np.zeros((n + 1, m + 1), np.int64)
    row_ends, column_ends = np.zeros(n + 1, np.bool_), np.zeros(m + 1, np.bool_)
    row_first, column_first = np.full(n + 1, n), np.full(m + 1, m)
    for v in range(n - 1, -1, -1):
        row_ends[v + left.sizes[v]] |= rows[v]
        row_first[v + left.sizes[v]] = v
    for w in range(m - 1, -1, -1):
        column_ends[w + right.sizes[w]] |= columns[w]
        column_first[w + right.sizes[w]] = w
    row_first[n], column_first[m] = 0, 0
    for i in range(n - 1, -1, -1):
        end = i + left.sizes[i] if i else n
        if row_first[end] != i or not (row_ends[end] or i == 0):
            continue
        for j in range(m - 1, -1, -1):
            stop = j + right.sizes[j] if j else m
            if column_first[stop] != j or not (column_ends[stop] or j == 0):
                continue
            forests[end, j : stop + 1] = 0
            for v in range(end - 1, i - 1, -1):
                forests[v, stop] = 0
                for w in range(stop - 1, j - 1, -1):
                    best = max(forests[v + 1, w], forests[v, w + 1])
                    after_v, after_w = v + left.sizes[v], w + right.sizes[w]
                    if after_v == end and after_w == stop:
                        gain = eta(weights, left.codes[v], right.codes[w])
                        table[v, w] = best = max(best, gain + forests[v + 1, w + 1])
                    forests[v, w] = max(best, table[v, w] + forests[after_v, after_w])
    return forests[0, 0]  # type: ignore[no-any-return]


def fill(
    left: Forest, right: Forest, weights: Weights, table: Array, rows: Array, columns: Array
) -> None:
    """Complete the pre-order `table` of subtree similarities at the masks `rows` x `columns`."""
    _fill(left, right, weights, table, rows, columns)


def _solve(left: Forest, right: Forest, weights: Weights) -> tuple[int, Array]:
    n, m = len(left.sizes), len(right.sizes)
    table = np.zeros((n, m), np.int64)
    return _fill(left, right, weights, table, np.ones(n, bool), np.ones(m, bool)), table


def subtree_similarities(left: Forest, right: Forest, weights: Weights) -> Array:
    return _solve(left, right, weights)[1]


def similarity(left: Forest, right: Forest, weights: Weights) -> int:
    return _solve(left, right, weights)[0]


def cross(left: Batch, right: Batch, costs: Costs) -> Array:
    """The matrix of distances from each left tree to each right tree."""
    weights = Weights.of(costs, left, right)
    distances = np.zeros((len(left), len(right)), costs.dtype)
    for i, j in np.ndindex(distances.shape):
        pair = Pair(left.forest(i), right.forest(j), weights)
        distances[i, j] = pair.distance(similarity(*pair))
    return distances


def within(batch: Batch, costs: Costs) -> Array:
    """The square matrix of distances; symmetric costs halve the work."""
    return cross(batch, batch, costs)


def paired(left: Batch, right: Batch, costs: Costs) -> Array:
    """The distance from each left tree to the right tree in the same row."""
    rows = range(len(left))
    return np.array(
        [cross(left.take([i]), right.take([i]), costs)[0, 0] for i in rows], costs.dtype
    )


def _path_cells(sizes: Array) -> tuple[Array, Array]:
    """Each node's share of the table rows, when paths lead left and when they lead right."""
    inner = np.where(sizes > 1, sizes, 0)
    is_first_child = np.append(False, sizes[:-1] > 1)
    ends = np.arange(len(sizes)) + sizes
    topmost = np.zeros(len(sizes), bool)
    topmost[np.unique(ends, return_index=True)[1]] = True
    return np.where(is_first_child, 0, inner), np.where(topmost, inner, 0)


def work(batch: Batch) -> Array:
    """A figure for each tree: a pair takes about `work[i] * work[j]` seconds on one core."""
    cells = _path_cells(batch.sizes)[0] + 1
    return np.add.reduceat(cells, batch.offsets[:-1]) * 8e-6 if len(batch) else np.zeros(0)


def seconds(left: Forest, right: Forest, weights: Weights) -> float:
    """About how long `similarity` takes on one core."""
    sides = zip(_path_cells(left.sizes), _path_cells(right.sizes), strict=True)
    return 1e-4 + 1.5e-10 * min(float(a.sum()) * float(b.sum()) for a, b in sides)


def memory(left_nodes: int, right_nodes: int, costs: Costs) -> int:
    """About the most bytes that a pair of these sizes needs."""
    return left_nodes * right_nodes * 8
