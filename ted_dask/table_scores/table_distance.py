"""The edit distance of two tables under the costs of TEDS.

Forests that are alike have a shortcut: align their nodes in pre-order, as two strings. Every
mapping is such an alignment, so none gains more than the best one. If that keeps ancestors above
their descendants, it is a mapping itself, and so a best one. Long strings are aligned within a band
around the diagonal (Ukkonen, 1985), which the cost found then confirms.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import partial
from itertools import compress, count
from operator import ne
from typing import NamedTuple, TypeVar

import numpy as np
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import cdist

from ted_dask.engines.small.numpy_sweep import best_similarity
from ted_dask.model.arrays import Array
from ted_dask.table_scores.table_trees import Content, TableTree

_GAINS_AT_ONCE = 2**19
_FEW_CELLS = 16
# With this hint, long cells take time by their differences, and not by their lengths' product.
_LIKELY_RENAME = 0.0
_rename = partial(Levenshtein.normalized_distance, score_hint=_LIKELY_RENAME)

Value = TypeVar("Value", bound=Hashable)
# An edit in whole units. Rounding moves a score by less than their inverse.
EDIT = 2**36
_BLOCK_ROWS = 128
_MOST_ENTRIES = 2**23

# For some left and some right nodes, both counted from the end: what each match saves over a delete
# and an insert. Each row has a spare 0 at its end.
Gains = Callable[[range, range], Array]


def distance(left: TableTree, right: TableTree) -> float:
    """Some best mapping pairs the two `table` elements, so they are left out."""
    if (renamed := _distance_if_only_renamed(left, right)) is not None:
        return renamed
    left, right = _unequal_parts(left, right)
    if len(left.sizes) > len(right.sizes):  # few rows, and long
        left, right = right, left
    nodes = len(left.sizes) + len(right.sizes)
    if not left.sizes:
        return nodes
    gains = _GainBlocks(left, right)
    saved = similarity_if_aligned(left.sizes, right.sizes, gains.block)
    if saved is None:
        # Backwards, pre-order is the post-order of the mirror image. There `tbody`, which is the
        # last child and the largest, needs no table of its own.
        saved = best_similarity(left.sizes[::-1], right.sizes[::-1], gains.rows(), 2 * EDIT)
    return (nodes * EDIT - saved) / EDIT


def _distance_if_only_renamed(left: TableTree, right: TableTree) -> float | None:
    """For tables of one structure: the cost of keeping each node in place, if that is the least.

    Any other mapping deletes a node and inserts one, and the rest pay their cheapest renames.
    """
    if left.sizes != right.sizes or left.kinds != right.kinds:
        return None
    changed = list(map(ne, left.contents, right.contents))
    old, new = (list(compress(side.contents, changed)) for side in (left, right))
    if len(old) <= _FEW_CELLS and (in_place := math.fsum(map(_rename, old, new))) <= 2:
        return in_place
    if len(old) * len(changed) > _GAINS_AT_ONCE:
        return None
    others, numbers = _numbered([*new, *right.contents])
    renames = _renames(old, others)
    in_place = math.fsum(map(renames.item, range(len(old)), numbers))
    cheapest = renames.min(axis=1).tolist()
    return in_place if in_place <= 2 + sum(cheapest) - max(cheapest) else None


def _unequal_parts(left: TableTree, right: TableTree) -> tuple[TableTree, TableTree]:
    """Without what some best mapping keeps: equal first trees, last trees, and lone roots."""
    while True:
        old, new = left.trees(), right.trees()
        front = _equal_trees(left, old, right, new)
        back = _equal_trees(left, old[front:][::-1], right, new[front:][::-1])
        old, new = old[front : len(old) - back], new[front : len(new) - back]
        left, right = left.part(*old), right.part(*new)
        if not len(old) == len(new) == 1 or left.label(0) != right.label(0):
            return left, right
        left, right = (side.part(range(1, len(side.sizes))) for side in (left, right))


def _equal_trees(left: TableTree, old: list[range], right: TableTree, new: list[range]) -> int:
    """How many of the first trees in two lists are equal."""
    pairs = enumerate(zip(old, new, strict=False))
    unequal = (at for at, (a, b) in pairs if left.part(a) != right.part(b))
    return next(unequal, min(len(old), len(new)))


class _GainBlocks:
    """What each match saves over a delete and an insert, with both sides backwards."""

    def __init__(self, left: TableTree, right: TableTree) -> None:
        self._old = list(zip(left.kinds, left.contents, strict=True))[::-1]
        self._new = list(zip(right.kinds, right.contents, strict=True))[::-1]
        self._whole: Array | None = None

    def block(self, rows: range, columns: range) -> Array:
        """Each row ends in a spare 0."""
        old_labels, old_numbers = _numbered(self._old[rows.start : rows.stop])
        new_labels, new_numbers = _numbered(self._new[columns.start : columns.stop])
        kinds, contents = zip(*old_labels, *new_labels, strict=True)
        old, new = contents[: len(old_labels)], contents[len(old_labels) :]
        codes = np.array(_numbered(kinds)[1], np.int32)
        renames = _renames(old, new)
        renames[codes[: len(old), None] != codes[len(old) :]] = 1
        renames *= -EDIT
        gains = np.zeros((len(old), len(new) + 1), np.int64)
        np.add(renames, 2 * EDIT + 0.5, out=gains[:, :-1], casting="unsafe")
        gains = gains.take([*new_numbers, len(new)], axis=1).take(old_numbers, axis=0)
        if len(rows) == len(self._old) and len(columns) == len(self._new):
            self._whole = gains
        return gains

    def rows(self) -> Iterator[Array]:
        if self._whole is not None:
            return iter(self._whole)
        rows, columns = range(len(self._old)), range(len(self._new))
        step = _GAINS_AT_ONCE // len(columns) + 1
        return (row for at in rows[::step] for row in self.block(rows[at : at + step], columns))


def _numbered(values: Iterable[Value]) -> tuple[list[Value], list[int]]:
    """The distinct values, and the number of each value among them."""
    numbers: dict[Value, int] = defaultdict(count().__next__)
    numbered = list(map(numbers.__getitem__, values))
    return list(numbers), numbered


def _renames(old: Sequence[Content], new: Sequence[Content]) -> Array:
    scorer = Levenshtein.normalized_distance
    return cdist(old, new, scorer=scorer, dtype=np.float64, score_hint=_LIKELY_RENAME)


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
