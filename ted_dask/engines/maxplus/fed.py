"""FED, UFED and the cut similarity: BBD with the known subtree similarities as weights."""

from collections.abc import Collection

from ted_dask.engines.maxplus.bbd import Border, bbd
from ted_dask.engines.maxplus.solver import Solver, Work
from ted_dask.engines.maxplus.spines import Strip
from ted_dask.engines.maxplus.tables import Table
from ted_dask.model.arrays import Array

EVERY = Border._fields


def fed(solver: Solver, f: Strip, g: Strip, wanted: Collection[str] = EVERY) -> Border:
    """lem:fed_bbsp: at least the `wanted` blocks of the border table of two strips.

    Wanting only `fg` and `gg` for a much larger f is UFED (thm:fed-unbalance). With a
    `Segment.cut` as one strip, the result is sim_q (lem:sim_w_cut).
    """
    to_f, to_g = (any(name[1] == target for name in wanted) for target in "fg")
    # A sweep keeps a row for each open ancestor, so a strip with a spine goes across.
    if f.axis.is_cut:
        return _solve(solver, g, f, to_g, to_f).swapped()
    return _solve(solver, f, g, to_f, to_g)


def _solve(solver: Solver, f: Strip, g: Strip, to_f: bool, to_g: bool) -> Border:
    return bbd(solver, f.axis, g.axis, weights_of(solver, f, g), to_f, to_g)


def weights_of(solver: Solver, f: Strip, g: Strip) -> Table:
    """The edges of an FED instance's alignment graph."""
    solver.counts["fed"] += 1
    shape = len(f.nodes), len(g.nodes)
    work = Work("weights", solver.estimate.copying(*shape), [shape], region=(f, g))
    return solver.task(work, _weights, f, g)[0]


def _weights(solver: Solver, f: Strip, g: Strip) -> tuple[Array]:
    return (solver.read(f, g),)
