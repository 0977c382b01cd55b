"""An inverted index from keys to rows, and the lower bounds applied to what it returns."""

from typing import NamedTuple

import numpy as np

from ted_dask.kernels.filters.alignment import alignment_table, string_distance
from ted_dask.kernels.filters.trees import Trees
from ted_dask.kernels.jit import inlined, kernel
from ted_dask.model.arrays import Array

_SKETCH = 64
_ROW = 0xFFFFFFFF
_OUTPUT = 1 << 18


class Postings(NamedTuple):
    buckets: Array  # int32: where each bucket's entries start; a key's low bits name its bucket
    entries: Array  # int64: a key's high half, then a row; rows ascend within a bucket
    sketches: Array  # int8 by row and hashed label: counts modulo 256


@inlined
def _sketch(codes: Array, marks: Array, start: int, stop: int, sketches: Array, row: int) -> None:
    for slot in range(_SKETCH):
        sketches[row, slot] = 0
    for node in range(start, stop):
        sketches[row, marks[np.uint64(codes[np.uint64(node)])] & (_SKETCH - 1)] += 1


@kernel
def build(trees: Trees, starts: Array, keys: Array) -> Postings:
    offsets, _, codes, marks = trees
    count = 1
    while 2 * count < len(keys):
        count *= 2
    buckets = np.zeros(count + 1, np.int32)
    for key in keys:
        buckets[key & (count - 1)] += 1
    for bucket in range(count):
        buckets[bucket + 1] += buckets[bucket]
    entries = np.empty(len(keys), np.int64)
    sketches = np.empty((len(starts) - 1, _SKETCH), np.int8)
    for row in range(len(starts) - 2, -1, -1):
        for at in range(starts[row], starts[row + 1]):
            bucket = keys[at] & (count - 1)
            buckets[bucket] -= 1
            entries[buckets[bucket]] = keys[at] & ~_ROW | row
    for row in range(len(starts) - 1):
        _sketch(codes, marks, offsets[row], offsets[row + 1], sketches, row)
    return Postings(buckets, entries, sketches)


@kernel
def probe(
    postings: Postings,
    indexed: Trees,
    probes: Trees,
    first: int,
    starts: Array,
    keys: Array,
    ends: Array,
    edits: int,
    passed: Array,
) -> tuple[int, Array]:
    """The indexed rows that may be within `edits` of the probes from row `first` on.

    Probe i has the keys from `starts[i]`, and meets only rows below `ends[i]`. Returns how many
    probes were done before the output filled, and rows of (i, indexed row, lower bound). Adds to
    `passed` the pairs that shared a key, and those that the label bound then let through.
    """
    buckets, entries, sketches = postings
    offsets, _, codes, marks = indexed
    probe_offsets, _, probe_codes, probe_marks = probes
    met_by = np.zeros(len(sketches), np.int32)
    met = np.empty(len(sketches), np.int32)
    sketch = np.empty((1, _SKETCH), np.int8)
    table = alignment_table(edits)
    found = np.empty((len(sketches) + _OUTPUT, 3), np.int64)
    done = used = 0
    while done < len(ends) and used < _OUTPUT:
        count = 0
        for at in range(starts[done], starts[done + 1]):
            key = keys[at]
            bucket = key & (len(buckets) - 2)
            for entry in range(buckets[bucket], buckets[bucket + 1]):
                row = entries[np.uint64(entry)] & _ROW
                if row >= ends[done]:
                    break
                if entries[np.uint64(entry)] ^ key & ~_ROW == row and met_by[row] <= done:
                    met_by[row] = done + 1
                    met[count] = row
                    count += 1
        passed[0] += count
        start, stop = probe_offsets[first + done], probe_offsets[first + done + 1]
        if count:
            _sketch(probe_codes, probe_marks, start, stop, sketch, 0)
        kept = 0
        for at in range(count):
            row = np.uint32(met[at])
            # A rename moves two counts by one; a delete or insert moves one count and the size.
            apart = np.int32(abs(offsets[row + 1] - offsets[row] - (stop - start)))
            for slot in range(_SKETCH):
                apart = np.int32(apart + abs(np.int8(sketches[row, slot] - sketch[0, slot])))
            met[kept] = row
            kept += apart <= 2 * edits
        passed[1] += kept
        for at in range(kept):
            row = met[at]
            bound = string_distance(
                (probe_codes, probe_marks, start, stop - start),
                (codes, marks, offsets[row], offsets[row + 1] - offsets[row]),
                edits,
                table,
            )
            if bound <= edits:
                found[used, 0], found[used, 1], found[used, 2] = done, row, bound
                used += 1
        done += 1
    return done, found[:used]
