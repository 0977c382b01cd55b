"""An inverted index from keys to rows, and the lower bounds applied to what it returns.

Nearly every access here misses the cache, so each loop asks for memory some steps ahead.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types

from ted_dask.kernels.jit import kernel
from ted_dask.kernels.joins.marks import Trees, most_nodes, post_order
from ted_dask.kernels.joins.string_bounds import alignment_table, string_distance
from ted_dask.kernels.simd.vectors import INT32, address, call_llvm, intrinsic
from ted_dask.model.arrays import Array

SKETCH = 64
_ROW = 0xFFFFFFFF
_OUTPUT = 1 << 18
_AHEAD = 12


class Postings(NamedTuple):
    buckets: Array  # int32: where each bucket's entries start; a key's low bits name its bucket
    entries: Array  # int64: a key's high half, then a row; rows ascend within a bucket


@intrinsic
def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        at = address(context, builder, signature, arguments, ir.IntType(8))
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), at, INT32(0), INT32(3), INT32(1))

    return types.void(array, index), emit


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
            _prefetch(buckets, keys[max(at - _AHEAD, 0)] & mask)
            bucket = keys[at] & mask
            buckets[bucket] -= 1
            entries[buckets[bucket]] = keys[at] & ~_ROW | row


@kernel
def fill_sketches(trees: Trees, first: int, sketches: Array) -> None:
    """From row `first` on, each tree's size and its counts of hashed labels, all modulo 256.

    A rename moves two counts by one, and a delete or insert moves one count and the size. So
    sketches that are `2 * edits` apart in all are at least `edits` operations apart.
    """
    offsets, _, codes, marks = trees
    for row in range(len(sketches)):
        start, stop = offsets[first + row], offsets[first + row + 1]
        for node in range(start, stop):
            mark = np.int64(marks[np.uint64(codes[np.uint64(node)])]) & _ROW
            sketches[row, np.uint64(mark * (SKETCH - 1) >> 32)] += 1
        sketches[row, SKETCH - 1] = stop - start


@kernel
def look_up(
    postings: Postings, count: int, starts: Array, keys: Array, ends: Array
) -> tuple[int, Array]:
    """Rows of (i, indexed row), once for each of the `count` indexed rows that shares a key.

    Probe i has the keys from `starts[i]`, and meets only rows below `ends[i]`. Also returns how
    many probes were done before the output filled.
    """
    buckets, entries = postings
    mask, last_key = len(buckets) - 2, len(keys) - 1
    is_met = np.zeros(count, np.bool_)
    found = np.empty((count + _OUTPUT, 2), np.int32)
    done = used = 0
    while done < len(ends) and used < _OUTPUT:
        first, end = used, ends[done]
        for at in range(starts[done], starts[done + 1]):
            _prefetch(buckets, keys[min(at + 2 * _AHEAD, last_key)] & mask)
            _prefetch(entries, buckets[keys[min(at + _AHEAD, last_key)] & mask])
            key = keys[at]
            for entry in range(buckets[key & mask], buckets[(key & mask) + 1]):
                row = entries[np.uint64(entry)] & _ROW
                if row >= end:
                    break
                if entries[np.uint64(entry)] - row == key & ~_ROW and not is_met[row]:
                    is_met[row] = True
                    found[used, 0], found[used, 1] = done, row
                    used += 1
        for at in range(first, used):
            is_met[np.uint32(found[at, 1])] = False
        done += 1
    return done, found[:used]


@kernel
def keep_close_sketches(pairs: Array, probes: Array, indexed: Array, edits: int) -> Array:
    """The pairs, moved up in place, whose sketches allow for at most `edits` operations."""
    kept = 0
    for at in range(len(pairs)):
        _prefetch(indexed, (pairs[min(at + _AHEAD, len(pairs) - 1), 1], 0))
        probe, row = np.uint32(pairs[at, 0]), np.uint32(pairs[at, 1])
        apart = np.int32(0)
        for slot in range(SKETCH):
            apart = np.int32(apart + abs(np.int8(indexed[row, slot] - probes[probe, slot])))
        pairs[kept, 0], pairs[kept, 1] = probe, row
        kept += bool(apart <= 2 * edits)
    return pairs[:kept]


@kernel
def keep_close_strings(
    pairs: Array, probes: Trees, first: int, indexed: Trees, edits: int
) -> Array:
    """Rows of (probe row, indexed row, lower bound), where probe 0 is row `first`.

    The bound is the string distance of the labels in pre-order or in post-order, at most `edits`.
    """
    offsets, sizes, codes, marks = indexed
    probe_offsets, probe_sizes, probe_codes, probe_marks = probes
    table, found = alignment_table(edits), np.empty((len(pairs), 3), np.int64)
    kept, last = 0, len(pairs) - 1
    longest = most_nodes(probe_offsets, first, first + pairs[last, 0] + 1) if len(pairs) else 0
    positions = np.empty(longest + edits + 1, np.int64)
    left, right = np.empty(longest, np.int32), np.empty(longest + edits, np.int32)
    for at in range(len(pairs)):
        _prefetch(offsets, pairs[min(at + _AHEAD, last), 1])
        soon = offsets[pairs[min(at + _AHEAD // 2, last), 1]]
        _prefetch(codes, soon)
        _prefetch(codes, soon + 16)
        probe, row = first + pairs[at, 0], pairs[at, 1]
        a, b = probe_offsets[probe], offsets[row]
        n, m = probe_offsets[probe + 1] - a, offsets[row + 1] - b
        bound = string_distance(
            (probe_codes, probe_marks, a, n), (codes, marks, b, m), edits, table
        )
        if bound > edits:
            continue
        post_order(probe_sizes, probe_codes, a, n, positions, left)
        post_order(sizes, codes, b, m, positions, right)
        other = string_distance((left, probe_marks, 0, n), (right, marks, 0, m), edits, table)
        found[kept, 0], found[kept, 1], found[kept, 2] = probe, row, max(bound, other)
        kept += other <= edits
    return found[:kept]
