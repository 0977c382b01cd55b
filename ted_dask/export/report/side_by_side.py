"""The report's sample of near pairs: each as two outlines, with the edits marked."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ted_dask.engines.mapping import Mapping
from ted_dask.export.grouping import Nearness
from ted_dask.export.overview import shortened
from ted_dask.export.report.tags import Html, tag
from ted_dask.model.arrays import Array
from ted_dask.model.tree import Tree, depths_of, parents_of
from ted_dask.model.wording import counted
from ted_dask.store.recall import corpus_of

# Longer outlines keep only the edits, their neighbours and so many of their ancestors.
WHOLE_LINES, _ANCESTORS = 24, 3
MOST_LINES, _MOST_INDENT, _LABEL_LENGTH = 120, 24, 300
_SIGNS = {"deleted": "\N{MINUS SIGN}", "inserted": "+", "renamed": "~", "": ""}
MOST_PAIRS, MOST_NODES = 20, 5_000
# More are drawn, as copies make many of them alike.
_DRAWN = 10 * MOST_PAIRS
# The mappings of all the pairs together, in cells of their tables: some seconds at most.
_MOST_CELLS = 100_000_000


class _Line(NamedTuple):
    nodes: tuple[int | None, int | None]
    edit: str


def _lines(first: Tree, second: Tree, mapping: Mapping) -> Iterator[_Line]:
    next_old = next_new = 0
    for i, j in [*mapping.pairs, (len(first), len(second))]:
        yield from (_Line((node, None), "deleted") for node in range(next_old, i))
        yield from (_Line((None, node), "inserted") for node in range(next_new, j))
        if i < len(first):
            yield _Line((i, j), "renamed" if first.labels[i] != second.labels[j] else "")
        next_old, next_new = i + 1, j + 1


def _shown(lines: list[_Line], trees: tuple[Tree, Tree]) -> list[int]:
    if len(lines) <= WHOLE_LINES:
        return list(range(len(lines)))
    edited = [at for at, line in enumerate(lines) if line.edit]
    shown = {0, *(near for at in edited for near in (at - 1, at, at + 1))}
    for side, tree in enumerate(trees):
        line_of = {line.nodes[side]: at for at, line in enumerate(lines)}
        parents = parents_of(tree.sizes).tolist()
        nodes = {node for at in edited if (node := lines[at].nodes[side]) is not None}
        for _ in range(_ANCESTORS):
            nodes = {parents[node] for node in nodes} - {-1}
            shown.update(line_of[node] for node in nodes)
    shown |= {at + 1 for at in shown if at + 2 in shown}  # a fold of one line would save nothing
    return sorted(shown - {-1, len(lines)})[:MOST_LINES]


def _outline(lines: list[_Line], trees: tuple[Tree, Tree]) -> Iterator[Html]:
    shown, indents = _shown(lines, trees), []
    for side, tree in enumerate(trees):
        # Levels of which no node is shown take no room.
        nodes = [node for at in shown if (node := lines[at].nodes[side]) is not None]
        ranks = np.unique(depths_of(tree.sizes)[nodes], return_inverse=True)[1]
        squeeze = min(_MOST_INDENT / max(ranks.max(initial=0), 1), 1)
        indents.append(dict(zip(nodes, (ranks * squeeze).tolist(), strict=True)))
    for before, at in zip([-1, *shown], [*shown, len(lines)], strict=True):
        if skipped := lines[before + 1 : at]:
            edits = sum(bool(line.edit) for line in skipped)
            told = counted(len(skipped), "more nodes" if edits else "unchanged nodes")
            more = f", with {counted(edits, 'edits')}: `ted-dask diff` lists all" if edits else ""
            yield tag("tr", tag("td", told, more, colspan=2), class_="fold")
        if at < len(lines):
            nodes_here, edit = lines[at]
            sides = zip(nodes_here, trees, indents, strict=True)
            yield tag("tr", (_cell(node, tree, indent, edit) for node, tree, indent in sides))


def _cell(node: int | None, tree: Tree, indents: dict[int, float], edit: str) -> Html:
    if node is None:
        return tag("td", class_="absent")
    label = tree.labels[node]
    label = label if 0 < len(label) <= _LABEL_LENGTH else shortened(label, _LABEL_LENGTH) or "''"
    indent = f"padding-left:{1.6 + 0.9 * indents[node]:.1f}em"
    return tag("td", label, class_=edit, style=indent, data_sign=_SIGNS[edit])


def _is_rna(tree: Tree) -> bool:
    is_leaf = (tree.sizes == 1).tolist()
    nodes = zip(tree.labels[1:], is_leaf[1:], strict=True)
    return tree.labels[0] == "R" and all(x == "P" or (x == "U" and leaf) for x, leaf in nodes)


def _structure(tree: Tree, edits: dict[int | None, str]) -> Html:
    """In dot-bracket, where both brackets of a pair have its mark."""
    symbols: list[tuple[str, str]] = []
    open_pairs: list[tuple[int, str]] = []
    for node, size in enumerate(tree.sizes.tolist()[1:], 1):
        symbols.append((edits[node], "(" if tree.labels[node] == "P" else "."))
        if tree.labels[node] == "P":
            open_pairs.append((node + size, edits[node]))
        while open_pairs and open_pairs[-1][0] == node + 1:
            symbols.append((open_pairs.pop()[1], ")"))
    runs = groupby(symbols, lambda symbol: symbol[0])
    spans = (tag("span", "".join(symbol for _, symbol in run), class_=edit) for edit, run in runs)
    return tag("td", spans, class_="structure")


def side_by_side(first: Tree, second: Tree, mapping: Mapping, heads: list[Html]) -> Html:
    """RNA structures are written out in dot-bracket, and their outlines open on a click."""
    trees, lines = (first, second), list(_lines(first, second, mapping))
    head, outline = tag("tr", (tag("th", head) for head in heads)), list(_outline(lines, trees))
    if not all(map(_is_rna, trees)):
        return tag("table", head, outline, class_="trees")
    edits = [{line.nodes[side]: line.edit for line in lines} for side in (0, 1)]
    structures = tag("table", head, tag("tr", map(_structure, trees, edits)), class_="trees")
    folded = tag("details", tag("summary", "as trees"), tag("table", outline, class_="trees"))
    return Html(structures + folded)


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
