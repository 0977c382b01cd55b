"""The one check of each kind of argument, for functions, commands and config files alike."""

import math
import sys
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from ted_dask.model.errors import InputError

ENGINES = ("auto", "direct", "maxplus")


def checked_count(name: str, count: object) -> int:
    if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < 1:
        raise InputError(f"{name} must be a whole number from 1, not {count!r}")
    return int(count)


def checked_limit(name: str, limit: object) -> float:
    """A limit on distances or scores, as an int if it is whole. Infinity limits nothing."""
    number: Any = limit
    if isinstance(limit, bool) or not isinstance(limit, Real) or not number >= 0:
        raise InputError(f"{name} must be a number from 0, not {limit!r}")
    if number == math.inf or number != int(number):
        return float(number)
    return min(int(number), int(sys.float_info.max))


def optional_limit(name: str, limit: object) -> float | None:
    """The same, with None for no limit."""
    if limit is None or (checked := checked_limit(name, limit)) == math.inf:
        return None
    return checked


def checked_flag(name: str, flag: object) -> bool:
    if not isinstance(flag, bool):
        raise InputError(f"{name} must be true or false, not {flag!r}")
    return flag


def checked_name(name: str, given: object) -> str:
    if not (isinstance(given, str) and given.strip()):
        raise InputError(f"{name} must be a name, not {given!r}")
    return given


def checked_choice(name: str, given: object, choices: Collection[str]) -> str:
    if not isinstance(given, str) or given not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {given!r}")
    return given
