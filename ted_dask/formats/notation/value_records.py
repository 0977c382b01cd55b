"""Cuts JSON and YAML values into records: whole documents, values under a key, or table rows.

A table may be one value, in any of pandas' layouts or as a dict of lists.
"""

import itertools
import shlex
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ted_dask.formats.document import Document, Items
from ted_dask.formats.notation.values import Number, Object, as_text, from_value, members_of
from ted_dask.formats.options import NOTATIONS, ReadOptions
from ted_dask.formats.records import Malformed, Nodes, Record, Skipped, Values, id_note
from ted_dask.formats.source_code import code_advice
from ted_dask.formats.tabular.columns import (
    SAMPLE_ROWS,
    Columns,
    Path,
    by_name_or_number,
    find_name,
    id_column,
    kept_indexes,
    tree_columns,
)
from ted_dask.model.wording import visible

Rows = list[tuple[str | None, Any]]  # each with its label in the index, unless that is its position


class Numbered(NamedTuple):
    number: int
    value: Any  # a Malformed if it could not be decoded
    key: str | None = None  # names it, unless it has an id of its own


def _records(root: Any, names: frozenset[str]) -> Iterator[tuple[str | None, Any]]:
    """`*`: the root's items. A key: each outermost value under it, or that array's items."""
    if "*" in names:
        yield from ((None, item) for item in root) if isinstance(root, list) else members_of(root)
        return
    pending = [(False, root)]
    while pending:
        chosen, value = pending.pop()
        if chosen:
            yield from ((None, item) for item in _items(value))
        elif isinstance(value, list):
            pending += ((False, item) for item in reversed(value))
        else:
            pending += ((key in names, inner) for key, inner in reversed(members_of(value)))


