"""Many trees packed into a few arrays."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from ted_dask.model.arrays import (
    Array,
    arrow_numbers,
    arrow_strings,
    numpy_int32,
    offsets_of,
    ranges,
)
from ted_dask.model.tree import Forest, Tree


@dataclass(frozen=True, eq=False, repr=False)
class Batch(Sequence[Tree]):
    """A sequence of trees. Whoever builds one from outside data checks it: `first_misnested`.

    The arrays are contiguous and writable, as Numba compiles anew for read-only ones.
    """

    offsets: Array  # int64, from 0: tree i holds nodes offsets[i] up to offsets[i + 1]
    sizes: Array  # int32: each node's subtree size, tree after tree in pre-order
    codes: Array  # int32: each node's label, as an index into the vocabulary
    vocabulary: pa.Array  # large_string: distinct labels
    ids: pa.Array  # large_string: one a tree

    @classmethod
    def from_labels(cls, offsets: Array, sizes: Array, labels: pa.Array, ids: pa.Array) -> "Batch":
        """Pack trees given with one Arrow string a node."""
        encoded = labels.dictionary_encode()
        return cls(
            np.array(offsets, np.int64),
            np.array(sizes, np.int32),
            numpy_int32(encoded.indices),
            encoded.dictionary.cast(pa.large_string()),
            ids.cast(pa.large_string()),
        )

    @classmethod
    def of(cls, trees: Iterable[Tree]) -> "Batch":
        if isinstance(trees, Batch):
            return trees
        trees = list(trees)
        known: dict[str, int] = {}
        codes = [known.setdefault(label, len(known)) for tree in trees for label in tree.labels]
        return cls(
            offsets_of(np.array([len(tree) for tree in trees], np.int64)),
            np.concatenate([np.zeros(0, np.int32), *(tree.sizes for tree in trees)]),
            np.array(codes, np.int32),
            arrow_strings(known),
            arrow_strings(tree.id for tree in trees),
        )

    @classmethod
    def concat(cls, batches: Iterable["Batch"]) -> "Batch":
        """One batch after another, over one vocabulary."""
        parts = list(batches)
        if len(parts) <= 1:
            return parts[0] if parts else cls.of([])
        merged = pa.concat_arrays([part.vocabulary for part in parts]).dictionary_encode()
        starts = offsets_of(np.array([len(part.vocabulary) for part in parts]))
        recoded = numpy_int32(merged.indices)
        return cls(
            offsets_of(np.concatenate([part.node_counts for part in parts])),
            np.concatenate([part.sizes for part in parts]),
            np.concatenate([recoded[starts[i] :][part.codes] for i, part in enumerate(parts)]),
            merged.dictionary,
            pa.concat_arrays([part.ids for part in parts]),
        )

    @property
    def node_counts(self) -> Array:
        return np.diff(self.offsets)

    def forest(self, row: int | np.integer) -> Forest:
        """One tree's arrays, not copied."""
        nodes = slice(self.offsets[row], self.offsets[row + 1])
        return Forest(self.sizes[nodes], self.codes[nodes])

    def take(self, rows: ArrayLike) -> "Batch":
        """The trees at `rows`, in that order, with only the labels they use."""
        chosen = np.asarray(rows, np.int64)
        starts = self.offsets[chosen]
        counts = self.offsets[chosen + 1] - starts
        nodes = ranges(starts, counts)
        used = arrow_numbers(self.codes[nodes]).dictionary_encode()
        return Batch(
            offsets_of(counts),
            self.sizes[nodes],
            numpy_int32(used.indices),
            self.vocabulary.take(used.dictionary),
            self.ids.take(arrow_numbers(chosen)),
        )

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @overload
    def __getitem__(self, index: int) -> Tree: ...
    @overload
    def __getitem__(self, index: slice) -> "Batch": ...
    def __getitem__(self, index: int | slice) -> "Tree | Batch":
        if isinstance(index, slice):
            return self.take(np.arange(*index.indices(len(self))))
        row = range(len(self))[index]
        sizes, codes = self.forest(row)
        labels = self.vocabulary.take(arrow_numbers(codes)).to_pylist()
        return Tree(labels, sizes, self.ids[row].as_py())

    def __repr__(self) -> str:
        return f"<{len(self)} trees, {len(self.sizes)} nodes>"
