"""Costs applied to the labels of two batches, as whole numbers that engines add exactly."""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from ted_dask.model import text_costs
from ted_dask.model.arrays import Array, numpy_int32
from ted_dask.model.batch import Batch
from ted_dask.model.costs import LARGEST_COST, Costs, checked_cost
from ted_dask.model.errors import InputError

# Deleting one tree and inserting the other stays under this, which leaves int64 room to spare.
MAX_TOTAL = 2**60
_MAX_DENOMINATOR = 10**6
_MAX_RELATIVE_ROUNDING = 1e-9
# The grid for costs with no common denominator is the same for all pairs up to this many nodes.
_GRID_NODES = 4096
# That for text costs is the same for all pairs that cost less than this to delete and insert.
_TEXT_GRID_TOTAL, _COARSEST_TEXT_GRID = 2**18, 2**30
# Work is split, or else its labels are spelled, where a table of renames would have more entries.
MAX_RENAMES = 2**22
# A table of text costs is made if it has few entries, or this many for each that is needed.
_FEW_RENAMES, _TABLED_FOR_EACH = 2**14, 3


class Weights(NamedTuple):
    """Costs by label code, times `scale`. Left codes index `delete`; right codes, `insert`.

    Renaming left code a to right code b is free if `twin[a] == b`, and otherwise costs
    `rename[left_class[a], right_class[b]]`. Labels that no rename entry names share class 0, so
    the table stays small however many labels there are. Kernels can take this tuple as it is.

    Text costs may be *spelled* instead, and are then worked out as they are needed: `rename` holds
    the spellings of `text_costs`, and a label's class is its place there.
    """

    delete: Array  # int64 by left code
    insert: Array  # int64 by right code
    twin: Array  # int32 by left code: the right code of the same label, or -1
    left_class: Array  # int32 by left code
    right_class: Array  # int32 by right code
    rename: Array  # int64 by left class and right class
    scale: int
    whole: bool  # whether distances are given as integers

    @classmethod
    def of(cls, costs: Costs, left: Batch, right: Batch, needed: float = math.inf) -> "Weights":
        """Price the two vocabularies, for any tree of `left` against any tree of `right`.

        `needed` is about how many renames will be looked up.
        """
        costs.check_labels(left.vocabulary)
        costs.check_labels(right.vocabulary)
        if costs.is_text:
            return cls._of_text(costs, left, right, needed)
        if ruled := costs.by_rule(left.vocabulary, right.vocabulary):
            delete, insert, rename = ruled
            left_class, right_class = _own_classes(left.vocabulary, right.vocabulary)
        else:
            delete, insert = _indel_costs(costs, left, right)
            left_class, right_class, rename = _rename_costs(
                costs, left.vocabulary, right.vocabulary
            )
        indels = _all_indels(costs, delete, insert)
        # A rename dearer than a delete and an insert is never used, and must not set the scale.
        useless = 4 * float(indels.max(initial=0)) or 1
        rename = np.minimum(rename, useless)
        renames = np.append(rename, np.minimum(costs.values["rename"], useless))
        scale = _scale(np.unique(np.append(indels, renames)), _most_nodes(left, right))
        delete, insert, rename = (
            np.rint(values * scale).astype(np.int64) for values in (delete, insert, rename)
        )
        twin = _positions(left.vocabulary, right.vocabulary)
        return cls(delete, insert, twin, left_class, right_class, rename, scale, costs.whole)

    @classmethod
    def _of_text(cls, costs: Costs, left: Batch, right: Batch, needed: float) -> "Weights":
        delete, insert = _indel_costs(costs, left, right)
        scale = _text_scale(_all_indels(costs, delete, insert), _most_nodes(left, right))
        delete, insert = (np.rint(values * scale).astype(np.int64) for values in (delete, insert))
        labels = left.vocabulary, right.vocabulary
        most = min(max(_TABLED_FOR_EACH * needed, _FEW_RENAMES), MAX_RENAMES)
        could_overflow = max(map(text_costs.most_bytes, labels)) * scale >= 2**63
        if len(delete) * len(insert) > most or could_overflow:
            renames = text_costs.spellings_of(*labels)
        else:
            renames = *_own_classes(*labels), text_costs.text_table(*labels, scale)
        return cls(delete, insert, _positions(*labels), *renames, scale, whole=False)

    @property
    def is_spelled(self) -> bool:
        return self.rename.ndim == 1

    def transposed(self) -> "Weights":
        """The weights for editing the right side into the left."""
        twin = np.full(len(self.insert), -1, np.int32)
        shared = np.flatnonzero(self.twin >= 0)
        twin[self.twin[shared]] = shared
        return self._replace(
            delete=self.insert,
            insert=self.delete,
            twin=twin,
            left_class=self.right_class,
            right_class=self.left_class,
            rename=np.ascontiguousarray(self.rename.T),
        )

    def rename_costs(self, left_codes: Array, right_codes: Array) -> Array:
        """The cost of each rename; the two arrays broadcast."""
        classes = self.left_class[left_codes], self.right_class[right_codes]
        if self.is_spelled:
            price = partial(text_costs.spelled_cost, self.rename, scale=int(self.scale))
            return np.asarray(np.frompyfunc(price, 2, 1)(*classes), np.int64)
        return np.where(self.twin[left_codes] == right_codes, 0, self.rename[classes])

    def to_distance(self, scaled: ArrayLike) -> Any:
        """Scaled costs in the user's units: an array, or a Python number for a single one."""
        values = np.asarray(scaled, np.int64)
        distances = values if self.whole else values / self.scale
        return distances if distances.ndim else distances.item()

    def scaled_limit(self, limit: float) -> int:
        """The largest scaled cost whose distance is at most `limit`, which is not negative."""
        if isinstance(limit, np.generic):  # NumPy would overflow, or compare at its own precision
            limit = limit.item()
        if limit * self.scale >= MAX_TOTAL:
            return MAX_TOTAL
        low, high = 0, MAX_TOTAL
        while low < high:
            middle = (low + high + 1) // 2
            distance = middle if self.whole else float(middle) / self.scale
            low, high = (middle, high) if distance <= limit else (low, middle - 1)
        return low


