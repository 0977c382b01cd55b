"""The bracket bound, for pairs that are far apart: labels and shape in one alignment.

A tree's *bracket string* has a labelled symbol for each leaf, and two around each parent's
children. A mapping aligns two such strings. At unit cost, matching two nodes saves 2 if their
labels are the same and 1 otherwise, and here each of their brackets gains as much:

                       same label   other label
    ( with (, ) with )      2            1
    leaf with leaf          4            2
    leaf with (             4            0

The last 0 loses nothing, as that leaf could take any leaf under the parent instead. So no mapping
saves more than half of the best alignment's gain, which follows

    G(i, j) = max(G(i - 1, j - 1) + gain(i, j), G(i - 1, j), G(i, j - 1))

Only the steps between neighbouring cells are kept (Suzuki and Kasahara). They fit a byte for trees
of any size, and one probe meets as many trees at once as a vector has bytes.
"""

from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines.plan import rates
from ted_dask.jit.cpu import VECTOR_BYTES
from ted_dask.jit.decorators import borrowing, kernel
from ted_dask.jit.vectors import (
    aligned_bytes,
    equal,
    intp,
    load,
    maximum,
    pointer,
    splat,
    stay_rolled,
    store,
)
from ted_dask.model.arrays import Array, offsets_of
from ted_dask.model.batch import Packed
from ted_dask.search.block import Block
from ted_dask.search.candidate_batch import CandidateBatch
from ted_dask.search.indexes.size_index import SizeIndex
from ted_dask.search.label_hashes import most_nodes

# Labels are told apart by so many classes. Two in one class can only lower the bound.
CLASSES = 190
# The class of a probe's label that no searched tree has, and the symbol after a tree's end.
UNKNOWN_CLASS, _PADDING = CLASSES, CLASSES + 1
# Closing brackets have the symbols that are left, so that none equals a leaf's.
_FIRST_CLOSING, _CLOSING_SYMBOLS = 192, 64
# The kinds of symbol. Half of each, rounded up, is its gain with another label.
_NOTHING, _CLOSE, _OPEN, _LEAF = 0, 1, 2, 4
_ROWS = 4  # that advance together, as each cell waits for the one on its left
_OWN_CLASSES = 64
# A nearer pair is left to the verifier, whose string bound and band take time in its edits.
_NODES_AN_EDIT = 8
# One vector of alignments takes about as long as computing a pair or two.
_FEWEST_NODES, _FEWEST_PARTNERS = 16, 4
# With no more labels than plain RNA has, the shape bound has said it all.
_MOST_PLAIN_LABELS = 3
_LANES = 64  # for estimates, which are the same on any CPU


def can_help(index: SizeIndex) -> bool:
    return index.label_count > _MOST_PLAIN_LABELS


def narrow(batch: CandidateBatch) -> None:
    pairs, index = batch.pairs, batch.right.size_index(batch.floor.labelled)
    if not can_help(index):
        return
    sizes = batch.left.trees.node_counts
    n, m = sizes[pairs.left], index.trees.node_counts[pairs.right]
    is_far = (pairs.edits * _NODES_AN_EDIT > n) & (n >= _FEWEST_NODES)
    partners = np.bincount(pairs.left[is_far], minlength=len(sizes))
    far = np.flatnonzero(is_far & (partners >= _FEWEST_PARTNERS)[pairs.left])
    if not len(far):
        return
    far = far[np.argsort(pairs.left[far] << 32 | m[far])]
    (lefts, rights, least), n, m, edits = pairs.take(far), n[far], m[far], pairs.edits.copy()
    own, others = (strings_of(side, index) for side in (batch.left, batch.right))
    edits[far] = np.maximum(least, n + m - most_saved(own, others, lefts, rights))
    batch.pairs = pairs._replace(edits=edits)

    nodes = np.bincount(lefts, m, len(sizes))
    unfilled = (partners + -partners % _LANES) / np.maximum(partners, 1)
    batch.seconds += nodes * (rates.BRACKET_NODE + rates.BRACKET_CELL * sizes * unfilled)


def strings_of(block: Block, index: SizeIndex) -> "Brackets":
    """The commonest labels of the index have classes of their own."""

    def build() -> Brackets:
        labels = index.labels_of(block.trees)
        shared = _OWN_CLASSES + labels % (CLASSES - _OWN_CLASSES)
        classes = np.where(labels < _OWN_CLASSES, labels, shared)
        classes[labels < 0] = UNKNOWN_CLASS
        return brackets_of(block.trees.packed, classes.astype(np.uint8))

    return block.once(("brackets", index), build)


_SYMBOLS, _KINDS, _STEPS = range(3)  # the vectors of a column


class Brackets(NamedTuple):
    """The bracket strings of a batch's trees, end to end."""

    starts: Array  # int64 by row, and one more
    symbols: Array  # uint8
    kinds: Array  # uint8


def brackets_of(trees: Packed, classes: Array) -> Brackets:
    """`classes` are by label code."""
    parents = np.add.reduceat(trees.sizes > 1, trees.offsets[:-1], dtype=np.int64)
    starts = offsets_of(np.diff(trees.offsets) + parents)
    _write(trees, classes, strings := Brackets(starts, *np.empty((2, starts[-1]), np.uint8)))
    return strings


