"""Costs by name or from a TOML file."""

import os
from typing import Any

from ted_dask.model.costs import RNADISTANCE, SHAPIRO, TEXT, UNIT, Costs
from ted_dask.model.errors import InputError

NAMED = {"unit": UNIT, "text": TEXT, "rnadistance": RNADISTANCE, "shapiro": SHAPIRO}


def load_costs(spec: "str | os.PathLike[str] | Costs") -> Costs:
    if isinstance(spec, Costs):
        return spec
    if not isinstance(spec, str | os.PathLike):
        raise InputError(f"costs must be a name, a TOML file or a Costs, not {spec!r}")
    name = os.fspath(spec)
    if name.lower() in NAMED:
        return NAMED[name.lower()]
    if not name.lower().endswith(".toml") and not os.path.exists(name):
        raise InputError(f"unknown costs {name!r}; give {', '.join(NAMED)} or a .toml file")
    from ted_dask.formats.sources import file_source
    from ted_dask.formats.toml import read_toml

    settings = read_toml(name)
    try:
        return _from_settings(settings)
    except InputError as error:
        raise InputError(f"{file_source(name)}: {error}") from None


def _from_settings(settings: dict[str, Any]) -> Costs:
    from ted_dask.formats.toml import check_keys

    if not settings:
        raise InputError("the file sets no cost")
    check_keys(settings, ("delete", "insert", "rename", "labels", "renames"), "at the top")
    is_text = settings.get("rename") == "text"
    if is_text and settings.get("renames"):
        raise InputError('rename = "text" prices every rename, so there can be no [renames]')
    tables: dict[str, dict[Any, Any]] = {
        operation: {None: _number(settings.get(operation, 1), operation)}
        for operation in ("delete", "insert")
    }
    tables["rename"] = {None: "text" if is_text else _number(settings.get("rename", 1), "rename")}
    for label, entry in _table(settings.get("labels", {}), "labels", "P = { delete = 2 }").items():
        where = f"labels.{label}"
        check_keys(_table(entry, where, "{ delete = 2, insert = 2 }"), ("delete", "insert"), where)
        for operation, cost in entry.items():
            tables[operation][label] = _number(cost, f"{where}.{operation}")
    for old, entry in _table(settings.get("renames", {}), "renames", "P = { U = 1 }").items():
        for new, cost in _table(entry, f"renames.{old}", "{ NEW_LABEL = 1 }").items():
            tables["rename"][old, new] = _number(cost, f"renames.{old}.{new}")
    return Costs(
        **{name: table if len(table) > 1 else table[None] for name, table in tables.items()}
    )


def _table(value: Any, where: str, example: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{where} must be a table such as {example}, not {value!r}")
    return value


def _number(value: Any, where: str) -> float:
    if isinstance(value, dict):
        raise InputError(
            f"{where} must be a number; costs by label go under [labels] and [renames], "
            "and a label with a dot in it needs quotes"
        )
    if isinstance(value, bool) or not isinstance(value, int | float):
        other = ' or "text"' if where == "rename" else ""
        raise InputError(f"{where} must be a number{other}, not {value!r}")
    return value
