"""The tree of an XML or HTML element, from lxml or ElementTree."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from typing import Any

from ted_dask.formats.options import ReadOptions
from ted_dask.formats.records import TEXT_SIZE, Malformed, Nodes, Values, check_node_count, id_note

_SPACE = re.compile(r"[ \t\r\n]+")
_ID_NAMES = ("id", "key", "accession")
_ID_TAGS = tuple(f"{{*}}{name}" for name in _ID_NAMES)


def local_name(name: str) -> str:
    return name.rpartition("}")[2] if name.startswith("{") else name


def _content(element: Any) -> Iterator[Any]:
    """Child elements, and the text between them. Text joins across comments."""
    text = element.text or ""
    for child in element:
        if isinstance(child.tag, str):
            yield text
            yield child
            text = ""
        elif child.tag.__name__ == "Entity":
            raise Malformed(f"the entity {child.text} was left unresolved by its parser")
        text += child.tail or ""
    yield text


def from_element(root: Any, options: ReadOptions) -> Nodes:
    labels: list[str] = []
    sizes: list[int] = []
    path: list[tuple[int, Iterator[Any]]] = [(-1, iter([root]))]
    text_size = TEXT_SIZE if options.ignore else 1
    while path:
        parent, content = path[-1]
        for item in content:
            if isinstance(item, str):
                if not options.drop_text and (text := item.strip(" \t\r\n")):
                    labels.append(_SPACE.sub(" ", text))
                    sizes.append(text_size)
                continue
            path.append((len(labels), _content(item)))
            labels.append(local_name(item.tag))
            sizes.append(0)
            if not options.drop_attributes:
                for name, value in sorted((local_name(n), str(v)) for n, v in item.items()):
                    labels += ("@" + name, value)
                    sizes += (2, text_size)
            break
        else:
            path.pop()
            if path:
                sizes[parent] = len(labels) - parent
        check_node_count(len(labels))
    return Nodes(labels, sizes)


def check_size(element: Any, options: ReadOptions) -> None:
    """Refuse an lxml element over the node limit, many times sooner than `from_element` would."""
    counts = ["count(descendant-or-self::*)"]
    counts += [] if options.drop_attributes else ["2 * count(descendant-or-self::*/@*)"]
    counts += [] if options.drop_text else ["count(descendant::text()[normalize-space()])"]
    from lxml.etree import XPathError

    with contextlib.suppress(XPathError):  # libxml2 counts to ten million; `from_element` goes on
        check_node_count(sum(int(element.xpath(count)) for count in counts))


def _field(element: Any, name: str) -> str | None:
    """The attribute of this name, or else the text of the first such element inside."""
    name = name.removeprefix("@")
    for key, value in element.items():
        if local_name(key) == name:
            return str(value)
    return _text_of(next(element.iterdescendants(f"{{*}}{name}"), None))


def _text_of(holder: Any) -> str | None:
    return None if holder is None else " ".join("".join(holder.itertext()).split()) or None


class Selector:
    """Which lxml elements are records, and what their ids are."""

    def __init__(self, options: ReadOptions) -> None:
        self.names = frozenset(name.rpartition(":")[2] for name in options.record_names)
        self.id_name, self._keep = options.id_column, options.keep
        self.keeps_attributes = not options.drop_attributes
        self.passed: set[str] = set()
        self.guessed_ids: set[str] = set()  # the fields that gave an id unaided

    def is_record(self, element: Any) -> bool:
        if not self.names:
            return True
        if "*" in self.names:
            return element.getparent() is not None
        name = local_name(element.tag)
        if name in self.names:
            return True
        if len(self.passed) < 20:
            self.passed.add(name)
        return False

    def outermost(self, elements: Iterable[Any]) -> Iterator[Any]:
        pending = list(elements)[::-1]
        while pending:
            element = pending.pop()
            if self.is_record(element):
                yield element
            else:
                pending += reversed(element)

    def id_of(self, element: Any) -> str | None:
        """A chosen id may lie at any depth. Unaided, only the record's own fields count."""
        if self.id_name is not None:
            return _field(element, self.id_name)
        if not self.names:
            return None
        for name in _ID_NAMES:
            if value := element.get(name):
                self.guessed_ids.add(name)
                return str(value)
        holder = next(element.iterchildren(_ID_TAGS), None)
        if holder is not None:
            self.guessed_ids.add(local_name(holder.tag))
        return _text_of(holder)

    def kept_of(self, element: Any) -> Values:
        return tuple(_field(element, name) for name in self._keep) if self._keep else ()

    def id_notes(self) -> list[str]:
        return [id_note(name) for name in sorted(self.guessed_ids)]

    def check_found(self, count: int) -> None:
        """A name that matches nothing is more likely a slip than an empty file."""
        if not count and len(self.passed) > 1:
            raise Malformed(
                f"no element is named {' or '.join(sorted(self.names))}; "
                f"its elements include {', '.join(sorted(self.passed))}"
            )
