"""Arrow's values of any type as JSON text, a whole column at a time.

The JSON reader then makes the trees, so they are those of the same data in a JSON file.
"""

import base64
import json

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ted_dask.formats.records import Malformed
from ted_dask.formats.tabular.arrow_columns import (
    is_bytes,
    is_list,
    is_text,
    joined,
    large_text,
    plain_column,
    scalar,
    uuids_as_text,
)
from ted_dask.model.arrays import arrow_numbers, numpy_int32, offsets_of, text_buffers

_FLOAT_WORDS = {"-nan": "NaN", "nan": "NaN", "inf": "Infinity"}
_ESCAPED = (ord("\\"), ord('"'), *range(0x20))  # the backslash first


def json_texts(column: pa.Array) -> pa.Array:
    """A null stays null."""
    if isinstance(column.type, pa.BaseExtensionType):
        if column.type.extension_name == "arrow.json":
            return pc.replace_substring(large_text(column.storage), "\n", " ")
        if column.type.extension_name == "arrow.uuid":
            column = uuids_as_text(column)
    column = plain_column(column)
    kind, types = column.type, pa.types
    if types.is_struct(kind):
        return _objects(column)
    if types.is_map(kind):
        entries = column.cast(pa.list_(pa.struct([kind.key_field, kind.item_field])))
        keys, values = map(json_texts, entries.flatten().flatten())
        keys = pc.if_else(pc.starts_with(keys, '"'), keys, _quoted(keys))
        return _listed(entries, joined(keys, ":", values.fill_null(scalar("null"))), "{}")
    if is_list(kind):
        return _listed(column, json_texts(column.flatten()).fill_null(scalar("null")), "[]")
    if is_text(kind):
        return _quoted(large_text(column))
    if is_bytes(kind):
        return _quoted(_bytes_as_text(column))
    if types.is_floating(kind):
        texts = large_text(column.cast(pa.float32()) if types.is_float16(kind) else column)
        if pc.all(pc.is_finite(column.cast(pa.float64()))).as_py() is False:
            for ours, theirs in _FLOAT_WORDS.items():
                texts = pc.replace_substring(texts, ours, theirs)
        return texts
    if types.is_timestamp(kind) and kind.tz:
        column = column.cast(pa.timestamp(kind.unit, "UTC"))
    try:
        texts = large_text(column)
    except pa.ArrowNotImplementedError:
        raise Malformed(f"values of the type {kind} have no form in JSON") from None
    if types.is_timestamp(kind) or types.is_time(kind):
        # ISO 8601, whatever the unit.
        texts = pc.replace_substring(texts, " ", "T")
        texts = pc.replace_substring_regex(texts, r"(?:\.0+|(\.\d*[1-9])0+)(\D|$)", r"\1\2")
    return _quoted(texts) if types.is_temporal(kind) and not types.is_duration(kind) else texts


def _bytes_as_text(column: pa.Array) -> pa.Array:
    """Some writers mark no text as such. Other bytes are given in Base64, as Spark gives them."""
    try:
        return large_text(column.cast(pa.large_binary()))
    except pa.ArrowInvalid:
        return pa.array(map(_as_text, column.to_pylist()), pa.large_string())


def _as_text(value: bytes | None) -> str | None:
    try:
        return None if value is None else value.decode()
    except UnicodeDecodeError:
        return base64.b64encode(value or b"").decode()


def _quoted(texts: pa.Array) -> pa.Array:
    ends, letters = text_buffers(texts)
    letters = letters[ends[0] : ends[-1]]
    present = set(np.unique(letters[(letters < 0x20) | (letters == 0x22) | (letters == 0x5C)]))
    for character in (chr(code) for code in _ESCAPED if code in present):
        texts = pc.replace_substring(texts, character, json.dumps(character)[1:-1])
    return joined('"', texts, '"')


def _objects(column: pa.Array) -> pa.Array:
    """A null field makes no member."""
    members = [
        joined(f",{json.dumps(field.name)}:", json_texts(values)).fill_null(scalar(""))
        for field, values in zip(column.type, column.flatten(), strict=True)
    ]
    nothing = pc.if_else(column.is_valid(), scalar(""), pa.nulls(1, pa.large_string())[0])
    return joined("{", pc.ascii_ltrim(joined(nothing, *members), ","), "}")


def _listed(lists: pa.Array, items: pa.Array, brackets: str) -> pa.Array:
    lengths = pc.list_value_length(lists).cast(pa.int32())
    counts = numpy_int32(lengths.fill_null(arrow_numbers(np.zeros(1, np.int32))[0]))
    offsets = arrow_numbers(offsets_of(counts))
    texts = pa.LargeListArray.from_arrays(offsets, items, mask=lists.is_null())
    return joined(brackets[0], pc.binary_join(texts, scalar(",")), brackets[1])
