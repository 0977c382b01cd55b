"""JSON text: a file of one or more documents, a line or a cell."""

import json
import re
from typing import Any

from ted_dask.formats.document import Document, Items
from ted_dask.formats.notation.value_records import read_documents
from ted_dask.formats.notation.values import TOO_DEEP, Number, Object, from_value
from ted_dask.formats.records import MAX_NODES, Malformed, Nodes, check_node_count
from ted_dask.formats.text import check_decoded

_ADVICE = "; write one record a line, as JSON Lines"
_SPACE = re.compile(r"\s*")
_STRING = re.compile(r'"(?:[^"\\]++|\\.?)*+"?', re.DOTALL)
_DECODER = json.JSONDecoder(
    object_pairs_hook=Object, parse_float=Number, parse_int=Number, parse_constant=Number
)


def decode_at(text: str, at: int) -> tuple[Any, int]:
    try:
        return _DECODER.raw_decode(text, at)
    except RecursionError:
        raise Malformed(TOO_DEEP) from None
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at")
        if text.startswith(("//", "/*", "#"), error.pos):
            cause = "JSON has no comments"
        raise Malformed(f"not valid JSON at column {error.colno}: {cause}", error.lineno) from None


def _check_size(text: str, is_one_tree: bool) -> None:
    """Before decoding, which takes a hundred bytes for each value."""
    if len(text) <= MAX_NODES or sum(map(text.count, ",[{:")) < MAX_NODES:
        return
    marks = _STRING.sub("0", text).encode("ascii", "replace").translate(None, b" \t\r\n")
    # Each value but the first follows a comma, or is the first in its array or object.
    empty = marks.count(b"[]") + marks.count(b"{}")
    values = 1 + sum(map(marks.count, b",[{")) - empty
    if values > MAX_NODES:
        raise Malformed(f"the JSON has over {MAX_NODES:,} values, which is the limit{_ADVICE}")
    if is_one_tree and not any(map(marks.__contains__, (b"}{", b"][", b"}[", b"]{"))):
        check_node_count(values + marks.count(b":"))


def _after_space(text: str, at: int) -> int:
    space = _SPACE.match(text, at)
    return space.end() if space else at


def decode(text: str, is_one_tree: bool = True) -> Any:
    """One value, from a line or a cell."""
    _check_size(text, is_one_tree)
    try:
        value, end = decode_at(text, _after_space(text, 0))
    except Malformed as error:
        raise Malformed(str(error)) from None
    if text[end:].strip():
        raise Malformed(f"not valid JSON: more follows the value, at character {end + 1}")
    return value


def parse(text: str) -> Nodes:
    return from_value(decode(text))


def read(document: Document) -> Items:
    options = document.options
    text = document.whole_text(advice=_ADVICE)
    is_table = document.source.suffix in ("jsonl", "ndjson") and options.format != "json"
    _check_size(text, is_one_tree=not (is_table or options.record or options.column))
    check_decoded(text, first_line=1)
    values, at = [], _after_space(text, 0)
    while at < len(text):
        value, at = decode_at(text, at)
        values.append(value)
        at = _after_space(text, at)
    yield from read_documents(document, values, is_table)