def _positions(labels: pa.Array, among: pa.Array) -> Array:
    """Each label's index in the distinct labels `among`, or -1."""
    if labels is among:
        return np.arange(len(labels), dtype=np.int32)
    codes = numpy_int32(pa.concat_arrays([among, labels]).dictionary_encode().indices)
    found = codes[len(among) :]
    found[found >= len(among)] = -1
    return found


def _ask(function: Callable[..., float], operation: str, *labels: str) -> float:
    value = function(*labels)
    if type(value) in (int, float) and 0 <= value <= LARGEST_COST:
        return value
    return checked_cost(value, f"{operation} {' to '.join(map(repr, labels))}")


def _most_nodes(left: Batch, right: Batch) -> int:
    return int(left.node_counts.max(initial=0) + right.node_counts.max(initial=0))


def _indel_costs(costs: Costs, left: Batch, right: Batch) -> tuple[Array, Array]:
    delete = _label_costs(costs, "delete", left.vocabulary)
    return delete, _label_costs(costs, "insert", right.vocabulary)


def _all_indels(costs: Costs, delete: Array, insert: Array) -> Array:
    """Unused table entries count too, so that a pair's distance does not depend on its batch."""
    return np.concatenate([delete, insert, costs.values["delete"], costs.values["insert"]])


def _own_classes(left: pa.Array, right: pa.Array) -> tuple[Array, Array]:
    return np.arange(len(left), dtype=np.int32), np.arange(len(right), dtype=np.int32)


def _label_costs(costs: Costs, operation: str, vocabulary: pa.Array) -> Array:
    table = costs.table(operation)
    if table is None:
        function = getattr(costs, operation)
        values = [_ask(function, operation, label) for label in vocabulary.to_pylist()]
    elif len(table) == 1:
        return np.full(len(vocabulary), table[None], np.float64)
    else:
        values = [table.get(label, table[None]) for label in vocabulary.to_pylist()]
    return np.array(values, np.float64)


