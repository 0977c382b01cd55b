"""An optimal edit mapping, traced through what any engine leaves."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ted_dask.engines.banded.widening import Solution
from ted_dask.engines.direct.launch import writable
from ted_dask.engines.interrupts import interruptibly
from ted_dask.engines.plan import one_pair, rates
from ted_dask.engines.solving import Answer, small_answer, solve
from ted_dask.model.arrays import Array, for_kernel
from ted_dask.model.batch import Packed
from ted_dask.model.pair import Output, Pair

# Smaller tables are widened to int64, so that one compiled kernel serves them all.
_WIDENED_CELLS = 2**22


class Mapping(NamedTuple):
    """A cheapest way to edit one tree into another. Nodes are pre-order positions, in order."""

    distance: float
    pairs: list[tuple[int, int]]  # each matched node of the first tree, and its node in the second
    renamed: list[tuple[int, int]]  # those of the pairs whose labels differ
    deleted: list[int]  # the other nodes of the first tree
    inserted: list[int]  # the other nodes of the second tree


def optimal_mapping(pair: Pair, route: str = "auto") -> Mapping:
    """On this thread."""
    wanted = pair, route, Output.MAPPING
    return mapping_in(pair, small_answer(*wanted) or solve(one_pair.choose(*wanted)))


def mapping_in(pair: Pair, answer: Answer) -> Mapping:
    """From the answer for `Output.MAPPING`, whichever engine gave it."""
    if answer.band is not None:
        return traced(pair, answer.band)
    partners = np.full(pair.shape[0], -1)
    if answer.matched is not None:
        partners[answer.matched[0]] = answer.matched[1]
    else:
        from ted_dask.engines.kernels.table_trace import trace_table

        assert answer.table is not None
        table = for_kernel(answer.table, np.int64 if answer.table.size <= _WIDENED_CELLS else None)
        sides = Packed.of(pair.left), Packed.of(pair.right)
        work = partial(trace_table, *sides, writable(pair.weights), table, partners)
        interruptibly(work, table.size * rates.TRACED_ENTRY)
    assert answer.distance is not None
    return _mapping(pair, answer.distance, partners)


def traced(pair: Pair, solution: Solution) -> Mapping:
    from ted_dask.engines.banded.kernels.corridor import trace

    plan, n, m, deletions, cells = solution.corridor
    work = partial(trace, plan, n, m, deletions, solution.match, np.empty(cells, np.int64))
    partners = interruptibly(work, cells * rates.STORED_CELL)
    return _mapping(pair, pair.weights.to_distance(solution.distance), partners)


def _mapping(pair: Pair, distance: float, partners: Array) -> Mapping:
    """`partners` has each left node's right node, or -1."""
    left = np.flatnonzero(partners >= 0)
    pairs = np.column_stack([left, partners[left]])
    differ = pair.weights.twin[pair.left.codes[left]] != pair.right.codes[partners[left]]
    is_inserted = np.bincount(partners[left], minlength=pair.shape[1]) == 0
    return Mapping(
        distance=distance,
        pairs=[(i, j) for i, j in pairs.tolist()],
        renamed=[(i, j) for i, j in pairs[differ].tolist()],
        deleted=np.flatnonzero(partners < 0).tolist(),
        inserted=np.flatnonzero(is_inserted).tolist(),
    )
