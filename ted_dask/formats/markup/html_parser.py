"""libxml2's HTML parser, set to read a text whole or to refuse it."""

import threading
from typing import Any

from lxml import etree

from ted_dask.formats.records import Malformed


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
