"""HTML tables by id, from a JSON map, JSON Lines or a folder; and their scores as a file."""

import csv
import io
import json
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ted_dask.formats import text
from ted_dask.formats.document import Document
from ted_dask.formats.options import ReadOptions
from ted_dask.formats.records import Malformed
from ted_dask.formats.sources import Source, expand
from ted_dask.model.errors import InputError

ID_FIELDS = ("id", "filename", "name")
PREDICTED_FIELDS = ("predicted", "prediction", "pred")
TRUE_FIELDS = ("true", "gt")
SCORE_ENDINGS = (".csv", ".tsv", ".json", ".jsonl")

Tables = dict[str, str | None]
_Entry = tuple[str, str, Any]  # its place, its id, and the HTML or a record that holds it
_NOT_SPACE = re.compile(r"\S")
_JSON = ("json", "jsonl", "ndjson")


def read_tables(predicted: str, true: str | None) -> tuple[Tables, Tables]:
    """The two sides. With no `true`, each record of `predicted` holds both."""
    if true is None:
        entries = list(_entries(predicted))
        for place, _, value in entries:
            if not isinstance(value, dict) or value.keys().isdisjoint(TRUE_FIELDS):
                raise InputError(f"{place}: no field 'true'; or give the true tables as TRUE")
        sides = _by_id(entries, PREDICTED_FIELDS), _by_id(entries, TRUE_FIELDS)
    else:
        guesses = _by_id(_entries(predicted), (*PREDICTED_FIELDS, "html"))
        sides = guesses, _by_id(_entries(true), (*TRUE_FIELDS, "html"))
    if not sides[1]:
        raise InputError(f"{true or predicted}: there is no table")
    for id, html in sides[1].items():
        if html is None:
            raise InputError(f"{true or predicted}: {id!r} has no true table")
    return sides


def _by_id(entries: Iterable[_Entry], fields: Sequence[str]) -> Tables:
    tables: Tables = {}
    lacking = []
    for place, id, value in entries:
        if id in tables:
            raise InputError(f"{place}: the id {id!r} is used twice")
        if isinstance(value, dict):
            field = next((field for field in fields if field in value), None)
            lacking += [] if field else [place]
            value = value.get(field)
        if not isinstance(value, str | None):
            raise InputError(f"{place}: a table must be HTML text, not {type(value).__name__}")
        tables[id] = value
    if lacking and len(lacking) == len(tables):
        raise InputError(f"{lacking[0]}: no field {' or '.join(map(repr, fields))}")
    return tables


def _entries(name: str) -> Iterator[_Entry]:
    for source in expand(name):
        try:
            with source.open() as stream:
                document = Document(source, stream, ReadOptions())
                content = text.decode(b"".join(document.blocks()))
            text.check_decoded(content, "save the file as UTF-8")
        except Malformed as error:
            raise InputError(f"{source}: {error}") from None
        is_html = source.suffix in ("html", "htm")
        if source.suffix in _JSON or (not is_html and re.match(r'\s*(\[\s*)?\{\s*"', content)):
            yield from _json_entries(source, content)
        else:
            yield str(source), os.path.splitext(source.name)[0], content


def _json_entries(source: Source, content: str) -> Iterator[_Entry]:
    """Each value of the file is a record with an id, a list of those, or a map from ids."""
    decoder, at, line = json.JSONDecoder(object_pairs_hook=_without_repeats), 0, 1
    while found := _NOT_SPACE.search(content, at):
        start = found.start()
        line += content.count("\n", at, start)
        place = f"{source}, line {line}"
        try:
            value, at = decoder.raw_decode(content, start)
        except json.JSONDecodeError as error:
            raise InputError(f"{source}, line {error.lineno}: not JSON: {error.msg}") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{place}: {error}") from None
        line += content.count("\n", start, at)
        if isinstance(value, list):
            yield from (_record(f"{source}, item {n}", item) for n, item in enumerate(value, 1))
        elif isinstance(value, dict) and not _is_record(value):
            yield from ((f"{source}, key {id!r}", id, held) for id, held in value.items())
        else:
            yield _record(place, value)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {key!r} is used twice")
        found[key] = value
    return found


def _is_record(value: dict[str, Any]) -> bool:
    return not value.keys().isdisjoint((*ID_FIELDS, *PREDICTED_FIELDS, *TRUE_FIELDS, "html"))


def _record(place: str, value: Any) -> _Entry:
    for field in ID_FIELDS if isinstance(value, dict) else ():
        if isinstance(value.get(field), str | int):
            return place, str(value[field]), value
    raise InputError(f"{place}: a record needs a field {' or '.join(map(repr, ID_FIELDS))}")


def score_file(scores: dict[str, float], ending: str) -> bytes:
    """The content of a file with one of `SCORE_ENDINGS`."""
    out = io.StringIO()
    if ending == ".json":
        print(json.dumps(scores, indent=1), file=out)
    elif ending == ".jsonl":
        out.writelines(json.dumps({"id": id, "teds": s}) + "\n" for id, s in scores.items())
    else:
        rows = csv.writer(out, "excel" if ending == ".csv" else "excel-tab", lineterminator="\n")
        rows.writerows([("id", "teds"), *scores.items()])
    return out.getvalue().encode(errors="backslashreplace")
