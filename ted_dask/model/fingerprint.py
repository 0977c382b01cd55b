"""Tell one cost function from another by its code, without calling it.

Stored results hold these digests, so what goes into one must not change. A digest misses what a
function reads from a module or a class, which `jobs.cost_check` finds by calling it.
"""

import functools
import hashlib
import types
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np


def function_fingerprint(function: Callable[..., Any]) -> str:
    """A digest of the function's code and of the values it refers to, alike in every process."""
    digest = hashlib.sha256()
    seen: dict[int, object] = {}
    pending: list[object] = [function]
    while pending:
        value = pending.pop()
        if isinstance(value, str | bytes | int | float | np.generic | None):
            digest.update(repr(value).encode() + b"\0")
        elif id(value) not in seen:
            seen[id(value)] = value  # held, so that its id is not used again
            pending.extend(_parts(value))
    return digest.hexdigest()[:16]


def _parts(value: Any) -> Iterator[object]:
    yield type(value).__name__
    if isinstance(value, types.FunctionType):
        yield from (value.__code__, value.__defaults__, value.__kwdefaults__)
        yield [cell.cell_contents for cell in value.__closure__ or ()]
        yield [value.__globals__.get(name) for name in _names_used(value.__code__)]
    elif isinstance(value, types.CodeType):
        yield from (value.co_code, value.co_consts, value.co_names)
    elif isinstance(value, types.MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, types.BuiltinFunctionType):
        yield from (value.__name__, value.__self__)
    elif isinstance(value, functools.partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, types.ModuleType | type):
        yield value.__name__
    elif isinstance(value, np.ndarray):
        yield value.tolist()
    elif isinstance(value, Mapping):
        yield from sorted(value.items(), key=lambda item: repr(item[0]))
    elif isinstance(value, set | frozenset):
        yield from sorted(value, key=repr)
    elif isinstance(value, list | tuple):
        yield from value
    elif hasattr(value, "__dict__"):
        yield from (vars(value), vars(type(value)).get("__call__"))
    elif " at 0x" not in repr(value):
        yield repr(value)


def _names_used(code: types.CodeType) -> list[str]:
    nested = [inner for inner in code.co_consts if isinstance(inner, types.CodeType)]
    return [*code.co_names, *(name for inner in nested for name in _names_used(inner))]
