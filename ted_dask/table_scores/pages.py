"""Finds the tables of a page: a text that may hold HTML, Markdown, OTSL and prose."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ted_dask.formats.markup.html_parser import parsed_html, with_open_body
from ted_dask.table_scores import markdown_tables, otsl
from ted_dask.table_scores.table_trees import Element

HTML, MARKDOWN, OTSL, ROWS = "HTML", "Markdown", "OTSL", "bare rows"

_PART = "tr|td|th|thead|tbody|tfoot"
_PART_START = re.compile(rf"<(?:{_PART})[\s>]", re.IGNORECASE)
_PART_TAG = re.compile(rf"<(/?)(?:{_PART})(?:\s[^<>]*+)?>", re.IGNORECASE)
# Comments and scripts are matched too, so that no tag inside them counts.
_TABLE_TAG = re.compile(
    r"<!--.*?(?:-->|\Z)|<(script|style)[\s>].*?(?:</\1|\Z)"
    r"|(?P<start>(?<!`)<table(?=[\s/>]))|(?P<end></table\s*+>)",
    re.IGNORECASE | re.DOTALL,
)
_TABLE_START = re.compile(r"<table[\s/>]", re.IGNORECASE)


class FoundTable(NamedTuple):
    notation: str
    element: Element
    has_long_rows: bool = False


def may_hold_table(text: str) -> bool:
    return bool(_TABLE_START.search(text) or _PART_START.search(text)) or _has_other_signs(text)


def _has_other_signs(text: str) -> bool:
    return bool(otsl.SIGN.search(text) or ("|" in text and markdown_tables.SIGN.search(text)))


def tables_of(page: str) -> list[FoundTable]:
    """The outermost tables, in their order."""
    is_html = page.lstrip().startswith("<") and not _has_other_signs(page)
    return (is_html and _html_tables(page)) or list(_among_prose(page))


def _html_tables(markup: str, notation: str = HTML) -> list[FoundTable]:
    """One directly in the body goes before any other, as PubTabNet's scorer sees no other."""
    root = parsed_html(with_open_body(markup))
    tables = [] if root is None else list(root.iter("table"))
    if len(tables) > 1:
        tables = [table for table in tables if next(table.iterancestors("table"), None) is None]
        tables.sort(key=lambda table: table.getparent().tag != "body")
    return [FoundTable(notation, table) for table in tables]


def _among_prose(page: str) -> Iterator[FoundTable]:
    """Each table is parsed alone, as a `<` in the prose before it could hide it."""
    done = 0
    for start, stop in _html_spans(page):
        markup = page[start:stop]
        if _PART_START.search(markup) or not _has_other_signs(markup):
            yield from _between_html_tables(page[done:start])
            yield from _html_tables(markup)
            done = stop
    yield from _between_html_tables(page[done:]) if done else _without_html_tables(page)


def _html_spans(page: str) -> Iterator[tuple[int, int]]:
    start = depth = 0
    for tag in _TABLE_TAG.finditer(page):
        if tag["start"]:
            start, depth = start if depth else tag.start(), depth + 1
        elif tag["end"] and depth:
            depth -= 1
            if not depth:
                yield start, tag.end()
    if depth:
        yield start, len(page)


def _between_html_tables(text: str) -> Iterator[FoundTable]:
    done = 0
    for start, stop, html in otsl.otsl_tables(text):
        yield from _markdown(text[done:start])
        yield from _html_tables(html, OTSL)
        done = stop
    yield from _markdown(text[done:])


def _markdown(text: str) -> Iterator[FoundTable]:
    for html, has_long_rows in markdown_tables.markdown_tables(text):
        yield _html_tables(html, MARKDOWN)[0]._replace(has_long_rows=has_long_rows)


def _without_html_tables(page: str) -> list[FoundTable]:
    """Rows and cells make a table only on a page that has no other."""
    if tables := list(_between_html_tables(page)):
        return tables
    page = _TABLE_TAG.sub("", page)
    tags = list(_PART_TAG.finditer(page))
    start = next((tag.start() for tag in tags if not tag[1]), None)
    if start is None:
        return []
    stop = tags[-1].end() if tags[-1][1] else None
    return _html_tables(f"<table>{page[start:stop]}", ROWS)
