"""NEXUS: each `tree` command is a Newick tree, whose leaves refer to taxa."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

from ted_dask.formats.document import Document, Items
from ted_dask.formats.notation import newick
from ted_dask.formats.records import Malformed, Nodes, check_record_bytes, excerpt

WORD = r"'(?:[^']|'')*+'|[^\s,=']++[^\s,=]*+"

_SETTING = re.compile(rf"(\w++)(?:\s*+=\s*+(\"[^\"]*+\"|{WORD}))?")
_ROW_NAME = re.compile(rf"[\s,]*+({WORD})")
_STATE = r"\s*+(?:\([^)]*+\)|\{[^}]*+\}|%s)"  # several states in brackets are one character's
_MARK = re.compile(r"[][';\n]")
_TREE = re.compile(rf"(?:\*\s*+)?({WORD})?\s*+=(.*)", re.DOTALL)


def words(text: str) -> list[str]:
    found = re.findall(WORD, text)
    return [word[1:-1].replace("''", "'") if word[0] == "'" else word for word in found]


def _folded(name: str) -> str:
    """Names are the same in any letter case, and with `_` for a space."""
    return name.replace("_", " ").casefold()


@dataclass
class NexusBlock:
    """What a block's commands say of taxa."""

    kind: str
    title: str | None = None
    link: tuple[int, str] | None = None  # its line, and the title of a block with taxa
    labels: list[str] | None = None
    translation: dict[str, str] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=dict)  # of `dimensions` and `format`

    def take(self, line: int, keyword: str, rest: str) -> None:
        if keyword == "title":
            self.title = _folded(" ".join(words(rest)))
        elif keyword == "link":
            for kind, title in _SETTING.findall(rest):
                if kind.lower() == "taxa" and title:
                    self.link = line, " ".join(words(title))
        elif keyword in ("dimensions", "format"):
            self.settings.update(_SETTING.findall(rest.lower()))
        elif keyword == "taxlabels":
            self.labels = words(rest)
        elif keyword == "matrix" and self.labels is None and self._has_own_taxa:
            self.labels = self._row_names(rest)
        elif keyword == "translate" and self.kind == "trees":
            if len(pairs := words(rest)) % 2:
                raise Malformed("'translate' needs a key and a name for each taxon", line)
            self.translation = dict(zip(pairs[::2], pairs[1::2], strict=True))

    @property
    def _has_own_taxa(self) -> bool:
        return self.kind == "data" or self._is_set("newtaxa")

    def _is_set(self, name: str) -> bool:
        return self.settings.get(name, "no") != "no"

    def _row_names(self, matrix: str) -> list[str]:
        """Empty unless the rows are named, and as many as `ntax` says."""
        settings, names = self.settings, []
        if self._is_set("nolabels") or self._is_set("transpose") or settings.get("labels") == "no":
            return []
        if not self._is_set("interleave") and re.fullmatch("[0-9]{1,9}", settings.get("nchar", "")):
            # A row may wrap, so it ends where its characters are counted out.
            has_tokens = self._is_set("tokens") or settings.get("datatype") == "continuous"
            state = _STATE % (WORD if has_tokens else r"\S")
            row, at = re.compile(f"{_ROW_NAME.pattern}(?:{state}){{{settings['nchar']}}}+"), 0
            while found := row.match(matrix, at):
                names.append(found[1])
                at = found.end()
            names = [] if matrix[at:].strip() else names
        if not names:
            rows = matrix.split("," if self.kind == "unaligned" else "\n")
            names = [found[1] for found in map(_ROW_NAME.match, rows) if found]
        names = list(dict.fromkeys(words(" ".join(names))))
        return names if settings.get("ntax", str(len(names))) == str(len(names)) else []


def _declared(blocks: list[NexusBlock]) -> list[str] | None:
    """The taxa of the last block: those that it links to, or else the last ones before it."""
    sources = [block for block in blocks if block.labels is not None]
    if (link := blocks[-1].link) and any(block.title for block in sources):
        sources = [block for block in sources if block.title == _folded(link[1])]
        if not sources:
            raise Malformed(
                f"'link' names the taxa {link[1]!r}, but no block has that title", link[0]
            )
    # A `data` block beside a `taxa` block only repeats its taxa, perhaps in another order.
    sources = [block for block in sources if block.kind != "data"] or sources
    return sources[-1].labels if sources else None


class Taxa:
    """A leaf is a key of `translate`, or else a taxon's name, or else its number."""

    def __init__(self, blocks: list[NexusBlock], first_leaves: list[str]) -> None:
        """If no block declares the taxa, the first tree gives their spelling."""
        self._declared, translation = _declared(blocks), blocks[-1].translation
        named = [leaf for leaf in first_leaves if not leaf.isdecimal()]
        spelt = self._declared or [*translation.values(), *named]
        self._exact = {name: name for name in spelt}
        self._folded = {_folded(name): name for name in reversed(spelt)}
        translation = {key: self._find(name) or name for key, name in translation.items()}
        self._exact |= translation
        self._folded |= {_folded(key): name for key, name in translation.items()}
        for number, name in enumerate(self._declared or (), 1):
            self._exact.setdefault(str(number), name)

    def _find(self, word: str) -> str | None:
        return self._exact.get(word) or self._folded.get(_folded(word))

    def name(self, leaf: str) -> str:
        found = self._find(leaf)
        if found is None and leaf.isdecimal() and self._declared is not None:
            listed = f"{len(self._declared)} are" if self._declared else "none could be found"
            raise Malformed(f"the leaf {leaf} is the number of no taxon: {listed} in the file")
        return found or leaf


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