def _rename_costs(costs: Costs, left: pa.Array, right: pa.Array) -> tuple[Array, Array, Array]:
    if callable(costs.rename):
        function, new_labels = costs.rename, right.to_pylist()
        rename = np.zeros((len(left), len(right)))
        for code, old in enumerate(left.to_pylist()):
            rename[code] = [old != new and _ask(function, "rename", old, new) for new in new_labels]
        return *_own_classes(left, right), rename
    table = costs.table("rename")
    assert table is not None
    left_class, right_class = np.zeros(len(left), np.int32), np.zeros(len(right), np.int32)
    old_codes, new_codes, listed = _listed_renames(table, left, right)
    for classes, codes in ((left_class, old_codes), (right_class, new_codes)):
        named = np.unique(codes)
        classes[named] = np.arange(1, len(named) + 1)
    shape = (left_class.max(initial=0) + 1, right_class.max(initial=0) + 1)
    rename = np.full(shape, table[None], np.float64)
    rename[left_class[old_codes], right_class[new_codes]] = listed
    return left_class, right_class, rename


def _listed_renames(
    table: Mapping[Any, float], left: pa.Array, right: pa.Array
) -> tuple[Array, Array, Array]:
    """The table's entries between labels that occur, as left codes, right codes and costs."""
    entries = []
    if len(table) > 1:
        old, new = ({label: i for i, label in enumerate(v.to_pylist())} for v in (left, right))
        entries = [
            (old[key[0]], new[key[1]], cost)
            for key, cost in table.items()
            if key is not None and key[0] in old and key[1] in new
        ]
    columns = np.array(entries, np.float64).reshape(-1, 3).T
    return columns[0].astype(np.int64), columns[1].astype(np.int64), columns[2]


def _text_scale(indels: Array, nodes: int) -> int:
    """A fine grid for text costs, on which the deletes and inserts are whole if they can be."""
    indels = np.unique(indels)
    total = max(float(indels.max(initial=1)) * nodes, _TEXT_GRID_TOTAL - 1)
    base, most = _scale(indels, nodes), MAX_TOTAL >> int(total).bit_length()
    scale = text_costs.finest_scale(base if base <= most else 1, max(most, 1))
    scaled = indels * scale
    is_blurred = np.abs(np.rint(scaled) - scaled) > scaled * _MAX_RELATIVE_ROUNDING
    if most < _COARSEST_TEXT_GRID or is_blurred.any():
        odd = indels[is_blurred.argmax() if is_blurred.any() else -1]
        raise InputError(
            f"a cost of {odd:g} and text costs, which are at most 1, are too far apart to add up "
            f"over {nodes:,} nodes in 64 bits"
        )
    return scale


def _scale(values: Array, nodes: int) -> int:
    """The factor that makes the distinct costs `values` whole, for pairs of `nodes` nodes."""
    largest = float(values.max(initial=0))
    if largest * nodes >= MAX_TOTAL or largest >= 2**53:
        raise InputError(
            f"a cost of {largest:g} on {nodes:,} nodes could overflow 64 bits: scale the costs down"
        )
    fractional = values[values != np.rint(values)]
    common = 1
    for value in fractional.tolist():
        fraction = Fraction(value).limit_denominator(_MAX_DENOMINATOR)
        common = math.lcm(common, fraction.denominator)
        if float(fraction) != value or common * largest * nodes >= 2**51:
            break
    else:
        return common
    total = max(largest * max(nodes, _GRID_NODES), 2**-3)  # a smaller one gives no finer grid
    bits = math.floor(math.log2(MAX_TOTAL / total))
    grid: int = 2 ** min(max(bits, 0), 62)
    rounding = np.abs(np.rint(fractional * grid) / (fractional * grid) - 1)
    if rounding.max() <= _MAX_RELATIVE_ROUNDING:
        return grid
    # Costs such as 1e-12 fall between the finest grid's steps, but are whole in their own decimals.
    decimal = math.lcm(*(Fraction(repr(value)).denominator for value in fractional.tolist()))
    if decimal < 2**63 and decimal * largest * nodes < 2**51:
        return decimal
    if bits > 62:
        raise InputError(f"a cost of {largest:g} is too small to add up: scale the costs up")
    raise InputError(
        f"the costs {fractional[rounding.argmax()]:g} and {largest:g} are too far apart to "
        f"add up over {nodes:,} nodes in 64 bits: round the costs to fewer digits"
    )
