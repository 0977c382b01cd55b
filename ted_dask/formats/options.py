"""The choices a user has when reading."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from importlib import import_module
from types import ModuleType

from ted_dask.model.arguments import checked_flag, checked_name
from ted_dask.model.cleaning import Cleaning, ignored_names
from ted_dask.model.errors import InputError

# Each format is read by the module of its name, in one of these folders.
_FOLDERS = {
    "notation": ("bracket", "json", "newick", "sexpr", "yaml", "nexus", "conllu", "python"),
    "rna": ("dotbracket", "ct", "bpseq", "stockholm"),
    "markup": ("xml", "html"),
    "tabular": ("csv", "tsv", "jsonl", "parquet", "arrow", "xlsx"),
}
FORMATS = tuple(name for names in _FOLDERS.values() for name in names)
TABLES = _FOLDERS["tabular"]
NOTATIONS = tuple(name for name in FORMATS if name not in TABLES)
_ADDED_SINCE_0_1 = ("all_structures", "drop_gaps", "rna_tree", "knots", "keep")
RNA_TREES = ("full", "hit", "coarse", "weighted")
KNOTS = ("unpaired", "nested")


@functools.cache
def reader_of(format: str) -> ModuleType:
    folder = next(folder for folder, names in _FOLDERS.items() if format in names)
    return import_module(f"ted_dask.formats.{folder}.{format}")


@dataclass(frozen=True)
class ReadOptions:
    """Field names are also the flags of the commands and the keys of a config file."""

    format: str | None = None
    record: str | None = None
    on_error: str = "stop"
    column: str | None = None
    id_column: str | None = None
    encoding: str | None = None
    drop_text: bool = False
    drop_attributes: bool = False
    all_structures: bool = False
    drop_gaps: bool = False
    rna_tree: str | None = None  # None is the full tree
    keep: Sequence[str] = ()
    knots: str | None = None  # None leaves what is written as a pseudoknot unpaired
    include: Sequence[str] = ()
    ignore: Sequence[str] = ()
    sort_children: bool = False
    fold_case: bool = False

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name in ("keep", "include"):
                object.__setattr__(self, field.name, _names(field.name, value))
            elif field.name == "ignore":
                object.__setattr__(self, "ignore", ignored_names(value))
            elif field.type is bool:
                checked_flag(field.name, value)
            elif value is not None:
                checked_name(field.name, value)
        if self.format is not None:
            object.__setattr__(self, "format", _choice("format", self.format, FORMATS))
        object.__setattr__(self, "on_error", _choice("on_error", self.on_error, ("stop", "skip")))
        for name, kinds in (("rna_tree", RNA_TREES), ("knots", KNOTS)):
            if (given := getattr(self, name)) is not None:
                kind = _choice(name, given, kinds)
                object.__setattr__(self, name, None if kind == kinds[0] else kind)
        if self.record is not None and not self.record_names:
            raise InputError(f"record must be TAG, TAG,TAG or '*', not {self.record!r}")
        if self.encoding is not None and not is_encoding(self.encoding):
            raise InputError(f"unknown encoding {self.encoding!r}; try utf-8, utf-16 or cp1252")

    def recorded(self) -> dict[str, object]:
        """The options as corpora and results store them. Those of 0.1.0 must compare equal.

        `include` is left out: the files that it chose are recorded, and more may follow.
        """
        unset = {name for name in _ADDED_SINCE_0_1 + Cleaning._fields if not getattr(self, name)}
        options = {**vars(self), "keep": list(self.keep), "ignore": list(self.ignore)}
        return {name: value for name, value in options.items() if name not in {*unset, "include"}}

    @property
    def cleaning(self) -> Cleaning:
        return Cleaning(tuple(self.ignore), self.sort_children, self.fold_case)

    def with_cleaning(self, cleaning: Cleaning) -> "ReadOptions":
        return replace(self, **cleaning._asdict())

    @property
    def record_names(self) -> frozenset[str]:
        return frozenset(name.strip() for name in (self.record or "").split(",")) - {""}


def _names(option: str, given: object) -> tuple[str, ...]:
    names = () if given is None else given if isinstance(given, list | tuple) else (given,)
    if not all(isinstance(name, str) and name.strip() and name.isprintable() for name in names):
        raise InputError(f"{option} must be a name or a list of names, not {given!r}")
    return tuple(dict.fromkeys(names))


def is_encoding(name: str) -> bool:
    try:
        b"<a/>".decode(name, "replace")
    except (LookupError, ValueError):
        return False
    return True


def _choice(what: str, given: str, names: tuple[str, ...]) -> str:
    name = re.sub(r"[-_\s]", "", str(given).lower())
    if name not in names:
        raise InputError(f"unknown {what} {given!r}; choose from {', '.join(names)}")
    return name
