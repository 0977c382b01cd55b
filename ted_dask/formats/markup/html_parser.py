"""libxml2's HTML parser, set to read a text whole or to refuse it."""

from typing import Any

from lxml import etree

from ted_dask.formats.records import Malformed


def parsed_html(markup: str) -> Any:
    """The root element, or None if the text holds none."""
    # Threads cannot share a parser.
    parser = etree.HTMLParser(
        encoding="utf-8", huge_tree=True, remove_comments=True, remove_pis=True, collect_ids=False
    )
    root = etree.fromstring(markup.encode(errors="replace") or b" ", parser)
    # On a fatal error libxml2 hands back the part that it has read.
    for entry in parser.error_log:
        if entry.level == etree.ErrorLevels.FATAL:
            deep = "Excessive depth" in entry.message
            cause = "elements nest more than 2,048 deep, which is the limit"
            raise Malformed(cause if deep else entry.message.strip(), entry.line)
    return root
