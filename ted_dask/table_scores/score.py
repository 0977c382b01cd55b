"""TEDS as PubTabNet defines it: 1 - distance / elements."""

from collections.abc import Hashable, Iterable, Iterator

import numpy as np
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import cdist

from ted_dask.model.errors import InputError
from ted_dask.table_scores.numpy_sweep import Array, best_similarity
from ted_dask.table_scores.table_trees import Content, TableTree, table_tree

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
    left, right = (
        table_tree(html, structure_only, ignored, th_as_td) if html else None
        for html in (predicted, true)
    )
    if left is None or right is None:
        return 0.0
    return 1 - _distance(left, right) / max(left.elements, right.elements, 1)


def _distance(left: TableTree, right: TableTree) -> float:
    """Some best mapping pairs the two `table` elements, so they are left out."""
    left, right = sorted((left, right), key=lambda tree: len(tree.sizes))  # few rows, and long
    nodes = len(left.sizes) + len(right.sizes)
    if not left.sizes:
        return nodes
    if left[:3] == right[:3]:
        return 0
    # Backwards, pre-order is the post-order of the mirror image. There `tbody`, which is the last
    # child and the largest, needs no table of its own.
    sizes = left.sizes[::-1], right.sizes[::-1]
    return (nodes * _EDIT - best_similarity(*sizes, _gains(left, right), 2 * _EDIT)) / _EDIT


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
