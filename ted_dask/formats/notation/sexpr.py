"""S-expressions, `(label child child)`, from treebanks, Lisp or tree-sitter.

In a treebank `"` and `;` are words like any other; in Lisp they start a string and a comment.
Unless the file's ending says Lisp, where they stand tells the two apart.
"""

import itertools
import re
from collections.abc import Iterator
from functools import partial

from ted_dask.formats.document import TITLE_NOTE, Document, Items
from ted_dask.formats.records import Malformed, Nodes, check_node_count, check_record_bytes, excerpt
from ted_dask.formats.text import is_comment

LISP_SUFFIXES = ("lisp", "scm", "el")
RANGE = re.compile(r"\[\d+, \d+\] - \[\d+, \d+\]")  # tree-sitter's start and end of a node

_WORD = re.compile(r"[()]|[^\s()]++")
_SPECIAL = re.compile(r"""[";]|#[|\\]|'[()]'|\] - \[""")
_TOKEN = re.compile(rf"""({RANGE.pattern})|'[()]'|#\\[();"]|{_WORD.pattern}""")
_STRING = re.compile(r'"(?:[^"\\]|\\.)*+"(?![^\s();])', re.DOTALL)
_UNENDED_STRING = re.compile(r'"(?=[^\s)])(?:[^"\\]|\\.?)*+\Z', re.DOTALL)
_ACROSS_NODES = re.compile(r'[^()]*+\)[\s)]*+\(|"\)[\s)]*+[^\s)"]')
_LAST_WORD = re.compile(r";[ \t]*+\)")
_LINE_MARKS = re.compile(r"[()\n]")
_FIELD = re.compile(r"[A-Za-z_]\w*:")
_TIMING = re.compile(r"[^(\s][^\t]*+\t[^(]*?\d ms\b")  # tree-sitter's line after a tree


def _closes_a_node(text: str, start: int) -> bool:
    """Whether the rest of the line has a `)` that nothing after `start` opens."""
    depth = 0
    for mark in _LINE_MARKS.finditer(text, start):
        if mark[0] == "\n":
            break
        depth += 1 if mark[0] == "(" else -1
        if depth < 0:
            return True
    return False


def _starts_comment(text: str, at: int, previous: str) -> bool:
    before = text[max(at - 200, 0) : at].rstrip(" \t")
    if not before or before.endswith("\n"):
        return not _LAST_WORD.match(text, at)
    return previous != "(" and (text.startswith(";; ", at) or not _closes_a_node(text, at))


def _tokens(text: str, is_lisp: bool) -> Iterator[tuple[int, str]]:
    """Parentheses and words with their places. An empty word is a string or comment left open."""
    at, previous = 0, ""
    while token := _TOKEN.search(text, at):
        start, at, word = token.start(), token.end(), token[0]
        if token[1]:
            continue
        if word[0] == ";" and (is_lisp or _starts_comment(text, start, previous)):
            at = text.find("\n", start) % (len(text) + 1)
            continue
        if word.startswith("#|") and (
            text.find("|#", start) > 0 or not _closes_a_node(text, start)
        ):
            if (end := text.find("|#", start + 2)) < 0:
                yield start, ""
                return
            at = end + 2
            continue
        if word[0] == '"' and (word, previous) != ('"', "("):
            if (string := _STRING.match(text, start)) and not _ACROSS_NODES.match(string[0]):
                at, word = string.end(), string[0]
            elif _UNENDED_STRING.match(text, start) and not _closes_a_node(text, start):
                yield start, ""
                return
        yield start, word
        previous = word


