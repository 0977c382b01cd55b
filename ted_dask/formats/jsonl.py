"""JSON Lines: a field of each line holds a tree, or else each line is a JSON document."""

from collections.abc import Iterator
from typing import Any

from ted_dask.formats import json
from ted_dask.formats.document import Document, Items
from ted_dask.formats.records import Malformed
from ted_dask.formats.text import is_comment


def _values(document: Document) -> Iterator[tuple[int, Any]]:
    for number, line in document.lines():
        line = line.strip()
        if line and not is_comment(line):
            try:
                value = json.decode(line)
            except Malformed as error:
                value = error
            yield number, value


def read(document: Document) -> Items:
    as_documents = document.options.format == "json"
    return json.read_values(document, _values(document), "line", find_column=not as_documents)
