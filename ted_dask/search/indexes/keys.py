"""Keys such that two trees within `edits` operations of each other share at least one.

Each kernel takes the rows `first` up to `last`, and returns where each row's keys start, and
the keys.
"""

import numpy as np

from ted_dask.jit.decorators import borrowing, kernel
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Packed
from ted_dask.search.label_hashes import ODD, euler_positions, mixed, most_nodes

_TOKEN_BITS = 46
_FREQUENCY_SLOTS = 1 << 20
_MOST_FREQUENT = 0xFFFF
_TINY_TREE = -1


@borrowing
def _tokens(codes: Array, hashes: Array, start: int, nodes: int, table: Array, out: Array) -> None:
    """Turn a tree's bag of labels into a set: the third `a` becomes a hash of (a, 3)."""
    slots = 4
    while slots < 4 * nodes:
        slots *= 2
    for slot in range(slots):
        table[slot] = 0
    for node in range(nodes):
        out[node] = hashes[np.uint64(codes[np.uint64(start + node)])]
    for node in range(nodes):
        label_hash = out[node]
        slot = label_hash & (slots - 1)
        while (table[np.uint64(slot)] != 0) & (table[np.uint64(slot)] >> 32 != label_hash):
            slot = (slot + 1) & (slots - 1)
        counted = (table[np.uint64(slot)] | label_hash << 32) + 1
        table[np.uint64(slot)] = counted
        out[node] = mixed(counted) & ((1 << _TOKEN_BITS) - 1)


@kernel
def token_frequencies(trees: Packed, hashes: Array, step: int) -> Array:
    """How often tokens occur in every `step`-th tree, by the token's low bits."""
    offsets, _, codes = trees
    longest = most_nodes(offsets, 0, len(offsets) - 1)
    table, tokens = np.empty(8 * longest + 4, np.int64), np.empty(longest, np.int64)
    frequencies = np.zeros(_FREQUENCY_SLOTS, np.uint16)
    for row in range(0, len(offsets) - 1, step):
        nodes = offsets[row + 1] - offsets[row]
        _tokens(codes, hashes, offsets[row], nodes, table, tokens)
        for node in range(nodes):
            slot = tokens[node] & (_FREQUENCY_SLOTS - 1)
            frequencies[slot] = min(frequencies[slot] + 1, _MOST_FREQUENT)
    return frequencies


@kernel
def prefix_keys(
    trees: Packed, hashes: Array, first: int, last: int, edits: int, frequencies: Array
) -> tuple[Array, Array]:
    """Each tree's `edits + 1` rarest tokens.

    A near tree lacks at most `edits` of a tree's tokens, so the rarest token that the two share
    is in both prefixes. Trees of at most `edits` nodes need share none, and get a common key.
    """
    offsets, _, codes = trees
    longest = most_nodes(offsets, first, last)
    table, tokens = np.empty(8 * longest + 4, np.int64), np.empty(longest, np.int64)
    starts = np.zeros(last - first + 1, np.int64)
    keys = np.empty((last - first) * (min(edits, longest) + 1), np.int64)
    rarest = np.empty(edits + 1, np.int64)
    used = 0
    for row in range(first, last):
        nodes = offsets[row + 1] - offsets[row]
        _tokens(codes, hashes, offsets[row], nodes, table, tokens)
        for rank in range(edits + 1):
            rarest[rank] = 1 << 62
        for node in range(nodes):
            frequency = frequencies[tokens[node] & (_FREQUENCY_SLOTS - 1)]
            tokens[node] |= np.int64(frequency) << _TOKEN_BITS
        for node in range(nodes):
            token = tokens[node]
            if edits < 8 or token < rarest[edits]:
                for rank in range(edits + 1):
                    rarest[rank], token = min(rarest[rank], token), max(rarest[rank], token)
        for rank in range(min(edits, nodes) + 1):
            keys[used] = mixed(rarest[rank] if rank < nodes else _TINY_TREE)
            used += 1
        starts[row - first + 1] = used
    return starts, keys[:used]


@kernel
def segment_keys(
    trees: Packed, hashes: Array, first: int, last: int, edits: int, probing: bool
) -> tuple[Array, Array]:
    """Segments of each tree's Euler string: a label opens a node, and one symbol closes any.

    An edit changes at most two symbols. So of an indexed string's `2 * edits + 1` segments, some
    segment s is intact with at most s changes before it and `2 * edits - s` after. A probe's keys
    are its substrings wherever that can put a segment, for each size that a near tree can have.
    """
    offsets, sizes, codes = trees
    longest = most_nodes(offsets, first, last)
    segments, reach = 2 * edits + 1, edits if probing else 0
    positions = np.empty(longest + 1, np.int64)
    prefixes, powers = np.empty(2 * longest + 1, np.int64), np.empty(2 * longest + 1, np.int64)
    powers[0] = 1
    for at in range(2 * longest):
        powers[at + 1] = powers[at] * ODD
    starts = np.zeros(last - first + 1, np.int64)
    keys = np.empty((last - first) * segments * (2 * reach + 1) ** 2, np.int64)
    used = 0
    for row in range(first, last):
        start, nodes = offsets[row], offsets[row + 1] - offsets[row]
        euler_positions(sizes, start, nodes, positions)
        for at in range(2 * nodes + 1):
            prefixes[at] = 0
        for node in range(nodes):
            label_hash = hashes[np.uint64(codes[np.uint64(start + node)])]
            prefixes[np.uint64(positions[node] + 1)] = label_hash | 1
        rolling = 0
        for at in range(2 * nodes + 1):
            rolling = rolling * ODD + prefixes[at]
            prefixes[at] = rolling
        for other in range(max(nodes - reach, 1), nodes + reach + 1):
            surplus, end = 2 * (nodes - other), 0
            for segment in range(segments):
                begin, end = end, (segment + 1) * 2 * other // segments
                before, after = (segment, 2 * edits - segment) if probing else (0, 0)
                place = mixed(other * segments + segment)
                earliest = max(-before, surplus - after, -begin)
                for shift in range(earliest, min(before, surplus + after, 2 * nodes - end) + 1):
                    content = prefixes[end + shift] - prefixes[begin + shift] * powers[end - begin]
                    keys[used] = mixed(content + place)
                    used += 1
        starts[row - first + 1] = used
    return starts, keys[:used]
