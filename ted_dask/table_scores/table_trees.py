"""An HTML table as the tree that TEDS compares: each element is a node, and each `td` a leaf."""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from lxml import etree

from ted_dask.model.errors import InputError

Element = etree._Element
# A cell's letters, among which an inner tag counts as one.
Content = Sequence[str]


class TableTree(NamedTuple):
    """The nodes under `<table>`, in pre-order."""

    sizes: list[int]
    kinds: list[Hashable]  # a cell's spans, or else the tag
    contents: list[Content]

    @classmethod
    def of(cls, table: Element, structure_only: bool) -> "TableTree":
        tree = cls([], [], [])
        _add_children(table, tree, structure_only)
        return tree

    def label(self, node: int) -> tuple[Hashable, Content]:
        return self.kinds[node], self.contents[node]

    def trees(self) -> list[range]:
        """The nodes of each outermost subtree."""
        found, start = [], 0
        while start < len(self.sizes):
            found.append(range(start, start := start + self.sizes[start]))
        return found

    def part(self, *adjacent: range) -> "TableTree":
        nodes = slice(adjacent[0].start, adjacent[-1].stop) if adjacent else slice(0)
        return TableTree(self.sizes[nodes], self.kinds[nodes], self.contents[nodes])


def first_table(html: str | bytes, ignored: Sequence[str], th_as_td: bool) -> Element | None:
    """One directly in the body goes before any other."""
    parser = etree.HTMLParser(remove_comments=True, encoding="utf-8")  # threads cannot share one
    text = html.encode(errors="replace") if isinstance(html, str) else html
    root: Element | None = etree.fromstring(text, parser) if text else None
    tables = [] if root is None else root.findall("body/table") or root.findall(".//table")
    if not tables:
        return None
    try:
        etree.strip_tags(tables[0], *ignored)
    except (TypeError, ValueError):
        raise InputError(f"ignore_nodes must be the names of tags, not {ignored!r}") from None
    for header in list(tables[0].iter("th")) if th_as_td else ():
        header.tag = "td"
    return tables[0]


def count_elements(table: Element) -> int:
    """With those inside cells, which are no nodes."""
    return int(table.xpath("count(.//*)"))


def _add_children(parent: Element, tree: TableTree, structure_only: bool) -> None:
    """The parser nests no deeper than 256 elements, which the stack can take."""
    sizes, kinds, contents = tree
    for node in parent:
        sizes.append(1)
        if (tag := str(node.tag)) == "td":
            kinds.append(_spans(node) if node.keys() else (1, 1))
            contents.append("" if structure_only else _content(node))
        else:
            kinds.append(tag)
            contents.append("")
            before = len(sizes) - 1
            _add_children(node, tree, structure_only)
            sizes[before] = len(sizes) - before


def _spans(cell: Element) -> tuple[int, int]:
    return _span(cell.get("colspan", "1")), _span(cell.get("rowspan", "1"))


def _span(value: str) -> int:
    try:
        return int(value)
    except ValueError:  # as a browser reads it
        digits = re.match(r"\s*\+?([0-9]{1,9})", value)
        return int(digits[1]) if digits else 1


def _content(element: Element) -> Content:
    if not len(element):
        return element.text or ""
    tokens = list(element.text or "")
    for inner in element:
        tag = str(inner.tag)
        tokens += (f"<{tag}>", *_content(inner))
        if tag != "unk":  # PubTabNet's mark for an unknown letter
            tokens.append(f"</{tag}>")
        if tag != "td":
            tokens += inner.tail or ""
    return tuple(tokens)
