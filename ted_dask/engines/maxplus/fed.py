"""FED, UFED and the cut similarity: BBD with the known subtree similarities as weights."""

from collections.abc import Collection

from ted_dask.engines.maxplus.bbd import Axis, Border, bbd
from ted_dask.engines.maxplus.solver import Solver, Work
from ted_dask.engines.maxplus.spines import Strip
from ted_dask.model.arrays import Array

EVERY = Border._fields
_MIRRORED = {"ff": "ff", "fg": "gf", "gf": "fg", "gg": "gg"}


def fed(
    solver: Solver, f: Strip, g: Strip, wanted: Collection[str] = EVERY, mirrored: bool = False
) -> Border:
    """lem:fed_bbsp: at least the `wanted` blocks of the border table of two strips.

    Wanting only `fg` and `gg` for a much larger f is UFED (thm:fed-unbalance). With a
    `Segment.cut` as one strip, the result is sim_q (lem:sim_w_cut).
    """
    if mirrored:
        return fed(solver, f, g, [_MIRRORED[name] for name in wanted]).mirrored()
    to_f, to_g = (any(name[1] == target for name in wanted) for target in "fg")
    # A sweep keeps a row for each open ancestor, so a strip with a spine goes across.
    if Axis(*f[2:]).is_cut:
        return _solve(solver, g, f, to_g, to_f).swapped()
    return _solve(solver, f, g, to_f, to_g)


def _solve(solver: Solver, f: Strip, g: Strip, to_f: bool, to_g: bool) -> Border:
    solver.counts["fed"] += 1
    shape = len(f.nodes), len(g.nodes)
    step = Work("weights", solver.cost.copying(*shape), [shape], region=(f, g))
    (weights,) = solver.task(step, _weights, f, g)
    return bbd(solver, Axis(*f[2:]), Axis(*g[2:]), weights, to_f, to_g)


def _weights(solver: Solver, f: Strip, g: Strip) -> tuple[Array]:
    return (solver.known.read(f, g),)
