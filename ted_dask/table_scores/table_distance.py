"""The edit distance of two tables under the costs of TEDS."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import chain, compress, count
from operator import ne
from typing import Any

import numpy as np
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import cdist

from ted_dask.engines.small.numpy_sweep import best_similarity
from ted_dask.model.arrays import Array
from ted_dask.table_scores.alignment import similarity_if_aligned
from ted_dask.table_scores.table_trees import Content, TableTree

# An edit in whole units. Rounding moves a score by less than their inverse.
_EDIT = 2**36
_GAINS_AT_ONCE = 2**21
_LONG_CELL = 10_000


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
    blocks = _gains(left, right)
    first = next(blocks)
    is_whole = len(first) == len(left.sizes)
    saved = similarity_if_aligned(left.sizes, right.sizes, first) if is_whole else None
    if saved is None:
        # Backwards, pre-order is the post-order of the mirror image. There `tbody`, which is the
        # last child and the largest, needs no table of its own.
        rows = chain(first, chain.from_iterable(blocks))
        saved = best_similarity(left.sizes[::-1], right.sizes[::-1], rows, 2 * _EDIT)
    return (nodes * _EDIT - saved) / _EDIT


def _distance_if_only_renamed(left: TableTree, right: TableTree) -> float | None:
    """For tables of one structure: the cost of keeping each node in place, if that is the least."""
    if left.sizes != right.sizes or left.kinds != right.kinds:
        return None
    changed = list(compress(count(), map(ne, left.contents, right.contents)))
    if not changed:
        return 0
    if len(changed) * len(right.sizes) > _GAINS_AT_ONCE:
        return None
    renames = _renames([left.contents[node] for node in changed], right.contents)
    in_place = math.fsum(renames[range(len(changed)), changed].tolist())
    # Any other mapping deletes a node and inserts one, and the rest pay their cheapest renames.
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


def _gains(left: TableTree, right: TableTree) -> Iterator[Array]:
    """What each match saves over a delete and an insert, with both sides backwards.

    The rows come in blocks, and each ends in a 0.
    """
    (new_kinds, new), columns = _distinct(right.kinds[::-1], right.contents[::-1])
    numbers = dict(zip(new_kinds, count()))
    new_numbers = np.array([numbers[kind] for kind in new_kinds])
    columns.append(len(new))
    kinds, contents, step = (
        left.kinds[::-1],
        left.contents[::-1],
        _GAINS_AT_ONCE // len(columns) + 1,
    )
    for start in range(0, len(kinds), step):
        (old_kinds, old), rows = _distinct(kinds[start:][:step], contents[start:][:step])
        renames = _renames(old, new)
        renames[np.array([numbers.get(kind, -1) for kind in old_kinds])[:, None] != new_numbers] = 1
        renames *= -_EDIT
        gains = np.zeros((len(old), len(new) + 1), np.int64)
        np.add(renames, 2 * _EDIT + 0.5, out=gains[:, :-1], casting="unsafe")
        yield gains.take(columns, axis=1).take(rows, axis=0)


def _distinct(
    kinds: list[Hashable], contents: list[Content]
) -> tuple[Iterator[tuple[Any, ...]], list[int]]:
    """The kinds and the contents of the distinct labels, and each node's number among them."""
    numbers: dict[tuple[Hashable, Content], int] = defaultdict(count().__next__)
    nodes = list(map(numbers.__getitem__, zip(kinds, contents, strict=True)))
    return zip(*numbers, strict=True), nodes


def _renames(old: Sequence[Content], new: Sequence[Content]) -> Array:
    rename = Levenshtein.normalized_distance
    if max(map(len, old)) < _LONG_CELL or max(map(len, new)) < _LONG_CELL:
        return cdist(old, new, scorer=rename, dtype=np.float64)
    # With a hint, two long cells take time by their differences, and not by their lengths' product.
    return cdist(old, new, scorer=rename, dtype=np.float64, score_hint=0.0)
