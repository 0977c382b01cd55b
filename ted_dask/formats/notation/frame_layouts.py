"""Tables that are saved as one JSON value: pandas' layouts, and a dict of lists."""

from collections.abc import Iterable
from typing import Any

from ted_dask.formats.notation.values import Object, as_text, members_of

Rows = list[tuple[str | None, Any]]  # each with its label in the index, unless that is its position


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
