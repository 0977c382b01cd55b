"""A shortcut for forests that are alike: align their nodes in pre-order, as two strings.

Every mapping is such an alignment, so none gains more than the best alignment. If that one keeps
ancestors above their descendants, it is a mapping itself, and so a best one. Long strings are
aligned within a band around the diagonal (Ukkonen, 1985), which the cost found then confirms.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ted_dask.model.arrays import Array

# An edit in whole units. Rounding moves a score by less than their inverse.
EDIT = 2**36
_BLOCK_ROWS = 128
_MOST_ENTRIES = 2**23

# For some left and some right nodes, both counted from the end: what each match saves over a delete
# and an insert. Each row has a spare 0 at its end.
Gains = Callable[[range, range], Array]


class _BandBlock(NamedTuple):
    rows: range
    columns: range
    gains: Array
    best: Array  # [i, j] is for the last rows.start + i left nodes and columns.start + j right ones


def similarity_if_aligned(left: Sequence[int], right: Sequence[int], gains: Gains) -> int | None:
    """The weight of the best mapping, or None if no alignment was found to be one.

    The forests are subtree sizes in pre-order, and `left` is not the longer.
    """
    excess, reach = len(right) - len(left), len(left) // 16
    while len(left) * min(len(right), excess + 2 * reach + _BLOCK_ROWS) <= _MOST_ENTRIES:
        blocks = _aligned(len(left), len(right), reach, gains)
        old, new = _matches(left, right, blocks)
        if _ends(old, left) != _ends(new, right):
            break
        saved = int(blocks[-1].best[-1, -1])
        # An alignment that leaves the band skips more than `reach` nodes of the shorter side.
        most_skipped = len(left) - saved // (2 * EDIT) - 1
        if most_skipped <= reach or len(blocks) == 1:
            return saved
        reach = most_skipped
    return None


def _aligned(height: int, width: int, reach: int, gains: Gains) -> list[_BandBlock]:
    add, maximum, running_maximum = np.add, np.maximum, np.maximum.accumulate
    blocks: list[_BandBlock] = []
    count = max(height // _BLOCK_ROWS, 1)
    for number in range(count):
        rows = range(height * number // count, height * (number + 1) // count)
        columns = range(max(rows.start - reach, 0), min(width - height + rows.stop + reach, width))
        best = np.zeros((len(rows) + 1, len(columns) + 1), np.int64)
        if blocks:
            known = blocks[-1].best[-1, columns.start - blocks[-1].columns.start :]
            best[:, 0], best[0, : len(known)], best[0, len(known) :] = known[0], known, known[-1]
        blocks.append(block := _BandBlock(rows, columns, gains(rows, columns), best))
        above, matched = best[0, 1:], np.empty(len(columns), np.int64)
        for gain, diagonal, row in zip(
            block.gains[:, :-1], best[:-1, :-1], best[1:, 1:], strict=True
        ):
            add(gain, diagonal, matched)
            above = running_maximum(maximum(matched, above, out=matched), 0, None, row)
    return blocks


def _matches(
    left: Sequence[int], right: Sequence[int], blocks: list[_BandBlock]
) -> tuple[list[int], list[int]]:
    """Where alignments tie, a gap starts at an inner node and runs on, so it takes whole rows."""
    old, new, y = [], [], 0
    deleting = inserting = False
    for rows, columns, gains, best in reversed(blocks):
        value, gain, width = best.ravel().data, gains.ravel().data, len(columns) + 1
        x, y = len(left) - rows.stop, max(y, len(right) - columns.stop)
        last_x, last_y = len(left) - rows.start, len(right) - columns.start
        at = len(rows) * width + last_y - y
        while x < last_x and y < last_y:
            here = value[at]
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
