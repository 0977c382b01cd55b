"""An optimal edit mapping, traced through the table that any engine leaves."""

from typing import NamedTuple

import numpy as np

from ted_dask.engines import planner
from ted_dask.engines.banded.bounds import Bands
from ted_dask.engines.banded.widening import Corridor, Solution
from ted_dask.engines.executors import THIS_THREAD, Executor
from ted_dask.engines.small.small_pairs import solve_if_small
from ted_dask.engines.solving import solve
from ted_dask.model.arrays import Array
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


def optimal_mapping(pair: Pair, engine: str = "auto", executor: Executor = THIS_THREAD) -> Mapping:
    if small := solve_if_small(pair, engine, Output.MAPPING, executor):
        return Mapping(*small.mapping())
    _, band, table = solve(planner.choose(pair, engine, Output.MAPPING), executor)
    return traced(pair, band or _solution_of(pair, np.asarray(table)))


def _solution_of(pair: Pair, similarities: Array) -> Solution:
    """A solution from the similarities of all subtrees of two trees."""
    from ted_dask.kernels.banded.corridor import BASE

    distance = pair.total - int(similarities[0, 0])
    corridor = Corridor.of(pair, Bands(pair).for_bound(distance))
    corridor.plan[BASE, : corridor.n] = np.arange(corridor.n) * corridor.m
    dtype = np.int64 if similarities.size <= _WIDENED_CELLS else similarities.dtype
    match = np.ascontiguousarray(similarities, dtype).ravel()
    return Solution(distance, corridor._replace(cells=len(match) + 1), match)


def traced(pair: Pair, solution: Solution) -> Mapping:
    from ted_dask.kernels.banded.corridor import trace

    plan, n, m, deletions, cells = solution.corridor
    partner = trace(plan, n, m, deletions, solution.match, np.empty(cells, solution.match.dtype))
    left = np.flatnonzero(partner >= 0)
    pairs = np.column_stack([left, partner[left]])
    differ = pair.weights.twin[pair.left.codes[left]] != pair.right.codes[partner[left]]
    return Mapping(
        distance=pair.weights.to_distance(solution.distance),
        pairs=[(i, j) for i, j in pairs.tolist()],
        renamed=[(i, j) for i, j in pairs[differ].tolist()],
        deleted=np.flatnonzero(partner < 0).tolist(),
        inserted=np.flatnonzero(np.bincount(partner[left], minlength=m) == 0).tolist(),
    )
