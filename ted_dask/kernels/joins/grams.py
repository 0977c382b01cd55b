"""A lower bound for text costs, from the *grams* of labels: each two adjacent letters.

With a mark at either end, a label of L letters has L + 1 grams, which share a mass of 1. A tree's
*profile* is the mass of all its labels, by hashed gram. An edit of a letter spoils two grams at
most, so a rename that costs c moves a mass of at most 2c. A node that is not matched has a mass of
1. So if the smaller of two trees has an excess of mass e over the larger, which has s more nodes,

    distance >= s * indel + e * min(1 / 2, 2 * indel)

as each unmatched node of the smaller tree leaves one more unmatched in the larger.
"""

import numpy as np

from ted_dask.kernels.jit import kernel
from ted_dask.kernels.joins.marks import mixed
from ted_dask.kernels.simd.vectors import intp
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Packed

BINS = 256
# A profile counts in these parts of a label's mass. It wraps, which only lessens a difference.
_PARTS = 4096


@kernel
def fill_profiles(trees: Packed, starts: Array, text: Array, profiles: Array) -> None:
    """`starts` and `text` are the `label_bytes` of the vocabulary."""
    offsets, _, codes = trees
    masses = np.empty(BINS, np.float64)
    for row in range(len(profiles)):
        for at in range(BINS):
            masses[at] = 0
        for node in range(offsets[row], offsets[row + 1]):
            start, stop = starts[codes[node]], starts[codes[node] + 1]
            grams = 1
            for at in range(start, stop):
                grams += text[at] >> 6 != 2  # in UTF-8, 10xxxxxx continues a letter
            share, before, letter = _PARTS / grams, 0, 0
            for at in range(start, stop):
                letter = letter << 8 | intp(text[at])
                if at + 1 == stop or text[at + 1] >> 6 != 2:
                    masses[mixed(before << 32 | letter) & (BINS - 1)] += share
                    before, letter = letter, 0
            masses[mixed(before << 32) & (BINS - 1)] += share
        for at in range(BINS):
            profiles[row, at] = np.int64(masses[at] + 0.5)


@kernel
def masses_apart(own: Array, others: Array, own_rows: Array, other_rows: Array) -> Array:
    """For each pair of profiles, at most the sum of the two trees' excesses over each other."""
    found = np.empty(len(own_rows), np.float64)
    for pair in range(len(found)):
        row, other, apart = np.uint64(own_rows[pair]), np.uint64(other_rows[pair]), np.int32(0)
        for at in range(BINS):
            apart = np.int32(apart + abs(np.int32(np.int16(own[row, at] - others[other, at]))))
        # Rounding moved each bin's difference by a part at most. One more is for rounded costs.
        found[pair] = (apart - BINS - 1) / _PARTS
    return found
