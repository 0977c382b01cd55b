"""An HTML table as the tree that TEDS compares: each element is a node, and each `td` a leaf."""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from lxml import etree

Element = etree._Element
# A cell's letters, among which an inner tag counts as one.
Content = Sequence[str]

PLAIN_CELL = "td"

# RapidFuzz is far quicker on a string than on a tuple. Parsed text holds no surrogate, so those
# stand for the usual tags.
_USUAL_TAGS = "b i sup sub br u s em strong span p div a code font img ul ol li"
_TAG_LETTERS = {
    tag: chr(0xD800 + number)
    for number, tag in enumerate(
        f"<{slash}{name}>" for name in _USUAL_TAGS.split() for slash in ("", "/")
    )
}


class TableTree(NamedTuple):
    """The nodes under `<table>`, in pre-order."""

    sizes: list[int]
    kinds: list[Hashable]  # a merged cell's spans, or else the tag
    contents: list[Content]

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


def tree_of(table: Element, structure_only: bool, trim: bool) -> tuple[TableTree, int]:
    """The tree, and the number of elements: those inside cells are no nodes, but they count."""
    sizes, kinds, contents = tree = TableTree([], [], [])
    path, inner = [(-1, iter(table[:]))], 0
    while path:
        parent, pending = path[-1]
        for node in pending:
            sizes.append(1)
            if node.tag != "td":
                kinds.append(str(node.tag))
                contents.append("")
                path.append((len(sizes) - 1, iter(node[:])))
                break
            kinds.append(_spans(node) if node.keys() else PLAIN_CELL)
            if not len(node):
                text = "" if structure_only else node.text or ""
                contents.append(" ".join(text.split()) if trim else text)
            elif structure_only:
                inner += len(list(node.iter())) - 1
                contents.append("")
            else:
                parts, count = _texts_and_tags(node)
                inner += count
                contents.append(_letters(_trimmed(parts) if trim else parts))
        else:
            path.pop()
            if path:
                sizes[parent] = len(sizes) - parent
    return tree, len(sizes) + inner


def _spans(cell: Element) -> Hashable:
    spans = _span(cell.get("colspan", "1")), _span(cell.get("rowspan", "1"))
    return PLAIN_CELL if spans == (1, 1) else spans


def _span(value: str) -> int:
    try:
        return int(value)
    except ValueError:  # as a browser reads it
        digits = re.match(r"\s*\+?([0-9]{1,9})", value)
        return int(digits[1]) if digits else 1


def _texts_and_tags(cell: Element) -> tuple[list[str], int]:
    """A text, a tag, a text and so on; and the number of elements."""
    parts, count = [cell.text or ""], 0
    pending: list[Element | str] = [*cell[::-1]]
    while pending:
        if isinstance(inner := pending.pop(), str):
            parts.append(inner)
            continue
        count += 1
        tag = inner.tag
        parts += (f"<{tag!s}>", inner.text or "")
        # PubTabNet's scorer leaves out the text after an inner cell.
        pending += ("" if tag == "td" else inner.tail or "", f"</{tag!s}>")
        if len(inner):
            pending += inner[::-1]
    return parts, count


def _trimmed(parts: list[str]) -> list[str]:
    """With one space between words, which lies outside any tags there. A `br` needs none."""
    trimmed, previous = list(parts), None
    trimmed[::2] = [" ".join(text.split()) for text in parts[::2]]
    for at in range(0, len(parts), 2):
        if not trimmed[at]:
            continue
        if previous is not None:
            tags = parts[previous + 1 : at : 2]
            between = parts[previous][-1] + "".join(parts[previous + 2 : at : 2]) + parts[at][0]
            if any(map(str.isspace, between)) and "<br>" not in tags:
                closing = next((n for n, tag in enumerate(tags) if tag[1] != "/"), len(tags))
                place = previous + 2 * closing
                trimmed[place] = " " + trimmed[at] if place == at else trimmed[place] + " "
        previous = at
    return trimmed


def _letters(parts: list[str]) -> Content:
    try:
        parts[1::2] = [_TAG_LETTERS[tag] for tag in parts[1::2]]
    except KeyError:
        letters = list(parts[0])
        for tag, text in zip(parts[1::2], parts[2::2], strict=True):
            # `unk`, PubTabNet's mark for an unknown letter, has no end.
            letters += text if tag == "</unk>" else (_TAG_LETTERS.get(tag, tag), *text)
        return tuple(letters)
    return "".join(parts)
