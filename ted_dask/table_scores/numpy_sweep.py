"""The recurrence of `kernels.direct.sweep` in NumPy, for callers that cannot wait for a compiler.

With both forests in post-order, and x' and y' the positions just before the subtrees of x and y,

    S(x, y) = max(S(x - 1, y), S(x', y') + match(x, y), S(x, y - 1))

where match(x, y) is the gain of the two nodes plus the similarity of their children. All the tables
of the right forest lie in one long row, so each term is one call. That suits shallow trees.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class _LongRow(NamedTuple):
    """By position. Each table starts with a position for no nodes, whose node is one too many."""

    nodes: Array
    before: Array  # the position before the node's subtree
    floors: Array  # each table's values start above the last one's, so that maxima stay in it
    children: Array  # by node: the position of the forest of its children

    @classmethod
    def of(cls, sizes: Sequence[int], most_gain: int) -> "_LongRow":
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
        floors = (origins * most_gain).repeat(lengths)
        return cls(nodes, positions - spans[nodes], floors, children)


def _tables(sizes: Sequence[int]) -> dict[int, int]:
    """From the first node of each table to where it stops. The whole forest's comes last."""
    tables = {node + 1 - size: node for node, size in enumerate(sizes) if size > 1}
    tables.pop(0, None)
    return tables | {0: len(sizes)}


def best_similarity(
    left: Sequence[int], right: Sequence[int], gains: Iterator[Array], most_gain: int
) -> int:
    """The weight of the best mapping between two forests, given as subtree sizes in post-order.

    `gains` has an int64 row for each left node in turn: by right node, and then a 0.
    """
    nodes, before, floors, children = _LongRow.of(right, most_gain)
    stops, child_floors = _tables(left), floors[children]
    rows: list[Array] = []  # the latest of each open table, the innermost last
    saved: list[list[Array]] = []  # for each open node, S(x', y') in the tables outside its own
    for x, (size, gain) in enumerate(zip(left, gains, strict=True)):
        start = x + 1 - size
        if size == 1:
            earlier = [row.take(before) for row in rows]
            if x in stops:
                earlier.append(floors)
                rows.append(floors)
                saved.append(earlier)
        else:
            gain = gain + (rows[-1].take(children) - child_floors)
            earlier = saved[-1]
            if stops[start] == x:  # the top of its path, whose table is then done
                del rows[-1], saved[-1]
        match = gain.take(nodes)
        for level, row in enumerate(rows):
            matched = earlier[level] + match
            rows[level] = np.maximum.accumulate(np.maximum(row, matched, out=matched), out=matched)
    return int(rows[0][-1] - floors[-1])
