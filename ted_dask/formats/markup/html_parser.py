"""libxml2's HTML parser, set to read a text whole or to refuse it.

It builds trees by the rules of HTML 4. The repairs here make them a browser's.
"""

import re
import threading
from typing import Any

from lxml import etree

from ted_dask.formats.records import Malformed

_NEW_VOID = "source|track|wbr|embed|keygen|bgsound"
_EARLY_END = re.compile(
    r"</(?:body\s*+>(?!\s*+(?:</html\s*+>\s*+)?\Z)|html\s*+>(?!\s*+\Z))", re.IGNORECASE
)
_NEEDS_REPAIR = re.compile(rf"<(?:{_NEW_VOID})[\s/>]|{_EARLY_END.pattern}", re.IGNORECASE)
_ATTRIBUTES = r"""(?:=\s*+"[^"]*+"?|=\s*+'[^']*+'?|[^>])*+"""
# Comments, raw text and other tags are matched too, so that nothing inside them is touched.
_MARKUP = re.compile(
    r"<!--.*?(?:-->|\Z)"
    r"|<(?P<raw>script|style|textarea|title|xmp|iframe|noembed|noframes)(?=[\s/>])"
    rf"{_ATTRIBUTES}(?:(?<=/)>|.*?(?:</(?P=raw)|\Z))"
    rf"|<(?P<void>{_NEW_VOID})(?=[\s/>]){_ATTRIBUTES}>"
    rf"|(?P<ignored></(?:(?P<page>body|html)|{_NEW_VOID})\s*+>)"
    rf"|<[a-z]{_ATTRIBUTES}",
    re.IGNORECASE | re.DOTALL,
)
_IN_HEAD = frozenset(
    ("base", "basefont", "bgsound", "link", "meta", "noframes", "noscript", "object", "script",
     "style", "template", "title")
)  # fmt: skip


class _Parsers(threading.local):
    """Threads cannot share a parser, and a new one takes as long as a small page."""

    def __init__(self) -> None:
        self.own = etree.HTMLParser(
            encoding="utf-8",
            huge_tree=True,
            remove_comments=True,
            remove_pis=True,
            collect_ids=False,
        )


_PARSERS = _Parsers()


def parsed_html(markup: str) -> Any:
    """The root element, or None if the text holds none."""
    parser = _PARSERS.own
    root = etree.fromstring(markup.encode(errors="replace") or b" ", parser)
    # On a fatal error libxml2 hands back the part that it has read.
    for entry in parser.error_log:
        if entry.level == etree.ErrorLevels.FATAL:
            deep = "Excessive depth" in entry.message
            cause = "elements nest more than 2,048 deep, which is the limit"
            raise Malformed(cause if deep else entry.message.strip(), entry.line)
    return root


def with_html5_tags(markup: str) -> str:
    """Close the void elements that libxml2 does not know, and keep the body open to the end."""
    return _MARKUP.sub(_repaired, markup) if _NEEDS_REPAIR.search(markup) else markup


def with_open_body(markup: str) -> str:
    """The second repair alone: libxml2 reads nothing after `</html>` into the page."""
    if not _EARLY_END.search(markup):
        return markup
    return _MARKUP.sub(lambda found: "" if found["page"] else found[0], markup)


def _repaired(found: re.Match[str]) -> str:
    if found["void"]:
        return f"{found[0]}</{found['void']}>"
    return "" if found["ignored"] else found[0]


def move_content_out_of_head(root: Any) -> None:
    """The body starts at the first element that a head cannot hold, such as `main`."""
    head = root.find("head")
    children = [] if head is None else list(head)
    first = next((at for at, child in enumerate(children) if child.tag not in _IN_HEAD), None)
    if first is None:
        return
    body = root.find("body")
    if body is None:
        head.addnext(body := root.makeelement("body"))
    children[-1].tail = (children[-1].tail or "") + (body.text or "")
    body.text = None
    body[:0] = children[first:]
