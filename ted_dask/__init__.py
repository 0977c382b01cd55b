"""Exact tree edit distance for whole corpora. The names here are public; all else is internal."""

import importlib
from typing import Any

__version__ = "0.1.0"

# Loaded on first use, so that a command pays only for the libraries it needs.
_HOMES = {
    "Costs": "model.costs",
    "InputError": "model.errors",
    "Tree": "model.tree",
    "parse": "formats",
    "read": "inputs",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
