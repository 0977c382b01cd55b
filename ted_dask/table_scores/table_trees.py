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
    kinds: list[Hashable]  # the tag, and for a cell its spans
    contents: list[Content]
    elements: int  # with those inside cells


def table_tree(
    html: str | bytes, structure_only: bool, ignored: Sequence[str], th_as_td: bool
) -> TableTree | None:
    """The tree of the text's first table, if it has one."""
    table = _first_table(html)
    if table is None:
        return None
    try:
        etree.strip_tags(table, *ignored)
    except (TypeError, ValueError):
        raise InputError(f"ignore_nodes must be the names of tags, not {ignored!r}") from None
    for header in list(table.iter("th")) if th_as_td else ():
        header.tag = "td"
    tree = TableTree([], [], [], int(table.xpath("count(.//*)")))
    _add_children(table, tree, structure_only)
    return tree


def _first_table(html: str | bytes) -> Element | None:
    parser = etree.HTMLParser(remove_comments=True, encoding="utf-8")  # threads cannot share one
    text = html.encode(errors="replace") if isinstance(html, str) else html
    root: Element | None = etree.fromstring(text, parser)
    if root is None:
        return None
    table = root.find("body/table")
    return root.find(".//table") if table is None else table


def _add_children(parent: Element, tree: TableTree, structure_only: bool) -> None:
    """The parser nests no deeper than 256 elements, which the stack can take."""
    sizes, kinds, contents, _ = tree
    for node in parent:
        sizes.append(1)
        if (tag := node.tag) == "td":
            has_spans = node.keys() and (spans := _spans(node)) != (1, 1)
            kinds.append(spans if has_spans else tag)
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
        tokens += (f"<{inner.tag}>", *_content(inner))
        if inner.tag != "unk":  # PubTabNet's mark for an unknown letter
            tokens.append(f"</{inner.tag}>")
        if inner.tag != "td":
            tokens += inner.tail or ""
    return tuple(tokens)