def _items(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def read_documents(document: Document, values: list[Any], is_table: bool = False) -> Items:
    options = document.options
    records: list[tuple[str | None, Any]]
    if values and options.record:
        records = [record for value in values for record in _records(value, options.record_names)]
        if not records and "*" not in options.record_names:
            raise Malformed(f"no record lies under a key {options.record!r}")
    elif options.column and len(values) == 1 and (rows := _frame(values[0], options)):
        records = rows
    elif options.column or is_table:
        records = [(None, row) for value in values for row in _items(value)]
    elif len(values) == 1 and not options.id_column:
        _note_trees_within(document, values[0])
        kept = _kept(values[0], [(field,) for field in options.keep])
        yield document.record(1, from_value, values[0], document.name, "record", kept)
        return
    else:
        if len(values) == 1:
            _note_trees_within(document, values[0])
        records = [(None, value) for value in values]
    numbered = [Numbered(number, value, key) for number, (key, value) in enumerate(records, 1)]
    if numbered:
        layout = Layout.of(document, numbered[:SAMPLE_ROWS], "record", find_column=is_table)
        yield from map(layout.record, numbered)


def _table(values: list[Any]) -> tuple[list[str], list[list[Any]]]:
    """The names of the fields, and each value as a row."""
    fields = [dict(members_of(value)) for value in values]
    names = list(dict.fromkeys(key for row in fields for key in row))
    return names, [[row.get(name) for name in names] for row in fields]


def _are_trees(values: list[Any]) -> bool:
    """Whether the values are texts in some notation."""
    is_text = all(value is None or isinstance(value, str) for value in values)
    return is_text and bool(tree_columns(1, [[value] for value in values]))


def _frame(root: Any, options: ReadOptions) -> Rows | None:
    """The rows of a table with the chosen column, in any layout but an array of objects."""
    members, wanted = dict(members_of(root)), options.column or ""
    rows = stated_rows(root)
    at = by_name_or_number(list(members), wanted)
    if at is None or (rows and by_name_or_number(_table([rows[0][1]])[0], wanted) is not None):
        return rows or rows_by_index(root)
    if wanted.isdecimal() and _tree_field(root) not in (None, *members):
        return rows_by_index(root)
    column = list(members.values())[at]
    rows = rows_by_column(root, column)
    # With no sign of a table, the root is itself one row, whose cell is an array or an object.
    cells = cells_of(column)[:SAMPLE_ROWS]
    texts = [cell for cell in cells if isinstance(cell, str)]
    is_notation = options.format in NOTATIONS and options.format not in ("json", "yaml")
    has_trees = texts and (is_notation or _are_trees(cells) or code_advice(texts[0]))
    is_counted = any(label == "0" for label, _ in members_of(column)[:1])
    fields = _table([row for _, row in rows[:1]])[0]
    has_ids = find_name(fields, options.id_column or "id") is not None
    return rows if has_trees or is_counted or has_ids else None


def _tree_field(root: Any) -> str | None:
    """If the document is a table, the column with the largest share of trees."""
    rows = stated_rows(root) or _records(root, frozenset("*"))
    items = [row for _, row in itertools.islice(rows, 20)]
    columns = [(name, cells_of(each)[:20]) for name, each in members_of(root)[:100]]
    if all(isinstance(item, Object) and len(item.members) < 1000 for item in items):
        names, sample = _table(items)
        columns += [(name, [row[at] for row in sample]) for at, name in enumerate(names)]

    def merit(column: tuple[str, list[Any]]) -> tuple[float, bool, int]:
        """A row holds trees too, but has other cells, a number for a name, or fewer cells."""
        name, cells = column[0], [cell for cell in column[1] if cell is not None]
        return (
            sum(_are_trees([cell]) for cell in cells) / len(cells),
            not name.isdecimal(),
            len(cells),
        )

    holding = [column for column in columns if _are_trees(column[1])]
    return max(holding, key=merit)[0] if holding else None


def _note_trees_within(document: Document, root: Any) -> None:
    """A document that only lists trees is seldom meant as one tree itself."""
    items = [value for _, value in itertools.islice(_records(root, frozenset("*")), SAMPLE_ROWS)]
    if document.options.format or not items:
        return
    if _are_trees(items):
        document.notes["files were read as one tree; --record '*' reads the trees in them"] += 1
    elif (name := _tree_field(root)) is not None:
        advice = f"--column {shlex.quote(visible(name))} reads the trees in that field"
        document.notes[f"files were read as one tree; {advice}"] += 1


@dataclass(frozen=True)
class Layout:
    """Whether values are rows of a table, texts of trees or whole documents, and their fields."""

    document: Document
    unit: str
    columns: Columns | None
    tree: Path
    id: Path | None
    kept: list[Path]

    @classmethod
    def of(
        cls, document: Document, start: list[Numbered], unit: str, find_column: bool
    ) -> "Layout":
        options, sampled = document.options, [each.value for each in start]
        names, sample = _table(sampled)
        paths = {}

        def add_nested(*wanted: str | None) -> None:
            for dotted in (name for name in wanted if name and "." in name and name not in names):
                cells = [_value_at(value, tuple(dotted.split("."))) for value in sampled]
                if any(cell is not None for cell in cells):
                    paths[dotted] = tuple(dotted.split("."))
                    names.append(dotted)
                    sample[:] = ([*row, cell] for row, cell in zip(sample, cells, strict=True))

        add_nested(options.column, options.id_column)
        columns, id_index = None, id_column(names, options)
        if options.column or (find_column and tree_columns(len(names), sample)):
            columns = Columns.choose(names, sample, options, document.notes)
            id_index = columns.id
            if not options.column and len(names) > 1 + (id_index is not None):
                advice = "--format json reads whole lines"
                document.notes[f"files had only the field {columns.name!r} read; {advice}"] += 1
        elif options.record and options.format not in ("json", "yaml") and _are_trees(sampled):
            columns = Columns.choose(["value"], [[value] for value in sampled], options)
        elif id_index is not None and options.id_column is None:
            document.notes[id_note(names[id_index])] += 1

        def path(name: str) -> Path:
            return paths.get(name, (name,))

        add_nested(*options.keep)  # only now, or one might be guessed to hold the ids
        # A field that the first records lack may come later.
        found = zip(options.keep, kept_indexes(names, document), strict=True)
        kept = [path(field if index is None else names[index]) for field, index in found]
        id = None if id_index is None else path(names[id_index])
        return cls(document, unit, columns, path(columns.name) if columns else (), id, kept)

    def record(self, numbered: Numbered) -> Record | Skipped:
        number, value, key = numbered
        id = self.id and _value_at(value, self.id)
        named = str(id) if isinstance(id, str | Number) else key
        kept = _kept(value, self.kept) if self.kept else ()
        return self.document.record(number, self._nodes, value, named, self.unit, kept)

    def _nodes(self, value: Any) -> Nodes:
        if isinstance(value, Malformed):
            raise value
        if (columns := self.columns) is None:
            return from_value(value)
        cell = value if isinstance(value, str) else _value_at(value, self.tree)
        try:
            is_text = cell is None or isinstance(cell, str)
            return columns.nodes(cell) if is_text else from_value(cell)
        except Malformed as error:
            if columns.options.column:
                raise
            raise Malformed(f"{error}; to read whole records instead, use --format json") from None


def _value_at(value: Any, path: Path) -> Any:
    for name in path:
        value = dict(members_of(value)).get(name)
    return value


def _kept(value: Any, paths: Sequence[Path]) -> Values:
    found = (_value_at(value, path) for path in paths)
    return tuple(None if each is None else as_text(each) for each in found)


def stated_rows(root: Any) -> Rows | None:
    """The layouts `split`, `table` and `values`, which show by their shape."""
    if isinstance(root, list):
        if not all(isinstance(row, list) for row in root):
            return None
        return [(None, _row(map(str, range(1, len(row) + 1)), row)) for row in root]
    parts = dict(members_of(root))
    data, names = parts.get("data"), parts.get("columns")
    if not isinstance(data, list):
        return None
    if "fields" in (schema := dict(members_of(parts.get("schema")))):
        keys = schema.get("primaryKey")
        key = as_text(keys[0]) if isinstance(keys, list) and len(keys) == 1 else ""
        return _labelled([dict(members_of(row)).get(key) for row in data], data)
    if isinstance(names, list) and all(isinstance(r, list) and len(r) == len(names) for r in data):
        names = list(map(as_text, names))
        return _labelled(parts.get("index"), [_row(names, row) for row in data])
    return None


def rows_by_index(root: Any) -> Rows | None:
    """The layout `index`: an object of rows."""
    members = members_of(root)
    if not members or not all(isinstance(row, Object) for _, row in members):
        return None
    return _labelled([label for label, _ in members], [row for _, row in members])


def cells_of(column: Any) -> list[Any]:
    return column if isinstance(column, list) else [cell for _, cell in members_of(column)]


def rows_by_column(root: Any, column: Any) -> Rows:
    """The layout `columns`, or a dict of lists. Members of another shape than `column` are left."""
    index = [label for label, _ in members_of(column)]
    columns = {}
    for name, other in members_of(root):
        if isinstance(column, list) and isinstance(other, list) and len(other) == len(column):
            columns[name] = other
        elif index and index == [label for label, _ in members_of(other)]:
            columns[name] = cells_of(other)  # labels may repeat
        elif (cells := dict(members_of(other))).keys() & index:
            columns[name] = list(map(cells.get, index))
    return _labelled(index, [_row(columns, row) for row in zip(*columns.values(), strict=True)])


def _row(names: Iterable[str], cells: Iterable[Any]) -> Object:
    return Object(list(zip(names, cells, strict=True)))


def _labelled(index: Any, rows: list[Any]) -> Rows:
    labels = [as_text(x) for x in index if x is not None] if isinstance(index, list) else []
    if len(labels) != len(rows) or labels == list(map(str, range(len(rows)))):
        return [(None, row) for row in rows]
    return list(zip(labels, rows, strict=True))
