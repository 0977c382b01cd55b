"""What turns a count of edit operations into a lower bound on their cost."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from ted_dask.model.arrays import Array
from ted_dask.model.costs import Costs, checked_cost
from ted_dask.model.text_costs import most_bytes

UNLIMITED_EDITS = 2**30

# A rename function is asked about every pair of labels only if there are at most this many.
_MOST_RENAMES = 250_000
# Cheaper renames would weaken every bound by more than labels can win back.
_LEAST_RENAME_SHARE = 0.25
# Fractional costs are rounded to a grid, by a billionth at most.
_ROUNDING = 1e-8


class Floor(NamedTuple):
    """No counted edit costs less than `cost`. Renames are counted only if `labelled`."""

    cost: float
    labelled: bool
    whole: bool

    @classmethod
    def of(cls, costs: Costs, labels: Sequence[Any] = ()) -> "Floor":
        """The floor for edits in either direction among the labels in some Arrow arrays.

        Only costs that are functions, rules or text look at the labels.
        """
        if labels and (ruled := _least_by_rule(costs, labels)):
            return cls._from_least(*ruled, costs.whole)
        tables = [costs.table(operation) for operation in ("delete", "insert", "rename")]
        names: set[str] = set()
        if None in tables:
            names = names.union(*(array.to_pylist() for array in labels))
        least = min(_least_by_label(costs, operation, names) for operation in ("delete", "insert"))
        rename = _least_text_rename(labels) if costs.is_text else _least_rename(costs, names)
        return cls._from_least(least, rename, costs.whole)

    @classmethod
    def _from_least(cls, least: float, rename: float, whole: bool) -> "Floor":
        labelled = rename >= least * _LEAST_RENAME_SHARE
        return cls(min(least, rename) if labelled else least, labelled, whole)

    def edits(self, limits: ArrayLike) -> Array:
        """The most counted edits that can fit in each limit."""
        limits = np.asarray(limits)
        if self.whole and limits.dtype.kind == "i":
            most = limits // min(int(self.cost), 2**62)
        else:
            with np.errstate(over="ignore"):
                most = np.floor(limits / self.cost * (1 + _ROUNDING))
        edits: Array = np.minimum(most, UNLIMITED_EDITS).astype(np.int64)
        return edits


def least_indel(costs: Costs, labels: Any) -> float:
    """The least cost of deleting or inserting a node with one of these labels, an Arrow array."""
    if ruled := costs.by_rule(labels, labels[:0]):
        return float(ruled[0].min())
    is_asked = callable(costs.delete) or callable(costs.insert)
    names = set(labels.to_pylist()) if is_asked else set()
    return min(_least_by_label(costs, operation, names) for operation in ("delete", "insert"))


def _least_by_rule(costs: Costs, labels: Sequence[Any]) -> tuple[float, float] | None:
    """The least delete or insert, and the least rename."""
    if not any(costs.by_rule(array, array[:0]) for array in labels):
        return None
    distinct = pa.concat_arrays(labels).dictionary_encode().dictionary
    if not (ruled := costs.by_rule(distinct, distinct)):
        return None
    deletes, inserts, renames = ruled
    np.fill_diagonal(renames, math.inf)
    return float(min(deletes.min(), inserts.min())), float(renames.min())


def _least_text_rename(labels: Sequence[Any]) -> float:
    """One letter of the longest label. Past a few letters that is too little to count."""
    longest = max(map(most_bytes, labels), default=0)
    return 1 / longest if 0 < longest <= 1 / _LEAST_RENAME_SHARE else 0


def _least_by_label(costs: Costs, operation: str, names: set[str]) -> float:
    table = costs.table(operation)
    if table is not None:
        return min(table.values())
    function = getattr(costs, operation)
    asked = (checked_cost(function(name), f"{operation} {name!r}") for name in names)
    return min(asked, default=math.inf)


def _least_rename(costs: Costs, names: set[str]) -> float:
    if not callable(costs.rename):
        table = costs.table("rename") or {}
        return min(cost for key, cost in table.items() if key is None or key[0] != key[1])
    if len(names) ** 2 > _MOST_RENAMES:
        return 0
    asked = (
        checked_cost(costs.rename(old, new), f"rename {old!r} to {new!r}")
        for old in names
        for new in names
        if old != new
    )
    return min(asked, default=math.inf)
