"""The report's sample of near pairs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ted_dask.export.grouping import Nearness
from ted_dask.model.arrays import Array
from ted_dask.model.tree import Tree
from ted_dask.store.recall import corpus_of

MOST_PAIRS, MOST_NODES = 20, 5_000
# More are drawn, as copies make many of them alike.
_DRAWN = 10 * MOST_PAIRS
# The mappings of all the pairs together, in cells of their tables: some seconds at most.
_MOST_CELLS = 100_000_000


class Example(NamedTuple):
    distance: float
    rows: tuple[int, int]
    trees: tuple[Tree, Tree]


def _lots(left: Array, right: Array) -> Array:
    """A number for each pair that looks random, but does not depend on how the pairs are stored."""
    mixed: Array = (left << 32 | right).astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for factor in 0xBF58476D1CE4E5B9, 0x94D049BB133111EB:  # SplitMix64
        mixed = (mixed ^ mixed >> np.uint64(30)) * np.uint64(factor)
    return mixed >> np.uint64(1)


def _drawn(near: Nearness) -> Iterator[tuple[int, int, float]]:
    """At random, but pairs at distance 0 last, as they have nothing to show."""
    view, kind = near.view, near.view.result.settings.distance_type
    held = [np.zeros(0, dtype) for dtype in (np.uint64, np.int64, np.int64, kind)]
    for left, right, distance in near.pairs():
        lots = _lots(left, right) | (distance == 0).astype(np.uint64) << np.uint64(63)
        at = np.flatnonzero(lots < held[0][-1]) if len(held[0]) == _DRAWN else np.arange(len(lots))
        at = at[np.maximum(view.left.sizes[left[at]], view.right.sizes[right[at]]) <= MOST_NODES]
        fresh = (column[at] for column in (lots, left, right, distance))
        held = list(map(np.concatenate, zip(held, fresh, strict=True)))
        order = np.argsort(held[0])[:_DRAWN]
        held = [column[order] for column in held]
    return zip(*(column.tolist() for column in held[1:]), strict=True)


def examples_of(near: Nearness) -> list[Example]:
    """Nearest first, and no two with the same trees."""
    drawn, result = list(_drawn(near)), near.view.result
    if not drawn:
        return []
    lefts, rights = (
        corpus_of(result, bool(side)).read(np.array([pair[side] for pair in drawn]))
        for side in (0, 1)
    )
    examples: dict[frozenset[Tree], Example] = {}
    cells = 0
    for at, (left, right, distance) in enumerate(drawn):
        trees = lefts[at], rights[at]
        if len(examples) == MOST_PAIRS or cells > _MOST_CELLS or (drawn[0][2] and not distance):
            break
        if frozenset(trees) not in examples:
            examples[frozenset(trees)] = Example(distance, (left, right), trees)
            cells += len(trees[0]) * len(trees[1])
    return sorted(examples.values(), key=lambda example: example[:2])
