"""The recurrence of `direct.kernels.sweep` in NumPy, for callers that cannot wait for a compiler.

With both forests in post-order, and x' and y' the positions just before the subtrees of x and y,

    S(x, y) = max(S(x - 1, y), S(x', y') + match(x, y), S(x, y - 1))

where match(x, y) is the gain of the two nodes plus the similarity of their children. All the tables
of the right forest lie in one long row, so each term is one call.

Nothing here imports Numba.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ted_dask.model.arrays import Array


class _LongRow(NamedTuple):
    """By position. Each table starts with a position for no nodes, whose node is one too many."""

    nodes: Array
    before: Array  # the position before the node's subtree
    children: Array  # by node: the position of the forest of its children

    @classmethod
    def of(cls, sizes: Sequence[int]) -> "_LongRow":
        tables = _tables(sizes)
        lengths = np.array([stop - start + 1 for start, stop in tables.items()])
        origins, count = lengths.cumsum() - lengths, len(sizes)
        positions, starts = np.arange(lengths.sum()), np.array(list(tables))
        nodes = positions + (starts - origins - 1).repeat(lengths)
        nodes[origins] = count
        spans = np.array([*sizes, 0])
        # A node's children are the nodes before it in the table that starts at its first leaf.
        origin_at = np.zeros(count + 2, np.int64)
        origin_at[starts] = origins
        children = np.where(spans > 1, origin_at[np.arange(1, count + 2) - spans] + spans - 1, 0)
        return cls(nodes, positions - spans[nodes], children)


def _tables(sizes: Sequence[int]) -> dict[int, int]:
    """From the first node of each table to where it stops. The whole forest's comes last."""
    tables = {node + 1 - size: node for node, size in enumerate(sizes) if size > 1}
    tables.pop(0, None)
    return tables | {0: len(sizes)}


def _floors(starts_table: Array, most: int) -> tuple[Array, list[slice]]:
    """With each table raised above the one before, one running maximum serves as many as fit int64.

    Returns how far each position is raised, and the runs of positions that share a maximum.
    """
    runs, steps = np.divmod(starts_table.cumsum() - 1, max(2**62 // (most + 1), 1))
    cuts = [0, *(np.flatnonzero(runs[1:] != runs[:-1]) + 1).tolist(), len(runs)]
    return steps * (most + 1), [slice(*ends) for ends in pairwise(cuts)]


def best_similarity(
    left: Sequence[int], right: Sequence[int], gains: Iterator[Array], most_gain: int
) -> int:
    """The weight of the best mapping between two forests, given as subtree sizes in post-order.

    `gains` has an int64 row for each left node in turn: by right node, and then a 0. Each is
    turned into match(x, y) where it lies.
    """
    stops = _tables(left)
    opened = np.bincount(list(stops), minlength=len(left) + 1)
    levels = int((opened - np.bincount(list(stops.values()), minlength=len(opened))).cumsum().max())
    one = _LongRow.of(right)
    length = len(one.nodes)
    # The open tables of the left forest advance together: their rows lie end to end.
    shifts = np.arange(levels)[:, None] * length
    all_nodes, all_before = np.tile(one.nodes, levels), (one.before + shifts).ravel()
    floors, runs = _floors(all_nodes == len(right), most_gain * min(len(left), len(right)))
    floors = floors.reshape(levels, length)
    rows, nodes, before = all_nodes[:0], all_nodes[:0], all_before[:0]
    saved: list[Array] = []  # by open table: S(x', y') for the nodes on its path
    for x, (size, gain) in enumerate(zip(left, gains, strict=True)):
        if size == 1:
            if x in stops:
                rows = np.concatenate([rows, floors[len(saved)]])
                nodes, before = all_nodes[: len(rows)], all_before[: len(rows)]
                saved.append(rows.take(before))
            earlier = rows.take(before)
        else:
            gain += (rows[-length:] - floors[len(saved) - 1]).take(one.children)
            earlier = saved[-1]
            if stops[x + 1 - size] == x:  # the top of its path, whose table is then done
                rows, nodes, before = rows[:-length], nodes[:-length], before[:-length]
                earlier = saved.pop()[:-length]
        matched = gain.take(nodes)
        matched += earlier
        np.maximum(rows, matched, out=matched)
        for run in runs:
            np.maximum.accumulate(matched[run], out=rows[run])
    return int(rows[-1] - floors[0, -1])
