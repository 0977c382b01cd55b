"""What goes into a DISED instance and what comes out.

An instance (s, s', q, q') is two segments: f from s to q, and g from s' to q'. Below, x and x' are
positions on the ways down, and y and y' on the ways up.
"""

from typing import NamedTuple

import numpy as np

from ted_dask.engines.maxplus.solver import Size
from ted_dask.engines.maxplus.spines import Segment
from ted_dask.engines.maxplus.tables import Table
from ted_dask.jit.table_rows import minus_infinity
from ted_dask.model.arrays import Array


class Across(NamedTuple):
    """One segment against the subtree below the other; written here for f against sub(q')."""

    around: Table  # sim(F[x, y), sub(q')), of input (i)
    down: Table  # input (ii), between two positions on the way down
    up: Table  # input (iii), between two on the way up
    mixed: Table  # sim(F[x, r(q)), F'[l(q'), y')), of input (i)
    rootless: Table  # one row, by spine node t: sim(sub(t) without t, sub(q'))

    def by_position(self, segment: Segment) -> Array:
        """sim(F[x, y), sub(q')) for all positions, those of spine nodes too.

        Right after a spine node the entries stop growing where its subtree ends. They may be too
        low from there on, but no path is the worse for starting before that node instead.
        """
        gap, row, spine = segment.gap, segment.row_at, segment.spine
        floor = minus_infinity(self.around.dtype)
        table = np.full((len(segment.nodes),) * 2, floor)
        table[:gap, :gap] = self.down[row].take(row, axis=1)
        np.copyto(table[:gap, :gap], floor, where=np.tri(gap, k=-1, dtype=bool))
        table[:gap, gap:], table[gap:, gap:] = self.around[row], self.up
        holds_node = np.arange(gap, len(table)) >= segment.ends[spine, None]
        table[spine + 1, gap:] = np.where(holds_node, self.rootless.T, table[spine + 1, gap:])
        return table


class Solved(NamedTuple):
    """The same for f against sub(s'), and for g against sub(s)."""

    f_around: Table
    f_mixed: Table
    f_rootless: Table
    g_around: Table
    g_mixed: Table
    g_rootless: Table
    spines: Table  # sim(sub(t), sub(t')) for the spine nodes of both segments

    def swapped(self) -> "Solved":
        on_f = self.f_around, self.f_mixed, self.f_rootless
        return Solved(self.g_around, self.g_mixed, self.g_rootless, *on_f, self.spines.T)


class Wanted(NamedTuple):
    """Which outputs anyone reads. The largest instances lie at the top, where few are read."""

    f: bool = True
    g: bool = True
    mixed: bool = True

    def swapped(self) -> "Wanted":
        return Wanted(self.g, self.f, self.mixed)

    def shapes(self, f: Segment, g: Segment) -> list[Size | None]:
        shapes: list[Size | None] = []
        for own, other, is_wanted in ((f, g, self.f), (g, f, self.g)):
            shapes.append((own.rows, own.columns) if is_wanted else None)
            shapes.append((own.rows, other.columns) if self.mixed else None)
            shapes.append((1, len(own.spine)) if is_wanted else None)
        return [*shapes, (len(f.spine), len(g.spine))]
