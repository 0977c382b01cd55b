"""A lower bound for text costs, from the *grams* of labels: each two adjacent letters.

With a mark at either end, a label of L letters has L + 1 grams, which share a mass of 1. A tree's
*profile* is the mass of all its labels, by hashed gram. An edit of a letter spoils two grams at
most, so a rename that costs c moves a mass of at most 2c. A node that is not matched has a mass of
1. So if the smaller of two trees has an excess of mass e over the larger, which has s more nodes,

    distance >= s * indel + e * min(1 / 2, 2 * indel)

as each unmatched node of the smaller tree leaves one more unmatched in the larger.
"""

from functools import partial

import numpy as np

from ted_dask.engines.plan import rates
from ted_dask.jit.decorators import kernel
from ted_dask.jit.vectors import aligned_bytes, intp
from ted_dask.model.arrays import Array
from ted_dask.model.batch import Batch, Candidates, Packed
from ted_dask.model.text_costs import label_bytes
from ted_dask.search.block import Block
from ted_dask.search.candidate_batch import CandidateBatch
from ted_dask.search.floor import UNLIMITED_EDITS
from ted_dask.search.label_hashes import mixed

BINS = 256
# A profile counts in these parts of a label's mass. It wraps, which only lessens a difference.
_PARTS = 4096


def narrow(batch: CandidateBatch) -> None:
    if batch.costs.is_text:
        least = least_distances(batch.left, batch.right, batch.pairs, batch.floor.cost)
        edits = np.where(least <= batch.limits, batch.pairs.edits, UNLIMITED_EDITS + 1)
        batch.pairs = batch.pairs._replace(edits=edits)
        batch.seconds += rates.PROFILED_PAIR * np.bincount(
            batch.pairs.left, None, len(batch.seconds)
        )


def least_distances(left: Block, right: Block, pairs: Candidates, indel: float) -> Array:
    """In either direction, where no delete or insert costs under `indel`."""
    surplus = np.abs(left.trees.node_counts[pairs.left] - right.trees.node_counts[pairs.right])
    own, others = (side.once("profiles", partial(_profiles, side.trees)) for side in (left, right))
    apart = masses_apart(own, others, pairs.left, pairs.right)
    excess = np.maximum(apart - surplus, 0) / 2
    bounds: Array = surplus * (indel * (1 - 1e-8)) + excess * min(0.5, 2 * indel)
    return bounds


def _profiles(trees: Batch) -> Array:
    masses = aligned_bytes(2 * BINS * len(trees)).view(np.int16).reshape(-1, BINS)
    fill_profiles(trees.packed, *label_bytes(trees.vocabulary), masses)
    return masses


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
