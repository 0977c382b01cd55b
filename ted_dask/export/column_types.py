"""Ids and kept values, which are stored as text, in the types that they had in the input."""

import contextlib
import re
import warnings

import pyarrow as pa
import pyarrow.compute as pc

_WHOLE = r"^(0|-?[1-9]\d*)$"
_NUMBER = r"^-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?$"


def with_type(name: str, texts: pa.Array, stated: set[str | None]) -> pa.Array:
    """`stated` has the type in each input file, or None for a file that has no types."""
    if stated <= {None}:
        return _as_numbers(texts, has_fractions=name != "id")
    kinds = [_type_named(kind) for kind in stated if kind not in (None, "null")]
    if not kinds or any(kind is None for kind in kinds):
        return texts
    try:
        schemas = [pa.schema([(name, kind)]) for kind in kinds]
        (common,) = pa.unify_schemas(schemas, promote_options="permissive").types
        is_coarse = pa.types.is_timestamp(common) and common.unit != "ns"
        # Python writes six digits of a fraction, which a coarser unit would refuse.
        return (texts.cast(pa.timestamp("us", common.tz)) if is_coarse else texts).cast(common)
    except pa.ArrowException as error:
        warnings.warn(f"{name!r} stays text, as not all of it has one type: {error}", stacklevel=2)
        return texts


def _type_named(name: str | None) -> pa.DataType | None:
    """None for those that stay text."""
    if decimal := re.fullmatch(r"(decimal\d+)\((\d+), (-?\d+)\)", name or ""):
        return getattr(pa, decimal[1])(int(decimal[2]), int(decimal[3]))
    if instant := re.fullmatch(r"timestamp\[(\w+)(?:, tz=(.+))?\]", name or ""):
        return pa.timestamp(instant[1], instant[2])
    is_plain = re.fullmatch(r"u?int\d+|float|double|bool|date\d+\[\w+\]", name or "")
    return pa.type_for_alias(name) if is_plain else None


def _as_numbers(texts: pa.Array, has_fractions: bool) -> pa.Array:
    """Unless something would be lost, as in 007, or in a whole number of thirty digits."""
    values = pc.if_else(pc.equal(texts, ""), None, texts)

    def all_match(pattern: str) -> bool:
        return bool(pc.all(pc.match_substring_regex(values, pattern)).as_py())

    with contextlib.suppress(pa.ArrowInvalid):
        if all_match(_WHOLE):
            return values.cast(pa.int64())
        if has_fractions and all_match(_NUMBER):
            return values.cast(pa.float64())
    return texts
