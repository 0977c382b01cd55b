"""One ordered, labelled tree as flat arrays."""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ted_dask.model.arrays import Array, encoded
from ted_dask.model.errors import InputError

_ESCAPES = str.maketrans({"{": "\\{", "}": "\\}", "\\": "\\\\", "\n": "\\n", "\r": "\\r"})
_set = object.__setattr__


class Forest(NamedTuple):
    """What engines work on: trees side by side, in pre-order, with numbers for labels.

    Any run of adjacent subtrees is a slice of both arrays.
    """

    sizes: Array  # int32: the nodes in each node's subtree, itself included
    codes: Array  # int32: each node's label, as an index into some vocabulary


SIZES, CODES = 0, 1


class Coded(NamedTuple):
    """One tree over its own labels, as the small kernels take it."""

    nodes: Array  # int32: the rows SIZES and CODES
    codes: dict[str, int]  # by label, in order


def first_misnested(sizes: Array, offsets: Array) -> int | None:
    """The first tree whose pre-order subtree `sizes` describe no tree, or None if all do.

    Tree i holds nodes `offsets[i]` up to `offsets[i + 1]`.
    """
    counts = np.diff(offsets)
    if (counts < 1).any():
        return int(np.argmax(counts < 1))
    nodes = np.arange(len(sizes))
    ends = nodes + sizes
    wrong = (sizes < 1) | (ends > np.repeat(offsets[1:], counts))
    wrong[offsets[:-1]] |= sizes[offsets[:-1]] != counts
    if not wrong.any():
        below = np.bincount(parents_of(sizes) + 1, sizes, len(sizes) + 1)[1:]
        wrong = sizes != below + 1
    if not wrong.any():
        return None
    return int(np.searchsorted(offsets, np.argmax(wrong), side="right")) - 1


def depths_of(sizes: Array) -> Array:
    """How many ancestors each node of a pre-order forest has."""
    nodes = np.arange(len(sizes))
    closed = np.cumsum(np.bincount(nodes + sizes, minlength=len(sizes) + 1))
    depths: Array = nodes - closed[:-1]
    return depths


def parents_of(sizes: Array) -> Array:
    """Each node's parent in a pre-order forest; -1 for a root."""
    depths = depths_of(sizes)
    narrow = depths.astype(np.min_scalar_type(depths.max(initial=0)))  # sorts by radix
    by_depth = np.argsort(narrow, kind="stable")
    # In that order each first child, which comes right after its parent, leads its siblings.
    is_first = (np.diff(depths, prepend=-1) == 1)[by_depth]
    parents = np.empty(len(sizes), np.int64)
    parents[by_depth] = (by_depth[is_first] - 1)[np.cumsum(is_first) - 1]
    return parents


class Tree:
    """An immutable tree. Equal trees have the same shape and labels, whatever their ids.

    Args:
        labels: Each node's label, in pre-order.
        sizes: The number of nodes in each node's subtree, itself included.
        id: A name for the tree.

    >>> tree = td.Tree(["a", "b", "c"], [3, 1, 1])
    >>> len(tree), str(tree)
    (3, '{a{b}{c}}')
    """

    __slots__ = ("_coded", "id", "labels", "sizes")
    labels: tuple[str, ...]
    sizes: Array
    id: str
    _coded: Coded

    def __init__(self, labels: Sequence[str], sizes: ArrayLike, id: str = "") -> None:
        given = np.asarray(sizes)
        if given.shape != (len(labels),) or not len(labels) or given.dtype.kind not in "iu":
            raise InputError("a tree needs one or more labels, and one whole size for each")
        if not all(isinstance(label, str) for label in labels):
            raise InputError("a tree's labels must be strings")
        if first_misnested(given.astype(np.int64), np.array([0, len(given)])) is not None:
            raise InputError("the sizes are not the subtree sizes of one tree in pre-order")
        self._fill(labels, given.astype(np.int32).tobytes(), id)

    @classmethod
    def unchecked(cls, labels: Sequence[str], sizes: Sequence[int]) -> "Tree":
        """For the package's own readers, which can only make trees."""
        tree = cls.__new__(cls)
        tree._fill(labels, struct.pack(f"{len(sizes)}i", *sizes), "")
        return tree

    def _fill(self, labels: Sequence[str], sizes: bytes, id: str) -> None:
        _set(self, "labels", tuple(labels))
        _set(self, "sizes", np.frombuffer(sizes, np.int32))  # which cannot be made writable again
        _set(self, "id", id)
        _set(self, "_coded", None)

    def coded(self) -> Coded:
        """Internal. It is kept, as a tree is often compared many times."""
        if self._coded is None:
            codes: dict[str, int] = {}
            numbers = [codes.setdefault(label, len(codes)) for label in self.labels]
            if not ("".join(codes) + self.id).isascii():
                encoded([*codes, self.id])
            nodes = bytearray(self.sizes) + struct.pack(f"{len(numbers)}i", *numbers)
            _set(self, "_coded", Coded(np.ndarray((2, len(numbers)), np.int32, nodes), codes))
        return self._coded

    def __setattr__(self, name: str, value: object) -> None:
        if name != "id" and hasattr(self, name):
            raise AttributeError(f"a tree's {name} cannot be changed; make a new Tree")
        super().__setattr__(name, value)

    def __getstate__(self) -> tuple[None, dict[str, Any]]:
        return None, {"id": self.id, "labels": self.labels, "sizes": self.sizes}

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        """Unpickling and copying would leave `sizes` writable."""
        Tree.__init__(self, **state[1])

    def __len__(self) -> int:
        return len(self.labels)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Tree):
            return NotImplemented
        return self.labels == other.labels and np.array_equal(self.sizes, other.sizes)

    def __hash__(self) -> int:
        return hash((self.labels, self.sizes.tobytes()))

    def __str__(self) -> str:
        closing = np.bincount(np.arange(len(self)) + self.sizes)[1:].tolist()
        return "".join(
            "{" + label.translate(_ESCAPES) + "}" * closed
            for label, closed in zip(self.labels, closing, strict=True)
        )

    def __repr__(self) -> str:
        text = str(self) if len(self) <= 20 else f"{len(self)} nodes"
        return f"<Tree {self.id!r}: {text}>" if self.id else f"<Tree {text}>"
