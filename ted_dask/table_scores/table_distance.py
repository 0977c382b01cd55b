"""The edit distance of two tables under the costs of TEDS."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import partial
from itertools import compress, count
from operator import ne
from typing import TypeVar

import numpy as np
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import cdist

from ted_dask.engines.small.numpy_sweep import best_similarity
from ted_dask.model.arrays import Array
from ted_dask.table_scores.string_alignment import EDIT, similarity_if_aligned
from ted_dask.table_scores.table_trees import Content, TableTree

_GAINS_AT_ONCE = 2**19
_FEW_CELLS = 16
# With this hint, long cells take time by their differences, and not by their lengths' product.
_LIKELY_RENAME = 0.0
_rename = partial(Levenshtein.normalized_distance, score_hint=_LIKELY_RENAME)

Value = TypeVar("Value", bound=Hashable)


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
