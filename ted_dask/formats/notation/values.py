"""JSON and YAML data. An object is `{}` over its sorted keys, an array `[]` over its items."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import MAX_EMAX, MAX_PREC, MIN_EMIN, Context, Decimal
from typing import Any, NamedTuple

from ted_dask.formats.records import Malformed, Nodes, flatten

MAX_DEPTH = 500
# A number is written with an exponent if its first digit is this far from the point.
PLAIN_DIGITS = 40

TOO_DEEP = f"values nest more than {MAX_DEPTH} deep, which is the limit"
_EXACT = Context(prec=MAX_PREC, Emax=MAX_EMAX, Emin=MIN_EMIN)


class _Member(NamedTuple):
    key: str
    value: Any


@dataclass(frozen=True)
class Object:
    """Unlike a dict, it keeps a repeated key."""

    members: list[tuple[str, Any]]


@dataclass(frozen=True)
class Number:
    """Kept as text, so no digit is lost."""

    text: str

    def __str__(self) -> str:
        """One spelling for each value: 1, 1.0 and 10e-1 are all 1."""
        try:
            value = Decimal(self.text).normalize(_EXACT)
        except ArithmeticError:  # an exponent of twenty digits
            return self.text
        style = "f" if abs(value.adjusted()) < PLAIN_DIGITS else "e"
        return format(value, style) if value else "0"


def members_of(value: Any) -> list[tuple[str, Any]]:
    return value.members if isinstance(value, Object) else []


def as_text(value: Any, depth: int = 1) -> str:
    """A string as it is, and any other value as JSON."""
    if depth > MAX_DEPTH // 4 and isinstance(value, Object | list):
        raise Malformed(f"a kept value nests more than {MAX_DEPTH // 4} deep, which is the limit")
    if isinstance(value, Object):
        members = (f"{as_text(key, 2)}: {as_text(v, depth + 1)}" for key, v in value.members)
        return f"{{{', '.join(members)}}}"
    if isinstance(value, list):
        return f"[{', '.join(as_text(item, depth + 1) for item in value)}]"
    if isinstance(value, Number):
        return value.text
    return value if isinstance(value, str) and depth == 1 else json.dumps(value, ensure_ascii=False)


def _describe(node: tuple[Any, int]) -> tuple[str, Iterable[tuple[Any, int]]]:
    value, depth = node
    if isinstance(value, _Member):
        return value.key + ":", [(value.value, depth)]
    if isinstance(value, Object | list) and depth > MAX_DEPTH:
        raise Malformed(TOO_DEEP)
    if isinstance(value, Object):
        members = sorted(value.members, key=lambda member: member[0])
        return "{}", [(_Member(*member), depth + 1) for member in members]
    if isinstance(value, list):
        return "[]", ((item, depth + 1) for item in value)
    if isinstance(value, str):
        return f'"{value}"', ()
    return (str(value) if isinstance(value, Number) else json.dumps(value)), ()


def from_value(value: Any) -> Nodes:
    return flatten((value, 1), _describe)
