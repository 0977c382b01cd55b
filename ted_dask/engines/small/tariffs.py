"""Costs as the small kernels take them, kept from one call to the next where that is safe."""

from collections import deque
from dataclasses import fields
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from ted_dask.model.arrays import Array
from ted_dask.model.costs import UNIT, Costs
from ted_dask.model.errors import InputError
from ted_dask.model.pair import Pair
from ted_dask.model.tree import Tree
from ted_dask.model.weights import Weights

MOST_NODES = 2000  # of either tree
_MOST_NAMED_LABELS = 500
_MOST_KEPT = 16
_FEW_LABELS = 8
_ALL_ALIKE, _EACH_ITS_OWN = np.zeros(MOST_NODES, np.int32), np.arange(MOST_NODES, dtype=np.int32)

Labels = dict[str, int]


class Tariff(NamedTuple):
    """Scaled costs, by classes of labels that price alike."""

    prices: Array  # renames by left and right class; the last column deletes, the last row inserts
    dearest: int  # the most that matching two nodes can save
    weights: Weights  # for its scale
    classes: dict[str, int]  # if it is for any trees; other labels are class 0

    @classmethod
    def of(cls, weights: Weights, classes: dict[str, int] | None = None) -> "Tariff":
        """With a class for each code."""
        old, new = np.arange(len(weights.delete)), np.arange(len(weights.insert))
        prices = np.zeros((len(old) + 1, len(new) + 1), np.int64)
        prices[:-1, :-1] = weights.rename_costs(old[:, None], new[None, :])
        prices[:-1, -1], prices[-1, :-1] = weights.delete, weights.insert
        return cls(prices, int(weights.delete.max() + weights.insert.max()), weights, classes or {})


class Classed(NamedTuple):
    """A tariff, and the class of each left code and each right code."""

    tariff: Tariff
    left_class: Array
    right_class: Array

    @classmethod
    def of(cls, weights: Weights) -> "Classed":
        return cls(Tariff.of(weights), _EACH_ITS_OWN, _EACH_ITS_OWN)


# By the id of the costs, which cannot be hashed. Holding them keeps the id theirs.
_for_any: dict[int, tuple[Costs, Tariff | None]] = {}
_for_labels: dict[tuple[object, ...], tuple[Costs, Classed | None]] = {}
_seen_once = deque([UNIT], _MOST_KEPT)


def kept_prices(costs: Costs, old: Labels, new: Labels) -> tuple[Tariff, Array, Array] | None:
    """What `Classed.of` would give for small trees with these labels, if earlier calls can tell."""
    kept = _for_any.get(id(costs))
    tariff = kept[1] if kept else _standing_tariff(costs)
    if tariff is None:
        return _by_labels(costs, old, new)
    if not tariff.classes:
        return tariff, _ALL_ALIKE, _ALL_ALIKE
    both = np.fromiter(map(tariff.classes.get, chain(old, new), repeat(0)), np.int32)
    return tariff, both, both[len(old) :]


def _standing_tariff(costs: Costs) -> Tariff | None:
    """Making one takes as long as some calls do, so the costs must have been seen before."""
    if not _is_plain(costs):
        return None
    # A program may make the same costs anew for each call.
    earlier = next((seen for seen in tuple(_seen_once) if seen == costs), None)
    if earlier is None:
        _seen_once.append(costs)
        return None
    kept = _for_any.get(id(earlier)) or (earlier, _for_any_trees(earlier))
    if len(_for_any) >= _MOST_KEPT:
        _for_any.clear()
    _for_any[id(earlier)], _for_any[id(costs)] = kept, (costs, kept[1])
    return kept[1]


def _by_labels(costs: Costs, old: Labels, new: Labels) -> Classed | None:
    """Trees of very few labels, such as RNA, repeat their vocabularies."""
    if len(old) + len(new) > _FEW_LABELS or _is_plain(costs) or not costs.whole:
        return None
    key = id(costs), tuple(old), tuple(new)
    if (kept := _for_labels.get(key)) is None:
        weights = _weights(costs, list(old), list(new), MOST_NODES)
        if len(_for_labels) >= _MOST_KEPT**2:
            _for_labels.clear()
        kept = _for_labels[key] = costs, weights and Classed.of(weights)
    return kept[1]


def _is_plain(costs: Costs) -> bool:
    given = (getattr(costs, field.name) for field in fields(costs))
    return type(costs) is Costs and all(type(cost) in (int, float, dict) for cost in given)


def _for_any_trees(costs: Costs) -> Tariff | None:
    if not _is_plain(costs):
        return None
    delete, insert, rename = (costs.table(name) or {} for name in ("delete", "insert", "rename"))
    named = {*delete, *insert, *(label for pair in rename if pair for label in pair)} - {None}
    if len(named) > _MOST_NAMED_LABELS:
        return None
    labels = sorted(named)
    # Class 0 has a label on each side that is longer than any named one, and so is none of them.
    old, new = (max(labels, key=len, default="") + side for side in "<>")
    least = _weights(costs, [old], [new], 1)
    most = _weights(costs, [old, *labels], [new, *labels], MOST_NODES)
    if least is None or most is None or least.scale != most.scale:
        return None
    return Tariff.of(most, {label: code for code, label in enumerate(labels, 1)})


def _weights(costs: Costs, old: list[str], new: list[str], nodes: int) -> Weights | None:
    """For two trees of so many nodes, with these labels as their codes in order."""
    sizes = [nodes] + [1] * (nodes - 1)
    trees = (Tree.unchecked(side + side[:1] * (nodes - len(side)), sizes) for side in (old, new))
    try:
        return Pair.of(next(trees), next(trees), costs).weights
    except InputError:  # for the trees at hand to raise, if it holds for them
        return None
