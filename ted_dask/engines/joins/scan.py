"""Every pair, for costs under which no bound holds."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ted_dask.engines.joins import stages
from ted_dask.engines.solving import cross
from ted_dask.model.arrays import Array, runs
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs

_TILE_NODES = 20_000
_TILE_TREES = 1000


def _tiles(trees: Batch, rows: range) -> list[Array]:
    weights = np.maximum(trees.node_counts[rows.start : rows.stop], _TILE_NODES // _TILE_TREES)
    return [np.arange(r.start, r.stop) + rows.start for r in runs((weights, _TILE_NODES))]


def scan(
    probes: Batch,
    rows: range,
    others: Batch,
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
            tile = cross(far, near, costs).T if backward else cross(near, far, costs)
            i, j = np.nonzero(other_rows < met[:, None])
            counts[stages.SCANNED] += len(i)
            yield probe_rows[i], other_rows[j], tile[i, j]
