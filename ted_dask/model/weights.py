"""Costs applied to the labels of two batches, as whole numbers that engines add exactly."""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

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


class Weights(NamedTuple):
    """Costs by label code, times `scale`. Left codes index `delete`; right codes, `insert`.

    Renaming left code a to right code b is free if `twin[a] == b`, and otherwise costs
    `rename[left_class[a], right_class[b]]`. Labels that no rename entry names share class 0, so
    the table stays small however many labels there are. Kernels can take this tuple as it is.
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
    def of(cls, costs: Costs, left: Batch, right: Batch) -> "Weights":
        """Price the two vocabularies, for any tree of `left` against any tree of `right`."""
        costs.check_labels(left.vocabulary)
        costs.check_labels(right.vocabulary)
        delete = _label_costs(costs, "delete", left.vocabulary)
        insert = _label_costs(costs, "insert", right.vocabulary)
        left_class, right_class, rename = _rename_costs(costs, left.vocabulary, right.vocabulary)
        # Unused table entries count too, so that a pair's distance does not depend on its batch.
        indels = np.concatenate([delete, insert, costs.values["delete"], costs.values["insert"]])
        # A rename dearer than a delete and an insert is never used, and must not set the scale.
        useless = 4 * float(indels.max(initial=0)) or 1
        rename = np.minimum(rename, useless)
        renames = np.append(rename, np.minimum(costs.values["rename"], useless))
        nodes = int(left.node_counts.max(initial=0) + right.node_counts.max(initial=0))
        scale = _scale(np.unique(np.append(indels, renames)), nodes)
        delete, insert, rename = (
            np.rint(values * scale).astype(np.int64) for values in (delete, insert, rename)
        )
        twin = _positions(left.vocabulary, right.vocabulary)
        return cls(delete, insert, twin, left_class, right_class, rename, scale, costs.whole)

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
        listed = self.rename[self.left_class[left_codes], self.right_class[right_codes]]
        return np.where(self.twin[left_codes] == right_codes, 0, listed)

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
        return np.arange(len(left), dtype=np.int32), np.arange(len(right), dtype=np.int32), rename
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
