"""SED: the similarities between the subtrees on two spines, given all the others."""

from typing import NamedTuple

from ted_dask.engines.maxplus.base_case import base_case
from ted_dask.engines.maxplus.dised import dised
from ted_dask.engines.maxplus.estimates import BALANCE
from ted_dask.engines.maxplus.instance import Across, Wanted
from ted_dask.engines.maxplus.passage import passage
from ted_dask.engines.maxplus.patch import enclose
from ted_dask.engines.maxplus.solver import Size, Solver, Work
from ted_dask.engines.maxplus.spines import Segment
from ted_dask.engines.maxplus.tables import Table


class Below(NamedTuple):
    """UDISED's input, and its output: a subtree on f's spine against the subforests of g."""

    around: Table
    down: Table
    up: Table
    rootless: Table

    def across(self, mixed: Table) -> Across:
        return Across(self.around, self.down, self.up, mixed, self.rootless)


def sed(solver: Solver, f: Segment, g: Segment) -> Table:
    """thm:sed and thm:used, for two whole spines. A balanced pair is one DISED instance."""
    if f.size < g.size:
        return sed(solver, g, f).T
    solver.counts["sed"] += 1
    return udised(solver, f, g, None, False)[0]


def udised(
    solver: Solver, f: Segment, g: Segment, below: Below | None, is_wanted: bool
) -> tuple[Table, Below]:
    """lem:dised_unbalanced, for all of g. Returns the spines' table and, if wanted, the output.

    `below` is None where f ends at its leaf.
    """
    is_balanced = f.size <= max(BALANCE * g.size, solver.problem.cutoffs.tile)
    if not is_balanced and f.sections > 1:
        # lem:used_patch: the output of the lower part is the input of the upper.
        solver.counts["udised"] += 1
        upper, lower = f.halves
        lower_spines, below = udised(solver, lower, g, below, True)
        upper_spines, below = udised(solver, upper, g, below, is_wanted)
        return solver.block([[upper_spines], [lower_spines]]), below
    output = [(g.rows, g.columns), (g.rows, g.rows), (g.columns, g.columns), (1, len(g.spine))]
    shapes: list[Size | None] = [(len(f.spine), len(g.spine))]
    shapes += output if is_wanted else [None] * 4
    work = Work("udised", solver.estimate.dised(f, g, is_balanced), shapes, region=(f, g))
    spines, *tables = solver.stage(work, _climb, f, g, below, is_balanced, is_wanted)
    return spines, Below(*tables)


def _climb(
    solver: Solver, f: Segment, g: Segment, below: Below | None, is_balanced: bool, is_wanted: bool
) -> tuple[Table, ...]:
    """lem:used_balance, or else lem:used_basecase."""
    is_bottom = below is None
    below = below or _against_nothing(solver, g)
    wanted = Wanted(False, is_wanted, False)
    if is_balanced:
        # lem:used_recurse_input. With sub(q') empty, the other inputs on f are all 0.
        f_mixed = passage(solver, f, g, True, False, entering=["fg"]).entering.fg
        g_mixed = passage(solver, f, g, False, False, leaving=["gf"]).leaving.gf
        if not is_bottom:
            f_mixed = solver.product((f_mixed, below.up))
            g_mixed = solver.product((below.down, g_mixed))
        on_f = _against_nothing(solver, f).across(f_mixed)
        out = dised(solver, f, g, on_f, below.across(g_mixed), wanted)
    else:
        out = base_case(solver, f, g, None, below.across(None), wanted)
    if not is_wanted:
        return out.spines, None, None, None, None
    up = enclose(solver, f, g, below.up, False)[0]
    down = enclose(solver, f, g, below.down.T, True)[0].T
    return out.spines, out.g_around, down, up, out.g_rootless


def _against_nothing(solver: Solver, segment: Segment) -> Below:
    return Below(
        solver.zeros(segment.rows, segment.columns),
        solver.nothing_matched(segment.rows),
        solver.nothing_matched(segment.columns),
        solver.zeros(1, len(segment.spine)),
    )
