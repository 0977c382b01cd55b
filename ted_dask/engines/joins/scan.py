"""Every pair, for costs under which no bound holds."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ted_dask.engines import direct, planner
from ted_dask.engines.joins import stages
from ted_dask.engines.joins.pool import Pool, runs
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs
from ted_dask.model.pair import Pair
from ted_dask.model.weights import Weights

_TILE_NODES = 20_000
_TILE_TREES = 1000


def _tiles(pool: Pool, rows: range) -> list[Array]:
    weights = np.maximum(pool.node_counts[rows.start : rows.stop], _TILE_NODES // _TILE_TREES)
    return [np.arange(run.start, run.stop) + rows.start for run in runs(weights, _TILE_NODES)]


def _cross(left: Batch, right: Batch, costs: Costs) -> Array:
    if len(left) > 1 or len(right) > 1:
        return direct.cross(left, right, costs)
    pair = Pair(left.forest(0), right.forest(0), Weights.of(costs, left, right))
    return np.array([[planner.distance(pair)]], costs.dtype)


def scan(
    probes: Pool,
    rows: range,
    others: Pool,
    ends: Array,
    costs: Costs,
    backward: bool,
    counts: Counter[str],
) -> Iterator[tuple[Array, Array, Array]]:
    """(probe rows, other rows, distances), where probe `rows[i]` meets the rows below `ends[i]`.

    Distances are from the probe, or to it if `backward`.
    """
    for probe_rows in _tiles(probes, rows):
        near, met = probes.take(probe_rows), ends[probe_rows - rows.start]
        for other_rows in _tiles(others, range(met.max())):
            far = others.take(other_rows)
            tile = _cross(far, near, costs).T if backward else _cross(near, far, costs)
            i, j = np.nonzero(other_rows < met[:, None])
            counts[stages.SCANNED] += len(i)
            yield probe_rows[i], other_rows[j], tile[i, j]
