"""Search trees in order of size, outward from a probe's, for those with the least lower bounds.

A mapping of `matched` pairs, `kept` of them with equal labels, takes n + m - matched - kept
edits. Label counts bound `kept`, and shapes bound `matched`. Candidates are ordered by rank: the
lower bound in the high half of an int64 and the row in the low half.
"""

from typing import NamedTuple

import numpy as np

from ted_dask.jit.decorators import borrowing, kernel
from ted_dask.jit.vectors import (
    greater,
    greater_bits,
    intp,
    lanes,
    load,
    maximum,
    minimum,
    splat,
    store,
    trailing_zeros,
)
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Packed
from ted_dask.search.indexes.shapes import GROUP, common_lengths, new_lanes, ones, shape_string
from ted_dask.search.label_hashes import most_nodes

NO_ROW = 2**31 - 1
_OUTPUT = 1 << 18


class SortedTrees(NamedTuple):
    """Trees in positions by ascending size, padded to whole groups with `NO_ROW`."""

    rows: Array  # int32 by position
    meeting_order: Array  # int32 by position: see `Searches.ends`
    nodes: Array  # int32 by position
    first_words: Array  # int64 by group, and one more
    masks: Array  # uint64: see `set_masks`
    common: Array  # int32 by label and position: counts of the first labels, which many trees have
    label_starts: Array  # int64 by label: where each other label's holders start
    holder_positions: Array  # int32 by holder
    holder_counts: Array  # int32 by holder


class Probes(NamedTuple):
    trees: Packed
    label_starts: Array  # int64 by row: where its distinct labels start
    labels: Array  # int32, as the sorted_trees number them, ascending within a row
    counts: Array  # int32: how many nodes have each of those


class Searches(NamedTuple):
    """Ranges of ranks to find, each for one probe. All arrays are int64."""

    probes: Array
    after: Array  # the rank just under the range
    last: Array  # the range's last rank
    ends: Array  # only trees whose turn is before this are met
    own: Array  # nor is this row, the probe itself; or NO_ROW
    past_size: Array  # filled in: how many pairs size did not rule out
    past_labels: Array  # and how many of those the labels did not


@borrowing
def _add_rare(
    sorted_trees: SortedTrees, labels: Array, counts: Array, sign: int, shared: Array
) -> None:
    for at in range(len(labels)):
        for holder in range(
            sorted_trees.label_starts[labels[at]], sorted_trees.label_starts[labels[at] + 1]
        ):
            position = np.uint32(sorted_trees.holder_positions[holder])
            shared[position] += sign * min(sorted_trees.holder_counts[holder], counts[at])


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
    sorted_trees: SortedTrees, probes: Probes, searches: Searches, done: int, most: int, least: bool
) -> tuple[int, Array, Array]:
    """Up to `most` ranks in the range of each search from number `done` on, in no order.

    Of more, these are the `least`; or else the first that are met, and the search stops there.
    Returns how many searches were done when the output filled, then each rank's search, and it.
    """
    rows, meeting_order, nodes, first_words, masks, common, _, _, _ = sorted_trees
    offsets, sizes, _ = probes.trees
    groups, longest = len(rows) // GROUP, most_nodes(offsets, 0, len(offsets) - 1)
    positions, string = np.empty(longest + 1, np.int64), np.empty(2 * longest, np.uint8)
    group_lanes = new_lanes(first_words[groups] - first_words[groups - 1])
    rare, kept = np.zeros(len(rows), np.int32), np.empty(GROUP, np.int32)
    owners, ranks = np.empty(most + _OUTPUT, np.int64), np.empty(most + _OUTPUT, np.int64)
    used = 0
    while done < len(searches.probes) and used < _OUTPUT:
        probe, end, own = searches.probes[done], searches.ends[done], searches.own[done]
        after, last = searches.after[done], searches.last[done]
        n = offsets[probe + 1] - offsets[probe]
        shape_string(sizes, offsets[probe], n, positions, string)
        shape, found = string[: 2 * n], ranks[used : used + most]
        start, stop = probes.label_starts[probe], probes.label_starts[probe + 1]
        labels, counts = probes.labels[start:stop], probes.counts[start:stop]
        _add_rare(sorted_trees, labels, counts, 1, rare)
        common_labels = 0
        while common_labels < len(labels) and labels[common_labels] < len(common):
            common_labels += 1
        size = past_size = past_labels = 0
        up = _first_group(nodes, n)
        down = up - 1
        while (down >= 0 or up < groups) and (least or size < most):
            # 1. The next group outward, unless size alone rules it out.
            below = n - nodes[(down + 1) * GROUP - 1] if down >= 0 else NO_ROW
            above = nodes[up * GROUP] - n if up < groups else NO_ROW
            edits = last >> 32
            if min(below, above) > edits:
                break
            group = down if below < above else up
            down, up = (down - 1, up) if below < above else (down, up + 1)

            # 2. The label bound, a vector of trees at a time.
            base, alive = group * GROUP, np.uint64(0)
            for lane in range(0, GROUP, lanes(nodes)):
                row, m = load(rows, base + lane), load(nodes, base + lane)
                met = greater_bits(splat(rows, end), load(meeting_order, base + lane))
                met &= greater_bits(row ^ splat(rows, own), splat(rows, 0))
                if not met:
                    continue
                shared = load(rare, base + lane)
                for at in range(common_labels):
                    held = load(common, (labels[at], base + lane))
                    shared += minimum(held, splat(nodes, counts[at]))
                store(kept, lane, shared)
                # `greater` is -1 where it holds: a later row has to be one edit nearer.
                slack = splat(nodes, edits + 1) + greater(row, splat(rows, last & NO_ROW))
                larger = maximum(m, splat(nodes, n))
                past_size += ones(met & greater_bits(slack, larger - minimum(m, splat(nodes, n))))
                alive |= (met & greater_bits(slack, larger - shared)) << np.uint64(lane)
            if not alive:
                continue
            past_labels += ones(alive)

            # 3. The shape bound, in a band that is just wide enough for the trees still alive.
            fewest, largest = NO_ROW, 0
            for lane in range(GROUP):
                other = nodes[base + lane] * intp(alive >> np.uint64(lane) & np.uint64(1))
                fewest, largest = min(fewest, other if other else NO_ROW), max(largest, other)
                saved = n + other - edits
                group_lanes.lengths[lane] = 2 * other
                group_lanes.needed[lane] = 2 * max((saved + 1) >> 1, saved - kept[lane])
            band = fewest - n - edits, largest - n + edits
            alive = common_lengths(shape, masks, first_words[group], band, group_lanes, alive)

            while alive:
                lane = intp(trailing_zeros(alive))
                alive &= alive - np.uint64(1)
                matched = group_lanes.found[lane] >> 1
                bound = n + nodes[base + lane] - matched - min(matched, kept[lane])
                rank = bound << 32 | rows[base + lane]
                if after < rank <= last and least:
                    size = _keep_least(found, size, rank)
                    last = found[0] if size == most else last
                elif after < rank <= last and size < most:
                    found[size] = rank
                    size += 1
        _add_rare(sorted_trees, labels, counts, -1, rare)
        for at in range(used, used + size):
            owners[at] = done
        searches.past_size[done], searches.past_labels[done] = past_size, past_labels
        done, used = done + 1, used + size
    return done, owners[:used], ranks[:used]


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
