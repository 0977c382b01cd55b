"""Exact tree edit distance for whole corpora. The names here are public; all else is internal."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ted_dask.api import cdist, distance, mapping, pdist, subtree_distances
    from ted_dask.formats import parse
    from ted_dask.index import Index
    from ted_dask.inputs import read
    from ted_dask.model.costs import Costs
    from ted_dask.model.errors import InputError
    from ted_dask.model.tree import Tree
    from ted_dask.pipeline.config import read_config
    from ted_dask.pipeline.entry import pairs
    from ted_dask.pipeline.families import groups
    from ted_dask.pipeline.frames import read_pairs
    from ted_dask.table_scores import teds

__version__ = "0.2.0"
__all__ = [
    "Costs",
    "Index",
    "InputError",
    "Tree",
    "cdist",
    "distance",
    "groups",
    "mapping",
    "pairs",
    "parse",
    "pdist",
    "read",
    "read_config",
    "read_pairs",
    "subtree_distances",
    "teds",
]

# Names load on first use, so that a command pays only for the libraries it needs.
_MODULES = {
    "Costs": "model.costs",
    "Index": "index",
    "InputError": "model.errors",
    "Tree": "model.tree",
    "groups": "pipeline.families",
    "pairs": "pipeline.entry",
    "parse": "formats",
    "read": "inputs",
    "read_config": "pipeline.config",
    "read_pairs": "pipeline.frames",
    "teds": "table_scores",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f"{__name__}.{_MODULES.get(name, 'api')}")
    globals()[name] = getattr(module, name)  # or each use would cost a fifth of a small distance
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
