"""What each edit operation costs, by label."""

import hashlib
import itertools
import math
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from numbers import Integral, Real
from typing import Any, ClassVar, Literal

import numpy as np

from ted_dask.model.arrays import Array
from ted_dask.model.errors import InputError
from ted_dask.model.fingerprint import function_fingerprint

LabelCost = float | Mapping[str | None, float] | Callable[[str], float]
RenameCost = (
    float | Mapping[tuple[str, str] | None, float] | Callable[[str, str], float] | Literal["text"]
)

LARGEST_COST = int(sys.float_info.max)
_DERIVED = ("_tables", "whole", "symmetric", "values", "derived")


def checked_cost(value: object, what: str) -> float:
    """`value` as an int if it is whole, else as a float. Refuses what cannot be a cost."""
    if not isinstance(value, Real | Decimal | np.bool_):
        raise InputError(f"the cost of {what} must be a number, not {value!r}")
    try:
        number = int(value) if isinstance(value, Integral) else float(value)
    except OverflowError:  # a fraction beyond the range of floats
        number = math.floor(value)
    if not 0 <= number < math.inf:
        raise InputError(f"the cost of {what} must be finite and not negative, but is {value}")
    # Only a rename can be too dear for a float, and it is then forbidden whatever it costs.
    return min(int(number), LARGEST_COST) if number == int(number) else number


def _checked_table(operation: str, table: Mapping[Any, Any]) -> dict[Any, float]:
    checked: dict[Any, float] = {None: 1}
    for key, value in table.items():
        checked[key] = checked_cost(value, operation if key is None else f"{operation} {key!r}")
        if key is None:
            continue
        if operation != "rename":
            if not isinstance(key, str):
                raise InputError(f"{operation} costs are keyed by label, a string, not by {key!r}")
        elif not (isinstance(key, tuple) and [isinstance(k, str) for k in key] == [True, True]):
            raise InputError(f"rename costs are keyed by a pair of labels, not by {key!r}")
        elif key[0] == key[1] and checked[key]:
            raise InputError(f"rename {key!r} must cost 0: keeping a label is always free")
    return checked


def _noticed(change: Callable[..., Any]) -> Any:
    def noticed(table: "_Table", /, *arguments: Any, **entries: Any) -> Any:
        table.is_changed = True
        for name in _DERIVED:
            table.owner.pop(name, None)
        return change(table, *arguments, **entries)

    return noticed


class _Table(dict[Any, float]):
    """A dict of a `Costs`. A program may change it, and all that was derived from it then goes."""

    owner: dict[str, Any] = {}  # the attributes of the `Costs`  # noqa: RUF012
    is_changed = False
    __setitem__, __delitem__ = _noticed(dict.__setitem__), _noticed(dict.__delitem__)
    __ior__, update = _noticed(dict.__ior__), _noticed(dict.update)
    pop, popitem = _noticed(dict.pop), _noticed(dict.popitem)
    clear, setdefault = _noticed(dict.clear), _noticed(dict.setdefault)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


