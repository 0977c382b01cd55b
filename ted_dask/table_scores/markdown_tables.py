"""The pipe tables of GitHub Flavored Markdown, as HTML with nothing but rows and cells."""

import functools
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from ted_dask.formats.records import Malformed

if TYPE_CHECKING:
    from markdown_it import MarkdownIt
    from markdown_it.token import Token

# The line under a header.
SIGN = re.compile(r"^[ \t>]*+(?=[^\n]*?-)[-|:][-|: \t]++\r?$", re.MULTILINE)
# Models wrap their answers in fences and tags. Like a comment, such a line only ends a table.
_WRAPPING = re.compile(
    r"^[ \t>]*+(?:(?:```|~~~)[^\n|]*+|(?:</?[a-z|][^<>\n]*+>[ \t]*+)++)$|^<!--(?s:.*?)(?:-->|\Z)",
    re.MULTILINE | re.IGNORECASE,
)
_PIPE = re.compile(r"(?<!\\)\|")
# These would end the cell, or take the rest of the table for their text.
_NOT_IN_CELL = re.compile(
    r"</?(?:table|thead|tbody|tfoot|tr|td|th|html|head|body|title|textarea|style|xmp|iframe"
    r"|noembed|noframes|script|plaintext)[\s/>]",
    re.IGNORECASE,
)
_TAGS = {"strong": "b", "em": "i", "th": "td"}
# Past this many, markdown-it ends the table without a word.
_MOST_FILLED_CELLS = 2**16


class MarkdownTable(NamedTuple):
    html: str
    has_long_rows: bool  # whose last cells lie outside the table


@functools.cache
def _parser() -> "MarkdownIt":
    from markdown_it import MarkdownIt

    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    parser.disable(["code", "fence", "html_block"])
    parser.parse("*a*")  # it sets up its rules on first use, which threads must not race for
    return parser


def markdown_tables(text: str) -> Iterator[MarkdownTable]:
    if "|" not in text or not SIGN.search(text):
        return
    text = _WRAPPING.sub("", text.replace("\r\n", "\n").replace("\r", "\n"))
    tokens, lines = iter(_parser().parse(text)), text.split("\n")
    for token in tokens:
        if token.type == "table_open" and token.map:
            start, stop = token.map
            width = len(_cells(lines[start + 1]))
            rows = [_cells(line) for line in lines[start + 2 : stop]]
            following = [_cells(line) for line in lines[stop : stop + 1] if line.strip()]
            if sum(width - len(row) for row in rows + following) > _MOST_FILLED_CELLS:
                lacking = f"{_MOST_FILLED_CELLS:,} cells"
                raise Malformed(f"a Markdown table's rows lack over {lacking}, which is the limit")
            yield MarkdownTable(_as_html(tokens), any("".join(row[width:]).strip() for row in rows))


def _cells(line: str) -> list[str]:
    cells = _PIPE.split(line.lstrip("> \t").rstrip().removeprefix("|"))
    return cells if cells[-1] else cells[:-1]


def _as_html(tokens: Iterator["Token"]) -> str:
    """Takes the tokens up to the table's end."""
    parser, html = _parser(), ["<table>"]
    for token in tokens:
        if token.type == "inline":
            for inner in token.children or ():
                inner.tag = _TAGS.get(inner.tag, inner.tag)
                if inner.type == "html_inline" and _NOT_IN_CELL.match(inner.content):
                    inner.type = "text"
            html.append(parser.renderer.render([token], parser.options, {}))
        elif token.tag not in ("thead", "tbody"):
            html.append(f"<{'/' * (token.nesting < 0)}{_TAGS.get(token.tag, token.tag)}>")
        if token.type == "table_close":
            break
    return "".join(html)
