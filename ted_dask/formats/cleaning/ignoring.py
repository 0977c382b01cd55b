"""Leaves named nodes out of trees, with all that is under them.

A node's name is its label. In JSON only keys have one, and in markup text and values have none.
"""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from ted_dask.model.arrays import (
    Array,
    arrow_numbers,
    arrow_strings,
    numpy_flags,
    offsets_of,
)
from ted_dask.model.batch import Batch


def has_label(trees: Batch, *labels: str) -> Array:
    is_named: Array = numpy_flags(pc.is_in(trees.vocabulary, arrow_strings(labels)))[trees.codes]
    return is_named


def is_in_json(trees: Batch) -> Array:
    """For each node, whether its tree is that of an object or an array."""
    roots = trees.vocabulary.take(arrow_numbers(trees.codes[trees.offsets[:-1]]))
    return np.repeat(numpy_flags(pc.is_in(roots, arrow_strings(("{}", "[]")))), trees.node_counts)


def _spanning(trees: Batch, nodes: Array) -> Array:
    """For each node, how many of `nodes` are it or lie above it."""
    steps = -np.bincount(nodes + trees.sizes[nodes], minlength=len(trees.sizes) + 1)[:-1]
    steps[nodes] += 1
    return steps.cumsum()


def without(trees: Batch, paths: dict[str, str], is_text: Array) -> tuple[Batch, set[str]]:
    """The trees less what the paths lead to, and the keys of those that led to anything."""
    names = _Names(trees, is_text)
    found = {key: names.at_path(path.replace("\\,", ",")) for key, path in paths.items()}
    if not (matched := {key for key, nodes in found.items() if len(nodes)}):
        return trees, matched
    is_kept = _spanning(trees, np.unique(np.concatenate(list(found.values())))) == 0
    before, kept = offsets_of(is_kept), np.flatnonzero(is_kept)
    sizes = before[kept + trees.sizes[kept]] - np.arange(len(kept))
    codes = trees.codes[kept]
    is_used = np.zeros(len(trees.vocabulary), bool)
    is_used[codes] = True
    return replace(
        trees,
        offsets=before[trees.offsets],
        sizes=sizes.astype(np.int32),
        codes=(is_used.cumsum(dtype=np.int32) - np.int32(1))[codes],
        vocabulary=trees.vocabulary.take(arrow_numbers(np.flatnonzero(is_used))),
    ), matched


class _Names:
    def __init__(self, trees: Batch, is_text: Array) -> None:
        self._trees, self._roots, self._is_json = trees, trees.offsets[:-1], is_in_json(trees)
        self._is_label = ~(is_text | self._is_json)
        self._levels: Array | None = None

    def at_path(self, path: str) -> Array:
        """`a/b` is a b directly under an a, and `/b` one under the root. Never a root itself."""
        nodes = self._named(path)  # a name may hold a slash
        first, *steps = path.split("/")
        if steps and all(steps):
            reached = self._named(first) if first else self._roots
            for step in steps:
                reached = self._directly_under(reached, self._named(step))
            nodes = np.append(nodes, reached)
        return nodes[~np.isin(nodes, self._roots)]

    def _named(self, name: str) -> Array:
        is_named = has_label(self._trees, name) & self._is_label
        if self._is_json.any():
            is_named |= has_label(self._trees, f"{name}:") & self._is_json
        return np.flatnonzero(is_named)

    def _directly_under(self, parents: Array, nodes: Array) -> Array:
        """Those `nodes` whose parent is one of `parents`. Objects and arrays make no level."""
        trees = self._trees
        if not len(parents):
            return parents
        if self._levels is None:
            is_level = ~(self._is_json & has_label(trees, "{}", "[]"))
            is_level[self._roots] = True
            self._levels = _spanning(trees, np.flatnonzero(is_level))
        # A node's parent is the last node before it one level up.
        by_level = np.sort(self._levels[parents] << 32 | parents)
        level = self._levels[nodes] - 1
        last = by_level[by_level.searchsorted(level << 32 | nodes) - 1]
        parent = last & 0xFFFFFFFF
        is_under = (last >> 32 == level) & (parent < nodes) & (nodes < parent + trees.sizes[parent])
        under: Array = nodes[is_under]
        return under
