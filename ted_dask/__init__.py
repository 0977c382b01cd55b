"""Exact tree edit distance for whole corpora. The names here are public; all else is internal."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ted_dask.api.distance import distance, mapping, subtree_distances
    from ted_dask.api.groups import groups
    from ted_dask.api.index import Index
    from ted_dask.api.matrices import cdist, pdist
    from ted_dask.api.pairs import pairs, read_config
    from ted_dask.api.read_pairs import read_pairs
    from ted_dask.formats import parse
    from ted_dask.inputs import read
    from ted_dask.model.costs import Costs
    from ted_dask.model.errors import InputError, RunError
    from ted_dask.model.tree import Tree
    from ted_dask.table_scores import teds

__version__ = "0.3.0"
__all__ = [
    "Costs",
    "Index",
    "InputError",
    "RunError",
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
    "Index": "api.index",
    "InputError": "model.errors",
    "RunError": "model.errors",
    "Tree": "model.tree",
    "cdist": "api.matrices",
    "mapping": "api.distance",
    "parse": "formats",
    "pdist": "api.matrices",
    "read": "inputs",
    "read_config": "api.pairs",
    "subtree_distances": "api.distance",
    "teds": "table_scores",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f"{__name__}." + _MODULES.get(name, f"api.{name}"))
    globals()[name] = getattr(module, name)  # or each use would cost a fifth of a small distance
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
