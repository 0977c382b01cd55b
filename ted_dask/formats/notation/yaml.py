"""YAML: each document has the tree of the same data in JSON.

PyYAML only parses. Its constructors would run tags, recurse, and take `no` or `1:30` for other
than text, so the values are built here, by the core schema of YAML 1.2.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from ted_dask.formats.document import Document, Items
from ted_dask.formats.notation.value_records import read_documents
from ted_dask.formats.notation.values import MAX_DEPTH, TOO_DEEP, Number, Object, members_of
from ted_dask.formats.records import Malformed, check_node_count
from ted_dask.formats.text import check_decoded

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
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


@dataclass
class _Value:
    """A value with the number of its nodes, which aliases can make vast."""

    content: Any
    nodes: int = 1
    key: str | None = None  # its text, if it can be a key


@dataclass
class _Collection:
    """A sequence or a mapping that has not ended. A mapping's keys and values alternate."""

    start: Any
    items: list[_Value] = field(default_factory=list)

    def value(self) -> _Value:
        nodes = 1 + sum(item.nodes for item in self.items)
        if isinstance(self.start, yaml.SequenceStartEvent):
            return _Value([item.content for item in self.items], nodes)
        members: list[tuple[str, Any]] = []
        merged: dict[str, Any] = {}
        for key, item in zip(self.items[::2], self.items[1::2], strict=True):
            if key.key is None:
                raise Malformed("a key is a list or a mapping, which JSON has no form for")
            sources = item.content if isinstance(item.content, list) else [item.content]
            if key.key == "<<" and all(isinstance(source, Object) for source in sources):
                for source in sources:
                    merged = dict(members_of(source)) | merged
            else:
                members.append((key.key, item.content))
        own = dict(members)
        return _Value(Object(members + [m for m in merged.items() if m[0] not in own]), nodes)


def _documents(text: str) -> Iterator[Any]:
    anchors: dict[str, _Value] = {}
    unended: list[_Collection] = []
    for event in yaml.parse(text, _LOADER):
        line = event.start_mark.line + 1 if event.start_mark else None
        if isinstance(event, yaml.CollectionStartEvent):
            unended.append(_Collection(event))
            if len(unended) > MAX_DEPTH:
                raise Malformed(TOO_DEEP, line)
            continue
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise Malformed(f"the alias *{event.anchor} names no value that has ended", line)
            value = anchors[event.anchor]
        elif isinstance(event, yaml.ScalarEvent | yaml.CollectionEndEvent):
            if isinstance(event, yaml.ScalarEvent):
                value = _Value(_scalar(event), key=event.value)
            else:
                event, value = unended[-1].start, _ended(unended.pop())
            if event.tag and event.tag != "!" and not event.tag.startswith(_STANDARD_TAG):
                value = _Value(Object([(event.tag, value.content)]), value.nodes + 2)
            if event.anchor:
                anchors[event.anchor] = value
        else:
            continue
        if unended:
            unended[-1].items.append(value)
        elif value.key != "" or value.content is not None:  # a spare `---` is no document
            yield value.content


def _ended(collection: _Collection) -> _Value:
    try:
        value = collection.value()
        check_node_count(value.nodes)
    except Malformed as error:
        raise Malformed(str(error), collection.start.start_mark.line + 1) from None
    return value


def read(document: Document) -> Items:
    text = document.whole_text()
    check_decoded(text, first_line=1)
    try:
        values = list(_documents(text))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        raise Malformed(f"not valid YAML: {error.problem}", line) from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise Malformed(f"not valid YAML: {str(error).splitlines()[0]}") from None
    yield from read_documents(document, values)
