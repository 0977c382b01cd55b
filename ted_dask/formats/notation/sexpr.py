"""Penn-style s-expressions: `(label child child)`, where a bare word is a leaf."""

import re

from ted_dask.formats.document import TITLE_NOTE, Document, Items
from ted_dask.formats.records import Malformed, Nodes, check_node_count, check_record_bytes, excerpt
from ted_dask.formats.text import is_comment

_TOKEN = re.compile(r"\(\s*+([^\s()]*+)|(\))|([^\s()]++)")


def parse(text: str) -> Nodes:
    labels: list[str] = []
    sizes: list[int] = []
    path: list[int] = []
    for token in _TOKEN.finditer(text):
        label, closing, word = token.groups()
        if not path and (labels or label is None):
            if labels and is_comment(token[0]) and "\n" not in text[token.start() :].rstrip():
                break
            raise Malformed(
                f"{excerpt(token[0])} at character {token.start() + 1} is outside the tree"
            )
        if closing:
            node = path.pop()
            sizes[node] = len(labels) - node
            continue
        if label is not None:
            path.append(len(labels))
        labels.append(word or label)
        sizes.append(1)
        check_node_count(len(labels))
    if path:
        raise Malformed(f"unbalanced: {len(path)} '(' still open where the tree ends")
    if not labels:
        raise Malformed("the tree is empty")
    # The Penn Treebank wraps each sentence in a pair with no label.
    if not labels[0] and len(sizes) > 1 and sizes[1] == len(sizes) - 1:
        return Nodes(labels[1:], sizes[1:])
    return Nodes(labels, sizes)


def read(document: Document) -> Items:
    """A tree ends where it balances. A `(` in the first column ends one that never does."""
    lines: list[str] = []
    first = depth = size = 0
    for number, line in document.lines():
        content = line.strip()
        if lines and line.startswith("("):
            cause = (
                f"unbalanced: {depth} '(' still open at line {number}; indent a tree's later lines"
            )
            yield document.bad(first, cause)
            lines = []
        if not lines:
            if not content or is_comment(content) or content.startswith("*"):
                continue
            if not first and not re.search(r"^\(|\(.*\(", content):
                document.notes[TITLE_NOTE] += 1
                continue
            first, depth, size = number, 0, 0
        lines.append(line)
        depth += line.count("(") - line.count(")")
        size += len(line) + 1
        check_record_bytes(size, first)
        if depth <= 0:
            yield document.record(first, parse, "\n".join(lines))
            lines = []
    if lines:
        yield document.record(first, parse, "\n".join(lines))
    elif not first and document.notes[TITLE_NOTE]:
        raise Malformed("no line holds an s-expression")
