"""HTML, repaired by libxml2's parser and then read as XML is."""

import re
from functools import partial
from typing import Any

from lxml import etree

from ted_dask.formats.document import Document, Items
from ted_dask.formats.markup.elements import Selector, from_element
from ted_dask.formats.options import ReadOptions, is_encoding
from ted_dask.formats.records import Malformed, Nodes, check_node_count
from ted_dask.formats.text import check_decoded

_CHARSET = re.compile(rb"""<(?:meta|\?xml)[^>]*?(?:charset|encoding)\s*=\s*["']?([\w.:-]+)""", re.I)


def _root(markup: str) -> Any:
    check_decoded(markup, first_line=1)
    check_node_count(markup.count("<") - markup.count("</"))
    parser = etree.HTMLParser(
        encoding="utf-8", huge_tree=True, remove_comments=True, remove_pis=True, collect_ids=False
    )
    root = etree.fromstring(markup.encode() or b" ", parser)
    # On a fatal error libxml2 hands back the part that it has read.
    for entry in parser.error_log:
        if entry.level == etree.ErrorLevels.FATAL:
            deep = "Excessive depth" in entry.message
            cause = "elements nest more than 2,048 deep, which is the limit"
            raise Malformed(cause if deep else entry.message.strip(), entry.line)
    if root is None:
        raise Malformed("the HTML holds no element")
    return root


def parse(markup: str, options: ReadOptions) -> Nodes:
    return from_element(_root(markup), options)


def _declared_encoding(start: bytes) -> str | None:
    name = match[1].decode().lower() if (match := _CHARSET.search(start[:4096])) else "utf-8"
    if not is_encoding(name) or b"<meta".decode(name, "replace") != "<meta":
        return None
    # Browsers read these as cp1252, and pages rely on it.
    return "cp1252" if name in ("iso-8859-1", "latin1", "us-ascii", "ascii") else name


def read(document: Document) -> Items:
    markup = document.whole_text(_declared_encoding(document.first_block))
    if not markup.strip():
        return
    selector = Selector(document.options)
    selector.names = frozenset(name.lower() for name in selector.names)
    to_nodes = partial(from_element, options=document.options)
    count = 0
    for count, element in enumerate(selector.outermost([_root(markup)]), 1):
        id = selector.id_of(element) or (None if selector.names else document.name)
        yield document.record(count, to_nodes, element, id, "record")
    selector.check_found(count)
