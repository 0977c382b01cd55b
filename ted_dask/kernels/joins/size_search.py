"""Search trees in order of size, outward from a probe's, for those with the least lower bounds.

A mapping of `matched` pairs, `kept` of them with equal labels, takes n + m - matched - kept
edits. Label counts bound `kept`, and shapes bound `matched`. Candidates are ordered by rank: the
lower bound in the high half of an int64 and the row in the low half.
"""

from typing import NamedTuple

import numpy as np

from ted_dask.kernels.jit import borrowing, kernel
from ted_dask.kernels.joins.marks import most_nodes
from ted_dask.kernels.joins.shapes import GROUP, most_matched, ones, shape_string
from ted_dask.kernels.simd.vectors import (
    greater,
    greater_bits,
    lanes,
    load,
    maximum,
    minimum,
    splat,
    store,
)
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Packed

NO_ROW = 2**31 - 1
_OUTPUT = 1 << 20


class Shelves(NamedTuple):
    """Trees in slots by ascending size, padded to whole groups with `NO_ROW`."""

    rows: Array  # int32 by slot
    nodes: Array  # int32 by slot
    first_words: Array  # int64 by group, and one more
    masks: Array  # uint64: see `set_masks`
    common: Array  # int32 by label and slot: counts of the first labels, which many trees have
    label_starts: Array  # int64 by label: where each other label's holders start
    holder_slots: Array  # int32 by holder
    holder_counts: Array  # int32 by holder


class Probes(NamedTuple):
    trees: Packed
    label_starts: Array  # int64 by row: where its distinct labels start
    labels: Array  # int32, as the shelves number them, ascending within a row
    counts: Array  # int32: how many nodes have each of those


class Searches(NamedTuple):
    """Ranges of ranks to find, each for one probe. All arrays are int64."""

    probes: Array
    after: Array  # the rank just under the range
    last: Array  # the range's last rank
    ends: Array  # the first row not to meet
    past_size: Array  # filled in: how many pairs size did not rule out
    past_labels: Array  # and how many of those the labels did not


@borrowing
def _keep_least(heap: Array, size: int, rank: int) -> int:
    """Add a rank to a max-heap, in place of its largest if it is full. Returns the new size."""
    if size < len(heap):
        at = size
        while at and heap[(at - 1) >> 1] < rank:
            heap[at] = heap[(at - 1) >> 1]
            at = (at - 1) >> 1
        heap[at] = rank
        return size + 1
    if rank < heap[0]:
        at = 0
        while 2 * at + 1 < size:
            child = 2 * at + 1
            child += heap[min(child + 1, size - 1)] > heap[child]
            if heap[child] < rank:
                break
            heap[at] = heap[child]
            at = child
        heap[at] = rank
    return size


@borrowing
def _add_rare(shelves: Shelves, labels: Array, counts: Array, sign: int, shared: Array) -> None:
    for at in range(len(labels)):
        for holder in range(shelves.label_starts[labels[at]], shelves.label_starts[labels[at] + 1]):
            slot = np.uint32(shelves.holder_slots[holder])
            shared[slot] += sign * min(shelves.holder_counts[holder], counts[at])


@borrowing
def _first_group(nodes: Array, size: int) -> int:
    """The first group whose largest tree has at least `size` nodes."""
    low, high = 0, len(nodes) // GROUP
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if nodes[(middle + 1) * GROUP - 1] < size else (low, middle)
    return low


