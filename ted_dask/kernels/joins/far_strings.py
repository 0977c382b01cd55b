"""The string bound for pairs that are far apart: 64 cells a word, as Myers and Hyyrö do.

The table of edit distances between the probe's labels and another tree's, in pre-order, is kept a
column at a time, as two bits a cell: whether it is one more, or one less, than the cell above.
"""

import numpy as np

from ted_dask.kernels.jit import borrowing, kernel
from ted_dask.kernels.joins.marks import most_nodes
from ted_dask.kernels.joins.shapes import ones
from ted_dask.kernels.joins.string_bounds import Candidates
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Packed

# Labels are told apart by this many classes of marks. Two in one class can only lower the bound.
_CLASSES = 1024
_ZERO, _ONE, _TOP = np.uint64(0), np.uint64(1), np.uint64(63)


@borrowing
def _next_column(equal: Array, start: int, words: int, rises: Array, falls: Array) -> None:
    """Advance by one label. `equal[start:]` has a bit for each of the probe's that is the same."""
    carried_rise, carried_fall = _ONE, _ZERO  # along the row above; the first row always rises
    for word in range(words):
        same, rise, fall = equal[start + word], rises[word], falls[word]
        # 1. The cells that equal their upper left neighbour. The sum carries that down a run.
        same_or_fall = same | carried_fall
        level = ((same_or_fall & rise) + rise ^ rise) | same_or_fall | fall
        # 2. From those, how each cell differs from the one on its left.
        more, less = fall | ~(level | rise), rise & level
        # 3. Moved down a row, that gives the new column's differences.
        more, carried_rise = more << _ONE | carried_rise, more >> _TOP
        less, carried_fall = less << _ONE | carried_fall, less >> _TOP
        rises[word], falls[word] = less | ~(level | more), more & level


@kernel
def raise_to_string_bounds(
    probes: Packed, probe_marks: Array, others: Packed, marks: Array, pairs: Candidates
) -> None:
    """Raise each pair's `edits` to its string distance. A probe's pairs should be adjacent."""
    most_words = 0
    for probe in pairs.left:
        most_words = max(most_words, (most_nodes(probes.offsets, probe, probe + 1) + 63) >> 6)
    equal = np.zeros(_CLASSES * most_words, np.uint64)
    rises, falls = np.empty(most_words, np.uint64), np.empty(most_words, np.uint64)
    start = n = words = 0
    for pair in range(len(pairs.edits)):
        probe, other = pairs.left[pair], pairs.right[pair]
        if not pair or probe != pairs.left[pair - 1]:
            for i in range(n):
                equal[(probe_marks[probes.codes[start + i]] % _CLASSES) * words + (i >> 6)] = 0
            start, n = probes.offsets[probe], probes.offsets[probe + 1] - probes.offsets[probe]
            words = (n + 63) >> 6
            for i in range(n):
                at = (probe_marks[probes.codes[start + i]] % _CLASSES) * words + (i >> 6)
                equal[at] |= _ONE << np.uint64(i & 63)
        for word in range(words):
            rises[word], falls[word] = ~_ZERO, _ZERO
        for node in range(others.offsets[other], others.offsets[other + 1]):
            mark = marks[np.uint64(others.codes[np.uint64(node)])]
            _next_column(equal, (mark & (_CLASSES - 1)) * words, words, rises, falls)
        distance = others.offsets[other + 1] - others.offsets[other]
        for word in range(words):
            beyond = np.uint64(max(64 * word + 64 - n, 0))
            distance += ones(rises[word] << beyond) - ones(falls[word] << beyond)
        pairs.edits[pair] = max(pairs.edits[pair], distance)
