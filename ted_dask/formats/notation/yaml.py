"""YAML: each document has the tree of the same data in JSON.

PyYAML only parses. Its constructors would run tags, recurse, and take `no` or `1:30` for other
than text, so the values are built here, by the core schema of YAML 1.2.
"""

import contextlib
import re
from dataclasses import dataclass
from typing import Any

import yaml

from ted_dask.formats.document import Document, Items
from ted_dask.formats.notation.value_records import read_documents
from ted_dask.formats.notation.values import MAX_DEPTH, TOO_DEEP, Number, Object
from ted_dask.formats.notation.yaml_syntax import Syntax, may_differ_from_1_1
from ted_dask.formats.other_files import refuse_fence
from ted_dask.formats.records import MAX_NODES, MAX_RECORD_BYTES, Malformed, check_node_count
from ted_dask.formats.text import check_decoded

_WORDS: dict[str, object] = {
    spelling: value
    for word, value in {
        "": None,
        "~": None,
        "null": None,
        "true": True,
        "false": False,
    }.items()
    for spelling in (word, word.title(), word.upper())
}
_DECIMAL = re.compile(r"[-+]?(?:\.[0-9]++|[0-9]++(?:\.[0-9]*+)?)(?:[eE][-+]?[0-9]++)?")
_OTHER_BASE = re.compile(r"0o[0-7]{1,999}|0x[0-9a-fA-F]{1,999}")
_INFINITE = re.compile(r"[-+]?\.(?:inf|Inf|INF)")
_STANDARD_TAG = "tag:yaml.org,2002:"


def _scalar(event: Any) -> object:
    text: str = event.value
    is_typed = event.tag in [_STANDARD_TAG + kind for kind in ("int", "float", "bool", "null")]
    if not is_typed and (event.style or event.tag in ("!", _STANDARD_TAG + "str")):
        return text
    if _DECIMAL.fullmatch(text):
        return Number(text)
    if _OTHER_BASE.fullmatch(text):
        return Number(str(int(text, 0)))
    if _INFINITE.fullmatch(text):
        return Number("-Infinity" if text[0] == "-" else "Infinity")
    return Number("NaN") if text in (".nan", ".NaN", ".NAN") else _WORDS.get(text, text)


def _merges(key: Any) -> bool:
    return key.value == "<<" and (key.tag == _STANDARD_TAG + "merge" or not (key.tag or key.style))


@dataclass(slots=True)
class _Value:
    """A value with its size, which aliases can make vast."""

    content: Any
    nodes: int = 1
    characters: int = 0
    key: str | None = None  # its text, if it can be a key
    is_merge_key: bool = False


@dataclass
class _Expansion:
    """What aliases, merges and tags have added to all the documents of a file."""

    nodes: int = 0
    characters: int = 0

    def add(self, nodes: int, characters: int) -> None:
        self.nodes += nodes
        self.characters += characters
        if self.nodes > MAX_NODES or self.characters > MAX_RECORD_BYTES:
            limit = f"{MAX_NODES:,} nodes or {MAX_RECORD_BYTES >> 20} MiB of text"
            raise Malformed(f"aliases expand the file by more than {limit}, which is the limit")


def _mapping(items: list[_Value], expansion: _Expansion) -> Object:
    """Keys and values alternate. Of merged keys, the mapping's own win, and then the earlier."""
    members: list[tuple[str, Any]] = []
    merged: dict[str, Any] = {}
    for key, item in zip(items[::2], items[1::2], strict=True):
        if key.key is None:
            raise Malformed("a key is a list or a mapping, which JSON has no form for")
        sources = item.content if isinstance(item.content, list) else [item.content]
        if key.is_merge_key and all(isinstance(source, Object) for source in sources):
            for source in sources:
                for name, value in dict(source.members).items():
                    merged.setdefault(name, value)
        else:
            members.append((key.key, item.content))
    expansion.add(len(merged), 0)
    own = dict(members)
    return Object(members + [member for member in merged.items() if member[0] not in own])


class _Builder:
    """Makes values of a file's events."""

    def __init__(self) -> None:
        self.documents: list[Any] = []
        self._anchors: dict[str | None, _Value] = {}
        self._unended: list[tuple[Any, list[_Value]]] = []  # each one's first event, and its items
        self._expansion = _Expansion()

    def take(self, event: Any) -> None:
        items = None
        if isinstance(event, yaml.CollectionEndEvent):
            event, items = self._unended.pop()
        try:
            if items is not None:
                self._add(self._marked(event, self._collection(event, items)))
            elif isinstance(event, yaml.ScalarEvent):
                value = _Value(_scalar(event), 1, len(event.value), event.value, _merges(event))
                self._add(self._marked(event, value))
            elif isinstance(event, yaml.CollectionStartEvent):
                self._unended.append((event, []))
                self._anchors.pop(event.anchor, None)
                if len(self._unended) > MAX_DEPTH:
                    raise Malformed(TOO_DEEP)
            elif isinstance(event, yaml.AliasEvent):
                self._add(self._aliased(event.anchor))
            elif isinstance(event, yaml.DocumentEndEvent):
                self._anchors.clear()
        except Malformed as error:
            raise Malformed(str(error), event.start_mark.line + 1) from None

    def _collection(self, start: Any, items: list[_Value]) -> _Value:
        nodes = 1 + sum(item.nodes for item in items)
        check_node_count(nodes)
        is_list = isinstance(start, yaml.SequenceStartEvent)
        content = [item.content for item in items] if is_list else _mapping(items, self._expansion)
        return _Value(content, nodes, sum(item.characters for item in items))

    def _marked(self, event: Any, value: _Value) -> _Value:
        """With its tag, and under its anchor."""
        if (tag := event.tag) and tag != "!" and not tag.startswith(_STANDARD_TAG):
            self._expansion.add(0, len(tag))  # `%TAG` can make a short one stand for any text
            content = Object([(tag, value.content)])
            value = _Value(content, value.nodes + 2, value.characters + len(tag))
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _aliased(self, anchor: str | None) -> _Value:
        if (value := self._anchors.get(anchor)) is None:
            raise Malformed(f"the alias *{anchor} names no value that has ended in its document")
        self._expansion.add(value.nodes, value.characters)
        return value

    def _add(self, value: _Value) -> None:
        if self._unended:
            self._unended[-1][1].append(value)
        elif value.key != "" or value.content is not None:  # a spare `---` is no document
            self.documents.append(value.content)


def _parsed(text: str, loader: Any) -> list[Any]:
    builder = _Builder()
    for event in yaml.parse(text, loader):
        builder.take(event)
    return builder.documents


def _documents(text: str) -> list[Any]:
    """libyaml knows only YAML 1.1, but is much faster, and reads most files alike."""
    if text.endswith(" ") and not text.rpartition("\n")[2].strip(" "):
        text += "\n"  # a last line of spaces is a line of its block scalar
    if yaml.__with_libyaml__ and not may_differ_from_1_1(text):
        with contextlib.suppress(yaml.YAMLError, UnicodeError):
            return _parsed(text, yaml.CSafeLoader)
    try:
        return _parsed(text, Syntax)
    except yaml.MarkedYAMLError as error:
        if "'`'" in str(error.problem):
            refuse_fence(text, anywhere=True)
        line = error.problem_mark.line + 1 if error.problem_mark else None
        raise Malformed(f"not valid YAML: {error.problem}", line) from None


def read(document: Document) -> Items:
    text = document.whole_text()
    check_decoded(text, first_line=1)
    yield from read_documents(document, _documents(text))
