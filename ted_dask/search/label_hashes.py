"""What the bounds know of trees: a hash of each label, and orders of their nodes."""

import numpy as np

from ted_dask.jit.decorators import borrowing, kernel
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch, Packed
from ted_dask.model.text_costs import label_bytes

ODD = 0x5851F42D4C957F2D


@borrowing
def mixed(value: int) -> int:
    """A 64-bit hash whose low and high halves both depend on all of `value`."""
    value = (value ^ ((value >> 32) & 0xFFFFFFFF)) * ODD
    return value ^ ((value >> 32) & 0xFFFFFFFF)


def label_hashes(trees: Batch, labelled: bool) -> Array:
    """The hash of each code. Unless `labelled`, all labels look the same."""
    labels = trees.vocabulary
    return _hashes(*label_bytes(labels)) if labelled else np.zeros(len(labels), np.int32)


@kernel
def _hashes(offsets: Array, text: Array) -> Array:
    """The hash of each string of an Arrow array, given as its two buffers."""
    hashes = np.empty(len(offsets) - 1, np.int32)
    for label in range(len(hashes)):
        state = np.int64(1)
        for at in range(offsets[label], offsets[label + 1]):
            state = (state + np.int64(text[np.uint64(at)])) * ODD
        hashes[label] = mixed(int(state))
    return hashes


@kernel
def hash_counts(trees: Packed, hashes: Array) -> tuple[Array, Array, Array]:
    """Each tree's distinct hashes: the tree's row, the hash, and how many nodes have it."""
    offsets, _, codes = trees
    rows, held = np.empty(len(codes), np.int32), np.empty(len(codes), np.int32)
    counts, slots, used = np.empty(len(codes), np.int32), 2, 0
    while slots < 2 * most_nodes(offsets, 0, len(offsets) - 1):
        slots *= 2
    # A hash table of places in the output, from 1. Those of earlier trees count as empty.
    places = np.zeros(slots, np.int64)
    for row in range(len(offsets) - 1):
        first = used
        for node in range(offsets[row], offsets[row + 1]):
            label_hash = hashes[np.uint64(codes[np.uint64(node)])]
            slot = label_hash & (slots - 1)
            while places[slot] > first and held[places[slot] - 1] != label_hash:
                slot = (slot + 1) & (slots - 1)
            if places[slot] <= first:
                rows[used], held[used], counts[used] = row, label_hash, 0
                places[slot] = used = used + 1
            counts[places[slot] - 1] += 1
    return rows[:used], held[:used], counts[:used]


@borrowing
def euler_positions(sizes: Array, start: int, nodes: int, positions: Array) -> None:
    """Where each node opens in its tree's bracket string. `positions` holds `nodes + 1`."""
    for node in range(nodes + 1):
        positions[node] = 0
    at = 0
    for node in range(nodes):
        # Until a node is reached, its entry counts the brackets that close just before it.
        positions[np.uint64(node + sizes[np.uint64(start + node)])] += 1
        at += positions[node]
        positions[node] = at
        at += 1


@borrowing
def post_order(
    sizes: Array, codes: Array, start: int, nodes: int, positions: Array, out: Array
) -> None:
    euler_positions(sizes, start, nodes, positions)
    for node in range(nodes):
        closed_before = positions[node] - node
        at = np.uint64(start + node)
        out[np.uint64(closed_before + sizes[at] - 1)] = codes[at]


@borrowing
def most_nodes(offsets: Array, first: int, last: int) -> int:
    most = 0
    for row in range(first, last):
        most = max(most, offsets[row + 1] - offsets[row])
    return most
