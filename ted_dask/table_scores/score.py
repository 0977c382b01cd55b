"""TEDS as PubTabNet defines it: 1 - distance / elements."""

from collections.abc import Hashable, Iterable, Iterator

import numpy as np
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import cdist

from ted_dask.engines.small.numpy_sweep import best_similarity
from ted_dask.model.arrays import Array
from ted_dask.model.errors import InputError
from ted_dask.table_scores.table_trees import Content, TableTree, count_elements, first_table

# An edit in whole units. Rounding moves a score by less than their inverse.
_EDIT = 2**36
_GAINS_AT_ONCE = 2**19


def teds(
    predicted: str | None,
    true: str,
    structure_only: bool = False,
    ignore_nodes: Iterable[str] | None = (),
    *,
    th_as_td: bool = False,
) -> float:
    """The tree-edit-distance similarity of two HTML tables, as PubTabNet's scorer gives it.

    Args:
        predicted, true: HTML, of which the first table counts.
        structure_only: Leave out the content of cells.
        ignore_nodes: Tags to remove, such as ["b", "tbody"]. What they hold stays.
        th_as_td: Read each `th` as a `td`. Otherwise its text and its spans are ignored.

    Returns:
        1 for equal tables, and 0 if either text has none. Very different tables can score below 0.

    >>> td.teds("<table><tr><td>tree</td></tr></table>", "<table><tr><td>trek</td></tr></table>")
    0.875
    """
    for name, html in (("predicted", predicted), ("true", true)):
        if not isinstance(html, str | bytes | None):
            raise InputError(f"{name} must be HTML text, not {type(html).__name__}")
    ignored = [ignore_nodes] if isinstance(ignore_nodes, str) else list(ignore_nodes or ())
    left, right = (first_table(html or "", ignored, th_as_td) for html in (predicted, true))
    if left is None or right is None:
        return 0.0
    distance = _distance(TableTree.of(left, structure_only), TableTree.of(right, structure_only))
    return 1 - distance / max(count_elements(left), count_elements(right), 1)


def _distance(left: TableTree, right: TableTree) -> float:
    """Some best mapping pairs the two `table` elements, so they are left out."""
    left, right = sorted(_trimmed(left, right), key=lambda t: len(t.sizes))  # few rows, and long
    nodes = len(left.sizes) + len(right.sizes)
    if not left.sizes:
        return nodes
    # Backwards, pre-order is the post-order of the mirror image. There `tbody`, which is the last
    # child and the largest, needs no table of its own.
    sizes = left.sizes[::-1], right.sizes[::-1]
    return (nodes * _EDIT - best_similarity(*sizes, _gains(left, right), 2 * _EDIT)) / _EDIT


def _trimmed(left: TableTree, right: TableTree) -> tuple[TableTree, TableTree]:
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
    """What each match saves over a delete and an insert, with both sides backwards."""
    numbers: dict[Hashable, int] = {}
    old_kinds, new_kinds = (
        np.array([numbers.setdefault(kind, len(numbers)) for kind in kinds[::-1]])
        for kinds in (left.kinds, right.kinds)
    )
    distinct: dict[Content, int] = {}
    columns = np.array([distinct.setdefault(text, len(distinct)) for text in right.contents[::-1]])
    old, new, step = left.contents[::-1], list(distinct), _GAINS_AT_ONCE // len(columns) + 1
    for start in range(0, len(old), step):
        some = slice(start, start + step)
        renames = cdist(old[some], new, scorer=Levenshtein.normalized_distance, dtype=np.float64)
        renames = renames.take(columns, axis=1)
        renames[old_kinds[some, None] != new_kinds] = 1
        renames *= -_EDIT
        gains = np.zeros((len(renames), len(columns) + 1), np.int64)
        np.add(renames, 2 * _EDIT + 0.5, out=gains[:, :-1], casting="unsafe")
        yield from gains