@kernel
def _write(trees: Packed, classes: Array, strings: Brackets) -> None:
    offsets, sizes, codes = trees
    starts, symbols, kinds = strings
    parents = np.empty(most_nodes(offsets, 0, len(offsets) - 1), np.int64)
    for row in range(len(starts) - 1):
        at, depth = starts[row], 0
        for node in range(offsets[row], offsets[row + 1]):
            symbols[at], kinds[at] = classes[codes[node]], _OPEN if sizes[node] > 1 else _LEAF
            at, parents[depth] = at + 1, node
            depth += sizes[node] > 1
            while depth and parents[depth - 1] + sizes[parents[depth - 1]] == node + 1:
                depth -= 1
                symbols[at] = _FIRST_CLOSING + classes[codes[parents[depth]]] % _CLOSING_SYMBOLS
                kinds[at] = _CLOSE
                at += 1


@borrowing
def _row(strings: Brackets, at: int, stop: int) -> Any:
    """A symbol of the probe in every lane, with its kind and gains. Past `stop`, it gains 0."""
    like, symbol, kind = strings.kinds, intp(UNKNOWN_CLASS), intp(_NOTHING)
    if at < stop:
        symbol, kind = intp(strings.symbols[at]), intp(strings.kinds[at])
    gain = (kind + 1) >> 1
    return splat(like, symbol), splat(like, kind), splat(like, gain), splat(like, 2 * gain)


@borrowing
def _cell(row: Any, symbols: Any, kinds: Any, down: Any, across: Any) -> tuple[Any, Any]:
    """A cell's steps down and across, from the step down on its left and that across above it."""
    symbol, kind, other_gain, same_gain = row
    gain = equal(symbols, symbol) & maximum(kinds, same_gain)
    gain = maximum(gain, equal(kinds, kind) & other_gain)
    diagonal = maximum(maximum(gain, across), down)
    return diagonal - across, diagonal - down


@borrowing
def _lay_out(strings: Brackets, rows: Array, columns: Array) -> int:
    """Put each tree's string into a lane of the columns. Returns the longest's length."""
    length = 0
    for row in rows:
        length = max(length, strings.starts[row + 1] - strings.starts[row])
    for column in range(length):
        stay_rolled()
        store(columns, (column, _SYMBOLS, 0), splat(columns, _PADDING))
        store(columns, (column, _KINDS, 0), splat(columns, _NOTHING))
        store(columns, (column, _STEPS, 0), splat(columns, 0))
    for lane in range(len(rows)):
        start, out = strings.starts[rows[lane]], pointer(columns, (0, 0, lane))
        symbols, kinds = pointer(strings.symbols, start), pointer(strings.kinds, start)
        for column in range(strings.starts[rows[lane] + 1] - start):
            out[(3 * column + _SYMBOLS) * VECTOR_BYTES] = symbols[column]
            out[(3 * column + _KINDS) * VECTOR_BYTES] = kinds[column]
    return length


@borrowing
def _align(probes: Brackets, probe: int, columns: Array, length: int, gains: Array) -> None:
    """Add the best alignment's gain to each lane of `gains`: the steps down the last column."""
    stop = probes.starts[probe + 1]
    for at in range(probes.starts[probe], stop, _ROWS):
        first, second = _row(probes, at, stop), _row(probes, at + 1, stop)
        third, fourth = _row(probes, at + 2, stop), _row(probes, at + 3, stop)
        a = b = c = d = splat(columns, 0)
        for column in range(length):
            stay_rolled()
            symbols, kinds = (
                load(columns, (column, _SYMBOLS, 0)),
                load(columns, (column, _KINDS, 0)),
            )
            a, across = _cell(first, symbols, kinds, a, load(columns, (column, _STEPS, 0)))
            b, across = _cell(second, symbols, kinds, b, across)
            c, across = _cell(third, symbols, kinds, c, across)
            d, across = _cell(fourth, symbols, kinds, d, across)
            store(columns, (column, _STEPS, 0), across)
        spare = pointer(columns, (length, _STEPS, 0))
        store(columns, (length, _STEPS, 0), a + b + c + d)
        for lane in range(VECTOR_BYTES):
            gains[lane] += spare[lane]


@kernel
def most_saved(probes: Brackets, others: Brackets, lefts: Array, rights: Array) -> Array:
    """For each pair, a bound on what a mapping saves at unit cost.

    A probe's pairs should be adjacent, and in order of size.
    """
    longest = 0
    for row in rights:
        longest = max(longest, others.starts[row + 1] - others.starts[row])
    columns = aligned_bytes((longest + 1) * 3 * VECTOR_BYTES).reshape(-1, 3, VECTOR_BYTES)
    gains, start = np.zeros(len(lefts) + VECTOR_BYTES, np.int32), 0
    while start < len(lefts):
        stop = start + 1
        while stop < min(start + VECTOR_BYTES, len(lefts)) and lefts[stop] == lefts[start]:
            stop += 1
        length = _lay_out(others, rights[start:stop], columns)
        _align(probes, lefts[start], columns, length, gains[start:])
        start = stop
    for pair in range(len(lefts)):
        gains[pair] >>= 1
    return gains[: len(lefts)]
