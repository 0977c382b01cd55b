"""Bracket notation, `{label{child}{child}}`, one tree a line."""

import re
from operator import sub

from ted_dask.formats.document import KERNEL_BYTES, TITLE_NOTE, Document, Items
from ted_dask.formats.records import Malformed, Nodes, check_node_count, excerpt
from ted_dask.formats.text import is_comment, numbered_lines

# An opening brace with its label, or a closing brace with what follows it.
_TOKEN = re.compile(r"([{}])((?:[^{}\\]++|\\.?)*+)", re.DOTALL)
_ESCAPE = re.compile(r"\\([{}\\nr])")
_ESCAPED = {"n": "\n", "r": "\r"}


def parse(text: str) -> Nodes:
    start = len(text) - len(text.lstrip())
    if not text.startswith("{", start):
        raise Malformed(f"a tree in bracket notation starts with '{{', not {excerpt(text[start:])}")
    check_node_count(text.count("{") - text.count("\\{"))
    if nodes := _parse_plain(text.strip()):
        return nodes
    labels: list[str] = []
    sizes: list[int] = []
    path: list[int] = []
    for token in _TOKEN.finditer(text, start):
        brace, after = token.groups()
        if labels and not path:
            fault = "closes nothing" if brace == "}" else "starts a second tree"
            raise Malformed(f"the '{brace}' at column {token.start() + 1} {fault}")
        if brace == "{":
            path.append(len(labels))
            labels.append(_ESCAPE.sub(_unescape, after) if "\\" in after else after)
            sizes.append(0)
            continue
        node = path.pop()
        sizes[node] = len(labels) - node
        if after and not after.isspace():
            if not path and after[0].isspace() and is_comment(after.lstrip()):
                break
            column = token.start() + 2
            raise Malformed(f"the text {excerpt(after)} at column {column} is in no label")
    if path:
        raise Malformed(f"unbalanced: {len(path)} '{{' still open where the line ends")
    return Nodes(labels, sizes)


def _parse_plain(text: str) -> Nodes | None:
    """Four times quicker, for a whole tree with no escape and nothing between its braces."""
    if "\\" in text:
        return None
    pieces = text.split("{")[1:]
    labels = [piece.rstrip("}") for piece in pieces]
    sizes, path = [1] * len(labels), []
    for node, closed in enumerate(map(sub, map(len, pieces), map(len, labels))):
        if not closed:
            path.append(node)
        while closed > 1:
            if not path:
                return None
            parent = path.pop()
            sizes[parent] = node + 1 - parent
            closed -= 1
    is_whole = not path and sizes[0] == len(labels) == text.count("}")
    return Nodes(labels, sizes) if is_whole else None


def _unescape(match: re.Match[str]) -> str:
    return _ESCAPED.get(match[1], match[1])


def read(document: Document) -> Items:
    started = False
    for first, block in document.line_blocks():
        if started and not document.is_own:
            continue
        if len(block) >= KERNEL_BYTES:
            from ted_dask.formats.scan_lines import scan_bracket

            if batch := scan_bracket(block, document.name, first):
                started = True
                yield batch
                continue
        for number, line in numbered_lines(first, block):
            content = line.strip()
            if not content or is_comment(content):
                continue
            if not started and "{" not in line and "}" not in line:
                document.notes[TITLE_NOTE] += 1
                continue
            started = True
            yield document.record(number, parse, line)
    if not started and document.notes[TITLE_NOTE]:
        raise Malformed("no line holds a tree in bracket notation")
