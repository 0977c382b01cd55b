"""Newick: names are labels; branch lengths and comments are dropped."""

import re
from collections.abc import Iterator

from ted_dask.formats.document import TITLE_NOTE, Document, Items
from ted_dask.formats.records import Malformed, Nodes, check_node_count, check_record_bytes, excerpt
from ted_dask.formats.text import is_comment

_TOKEN = re.compile(
    r"\s*+(?:\[[^][]*+\]|(?P<quoted>'(?:[^']|'')*+')|(?P<length>:(?:\s|\[[^][]*+\])*+[^][(),;\s]*+)"
    r"|(?P<name>[^][(),:;'][^][(),:;]*+)|(?P<mark>.))",
    re.DOTALL,
)
# Extended Newick adds support and probability after further colons.
_LENGTH = re.compile(r"(?::\s*(?:[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d+)?|nan|inf))?)+", re.I)
# A name before the tree, as in `gene1 (A,B);` or `tree t1 = [&R] (A,B);`.
_NAMED_TREE = re.compile(
    r"([^][(),:;'=\s][^][(),;'=]*?)(?:\s*=\s*|(?<=\S)\s++)(?=(?:\[[^][]*+\]\s*+)?\()"
)


def parse(text: str) -> Nodes:
    labels, sizes = [""], [1]
    path: list[int] = []
    node = 0
    stage = "new"  # then "closed", "named", "measured", "ended"
    for token in _TOKEN.finditer(text.rstrip()):
        if (kind := token.lastgroup) is None:
            continue
        found = token[kind]
        if kind in ("name", "quoted") and stage in ("new", "closed"):
            quoted = kind == "quoted"
            labels[node] = found[1:-1].replace("''", "'") if quoted else " ".join(found.split())
            stage = "named"
        elif kind == "length" and stage not in ("measured", "ended"):
            if not _LENGTH.fullmatch(re.sub(r"\[[^]]*\]", "", found)):
                raise Malformed(f"the branch length {excerpt(found[1:])} is not a number")
            stage = "measured"
        elif (found == "(" and stage == "new") or (found == "," and path):
            if found == "(":
                path.append(node)
            node, stage = len(labels), "new"
            labels.append("")
            sizes.append(1)
            check_node_count(len(labels))
        elif found == ")" and path:
            node, stage = path.pop(), "closed"
            sizes[node] = len(labels) - node
        elif found == ";" and stage != "ended":
            if path:
                break
            stage = "ended"
        else:
            where = token.start(kind) + 1
            raise Malformed(
                f"{excerpt(found)} at character {where} does not belong there in Newick"
            )
    if path:
        raise Malformed(f"unbalanced: {len(path)} '(' still open where the tree ends")
    if labels == [""]:
        raise Malformed("the tree is empty")
    return Nodes(labels, sizes)


def _name_of(text: str) -> re.Match[str] | None:
    return _NAMED_TREE.match(text[:1000])


def _statements(first: int, text: str) -> Iterator[tuple[int, str]]:
    """Split at semicolons that are in no name or comment."""
    start, has_content = 0, False
    for token in _TOKEN.finditer(text):
        has_content = has_content or token.lastgroup is not None
        if token["mark"] == ";":
            yield first, text[start : token.end()].lstrip()
            first += text.count("\n", start, token.end())
            start, has_content = token.end(), False
    if has_content:
        yield first, text[start:].lstrip()


def _passages(document: Document) -> Iterator[tuple[int, str]]:
    """Runs of lines that end where a tree does. The last semicolon of a line may be missing."""
    lines: list[str] = []
    first = size = 0
    for number, line in document.lines():
        line = line.strip()
        if not line or (not lines and is_comment(line)):
            continue
        is_heading = not lines and line.startswith(">") and not line.endswith(";")
        if is_heading or (not first and not re.search(r"^[([]|;$|\(.*\(", line)):
            document.notes[TITLE_NOTE] += 1
            continue
        starts_tree = line.startswith("(") or _name_of(line)
        if lines and starts_tree and not lines[-1].endswith(("(", ",")):
            yield first, "\n".join(lines)
            lines = []
        if not lines:
            first, size = number, 0
        lines.append(line)
        size += len(line)
        check_record_bytes(size, first)
        if line.endswith(";"):
            yield first, "\n".join(lines)
            lines = []
    if lines:
        yield first, "\n".join(lines)
    elif not first and document.notes[TITLE_NOTE]:
        raise Malformed("no line holds a Newick tree")


def read(document: Document) -> Items:
    for first, passage in _passages(document):
        is_one = passage.find(";") == len(passage) - 1
        for line, statement in [(first, passage)] if is_one else _statements(first, passage):
            if named := _name_of(statement):
                yield document.record(line, parse, statement[named.end() :], named[1].rstrip(":"))
            else:
                yield document.record(line, parse, statement)
