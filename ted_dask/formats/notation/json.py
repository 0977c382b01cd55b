"""JSON documents. An object is `{}` over its sorted keys, an array `[]` over its items."""

import itertools
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import MAX_EMAX, MAX_PREC, MIN_EMIN, Context, Decimal
from functools import partial
from typing import Any, NamedTuple

from ted_dask.formats.document import Document, Items
from ted_dask.formats.records import MAX_NODES, Malformed, Nodes, flatten
from ted_dask.formats.tabular.columns import SAMPLE_ROWS, Columns, id_column, tree_columns
from ted_dask.formats.text import check_decoded

MAX_DEPTH = 500

_TOO_DEEP = f"values nest more than {MAX_DEPTH} deep, which is the limit"
_ADVICE = "; write one record a line, as JSON Lines"
_EXACT = Context(prec=MAX_PREC, Emax=MAX_EMAX, Emin=MIN_EMIN)
_SPACE = re.compile(r"\s*")


class _Member(NamedTuple):
    key: str
    value: Any


@dataclass(frozen=True)
class _Object:
    """Unlike a dict, it keeps a repeated key."""

    members: list[tuple[str, Any]]


@dataclass(frozen=True)
class _Number:
    """Kept as text, so no digit is lost."""

    text: str

    def __str__(self) -> str:
        """One spelling for each value: 1, 1.0 and 10e-1 are all 1."""
        try:
            value = Decimal(self.text).normalize(_EXACT)
        except ArithmeticError:  # an exponent of twenty digits
            return self.text
        return format(value, "f" if abs(value.adjusted()) < 40 else "e") if value else "0"


_DECODER = json.JSONDecoder(
    object_pairs_hook=_Object, parse_float=_Number, parse_int=_Number, parse_constant=_Number
)


def _decode_at(text: str, at: int) -> tuple[Any, int]:
    try:
        return _DECODER.raw_decode(text, at)
    except RecursionError:
        raise Malformed(_TOO_DEEP) from None
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at")
        if text.startswith(("//", "/*", "#"), error.pos):
            cause = "JSON has no comments"
        raise Malformed(f"not valid JSON at column {error.colno}: {cause}", error.lineno) from None


def _check_size(text: str) -> None:
    """Before decoding, which takes a hundred bytes for each value."""
    if len(text) > MAX_NODES and sum(map(text.count, ",[{")) > MAX_NODES:
        raise Malformed(f"the JSON has over {MAX_NODES:,} values, which is the limit{_ADVICE}")


def _after_space(text: str, at: int) -> int:
    space = _SPACE.match(text, at)
    return space.end() if space else at


def decode(text: str) -> Any:
    """One value, from a line or a cell."""
    _check_size(text)
    try:
        value, end = _decode_at(text, _after_space(text, 0))
    except Malformed as error:
        raise Malformed(str(error)) from None
    if text[end:].strip():
        raise Malformed(f"not valid JSON: more follows the value, at character {end + 1}")
    return value


def _describe(node: tuple[Any, int]) -> tuple[str, Iterable[tuple[Any, int]]]:
    value, depth = node
    if isinstance(value, _Member):
        return value.key + ":", [(value.value, depth)]
    if isinstance(value, _Object | list) and depth > MAX_DEPTH:
        raise Malformed(_TOO_DEEP)
    if isinstance(value, _Object):
        members = sorted(value.members, key=lambda member: member[0])
        return "{}", [(_Member(*member), depth + 1) for member in members]
    if isinstance(value, list):
        return "[]", ((item, depth + 1) for item in value)
    if isinstance(value, str):
        return f'"{value}"', ()
    return (str(value) if isinstance(value, _Number) else json.dumps(value)), ()


def _nodes(value: Any) -> Nodes:
    return flatten((value, 1), _describe)


def parse(text: str) -> Nodes:
    return _nodes(decode(text))


def _records(root: Any, names: frozenset[str]) -> Iterator[Any]:
    """`*`: the root's items. A key: each outermost value under it, or that array's items."""
    if "*" in names:
        yield from root if isinstance(root, list) else (value for _, value in _members(root))
        return
    pending = [(False, root)]
    while pending:
        chosen, value = pending.pop()
        if chosen:
            yield from value if isinstance(value, list) else [value]
        elif isinstance(value, list):
            pending += ((False, item) for item in reversed(value))
        else:
            pending += ((key in names, inner) for key, inner in reversed(_members(value)))


def _members(value: Any) -> list[tuple[str, Any]]:
    return value.members if isinstance(value, _Object) else []


def read(document: Document) -> Items:
    options = document.options
    text = document.whole_text(advice=_ADVICE)
    _check_size(text)
    check_decoded(text, first_line=1)
    values, at = [], _after_space(text, 0)
    while at < len(text):
        value, at = _decode_at(text, at)
        values.append(value)
        at = _after_space(text, at)
    is_table = document.source.suffix in ("jsonl", "ndjson") and options.format != "json"
    if values and options.record:
        values = [record for value in values for record in _records(value, options.record_names)]
        if not values and "*" not in options.record_names:
            raise Malformed(f"no record lies under a key {options.record!r}")
    elif options.column or is_table:
        values = [
            row for value in values for row in (value if isinstance(value, list) else [value])
        ]
    elif len(values) == 1 and not options.id_column:
        yield document.record(1, _nodes, values[0], document.name, "record")
        return
    yield from read_values(document, enumerate(values, 1), "record", find_column=is_table)


def read_values(
    document: Document, values: Iterator[tuple[int, Any]], unit: str, find_column: bool
) -> Items:
    """Numbered values as rows of a table, or as whole documents. One may be a Malformed."""
    options = document.options
    start = list(itertools.islice(values, SAMPLE_ROWS))
    if not start:
        return
    fields = [dict(_members(value)) for _, value in start]
    names = list(dict.fromkeys(key for row in fields for key in row))
    sample = [[row.get(name) for name in names] for row in fields]
    columns = None
    if options.column or (find_column and tree_columns(len(names), sample)):
        columns = Columns.choose(names, sample, options)
    id_index = id_column(names, options)
    for number, value in itertools.chain(start, values):
        id = None if id_index is None else dict(_members(value)).get(names[id_index])
        named = str(id) if isinstance(id, str | _Number) else None
        yield document.record(number, partial(_row_nodes, columns), value, named, unit)


def _row_nodes(columns: Columns | None, value: Any) -> Nodes:
    if isinstance(value, Malformed):
        raise value
    if columns is None:
        return _nodes(value)
    cell = dict(_members(value)).get(columns.name)
    return columns.nodes(cell) if cell is None or isinstance(cell, str) else _nodes(cell)
