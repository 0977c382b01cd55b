"""An inverted index from keys to rows, and the lower bounds applied to what it returns.

Nearly every access here misses the cache, so each loop asks for memory some steps ahead.
"""

from typing import Any, NamedTuple

import numpy as np

from ted_dask.engines.kernels.string_distance import alignment_table, string_distance
from ted_dask.jit.decorators import kernel
from ted_dask.jit.vectors import intp, prefetch
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Candidates, Packed
from ted_dask.search.label_hashes import most_nodes, post_order

SKETCH = 64
_ROW = 0xFFFFFFFF
_OUTPUT = 1 << 18
_AHEAD = 12


class Postings(NamedTuple):
    buckets: Array  # int32: where each bucket's entries start; a key's low bits name its bucket
    entries: Array  # int64: a key's high half, then a row; rows ascend within a bucket


@kernel
def fill_postings(starts: Array, keys: Array, postings: Postings) -> None:
    """File the keys of each row. There are a power of two buckets and one more, all zero."""
    buckets, entries = postings
    mask = len(buckets) - 2
    for key in keys:
        buckets[key & mask] += 1
    for bucket in range(mask + 1):
        buckets[bucket + 1] += buckets[bucket]
    for row in range(len(starts) - 2, -1, -1):
        for at in range(starts[row], starts[row + 1]):
            prefetch(buckets, keys[max(at - _AHEAD, 0)] & mask)
            bucket = keys[at] & mask
            buckets[bucket] -= 1
            entries[buckets[bucket]] = keys[at] & ~_ROW | row


@kernel
def fill_sketches(trees: Packed, hashes: Array, first: int, sketches: Array) -> None:
    """From row `first` on, each tree's size and its counts of hashed labels, all modulo 256.

    A rename moves two counts by one, and a delete or insert moves one count and the size. So
    sketches that are `2 * edits` apart in all are at least `edits` operations apart.
    """
    offsets, _, codes = trees
    for row in range(len(sketches)):
        start, stop = offsets[first + row], offsets[first + row + 1]
        for node in range(start, stop):
            mark = np.int64(hashes[np.uint64(codes[np.uint64(node)])]) & _ROW
            sketches[row, np.uint64(mark * (SKETCH - 1) >> 32)] += 1
        sketches[row, SKETCH - 1] = stop - start


@kernel
def look_up(
    postings: Postings, count: int, starts: Array, keys: Array, ends: Array
) -> tuple[int, Array, Array]:
    """Probes and indexed rows that share a key, each pair once. There are `count` indexed rows.

    Probe i has the keys from `starts[i]`, and meets only rows below `ends[i]`. First comes how
    many probes were done before the output filled.
    """
    buckets, entries = postings
    mask, last_key = len(buckets) - 2, len(keys) - 1
    is_met = np.zeros(count, np.bool_)
    probes, rows = np.empty(count + _OUTPUT, np.int32), np.empty(count + _OUTPUT, np.int32)
    done = used = 0
    while done < len(ends) and used < _OUTPUT:
        first, end = used, ends[done]
        for at in range(starts[done], starts[done + 1]):
            prefetch(buckets, keys[min(at + 2 * _AHEAD, last_key)] & mask)
            prefetch(entries, buckets[keys[min(at + _AHEAD, last_key)] & mask])
            key = keys[at]
            for entry in range(buckets[key & mask], buckets[(key & mask) + 1]):
                row = entries[np.uint64(entry)] & _ROW
                if row >= end:
                    break
                if entries[np.uint64(entry)] - row == key & ~_ROW and not is_met[row]:
                    is_met[row] = True
                    probes[used], rows[used] = done, row
                    used += 1
        for at in range(first, used):
            is_met[np.uint32(rows[at])] = False
        done += 1
    return done, probes[:used], rows[:used]


@kernel
def keep_close_sketches(probes: Array, rows: Array, own: Array, indexed: Array, edits: int) -> int:
    """Move up the pairs whose sketches allow for at most `edits` operations, and count them."""
    kept = 0
    for at in range(len(rows)):
        prefetch(indexed, (rows[min(at + _AHEAD, len(rows) - 1)], 0))
        probe, row = np.uint32(probes[at]), np.uint32(rows[at])
        apart = np.int32(0)
        for slot in range(SKETCH):
            apart = np.int32(apart + abs(np.int8(indexed[row, slot] - own[probe, slot])))
        probes[kept], rows[kept] = probe, row
        kept += bool(apart <= 2 * edits)
    return kept


@kernel
def keep_close_strings(
    own: Packed, indexed: Packed, both_hashes: Any, probes: Array, rows: Array, edits: int
) -> Candidates:
    """Those pairs of ascending `probes` and indexed `rows` that may be within `edits`.

    The bound is the string distance of the labels in pre-order or in post-order.
    """
    (probe_offsets, probe_sizes, probe_codes), (offsets, sizes, codes) = own, indexed
    probe_hashes, hashes = both_hashes
    lefts, rights = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
    bounds = np.empty(len(rows), np.int64)
    table, kept, last = alignment_table(edits), 0, len(rows) - 1
    longest = most_nodes(probe_offsets, probes[0], probes[last] + 1) if len(rows) else 0
    positions = np.empty(longest + edits + 1, np.int64)
    left, right = np.empty(longest, np.int32), np.empty(longest + edits, np.int32)
    for at in range(len(rows)):
        prefetch(offsets, rows[min(at + _AHEAD, last)])
        soon = offsets[rows[min(at + _AHEAD // 2, last)]]
        prefetch(codes, soon)
        prefetch(codes, soon + 16)
        probe, row = probes[at], rows[at]
        a, b = probe_offsets[probe], offsets[row]
        n, m = probe_offsets[probe + 1] - a, offsets[row + 1] - b
        old, new = (probe_codes, probe_hashes, a, n), (codes, hashes, b, m)
        bound = string_distance(old, new, edits, table, np.bool_(False))
        if bound > edits:
            continue
        post_order(probe_sizes, probe_codes, a, n, positions, left)
        post_order(sizes, codes, b, m, positions, right)
        old, new = (left, probe_hashes, intp(0), n), (right, hashes, intp(0), m)
        other = string_distance(old, new, edits, table, np.bool_(False))
        lefts[kept], rights[kept], bounds[kept] = probe, row, max(bound, other)
        kept += other <= edits
    return Candidates(lefts[:kept], rights[:kept], bounds[:kept])