@dataclass(frozen=True)
class Costs:
    """What each edit costs. Each of the three is a number, a dict or a function.

    A label that a dict does not list costs the entry under `None`, or else 1.

    Args:
        delete: For a node of the left tree, by its label.
        insert: For a node of the right tree, by its label.
        rename: By `(old, new)`. Keeping a label is free, so it is asked only about two that differ.
            "text" is their Levenshtein distance over the length of the longer.

    >>> td.distance("{a{b}{c}}", "{a{x}}", td.Costs(delete={"b": 0.5}, rename=0.25))
    0.75
    >>> td.distance("{title{tree}}", "{title{trek}}", td.Costs(rename="text"))
    0.25
    """

    delete: LabelCost = 1
    insert: LabelCost = 1
    rename: RenameCost = 1

    def __post_init__(self) -> None:
        for operation, given in self._operations().items():
            if isinstance(given, Mapping):
                self._own(operation, _checked_table(operation, given))
            elif operation == "rename" and isinstance(given, str):
                if given != "text":
                    raise InputError(
                        f'the cost of rename must be a number or "text", not {given!r}'
                    )
            elif not callable(given):
                object.__setattr__(self, operation, checked_cost(given, operation))

    def _own(self, operation: str, entries: Mapping[Any, float]) -> None:
        table = vars(self)[operation] = _Table(entries)
        table.owner = vars(self)

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name not in _DERIVED}
        return {name: self.table(name) if type(v) is _Table else v for name, v in state.items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for operation, given in self._operations().items():
            if isinstance(given, Mapping):
                self._own(operation, given)

    def _operations(self) -> dict[str, Any]:
        return {"delete": self.delete, "insert": self.insert, "rename": self.rename}

    @property
    def is_text(self) -> bool:
        return isinstance(self.rename, str)

    def table(self, operation: str) -> Mapping[Any, float] | None:
        """An operation's costs by label, with the default under None; None for a function.

        Only `Weights` has every cost: `by_rule` overrides this, and for text it is just the most.
        """
        return self._tables[operation]

    @cached_property
    def _tables(self) -> dict[str, Mapping[Any, float] | None]:
        return {name: _as_table(name, given) for name, given in self._operations().items()}

    @cached_property
    def derived(self) -> dict[Any, Any]:
        """Where an engine keeps what it worked out from these costs, for as long as it holds."""
        return {}

    @cached_property
    def whole(self) -> bool:
        """Whether every cost is known to be whole. Nothing is known of a function."""
        tables = [self.table(operation) for operation in self._operations()]
        return not self.is_text and all(
            t is not None and all(isinstance(v, int) for v in t.values()) for t in tables
        )

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of distances."""
        return np.dtype(np.int64 if self.whole else np.float64)

    @cached_property
    def symmetric(self) -> bool:
        """Whether swapping the two trees is known to leave every distance as it is."""
        renames = self.table("rename")
        if renames is None:
            return False
        deletes, inserts = self.table("delete"), self.table("insert")
        if deletes is None or inserts is None:
            alike = self.delete is self.insert
        else:
            alike = all(
                deletes.get(label, deletes[None]) == inserts.get(label, inserts[None])
                for label in deletes.keys() | inserts.keys()
            )
        return alike and all(
            key is None or renames.get(key[::-1], renames[None]) == cost
            for key, cost in renames.items()
        )

    @cached_property
    def values(self) -> dict[str, Array]:
        """By operation, the distinct costs that are known without seeing a label."""
        tables = {operation: self.table(operation) or {} for operation in self._operations()}
        return {name: np.array(sorted(set(t.values())), np.float64) for name, t in tables.items()}

    def describe(self) -> dict[str, Any]:
        """A short JSON form that differs when the costs do."""
        return {
            name: _describe(self.table(name) if isinstance(given, Mapping) else given)
            for name, given in self._operations().items()
        }

    def check_labels(self, labels: Any) -> None:
        """Refuse an Arrow array of labels that these costs have no meaning for."""

    def by_rule(self, left: Any, right: Any) -> tuple[Array, Array, Array] | None:
        """Each delete, insert and rename for two Arrow arrays, if the tables do not give them."""
        return None


def _as_table(operation: str, given: Any) -> Mapping[Any, float] | None:
    if isinstance(given, _Table):
        return _checked_table(operation, given) if given.is_changed else given
    return None if callable(given) else {None: 1 if isinstance(given, str) else given}


def _describe(given: Any) -> Any:
    if callable(given):
        return f"function {function_fingerprint(given)}"
    if isinstance(given, str):
        return {"default": given}  # a bare string stands for a function
    if not isinstance(given, Mapping):
        return given
    entries = sorted((repr(key), cost) for key, cost in given.items() if key is not None)
    if len(entries) > 32:
        digest = hashlib.sha256(repr(entries).encode()).hexdigest()[:16]
        return {"default": given[None], "table": f"{len(entries)} entries, {digest}"}
    return {"default": given[None], **dict(entries)} if entries else given[None]


UNIT = Costs()
TEXT = Costs(rename="text")

# A letter for a kind of node, and in some trees the number of bases or pairs that it stands for.
_RNA_LABEL = re.compile("R|[UPHBIMSE][0-9]{0,9}")


class _RnaCosts(Costs):
    """The tables price one base or pair of each kind. A label such as `P3` stands for three."""

    name: ClassVar[str]

    def check_labels(self, labels: Any) -> None:
        for label in labels.to_pylist():
            if not _RNA_LABEL.fullmatch(label):
                raise InputError(
                    f"{self.name} costs are for RNA structures, but a tree has the label {label!r}"
                    + "; leave out --fold-case" * bool(_RNA_LABEL.fullmatch(label.upper()))
                )

    def by_rule(self, left: Any, right: Any) -> tuple[Array, Array, Array] | None:
        sides = left.to_pylist(), right.to_pylist()
        labels = sides[0] + sides[1]
        if all(map(str.isalpha, labels)) or not all(map(_RNA_LABEL.fullmatch, labels)):
            return None  # the tables will do, or else `check_labels` refuses them
        letters = sorted({label[0] for label in labels})
        indels, renames = self.table("delete") or {}, self.table("rename") or {}
        indel = np.array([indels.get(letter, indels[None]) for letter in letters], np.float64)
        rename = [[(a != b) * renames.get((a, b), renames[None]) for b in letters] for a in letters]
        old, new = (np.array([letters.index(label[0]) for label in side], int) for side in sides)
        n, m = (np.array([int(label[1:] or 1) for label in side], int) for side in sides)
        # As many as both have are renamed, and the rest deleted or inserted.
        both = np.minimum(n[:, None], m)
        rest = (n[:, None] - both) * indel[old, None] + (m - both) * indel[new]
        return n * indel[old], m * indel[new], both * np.array(rename)[old][:, new] + rest


class _UsualRnaCosts(_RnaCosts):
    name = "rnadistance"

    def describe(self) -> dict[str, Any]:
        """Stored results name these costs by the entries that full trees use."""
        return Costs({"P": 2}, {"P": 2}, {("P", "U"): 1, ("U", "P"): 1, None: 4}).describe()


class _ShapiroCosts(_RnaCosts):
    name = "shapiro"


def _rna_tables(indels: dict[str | None, float], loops: int, bulges: int) -> tuple[Any, Any, Any]:
    """Given the costs of turning one loop into another, and a bulge into an interior loop.

    No other kind turns into another, but for U and P: that costs a delete and an insert or more.
    So the two roots match each other.
    """
    renames: dict[Any, float] = dict.fromkeys(itertools.permutations("HBIM", 2), loops)
    renames |= {("B", "I"): bulges, ("I", "B"): bulges, ("P", "U"): 1, ("U", "P"): 1}
    return indels, indels, renames | {None: 2 * max(indels.values())}


RNADISTANCE = _UsualRnaCosts(*_rna_tables(dict.fromkeys("PHBIM", 2), loops=2, bulges=1))
SHAPIRO = _ShapiroCosts(
    *_rna_tables({"P": 2, "H": 100, "M": 75, "B": 5, "I": 5, "S": 5, "E": 5}, loops=8, bulges=3)
)
