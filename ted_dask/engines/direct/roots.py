"""Setting the roots aside, which spares the largest tables most of their partners.

Suppose that two roots save at least as much by matching each other as either could with another
node. Then some best mapping pairs them, and what is left is the similarity of two forests. Its
table, the *top table*, has no path and so yields no match weights. It need meet only the other
top table, and the tables of the paths need meet only each other.
"""

from typing import NamedTuple

import numpy as np

from ted_dask.engines.direct.kernels.walk import Walk
from ted_dask.engines.direct.lanes import best_gains
from ted_dask.model.arrays import Array, offsets_of
from ted_dask.model.batch import Packed
from ted_dask.model.weights import MAX_TOTAL, Weights

# Two root labels are worth pricing for each so many pairs of nodes, and a few always are.
_ROOT_CELLS, _FEW_ROOTS = 2000, 1024


class RootGains(NamedTuple):
    """Eta for the roots of each two trees. Trees of one *kind* have the same label there."""

    by_kinds: Array
    row_kinds: Array
    column_kinds: Array

    @classmethod
    def none(cls, rows: Packed, columns: Packed) -> "RootGains":
        kinds = (np.zeros(len(side.offsets) - 1, np.int64) for side in (rows, columns))
        return cls(np.zeros((1, 1), np.int64), *kinds)


def root_gains(rows: Packed, columns: Packed, weights: Weights) -> RootGains | None:
    """What the roots add, if it is quick to see that every pair of trees will match them."""
    (left, row_kinds), (right, column_kinds) = (
        np.unique(side.codes[side.offsets[:-1]], return_inverse=True) for side in (rows, columns)
    )
    if len(left) * len(right) > _FEW_ROOTS + len(rows.codes) * len(columns.codes) // _ROOT_CELLS:
        return None
    indels = weights.delete[left, None] + weights.insert[right]
    gains = np.maximum(indels - weights.rename_costs(left[:, None], right), 0)
    left_rivals = _best_below_roots(weights, columns)[left]
    right_rivals = _best_below_roots(weights.transposed(), rows)[right]
    is_sure = (gains.min(1) >= left_rivals).all() and (gains.min(0) >= right_rivals).all()
    return RootGains(gains, row_kinds, column_kinds) if is_sure else None


def _best_below_roots(weights: Weights, right: Packed) -> Array:
    """By left code, at least what it could save with any right node but a root."""
    count = len(weights.insert)
    roots = np.bincount(right.codes[right.offsets[:-1]], minlength=count)
    is_below = np.bincount(right.codes, minlength=count) > roots
    return best_gains(weights._replace(insert=np.where(is_below, weights.insert, -MAX_TOTAL)))


def without_roots(walk: Walk) -> tuple[Walk, int]:
    """The walk with each root's table cut to its first child, and the length of all top tables."""
    origins, roots, outermost = walk.offsets[:-1], walk.offsets[1:] - 1, walk.first_table[1:] - 1
    on_root_path = np.flatnonzero(walk.levels == 0)
    first_children = on_root_path[on_root_path.searchsorted(roots) - 1]
    has_table = (origins < first_children) & (first_children < roots)  # a leaf needs none
    cuts = np.where(has_table, first_children + 1, origins)

    kept_before = offsets_of(walk.sizes[1:] != walk.sizes[:-1] + 1)
    stops, lengths = walk.stops.copy(), walk.lengths.copy()
    stops[outermost] = cuts
    lengths[outermost] -= kept_before[roots + 1] - kept_before[cuts]
    lengths[outermost] *= has_table
    # Inner tables still come first. An empty one counts as its tree's first leaf.
    order = np.argsort(stops + (stops == walk.starts), kind="stable")
    cut = walk._replace(starts=walk.starts[order], stops=stops[order], lengths=lengths[order])
    return cut, int(kept_before[-1])


def are_top_level(walk: Walk) -> Array:
    """By table of a walk `without_roots`, whether no other table lies around it."""
    least_later = np.minimum.accumulate(walk.starts[::-1])[::-1]
    is_top_level: Array = walk.starts == least_later
    return is_top_level
