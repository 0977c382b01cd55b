"""Which candidates are worth the bracket bound."""

from functools import cached_property

import numpy as np

from ted_dask.engines import rates
from ted_dask.engines.joins.size_index import SizeIndex
from ted_dask.kernels.joins.brackets import Brackets, brackets_of, most_saved
from ted_dask.kernels.joins.size_search import Probes
from ted_dask.kernels.joins.string_bounds import Candidates
from ted_dask.model.arrays import Array

# A nearer pair is left to the verifier, whose string bound and band take time in its edits.
_NODES_AN_EDIT = 8
# One vector of alignments takes about as long as computing a pair or two.
_FEWEST_NODES, _FEWEST_PARTNERS = 16, 4
# With no more labels than plain RNA has, the shape bound has said it all.
_MOST_PLAIN_LABELS = 3
_LANES = 64  # for estimates, which are the same on any CPU


class FarBounds:
    """For the candidates that some probes have in a size index."""

    def __init__(self, index: SizeIndex, probes: Probes) -> None:
        self._index, self._probes = index, probes
        self._sizes = np.diff(probes.trees.offsets)
        self.can_help = index.label_count > _MOST_PLAIN_LABELS

    @cached_property
    def _brackets(self) -> Brackets:
        return brackets_of(self._probes.trees, self._index.classes_of(self._probes.marks))

    def raised(self, pairs: Candidates) -> tuple[Candidates, Array]:
        """The same pairs with better bounds; and by probe, the seconds that it takes."""
        seconds = np.zeros(len(self._sizes))
        if not self.can_help:
            return pairs, seconds
        n, m = self._sizes[pairs.left], self._index.trees.node_counts[pairs.right]
        is_far = (pairs.edits * _NODES_AN_EDIT > n) & (n >= _FEWEST_NODES)
        partners = np.bincount(pairs.left[is_far], minlength=len(seconds))
        far = np.flatnonzero(is_far & (partners >= _FEWEST_PARTNERS)[pairs.left])
        if not len(far):
            return pairs, seconds
        far = far[np.argsort(pairs.left[far] << 32 | m[far])]
        (lefts, rights, least), n, m, edits = pairs.take(far), n[far], m[far], pairs.edits.copy()
        saved = most_saved(self._brackets, self._index.brackets, lefts, rights)
        edits[far] = np.maximum(least, n + m - saved)

        nodes = np.bincount(lefts, m, len(seconds))
        unfilled = (partners + -partners % _LANES) / np.maximum(partners, 1)
        seconds = nodes * (rates.BRACKET_NODE + rates.BRACKET_CELL * self._sizes * unfilled)
        return pairs._replace(edits=edits), seconds
