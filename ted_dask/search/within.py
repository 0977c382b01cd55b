"""The pairs within a distance."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ted_dask.model.arrays import Array
from ted_dask.model.batch import Candidates
from ted_dask.model.costs import Costs
from ted_dask.search.block import Block
from ted_dask.search.by_size import BySize
from ted_dask.search.indexes.key_index import KeyIndex
from ted_dask.search.query import Near, Query
from ted_dask.search.verify import Verifier

_PAIRS_AT_ONCE = 100_000


def within(
    query: Query,
    block: Block,
    costs: Costs,
    route: str,
    counts: Counter[str],
    backward: Sequence[bool] = (False,),
) -> Iterator[Near]:
    """The pairs that the query meets in the block and that are within its limits.

    `route` may name a key index; any other search goes by size. Each pair is tried once for each
    entry of `backward`, which says whether the probe is the right tree rather than the left.
    """
    floor, removed = block.floor(costs, query.trees), Counter[str]()
    edits = int(floor.edits(query.limits.max())) if floor.cost else None
    if edits is not None and (index := block.key_index(route, floor.labelled, edits)):
        found = _by_key(query, index, removed)
    else:
        search, indexed = BySize(query, block, costs, floor), [np.zeros(0, np.int64)]
        for alike in search.batches():
            if alike.takes_index(route):
                indexed.append(alike.probes)
                continue
            for is_backward in backward:
                yield from search.tiles(alike, is_backward, counts)
        probes = np.concatenate(indexed)
        found = search.candidates(probes, removed) if len(probes) else iter(())

    ways = {False: (query.trees, block.trees), True: (block.trees, query.trees)}
    verifiers = {way: Verifier(*ways[way], costs, floor, counts) for way in backward}
    for probes, others, least in gathered(found, _PAIRS_AT_ONCE):
        for is_backward, verifier in verifiers.items():
            rows, limits = probes + query.rows.start, query.limits[probes]
            left, right = (others, rows) if is_backward else (rows, others)
            distances = verifier.distances(Candidates(left, right, least), limits)
            kept = distances <= limits
            yield Near(probes[kept], others[kept], distances[kept], is_backward)
    counts.update({stage: count * len(backward) for stage, count in removed.items()})


def _by_key(query: Query, index: KeyIndex, counts: Counter[str]) -> Iterator[Candidates]:
    """A key index meets rows in their order, so a meeting order, if any, must ascend."""
    ends = query.ends.clip(0, len(index.trees))
    if query.meeting_order is not None:
        assert (np.diff(query.meeting_order) >= 0).all()
        ends = np.searchsorted(query.meeting_order, query.ends)
    for found in index.candidates(query.trees, query.rows, ends, counts):
        found = found._replace(left=found.left - query.rows.start)
        yield found.take(found.right != query.own[found.left])


def gathered(found: Iterator[Candidates], count: int) -> Iterator[Candidates]:
    """The same candidates, in batches of `count` or more, each worth a call to the verifier."""
    waiting: list[Array] = []
    for few in found:
        waiting.append(np.stack(few))  # a copy, as they can be a few rows of a large buffer
        if sum(len(columns.T) for columns in waiting) >= count:
            yield Candidates(*np.hstack(waiting))
            waiting = []
    if waiting:
        yield Candidates(*np.hstack(waiting))
