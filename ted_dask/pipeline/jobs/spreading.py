"""From the pairs of distinct trees to the rows of all their copies, a bounded number at a time."""

from typing import NamedTuple

import numpy as np

from ted_dask.model.arrays import Array, offsets_of
from ted_dask.model.copies import Copies
from ted_dask.pipeline.jobs.job import Scope
from ted_dask.pipeline.runtime.runner import Runner

# An output is called huge from this many rows on.
HUGE_ROWS = 20_000_000


class GroupPairs(NamedTuple):
    """Pairs of groups. Laid end to end, each has a *cell* for each two of their members."""

    probes: Array
    others: Array
    distances: Array
    is_backward: Array  # whether the probe is the right tree

    def take(self, chosen: Array | slice) -> "GroupPairs":
        return GroupPairs(*(column[chosen] for column in self))

    def cell_starts(self, probes: Copies, others: Copies) -> Array:
        return offsets_of(probes.counts[self.probes] * others.counts[self.others])


def spread(
    pairs: GroupPairs, probes: Copies, others: Copies, cells: range, scope: Scope
) -> tuple[Array, Array, Array]:
    """Left rows, right rows and distances, for some of the pairs' cells."""
    starts = pairs.cell_starts(probes, others)
    taken = np.diff(starts.clip(cells.start, cells.stop))
    places = np.arange(cells.start, min(cells.stop, starts[-1])) - starts[:-1].repeat(taken)
    down, across = np.divmod(places, others.counts[pairs.others].repeat(taken))
    own = probes.rows[probes.starts[pairs.probes].repeat(taken) + down]
    other = others.rows[others.starts[pairs.others].repeat(taken) + across]
    distances = pairs.distances.repeat(taken)
    is_one_group = probes.first[pairs.probes] == others.first[pairs.others]
    if scope.self_join and is_one_group.any():
        kept = ~is_one_group.repeat(taken) | (own < other if scope.mirrored else own != other)
    else:
        kept = slice(None)
    is_swapped = own > other if scope.mirrored else pairs.is_backward.repeat(taken)
    left, right = np.where(is_swapped, other, own), np.where(is_swapped, own, other)
    return left[kept], right[kept], distances[kept]


def identical_pairs(copies: Copies, scope: Scope) -> int:
    """The rows of a self-join that pair two copies from one of these groups."""
    return int(copies.counts @ (copies.counts - 1)) // (1 + scope.mirrored) * scope.self_join


def note_copies(
    scope: Scope, runner: Runner, left: Copies, right: Copies, rows: float | None = None
) -> None:
    """Say so if the output, of all pairs or else of about `rows`, will be huge."""
    every, distinct = len(left.rows) * len(right.rows), len(left) * len(right)
    if (every / (1 + scope.mirrored) if rows is None else rows) < HUGE_ROWS:
        return
    copies = len(left.rows) - len(left) + (len(right.rows) - len(right)) * (not scope.self_join)
    advice = f"; {copies:,} trees are copies of earlier ones, which --distinct would leave out"
    if rows is not None:
        runner.note(f"the output will be large, about {rows:,.0f} rows{advice * (copies > 0)}")
    elif every > 2 * distinct:
        runner.note(f"most of the output will be about copies{advice}")
