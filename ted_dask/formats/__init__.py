"""Readers: files, text and Python objects to trees.

Names load on first use, so that `--help` and a literal tree do not wait for Arrow, lxml or Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ted_dask.formats.options import FORMATS, ReadOptions

if TYPE_CHECKING:
    from ted_dask.formats.chunks import Chunk, as_batch, stream
    from ted_dask.formats.cost_files import load_costs
    from ted_dask.formats.listing import expand
    from ted_dask.formats.literals import as_tree, parse
    from ted_dask.formats.records import Skipped
    from ted_dask.formats.sources import Source
    from ted_dask.formats.toml import check_keys, read_toml

__all__ = [
    "FORMATS",
    "Chunk",
    "ReadOptions",
    "Skipped",
    "Source",
    "as_batch",
    "as_tree",
    "check_keys",
    "expand",
    "load_costs",
    "parse",
    "read_toml",
    "stream",
]

_MODULES = {
    "chunks": ("Chunk", "as_batch", "stream"),
    "cost_files": ("load_costs",),
    "listing": ("expand",),
    "literals": ("as_tree", "parse"),
    "records": ("Skipped",),
    "sources": ("Source",),
    "toml": ("check_keys", "read_toml"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