@kernel
def search_sizes(
    shelves: Shelves, probes: Probes, searches: Searches, done: int, needed: int, most: int
) -> tuple[int, Array, Array]:
    """The ranks in the range of each search from number `done` on, in no order.

    A range's last rank is lowered, in place, to keep at most `most` ranks and none far past the
    least `needed`. Returns how many searches were done when the output filled, and then each
    rank's search and the rank.
    """
    rows, nodes, first_words, masks, common, _, _, _ = shelves
    offsets, sizes, _ = probes.trees
    groups, longest = len(rows) // GROUP, most_nodes(offsets, 0, len(offsets) - 1)
    positions, string = np.empty(longest + 1, np.int64), np.empty(2 * longest, np.uint8)
    state = np.empty((first_words[groups] - first_words[groups - 1], GROUP), np.uint64)
    rare, kept = np.zeros(len(rows), np.int32), np.empty(GROUP, np.int32)
    matched = np.empty(GROUP, np.int64)
    heap, best = np.empty(most, np.int64), np.empty(needed, np.int64)
    owners, ranks = np.empty(most + _OUTPUT, np.int64), np.empty(most + _OUTPUT, np.int64)
    used = 0
    while done < len(searches.probes) and used < _OUTPUT:
        probe, end = searches.probes[done], searches.ends[done]
        after, last = searches.after[done], searches.last[done]
        n = offsets[probe + 1] - offsets[probe]
        shape_string(sizes, offsets[probe], n, positions, string)
        start, stop = probes.label_starts[probe], probes.label_starts[probe + 1]
        labels, counts = probes.labels[start:stop], probes.counts[start:stop]
        _add_rare(shelves, labels, counts, 1, rare)
        common_labels = 0
        while common_labels < len(labels) and labels[common_labels] < len(common):
            common_labels += 1
        size = best_size = past_size = past_labels = 0
        up = _first_group(nodes, n)
        down = up - 1
        while down >= 0 or up < groups:
            below = n - nodes[(down + 1) * GROUP - 1] if down >= 0 else NO_ROW
            above = nodes[up * GROUP] - n if up < groups else NO_ROW
            edits = last >> 32
            if min(below, above) > edits:
                break
            group = down if below < above else up
            down, up = (down - 1, up) if below < above else (down, up + 1)
            base, alive = group * GROUP, np.uint64(0)
            for lane in range(0, GROUP, lanes(nodes)):
                shared = load(rare, base + lane)
                for at in range(common_labels):
                    held = load(common, (labels[at], base + lane))
                    shared += minimum(held, splat(nodes, counts[at]))
                store(kept, lane, shared)
                row, m = load(rows, base + lane), load(nodes, base + lane)
                # `greater` is -1 where it holds: a later row has to be one edit nearer.
                slack = splat(nodes, edits + 1) + greater(row, splat(rows, last & NO_ROW))
                larger = maximum(m, splat(nodes, n))
                met = greater_bits(splat(rows, end), row)
                past_size += ones(met & greater_bits(slack, larger - minimum(m, splat(nodes, n))))
                alive |= (met & greater_bits(slack, larger - shared)) << np.uint64(lane)
            if not alive:
                continue
            past_labels += ones(alive)
            # Trees of the group that size alone rules out need not widen the band.
            fewest, largest = max(nodes[base], n - edits), min(nodes[base + GROUP - 1], n + edits)
            words, band = (largest + 31) // 32, (fewest - n - edits, largest - n + edits)
            most_matched(string, 2 * n, masks, first_words[group], words, band, state, matched)
            for lane in range(GROUP):
                bound = n + nodes[base + lane] - matched[lane] - min(matched[lane], kept[lane])
                rank = bound << 32 | rows[base + lane]
                if rank > last or rank <= after or rows[base + lane] >= end:
                    continue
                size, best_size = _keep_least(heap, size, rank), _keep_least(best, best_size, rank)
                if size == most:
                    last = min(last, heap[0])
                if best_size == needed:
                    # Distances exceed their bounds, so the true nearest lie somewhat further on.
                    last = min(last, best[0] + ((best[0] >> 32) // 6 + 1 << 32))
        _add_rare(shelves, labels, counts, -1, rare)
        for at in range(size):
            owners[used], ranks[used] = done, heap[at]
            used += heap[at] <= last
        searches.last[done] = last
        searches.past_size[done], searches.past_labels[done] = past_size, past_labels
        done += 1
    return done, owners[:used], ranks[:used]
