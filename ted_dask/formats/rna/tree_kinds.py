"""RNAdistance's coarser trees, made from full ones.

A *helix* is a run of pairs, each the only child of the last. It closes a loop: H, a hairpin, if no
helix branches from that; M if several do; and if one does, B, a bulge, or I, an interior loop.

    full        {R{U}{P{P{U}{U}{U}}}}     of .((...))
    hit         {R{U1}{P2{U3}}}           helices and runs of free bases, with their lengths
    coarse      {R{S{H}}}                 each helix is a stem S over its loop
    weighted    {R{E1{S2{H3}}}}           with lengths, and under E if any free base is outside
"""

from dataclasses import replace

import numpy as np

from ted_dask.formats.records import excerpt
from ted_dask.model.arrays import Array, arrow_strings, offsets_of
from ted_dask.model.batch import Batch
from ted_dask.model.errors import InputError
from ted_dask.model.tree import parents_of

_LETTERS = "RPUSHBIME"
_R, _P, _U, _S, _H, _B, _I, _M, _E = range(len(_LETTERS))
_NO_NODE = _NO_LENGTH = -1


def of_kind(full: Batch, kind: str) -> Batch:
    """The same structures as "hit", "coarse" or "weighted" trees."""
    letters, sizes = _letters(full), full.sizes
    ends = np.arange(len(sizes)) + sizes
    is_stacked = np.append(False, (letters[:-1] == _P) & (sizes[:-1] == sizes[1:] + 1))
    is_stacked &= letters == _P
    # A node of the full tree gives way to a new node, and perhaps to a second under that.
    made, lengths = np.full((2, len(sizes), 2), _NO_NODE)
    made[letters == _R, 0] = _R
    if kind == "hit":
        is_free = letters == _U
        follows_free = np.append(False, is_free[:-1]) & is_free
        follows_free[ends[(letters == _P) & (ends < len(ends))]] = False
        firsts, counts = _runs(letters != _R, is_stacked | follows_free)
        made[firsts, 0], lengths[firsts, 0] = letters[firsts], counts
        return _assembled(full, ends, made, lengths)

    firsts, pairs = _runs(letters == _P, is_stacked)
    lasts, roots = firsts + pairs - 1, full.offsets[:-1]
    parents = parents_of(sizes)
    parents[roots] = roots
    free, branches = (np.bincount(parents[letters == of], minlength=len(ends)) for of in (_U, _P))
    opens_with_helix = letters.take(lasts + 1, mode="clip") == _P
    closes_with_helix = np.zeros(len(ends), bool)
    closes_with_helix[parents[(letters == _P) & (ends == ends[parents])]] = True
    if kind == "coarse":  # ViennaRNA's b2C, unlike its b2Shapiro, misses these bulges
        opens_with_helix &= pairs > 1
    is_bulge = opens_with_helix | closes_with_helix[lasts]
    made[firsts, 0] = _S
    made[firsts, 1] = np.select(
        [branches[lasts] == 0, branches[lasts] > 1, is_bulge], [_H, _M, _B], _I
    )
    if kind == "weighted":
        lengths[firsts, 0], lengths[firsts, 1] = pairs, free[lasts]
        roots = roots[free[roots] > 0]
        made[roots, 1], lengths[roots, 1] = _E, free[roots]
    return _assembled(full, ends, made, lengths)


def _letters(full: Batch) -> Array:
    """Each node's letter. Refuses what is not the full tree of a structure."""
    known = {"R": _R, "P": _P, "U": _U}
    letters = np.array([known.get(label, -1) for label in full.vocabulary.to_pylist()])[full.codes]
    is_sound = (letters == _P) | ((letters == _U) & (full.sizes == 1))
    is_sound[full.offsets[:-1]] = letters[full.offsets[:-1]] == _R
    if not is_sound.all():
        tree = full[int(np.searchsorted(full.offsets, is_sound.argmin(), "right")) - 1]
        name = f"the tree {tree.id!r}" if tree.id else excerpt(str(tree))
        raise InputError(f"--rna-tree is for RNA structures, but {name} is not one")
    return letters


def _runs(is_member: Array, continues: Array) -> tuple[Array, Array]:
    """The first node and the length of each run of members."""
    members = np.flatnonzero(is_member)
    heads = np.flatnonzero(~continues[members])
    return members[heads], np.diff(heads, append=len(members))


def _assembled(full: Batch, ends: Array, made: Array, lengths: Array) -> Batch:
    """Each new node spans all that was made from its old node's subtree."""
    is_made = made != _NO_NODE
    before, (origins, _) = offsets_of(is_made.sum(1)), np.nonzero(is_made)
    sizes = before[ends[origins]] - np.arange(len(origins))
    keys, codes = np.unique(lengths[is_made] * len(_LETTERS) + made[is_made], return_inverse=True)
    spelt = (divmod(key, len(_LETTERS)) for key in keys.tolist())
    labels = arrow_strings(_LETTERS[at] + ("" if n == _NO_LENGTH else str(n)) for n, at in spelt)
    sizes, codes = sizes.astype(np.int32), codes.astype(np.int32)
    return replace(full, offsets=before[full.offsets], sizes=sizes, codes=codes, vocabulary=labels)
