"""A shortcut for forests that are alike: align their nodes in pre-order, as two strings.

Every mapping is such an alignment, so none gains more than the best alignment. If that one keeps
ancestors above their descendants, it is a mapping itself, and so a best one.
"""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from ted_dask.model.arrays import Array


def similarity_if_aligned(left: Sequence[int], right: Sequence[int], gains: Array) -> int | None:
    """The weight of the best mapping, or None if the alignment that was found is no mapping.

    The forests are subtree sizes in pre-order. `gains[i, j]` is for the i-th left node from the end
    and the j-th right one, and has a spare column.
    """
    # best[i, j] is for the last i left nodes and the last j right ones.
    best = np.zeros((len(left) + 1, len(right) + 1), np.int64)
    add, maximum, running_maximum = np.add, np.maximum, np.maximum.accumulate
    above, matched = best[0, 1:], np.empty(len(right), np.int64)
    for gain, diagonal, row in zip(gains[:, :-1], best[:-1, :-1], best[1:, 1:], strict=True):
        add(gain, diagonal, matched)
        above = running_maximum(maximum(matched, above, out=matched), 0, None, row)
    old, new = _matches(left, right, gains, best)
    return int(best[-1, -1]) if _ends(old, left) == _ends(new, right) else None


def _matches(
    left: Sequence[int], right: Sequence[int], gains: Array, best: Array
) -> tuple[list[int], list[int]]:
    """Where alignments tie, a gap starts at an inner node and runs on, so it takes whole rows."""
    old, new = [], []
    value, gain, width = best.ravel().data, gains.ravel().data, len(right) + 1
    x, y, at = 0, 0, best.size - 1
    deleting = inserting = False
    while here := value[at]:
        if (deleting or left[x] > 1) and here == value[at - width]:
            deleting, inserting = True, False
        elif (inserting or right[y] > 1) and here == value[at - 1]:
            deleting, inserting = False, True
        elif here == value[at - width - 1] + gain[at - width - 1]:
            deleting = inserting = False
            old.append(x)
            new.append(y)
        else:
            deleting = here == value[at - width]
            inserting = not deleting
        if not inserting:
            x, at = x + 1, at - width
        if not deleting:
            y, at = y + 1, at - 1
    return old, new


def _ends(nodes: list[int], sizes: Sequence[int]) -> list[int]:
    """For each of some nodes, how many of them come before the end of its subtree."""
    return [
        rank if sizes[node] == 1 else bisect_left(nodes, node + sizes[node], rank)
        for rank, node in enumerate(nodes, 1)
    ]
