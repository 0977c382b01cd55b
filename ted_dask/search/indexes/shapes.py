"""How many nodes two trees' shapes let a mapping match, for a group of trees at once.

A shape string has `(` and `)` around a parent's children and `..` for a leaf. With labels
ignored, some largest mapping matches leaves only to leaves: a leaf matched to a parent can take
a leaf under it instead. So no mapping matches more nodes than half the strings' longest common
subsequence, which is found 64 symbols a word (Crochemore et al.) and one tree a lane.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from ted_dask.jit.cpu import VECTOR_BYTES
from ted_dask.jit.decorators import borrowing, inlined, kernel
from ted_dask.jit.vectors import intp, intrinsic, load, splat, store, trailing_zeros
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Packed
from ted_dask.search.label_hashes import euler_positions, most_nodes

_LANES = VECTOR_BYTES // 8
GROUP = 4 * _LANES  # four vectors in flight hide the latency of each one's carry

CLOSE, OPEN, LEAF = range(3)
_SYMBOLS_A_CHECK = 64
_ONE = np.uint64(1)


@intrinsic
def ones(_: Any, word: Any) -> Any:
    return types.int64(word), lambda _, builder, __, args: builder.ctpop(args[0])


@borrowing
def shape_string(sizes: Array, start: int, nodes: int, positions: Array, out: Array) -> None:
    euler_positions(sizes, start, nodes, positions)
    for node in range(nodes):
        size, at = sizes[start + node], positions[node]
        out[at] = OPEN if size > 1 else LEAF
        out[at + 2 * size - 1] = CLOSE if size > 1 else LEAF


@kernel
def set_masks(trees: Packed, rows: Array, first_words: Array, masks: Array) -> None:
    """Set bit p of `masks[symbol, word, lane]` where a tree's string has that symbol at p.

    `rows` fill the lanes of one group after another; group g's words start at `first_words[g]`.
    """
    offsets, sizes, _ = trees
    longest = most_nodes(offsets, 0, len(offsets) - 1)
    positions, string = np.empty(longest + 1, np.int64), np.empty(2 * longest, np.uint8)
    for slot in range(len(rows)):
        start, nodes = offsets[rows[slot]], offsets[rows[slot] + 1] - offsets[rows[slot]]
        shape_string(sizes, start, nodes, positions, string)
        for at in range(2 * nodes):
            word = first_words[slot // GROUP] + at // 64
            masks[string[at], word, slot % GROUP] |= np.uint64(1) << np.uint64(at % 64)


@borrowing
def _next_word(state: Array, word: int, lane: int, matches: Any, carry: Any) -> Any:
    old = load(state, (word, lane))
    matched = old & matches
    total = old + carry + matched
    store(state, (word, lane), total | (old & ~matches))
    return (matched | (old & ~total)) >> 63


class Lanes(NamedTuple):
    """Working memory for one group, with an entry for each of its trees."""

    state: Array  # uint64 by word and lane: a bit is 0 where the common subsequence grows
    lengths: Array  # of the strings
    needed: Array  # a common subsequence that is shorter than this is of no interest
    found: Array  # its length in the words that the band has left behind; at the end, in all


@inlined
def new_lanes(words: int) -> Lanes:
    lengths, needed = np.empty(GROUP, np.int64), np.empty(GROUP, np.int64)
    return Lanes(np.empty((words, GROUP), np.uint64), lengths, needed, np.empty(GROUP, np.int64))


@borrowing
def _still_alive(group: Lanes, alive: Any, counted: int, done: int, remaining: int) -> Any:
    """The lanes that can still reach what they need, with `remaining` symbols of the probe to go.

    No path gains more than 1 a symbol, and none does better than one along the last diagonal.
    `found` covers the words before `counted`; it is brought up to the words before `done`.
    """
    waiting = alive
    while waiting:
        lane = intp(trailing_zeros(waiting))
        waiting &= waiting - _ONE
        for word in range(counted, done):
            group.found[lane] += ones(~group.state[word, lane])
        column, common = group.lengths[lane] - remaining, group.found[lane]
        for word in range(done, (column + 63) >> 6):
            beyond = np.uint64(max(64 * word + 64 - column, 0))
            common += ones(~group.state[word, lane] << beyond)
        if common + remaining < group.needed[lane]:
            alive ^= _ONE << np.uint64(lane)
        elif not remaining:
            group.found[lane] = common
    return alive


@borrowing
def common_lengths(
    string: Array, masks: Array, first: int, band: tuple[int, int], group: Lanes, alive: Any
) -> Any:
    """The longest common subsequence of `string` with the strings of one group, as `found`.

    The group's words start at `first`. Position p of `string` is sure to meet only the positions
    at the offsets from p that lie in `band`. `alive` has a bit for each lane of interest; those
    that reach what they need are returned, and the work stops as soon as none can.
    """
    (earliest, latest), state, length = band, group.state, len(string)
    count, counted = 0, 0
    for lane in range(GROUP):
        count = max(count, (group.lengths[lane] + 63) >> 6)
        group.found[lane] = 0
    for word in range(count):
        for lane in range(0, GROUP, _LANES):
            store(state, (word, lane), ~splat(state, 0))
    for start in range(0, length, _SYMBOLS_A_CHECK):
        stop = min(start + _SYMBOLS_A_CHECK, length)
        for at in range(start, stop):
            symbol = string[at]
            a = b = c = d = splat(state, 0)
            for word in range(max(at + earliest, 0) >> 6, min(((at + latest) >> 6) + 1, count)):
                row = first + word
                a = _next_word(state, word, 0, load(masks, (symbol, row, 0)), a)
                b = _next_word(state, word, _LANES, load(masks, (symbol, row, _LANES)), b)
                c = _next_word(state, word, 2 * _LANES, load(masks, (symbol, row, 2 * _LANES)), c)
                d = _next_word(state, word, 3 * _LANES, load(masks, (symbol, row, 3 * _LANES)), d)
        done = min(max(stop + earliest, 0) >> 6, count)
        alive, counted = _still_alive(group, alive, counted, done, length - stop), done
        if not alive:
            break
    return alive
