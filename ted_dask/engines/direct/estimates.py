"""Time and memory, from shapes alone. They ignore the CPU, so every machine makes the same plan."""

import numpy as np

from ted_dask.engines.direct.forests import Layout, lane_type
from ted_dask.engines.direct.launch import MAX_WHOLE_LENGTH, Side
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs
from ted_dask.model.tree import Forest
from ted_dask.model.weights import Weights

# Measured on one AVX-512 core, for each byte of a lane.
_CELL_SECONDS = 1.2e-10  # a cell of a Zhang-Shasha table
_ENTRY_SECONDS = 1.0e-9  # an entry of the n x m table, where there is one
_CALL_SECONDS = 3e-4
_UNCACHED_SLOWDOWN = 1.5  # of rows too long for the first-level cache


def work(batch: Batch) -> Array:
    """A figure for each tree: a pair takes about `work[i] * work[j]` seconds at unit cost."""
    if not len(batch):
        return np.zeros(0)
    lengths = Side.of(batch).lengths().mean(axis=1)
    slowdown = np.select([lengths > MAX_WHOLE_LENGTH, batch.node_counts > 127], [3, 2], 1)
    figures: Array = (lengths + 4) * np.sqrt(_CELL_SECONDS * slowdown)
    return figures


def seconds(
    left: Forest,
    right: Forest,
    weights: Weights,
    rows: Array | None = None,
    columns: Array | None = None,
) -> float:
    """About how long `similarity` takes on one core or, given its masks, `fill`."""
    if not len(left.sizes) or not len(right.sizes):
        return 0.0
    lengths = Side.of(left, rows).lengths()[0], Side.of(right, columns).lengths()[0]
    by_byte = _CELL_SECONDS * (lengths[0].astype(float) * lengths[1]).min()
    if rows is not None:
        by_byte += _ENTRY_SECONDS * len(left.sizes) * len(right.sizes)
    elif np.min(lengths) > MAX_WHOLE_LENGTH:
        by_byte *= _UNCACHED_SLOWDOWN
    return _CALL_SECONDS + float(by_byte) * lane_type(left, right, weights).itemsize


def pair_memory(left: Forest, right: Forest, weights: Weights) -> int:
    """About the bytes that `similarity` needs for two non-empty forests."""
    return Layout.of(left, right, weights).memory


def memory(left_nodes: int, right_nodes: int, costs: Costs) -> int:
    """About the most bytes that a pair of these sizes needs, whatever its shapes."""
    lane_bytes = 8
    if costs.whole:
        most = (costs.values["delete"][-1] + costs.values["insert"][-1]) * min(
            left_nodes, right_nodes
        )
        lane_bytes = 2 if most < 2**16 else 4 if most < 2**31 else 8
    rename_bytes = 24 if callable(costs.rename) else 0
    return int(left_nodes) * int(right_nodes) * (2 * lane_bytes + rename_bytes)
