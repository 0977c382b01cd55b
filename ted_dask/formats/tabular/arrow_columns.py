"""Small steps on Arrow's columns, which the readers of typed tables share."""

import uuid

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ted_dask.formats.text import decode
from ted_dask.model.arrays import (
    Array,
    arrow_numbers,
    arrow_strings,
    nullable_strings,
    text_buffers,
)


def scalar(text: str) -> pa.Scalar:
    """Arrow imports pandas to convert a Python value itself."""
    return arrow_strings([text])[0]


def joined(*pieces: str | pa.Array) -> pa.Array:
    """Row by row; null where any piece is."""
    texts = (scalar(piece) if isinstance(piece, str) else piece for piece in pieces)
    return pc.binary_join_element_wise(*texts, scalar(""))


def large_text(column: pa.Array) -> pa.Array:
    return column.cast(pa.large_string())


def with_positions(ids: pa.Array | None, name: str, numbers: Array) -> pa.Array:
    """The ids, with `name:number` for any that is missing."""
    if ids is not None and not ids.null_count and np.diff(text_buffers(ids)[0]).all():
        return ids
    positions = joined(f"{name}:", large_text(arrow_numbers(numbers)))
    if ids is None:
        return positions
    ids = ids.fill_null(scalar(""))
    return pc.if_else(pc.equal(ids, scalar("")), positions, ids)


def plain_type(kind: pa.DataType) -> pa.DataType:
    """That of `plain_column`."""
    if isinstance(kind, pa.BaseExtensionType):
        return plain_type(kind.storage_type)
    is_encoded = pa.types.is_dictionary(kind) or pa.types.is_run_end_encoded(kind)
    return plain_type(kind.value_type) if is_encoded else kind


def plain_column(column: pa.Array) -> pa.Array:
    """The same values, with no dictionary, runs or extension type."""
    if isinstance(column.type, pa.BaseExtensionType):
        return plain_column(column.storage)
    if pa.types.is_dictionary(column.type):
        values = plain_column(column.dictionary)
        return (large_text(values) if is_text(values.type) else values).take(column.indices)
    if pa.types.is_run_end_encoded(column.type):
        return plain_column(pc.run_end_decode(column))
    return column


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def is_bytes(kind: pa.DataType) -> bool:
    is_sized = kind in (pa.binary(), pa.large_binary(), pa.binary_view())
    return is_sized or bool(pa.types.is_fixed_size_binary(kind))


def is_list(kind: pa.DataType) -> bool:
    return hasattr(kind, "value_field") and not pa.types.is_map(kind)


def cells_of(column: pa.Array) -> list[object]:
    """As Python's values, or else as text: Arrow has dates that Python lacks."""
    try:
        cells = column.to_pylist()
    except UnicodeDecodeError:
        cells = plain_column(column).cast(pa.large_binary()).to_pylist()
    except (OverflowError, ValueError):
        cells = [_cell(column[at : at + 1]) for at in range(len(column))]
    return [decode(cell) if isinstance(cell, bytes) else cell for cell in cells]


def _cell(one: pa.Array) -> object:
    try:
        return one[0].as_py()
    except (OverflowError, ValueError):
        return large_text(one)[0].as_py()


def uuids_as_text(column: pa.Array) -> pa.Array:
    """Other columns stay as they are. Many programs store a UUID as 16 bytes with no type."""
    stored = getattr(column, "storage", column)
    if not is_bytes(plain_type(stored.type)):
        return column
    cells = stored.to_pylist()
    if not all(cell is None or len(cell) == 16 for cell in cells):
        return column
    if stored is column and decode(b"".join(filter(None, cells))).isprintable():
        return column
    return pa.array([cell and str(uuid.UUID(bytes=cell)) for cell in cells], pa.large_string())


def texts_of(column: pa.Array) -> list[str | None]:
    """Values of any type as text."""
    return [None if cell is None else str(cell) for cell in cells_of(uuids_as_text(column))]


def text_column(column: pa.Array) -> pa.Array:
    """As `texts_of`. Raises ValueError if any is not valid Unicode."""
    if is_text(plain_type(column.type)) or pa.types.is_integer(column.type):
        (texts := large_text(plain_column(column))).validate(full=True)
        return texts
    return nullable_strings(texts_of(column))
