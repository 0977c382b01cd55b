"""The pairs within a distance."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ted_dask.engines.joins.block import Block
from ted_dask.engines.joins.scan import scan
from ted_dask.engines.joins.verify import Verifier, largest_distance
from ted_dask.kernels.joins.string_bounds import Candidates
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs

Pairs = tuple[Array, Array, Array]  # left rows, right rows, distances

_PAIRS_AT_ONCE = 10_000


def _gathered(found: Iterator[Candidates]) -> Iterator[Candidates]:
    """The same candidates, in lots that are worth a call to the verifier."""
    waiting: list[Array] = []
    for few in found:
        waiting.append(np.stack(few))  # a copy, as they can be a few rows of a large buffer
        if sum(len(columns.T) for columns in waiting) >= _PAIRS_AT_ONCE:
            yield Candidates(*np.hstack(waiting))
            waiting = []
    if waiting:
        yield Candidates(*np.hstack(waiting))


def within(
    probes: Batch,
    rows: range,
    block: Block,
    ends: Array,
    costs: Costs,
    limit: float,
    counts: Counter[str],
    backward: Sequence[bool] = (False,),
) -> Iterator[tuple[bool, Pairs]]:
    """The pairs within `limit`, where probe `rows[i]` meets the block's rows below `ends[i]`.

    Each pair is tried once for each entry of `backward`, which says whether the probe is the
    right tree rather than the left, and is yielded with that entry.
    """
    limit, floor = largest_distance(costs, limit), block.floor(costs, probes)
    index = block.index(floor.labelled, int(floor.edits(limit))) if floor.cost else None
    if index is None:
        for back in backward:
            for near, far, distances in scan(probes, rows, block.trees, ends, costs, back, counts):
                left, right = (far, near) if back else (near, far)
                kept = distances <= limit
                yield back, (left[kept], right[kept], distances[kept])
        return
    removed: Counter[str] = Counter()
    verified: Counter[str] = Counter()
    for found in _gathered(index.candidates(probes, rows, ends, removed)):
        for back in backward:
            sides = (block.trees, probes) if back else (probes, block.trees)
            pairs = found._replace(left=found.right, right=found.left) if back else found
            limits = np.full(len(pairs.edits), limit, costs.dtype)
            distances = Verifier(*sides, costs, floor, verified).distances(pairs, limits)
            kept = distances <= limit
            yield back, (pairs.left[kept], pairs.right[kept], distances[kept])
    counts.update({stage: count * len(backward) for stage, count in removed.items()})
    counts.update(verified)
