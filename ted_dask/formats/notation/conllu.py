"""CoNLL-U: a sentence's dependency tree, each word over its dependents in the order of the text."""

from collections.abc import Iterator
from functools import partial

from conllu.exceptions import ParseException
from conllu.parser import DEFAULT_FIELDS, parse_comment_line, parse_line

from ted_dask.formats.document import Document, Items
from ted_dask.formats.records import Malformed, Nodes, check_record_bytes, excerpt, flatten

_LABELS = ("form", "lemma", "upos", "xpos", "deprel")

Lines = list[tuple[int, str]]


def _word(number: int, line: str, field: str) -> tuple[object, object, str]:
    """The id, the head and the label."""
    cells = line.split("\t")
    if len(cells) != len(DEFAULT_FIELDS):
        raise Malformed(f"expected 10 fields parted by tabs, not {excerpt(line)}", number)
    try:
        token = parse_line(f"{cells[0]}\t{cells[6]}", ("id", "head"))
    except (ParseException, ValueError) as error:
        raise Malformed(f"not a word of CoNLL-U: {error}", number) from None
    return token.get("id"), token.get("head"), cells[DEFAULT_FIELDS.index(field)]


def _nodes(field: str, lines: Lines) -> Nodes:
    words = [(number, *_word(number, line, field)) for number, line in lines]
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
    size = 0
    for number, line in document.lines():
        line = line.strip(" ")
        if line.startswith("#"):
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
    field = (document.options.column or "form").lower()
    if field not in _LABELS:
        raise Malformed(f"in CoNLL-U, --column is one of {', '.join(_LABELS)}, not {field!r}")
    for fields, lines in _sentences(document):
        id, kept = fields.get("sent_id"), tuple(map(fields.get, document.options.keep))
        yield document.record(lines[0][0], partial(_nodes, field), lines, id, kept=kept)
