"""Many trees packed into a few arrays."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, overload

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from ted_dask.model.arrays import (
    Array,
    arrow_numbers,
    arrow_strings,
    for_kernel,
    numpy_int32,
    offsets_of,
    ranges,
)
from ted_dask.model.cleaning import Cleaning
from ted_dask.model.kept import Kept, joined_columns
from ted_dask.model.tree import Forest, Tree


class Packed(NamedTuple):
    """Trees, or forests, laid end to end in pre-order. This is what every kernel takes.

    The arrays are contiguous and writable, as Numba compiles anew for read-only ones.
    """

    offsets: Array  # int64, from 0: tree i holds nodes offsets[i] up to offsets[i + 1]
    sizes: Array  # int32: each node's subtree size
    codes: Array  # int32: each node's label, as an index into some vocabulary

    @classmethod
    def of(cls, forest: Forest) -> "Packed":
        sizes, codes = for_kernel(forest.sizes, np.int32), for_kernel(forest.codes, np.int32)
        return cls(np.array([0, len(sizes)]), sizes, codes)

    def take(self, rows: Array) -> "Packed":
        starts = self.offsets[rows]
        counts = self.offsets[rows + 1] - starts
        nodes = ranges(starts, counts)
        return Packed(offsets_of(counts), self.sizes[nodes], self.codes[nodes])


class Candidates(NamedTuple):
    """Pairs of rows that no bound has ruled out yet. From an index, `left` is the probe."""

    left: Array
    right: Array
    edits: Array  # a lower bound, unless stated

    def take(self, chosen: Any) -> "Candidates":
        return Candidates(*(column[chosen] for column in self))


@dataclass(frozen=True, eq=False, repr=False)
class Batch(Sequence[Tree]):
    """`Packed` trees with the text of their labels and ids.

    Whoever builds one from outside data checks it with `first_misnested`.
    """

    offsets: Array
    sizes: Array
    codes: Array
    vocabulary: pa.Array  # large_string by code: distinct labels, unless `is_chained`
    ids: pa.Array  # large_string: one a tree
    is_chained: bool = False
    kept: Kept = field(default_factory=dict)  # `select` and `view`, which serve joins, drop these
    cleaning: Cleaning = field(default_factory=Cleaning)  # what `td.read` applied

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
    def chain(cls, batches: Iterable["Batch"]) -> "Batch":
        """One or more batches in a row, and their vocabularies in a row too.

        A label then has a code for each batch that holds it. That spares a join the merging of
        millions of labels: its bounds read only their hashes, and `take` merges the few it needs.
        """
        parts = list(batches)
        if len(parts) == 1:
            return parts[0]
        first_nodes = offsets_of(np.array([len(part.sizes) for part in parts]))
        first_codes = offsets_of(np.array([len(part.vocabulary) for part in parts])).tolist()
        codes = np.empty(first_nodes[-1], np.int32)
        for at, part in enumerate(parts):
            np.add(part.codes, first_codes[at], out=codes[first_nodes[at] : first_nodes[at + 1]])
        return cls(
            offsets_of(np.concatenate([part.node_counts for part in parts])),
            np.concatenate([part.sizes for part in parts]),
            codes,
            pa.concat_arrays([part.vocabulary for part in parts]),
            pa.concat_arrays([part.ids for part in parts]),
            is_chained=True,
            kept=joined_columns([part.kept for part in parts], [*map(len, parts)]),
        )

    @classmethod
    def concat(cls, batches: Iterable["Batch"]) -> "Batch":
        """One batch after another, over one vocabulary."""
        parts = list(batches)
        return cls.chain(parts).merged() if parts else cls.of([])

    def merged(self) -> "Batch":
        """The same trees, with one code for each label."""
        if not self.is_chained:
            return self
        merged = self.vocabulary.dictionary_encode()
        codes = numpy_int32(merged.indices)[self.codes]
        return replace(self, codes=codes, vocabulary=merged.dictionary, is_chained=False)

    @property
    def packed(self) -> Packed:
        return Packed(*map(for_kernel, (self.offsets, self.sizes, self.codes)))

    @cached_property
    def node_counts(self) -> Array:
        return np.diff(self.offsets)

    def forest(self, row: int | np.integer) -> Forest:
        """One tree's arrays, not copied."""
        nodes = slice(self.offsets[row], self.offsets[row + 1])
        return Forest(self.sizes[nodes], self.codes[nodes])

    def take(self, rows: ArrayLike) -> "Batch":
        """The trees at `rows`, in that order, with only the labels they use."""
        chosen = np.asarray(rows, np.int64)
        offsets, sizes, codes = self.packed.take(chosen)
        used = arrow_numbers(codes).dictionary_encode()
        labels, ids = self.vocabulary.take(used.dictionary), self.ids.take(arrow_numbers(chosen))
        codes = numpy_int32(used.indices)
        kept = {name: column.take(arrow_numbers(chosen)) for name, column in self.kept.items()}
        return Batch(
            offsets, sizes, codes, labels, ids, self.is_chained, kept, self.cleaning
        ).merged()

    def select(self, rows: Array) -> "Batch":
        """The trees at ascending `rows`, over the whole vocabulary: quicker than `take`."""
        if len(rows) and rows[-1] - rows[0] + 1 == len(rows):
            return self.view(rows[0], rows[-1] + 1)
        ids = self.ids.take(arrow_numbers(rows))
        return Batch(*self.packed.take(rows), self.vocabulary, ids, self.is_chained)

    def view(self, start: int, stop: int) -> "Batch":
        """Consecutive trees, not copied, and so over the whole vocabulary."""
        offsets, ids = self.offsets[start : stop + 1], self.ids[start:stop]
        sizes, codes = (array[offsets[0] : offsets[-1]] for array in (self.sizes, self.codes))
        return Batch(offsets - offsets[0], sizes, codes, self.vocabulary, ids, self.is_chained)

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
