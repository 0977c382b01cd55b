"""Costs as the small kernels take them, kept from one call to the next.

What is kept lives in the `Costs` that it was made from, or under a copy of their values.
"""

import functools
from dataclasses import fields
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np

from ted_dask.model.arrays import Array, arrow_strings
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs
from ted_dask.model.errors import InputError
from ted_dask.model.weights import Weights

MOST_NODES = 2000  # of either tree
_MOST_NAMED_LABELS = 500
_FEW_LABELS, _MOST_VOCABULARIES = 8, 256
_ALL_ALIKE, _EACH_ITS_OWN = np.zeros(MOST_NODES, np.int32), np.arange(MOST_NODES, dtype=np.int32)
_FOR_ANY_TREES = "cost table"

Labels = dict[str, int]


class CostTable(NamedTuple):
    """Scaled costs, by classes of labels that price alike."""

    prices: Array  # renames by left and right class; the last column deletes, the last row inserts
    dearest: int  # the most that matching two nodes can save
    weights: Weights  # for its scale
    classes: dict[str, int]  # if it is for any trees; other labels are class 0

    @classmethod
    def of(cls, weights: Weights, classes: dict[str, int] | None = None) -> "CostTable":
        """With a class for each code."""
        old, new = np.arange(len(weights.delete)), np.arange(len(weights.insert))
        prices = np.zeros((len(old) + 1, len(new) + 1), np.int64)
        prices[:-1, :-1] = weights.rename_costs(old[:, None], new[None, :])
        prices[:-1, -1], prices[-1, :-1] = weights.delete, weights.insert
        return cls(prices, int(weights.delete.max() + weights.insert.max()), weights, classes or {})


# A table, and the class of each left code and each right code.
Priced = tuple[CostTable, Array, Array]


def priced_by_code(weights: Weights) -> Priced:
    return CostTable.of(weights), _EACH_ITS_OWN, _EACH_ITS_OWN


def kept_prices(costs: Costs, old: Labels, new: Labels) -> Priced | None:
    """For small trees with these labels. None if the costs must be asked about these very trees."""
    kept = costs.derived
    if _FOR_ANY_TREES not in kept:
        kept[_FOR_ANY_TREES] = _for_any_trees(costs)
    if (table := kept[_FOR_ANY_TREES]) is None:
        return _by_labels(costs, old, new)
    if not table.classes:
        return table, _ALL_ALIKE, _ALL_ALIKE
    both = np.fromiter(map(table.classes.get, chain(old, new), repeat(0)), np.int32)
    return table, both, both[len(old) :]


def _by_labels(costs: Costs, old: Labels, new: Labels) -> Priced | None:
    """Trees of very few labels, such as RNA, repeat their vocabularies."""
    if len(old) + len(new) > _FEW_LABELS or type(costs) is Costs or not costs.whole:
        return None
    kept, key = costs.derived, (tuple(old), tuple(new))
    if (priced := kept.get(key)) is None:
        weights = _weights(costs, list(old), list(new), MOST_NODES)
        priced = weights and priced_by_code(weights)
        if len(kept) < _MOST_VOCABULARIES:
            kept[key] = priced
    return priced


def _for_any_trees(costs: Costs) -> CostTable | None:
    tables = [costs.table(field.name) for field in fields(Costs)]
    if type(costs) is not Costs or costs.is_text or None in tables:
        return None
    return _from_entries(*(tuple(table.items()) for table in tables if table))


@functools.lru_cache(16)
def _from_entries(*entries: tuple[tuple[Any, float], ...]) -> CostTable | None:
    """By value, as a program may make the same costs anew for each call."""
    delete, insert, rename = map(dict, entries)
    named = {*delete, *insert, *(label for pair in rename if pair for label in pair)} - {None}
    if len(named) > _MOST_NAMED_LABELS:
        return None
    costs, labels = Costs(delete, insert, rename), sorted(named)
    # Class 0 has a label on each side that is longer than any named one, and so is none of them.
    old, new = (max(labels, key=len, default="") + side for side in "<>")
    most = _weights(costs, [old, *labels], [new, *labels], MOST_NODES)
    least = most if costs.whole else _weights(costs, [old], [new], 1)
    if least is None or most is None or least.scale != most.scale:
        return None
    return CostTable.of(most, {label: code for code, label in enumerate(labels, 1)})


def _weights(costs: Costs, old: list[str], new: list[str], nodes: int) -> Weights | None:
    """For two trees of so many nodes, with these labels. Their shapes are not looked at."""
    offsets, unread = np.array([0, nodes]), _ALL_ALIKE[:nodes]
    try:
        sides = map(arrow_strings, (old, new))
        left, right = (Batch(offsets, unread, unread, labels, labels[:1]) for labels in sides)
        return Weights.of(costs, left, right)
    except InputError:  # for the trees at hand to raise, if it holds for them
        return None
