"""JSON Lines: a field of each line holds a tree, or else each line is a JSON document."""

from collections.abc import Iterator

from ted_dask.formats.document import TITLE_NOTE, Document, Items
from ted_dask.formats.notation import json
from ted_dask.formats.notation.value_records import Numbered, read_values
from ted_dask.formats.records import Malformed
from ted_dask.formats.tabular.columns import SAMPLE_ROWS
from ted_dask.formats.text import is_comment


def _values(document: Document) -> Iterator[Numbered]:
    given = 0
    for number, line in document.lines():
        if given >= SAMPLE_ROWS and not document.is_own:
            continue
        line = line.strip()
        if not line or is_comment(line):
            continue
        try:
            value = json.decode(line, is_one_tree=not document.options.column)
        except Malformed as error:
            if not given and not any(mark in line for mark in '{}[]"'):
                document.notes[TITLE_NOTE] += 1
                continue
            value = error
        given += 1
        yield Numbered(number, value)
    if not given and document.notes[TITLE_NOTE]:
        raise Malformed("no line holds JSON")


def read(document: Document) -> Items:
    as_documents = document.options.format == "json"
    return read_values(document, _values(document), "line", find_column=not as_documents)
