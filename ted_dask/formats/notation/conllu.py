"""CoNLL-U: a sentence's dependency tree, each word over its dependents in the order of the text."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from conllu.exceptions import ParseException
from conllu.parser import DEFAULT_FIELDS, parse_comment_line, parse_line

from ted_dask.formats.document import Document, Items
from ted_dask.formats.records import Malformed, Nodes, check_record_bytes, excerpt, flatten

Lines = list[tuple[int, str]]


class _Layout(NamedTuple):
    """How many columns a word has, and where three of them are."""

    width: int
    id: int
    head: int
    label: int

    @classmethod
    def of(cls, columns: Sequence[str], label: str) -> "_Layout":
        for needed in ("id", "head"):
            if needed not in columns:
                raise Malformed(f"global.columns has no {needed.upper()}, which a tree needs")
        if label not in columns:
            raise Malformed(f"in CoNLL-U, --column is one of {', '.join(columns)}, not {label!r}")
        return cls(len(columns), *map(columns.index, ("id", "head", label)))


def _word(number: int, line: str, layout: _Layout) -> tuple[object, object, str]:
    """The id, the head and the label."""
    cells = line.split("\t")
    if len(cells) != layout.width:
        cause = f"expected {layout.width} fields parted by tabs, not {excerpt(line)}"
        raise Malformed(cause, number)
    try:
        token = parse_line(f"{cells[layout.id]}\t{cells[layout.head]}", ("id", "head"))
    except (ParseException, ValueError) as error:
        raise Malformed(f"not a word of CoNLL-U: {error}", number) from None
    return token.get("id"), token.get("head"), cells[layout.label]


def _nodes(layout: _Layout, lines: Lines) -> Nodes:
    words = [(number, *_word(number, line, layout)) for number, line in lines]
    # Multiword tokens (1-2) and empty nodes (1.1) have no place in the basic tree.
    words = [word for word in words if not isinstance(word[1], tuple)]
    below: list[list[int]] = [[] for _ in range(len(words) + 1)]
    for expected, (number, id, head, _) in enumerate(words, 1):
        if id != expected:
            raise Malformed(f"word {expected} should come next, not {id}", number)
        if not isinstance(head, int) or not 0 <= head <= len(words):
            cause = "has no head" if head is None else f"has the head {head}, which is no word"
            raise Malformed(f"word {id} {cause}", number)
        below[head].append(expected)
    if len(below[0]) != 1:
        raise Malformed(f"a sentence needs one word whose head is 0, but has {len(below[0])}")
    nodes = flatten(below[0][0], lambda id: (words[id - 1][3], below[id]))
    if len(nodes.labels) < len(words):
        raise Malformed("the heads form a cycle: some words never reach the root")
    return nodes


def _sentences(document: Document) -> Iterator[tuple[dict[str, str], Lines]]:
    """The fields in each one's comments, such as `# text = ...`, and its words."""
    lines: Lines = []
    fields: dict[str, str] = {}
    size, is_plus = 0, "global.columns" in document.head()
    for number, line in document.lines():
        line = line.strip(" ")
        # In CoNLL-U Plus a word's form, which may be `#`, can come first.
        if line.startswith("#") and not (is_plus and re.match(r"#\S*+\t", line)):
            fields.update((name, value) for name, value in parse_comment_line(line) if value)
        elif line.strip():
            lines.append((number, line))
            size += len(line) + 64
            check_record_bytes(size, lines[0][0])
        elif lines:
            yield fields, lines
            lines, fields, size = [], {}, 0
    if lines:
        yield fields, lines


def read(document: Document) -> Items:
    label, layout = (document.options.column or "form").lower(), None
    for fields, lines in _sentences(document):
        columns = fields.get("global.columns", "").lower().split()  # CoNLL-U Plus
        if columns or layout is None:
            layout = _Layout.of(columns or DEFAULT_FIELDS, label)
        id, kept = fields.get("sent_id"), tuple(map(fields.get, document.options.keep))
        yield document.record(lines[0][0], partial(_nodes, layout), lines, id, kept=kept)
