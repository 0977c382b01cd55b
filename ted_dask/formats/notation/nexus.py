"""NEXUS: each `tree` command is a Newick tree, whose leaves refer to taxa."""

import re
from collections.abc import Iterator
from functools import partial

from ted_dask.formats.document import Document, Items
from ted_dask.formats.notation import newick
from ted_dask.formats.notation.nexus_taxa import WORD, NexusBlock, Taxa, words
from ted_dask.formats.records import Malformed, Nodes, check_record_bytes, excerpt

_MARK = re.compile(r"[][';\n]")
_TREE = re.compile(rf"(?:\*\s*+)?({WORD})?\s*+=(.*)", re.DOTALL)


def _commands(document: Document) -> Iterator[tuple[int, str]]:
    """The text up to each semicolon, with its first line. Comments, which nest, are left out."""
    parts: list[str] = []
    first = comments = size = 0
    is_quoted = False
    for number, line in document.lines():
        if not parts and not comments:
            line = re.sub(r"(?i)^\s*#nexus\b", "", line)
        kept_from = 0
        for mark in _MARK.finditer(line := line + "\n"):
            symbol, at = mark[0], mark.start()
            if symbol == "'" and not comments:
                # Within a word, as in 5'UTR, it is a plain character.
                is_quoted = not is_quoted and not line[at - 1].isalnum()
            if symbol == "'" or (is_quoted and symbol != "\n"):
                continue
            piece = line[kept_from:at] + ("\n" if symbol == "\n" else "")
            if not comments and (parts or piece.strip()):
                first = first if parts else number
                parts.append(piece)
                size += len(piece)
                check_record_bytes(size, first)
            kept_from = mark.end()
            if symbol == "]" and not comments:
                raise Malformed("a ']' closes no comment", number)
            comments += (symbol == "[") - (symbol == "]")
            if symbol == ";" and parts and not comments:
                yield first, "".join(parts).strip()
                parts, size = [], 0
    if comments or (parts and "".join(parts).strip().lower() != "end"):
        cause = "a comment is never closed" if comments else "a command does not end with ';'"
        raise Malformed(f"{cause}; is the file cut short?", first or None)


def _nodes(taxa: Taxa, text: str) -> Nodes:
    """Only leaves are renamed: a number on an inner node is its support."""
    labels, sizes, _ = newick.parse(text + ";")
    named = [taxa.name(x) if size == 1 else x for x, size in zip(labels, sizes, strict=True)]
    return Nodes(named, sizes)


def _leaves(text: str) -> list[str]:
    try:
        labels, sizes, _ = newick.parse(text + ";")
    except Malformed:
        return []  # it is reported with its record
    return [label for label, size in zip(labels, sizes, strict=True) if size == 1]


def read(document: Document) -> Items:
    blocks: list[NexusBlock] = []
    taxa, has_trees = None, False
    for line, command in _commands(document):
        keyword, rest = [*command.split(None, 1), ""][:2]
        keyword = keyword.lower()
        if keyword == "begin":
            blocks.append(NexusBlock(rest.lower()))
            taxa = None
        elif blocks and keyword in ("tree", "utree") and blocks[-1].kind == "trees":
            has_trees = True
            if tree := _TREE.fullmatch(rest):
                taxa = taxa or Taxa(blocks, _leaves(tree[2]))
                id = next(iter(words(tree[1] or "")), None)
                yield document.record(line, partial(_nodes, taxa), tree[2].strip(), id)
            else:
                yield document.bad(line, f"expected 'tree NAME = (...)', not {excerpt(command)}")
        elif blocks:
            blocks[-1].take(line, keyword, rest)
            taxa = None
    if blocks and not has_trees:
        raise Malformed("the NEXUS file has no tree: no 'trees' block holds a 'tree' command")
    if not blocks and document.head().strip():
        raise Malformed("the file has no NEXUS block, such as 'begin trees;'")