def _without_fields(text: str, tokens: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """tree-sitter writes `name:` before some nodes. It has no bare words, but for its errors."""
    words = [word for _, word in tokens]
    fields = {
        at
        for at in range(1, len(words) - 1)
        if words[at + 1] == "(" and words[at - 1] != "(" and _FIELD.fullmatch(words[at])
    }
    has_leaves = any(
        word not in "()" and at not in fields and before not in ("(", "MISSING", "UNEXPECTED")
        for at, (before, word) in enumerate(itertools.pairwise(words), 1)
    )
    if has_leaves and not RANGE.search(text):
        return tokens
    return [token for at, token in enumerate(tokens) if at not in fields]


def _placed_words(text: str, is_lisp: bool) -> list[tuple[int, str]]:
    tokens = list(_tokens(text, is_lisp))
    return _without_fields(text, tokens) if ": (" in text else tokens


def _words(text: str, is_lisp: bool) -> list[str]:
    """Most trees need no more than a split, which is several times faster."""
    if _SPECIAL.search(text) or ": (" in text:
        return [word for _, word in _placed_words(text, is_lisp)]
    return text.replace("(", " ( ").replace(")", " ) ").split()


def parse(text: str, is_lisp: bool = False) -> Nodes:
    labels: list[str] = []
    sizes: list[int] = []
    path: list[int] = []
    previous = ""
    for at, word in enumerate(_words(text, is_lisp)):
        if not word or (not path and (labels or word != "(")):
            start = _placed_words(text, is_lisp)[at][0]
            if not word:
                raise Malformed(f"the string or comment at character {start + 1} is never closed")
            if labels and is_comment(word) and "\n" not in text[start:].rstrip():
                break
            raise Malformed(f"{excerpt(word)} at character {start + 1} is outside the tree")
        if word == "(":
            path.append(len(labels))
            labels.append("")
            sizes.append(1)
        elif word == ")":
            node = path.pop()
            sizes[node] = len(labels) - node
        elif previous == "(":
            labels[-1] = word
        else:
            labels.append(word)
            sizes.append(1)
        previous = word
    check_node_count(len(labels))
    if path:
        raise Malformed(f"unbalanced: {len(path)} '(' still open where the tree ends")
    if not labels:
        raise Malformed("the tree is empty")
    # The Penn Treebank wraps each sentence in a pair with no label.
    if not labels[0] and len(sizes) > 1 and sizes[1] == len(sizes) - 1:
        return Nodes(labels[1:], sizes[1:])
    return Nodes(labels, sizes)


def _depth_change(line: str, unended: str, is_lisp: bool) -> tuple[int, str]:
    """How much deeper the line ends, and the mark that opens a string or comment it leaves open.

    `unended` is that mark from the line before.
    """
    if not unended and not _SPECIAL.search(line):
        return line.count("(") - line.count(")"), ""
    text = f"{unended}\n{line}" if unended else line
    change = 0
    for start, word in _tokens(text, is_lisp):
        if not word:
            return change, '"...' if text[start] == '"' else "#|"
        change += (word == "(") - (word == ")")
    return change, ""


def read(document: Document) -> Items:
    """A tree ends where it balances. A `(` in the first column ends one that never does."""
    lines: list[str] = []
    first = depth = size = 0
    unended, is_lisp = "", document.source.suffix in LISP_SUFFIXES
    to_nodes = partial(parse, is_lisp=is_lisp)
    for number, line in document.lines():
        content = line.strip()
        if lines and line.startswith("(") and not unended:
            cause = (
                f"unbalanced: {depth} '(' still open at line {number}; indent a tree's later lines"
            )
            yield document.bad(first, cause)
            lines = []
        if not lines:
            if unended or content.startswith("#|"):  # a block comment between trees
                unended = "" if "|#" in content else "#|"
                if unended or not (content := (line := content.partition("|#")[2]).strip()):
                    continue
            if not content or is_comment(content) or content[0] == "*" or _TIMING.match(content):
                continue
            if not first and not re.search(r"^\(|\(.*\(", content):
                document.notes[TITLE_NOTE] += 1
                continue
            first, depth, size = number, 0, 0
        lines.append(line)
        change, unended = _depth_change(line, unended, is_lisp)
        depth += change
        size += len(line) + 1
        check_record_bytes(size, first)
        if depth <= 0:
            yield document.record(first, to_nodes, "\n".join(lines))
            lines, unended = [], ""
    if lines:
        yield document.record(first, to_nodes, "\n".join(lines))
    elif unended:
        raise Malformed("a comment that starts with '#|' is never closed")
    elif not first and document.notes[TITLE_NOTE]:
        raise Malformed("no line holds an s-expression")
