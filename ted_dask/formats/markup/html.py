"""HTML, repaired by libxml2's parser and then read as XML is."""

import codecs
import re
from functools import partial
from typing import Any

from ted_dask.formats.document import Document, Items
from ted_dask.formats.markup.elements import Selector, check_size, from_element
from ted_dask.formats.markup.html_parser import (
    move_content_out_of_head,
    parsed_html,
    with_html5_tags,
)
from ted_dask.formats.options import ReadOptions, is_encoding
from ted_dask.formats.records import Malformed, Nodes, check_node_count, may_pass_node_limit
from ted_dask.formats.text import check_decoded

_CHARSET = re.compile(rb"""<(?:meta|\?xml)[^>]*?(?:charset|encoding)\s*=\s*["']?([\w.:-]+)""", re.I)


def _root(markup: str) -> Any:
    check_decoded(markup, first_line=1)
    check_node_count(markup.count("<") - markup.count("</"))
    root = parsed_html(with_html5_tags(markup))
    if root is None:
        raise Malformed("the HTML holds no element")
    move_content_out_of_head(root)
    return root


def _nodes(element: Any, options: ReadOptions, characters: int) -> Nodes:
    if may_pass_node_limit(characters):
        check_size(element, options)
    return from_element(element, options)


def parse(markup: str, options: ReadOptions) -> Nodes:
    return _nodes(_root(markup), options, len(markup))


def declared_encoding(start: bytes) -> str | None:
    name = match[1].decode().lower() if (match := _CHARSET.search(start[:4096])) else "utf-8"
    if not is_encoding(name) or b"<meta".decode(name, "replace") != "<meta":
        return None
    # Browsers read these as cp1252, and pages rely on it.
    return "cp1252" if name in ("iso-8859-1", "latin1", "us-ascii", "ascii") else name


def _text(document: Document) -> str:
    """Pages are often saved as UTF-8 with their old declaration left in."""
    declared = None if document.named_encoding else declared_encoding(document.first_block)
    if declared is None or codecs.lookup(declared).name == "utf-8":
        return document.whole_text()
    data = document.whole_text().encode("utf-8", "surrogateescape")
    as_declared, as_utf8 = _decoded(data, declared), _decoded(data, "utf-8")
    if as_declared is None and as_utf8 is not None:
        document.notes[f"files declared {declared}, but held UTF-8 and were read as such"] += 1
        return as_utf8
    if as_declared is None:
        advice = f"the page declares {declared}; name its true encoding with --encoding"
        check_decoded(_decoded(data, declared, "surrogateescape") or "", advice, first_line=1)
        raise Malformed(f"the text is not valid; {advice}")
    if as_utf8 not in (None, as_declared):
        advice = "if the text is garbled, use --encoding utf-8"
        document.notes[f"files were read as {declared}, as declared; {advice}"] += 1
    return as_declared


def _decoded(data: bytes, encoding: str, errors: str = "strict") -> str | None:
    try:
        return data.decode(encoding, errors)
    except UnicodeError:
        return None


def read(document: Document) -> Items:
    markup = _text(document)
    if not markup.strip():
        return
    selector = Selector(document.options)
    selector.names = frozenset(name.lower() for name in selector.names)
    to_nodes = partial(_nodes, options=document.options, characters=len(markup))
    count = 0
    for count, element in enumerate(selector.outermost([_root(markup)]), 1):
        id = selector.id_of(element) or (None if selector.names else document.name)
        yield document.record(count, to_nodes, element, id, "record", selector.kept_of(element))
    document.notes.update(selector.id_notes())
    selector.check_found(count)
