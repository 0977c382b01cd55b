"""lem:sed_basecase and lem:used_basecase: segment f has a single spine node, s.

First s is left out. Matching s with a spine node t' then needs the entry that leaves out t' as
well, which shares its row with one that does not. So here g has a row for every position.
"""

import numpy as np

from ted_dask.engines.maxplus.bbd import EVERY, fed
from ted_dask.engines.maxplus.instance import Across, Solved, Wanted
from ted_dask.engines.maxplus.kernels.border import Axis
from ted_dask.engines.maxplus.solver import Size, Solver, Work
from ted_dask.engines.maxplus.spines import BLANK, NodeSet, Segment, Strip, positions
from ted_dask.engines.maxplus.tables import Table
from ted_dask.model.arrays import Array


def base_case(
    solver: Solver, f: Segment, g: Segment, on_f: Across | None, on_g: Across, wanted: Wanted
) -> Solved:
    """With no `on_f`, sub(q') is empty and only g's outputs are wanted: the unbalanced case."""
    solver.counts["base-case" if on_f else "unbalanced-base-case"] += 1
    gap, count = g.gap, len(g.nodes)
    is_full = wanted.f or wanted.mixed
    down, every = positions(0, gap), positions(0, count)
    inward, outward = Axis(g.ends, down, every), g.cut.axis._replace(entries=every)
    entering = fed(solver, f.down, g.cut._replace(axis=inward), ["gg"])
    leaving = fed(solver, f.up, g.cut._replace(axis=outward), EVERY if is_full else ["gg"])
    shapes: list[Size | None] = [(gap, gap), (count, g.columns)]
    shapes += [(gap, f.columns), (f.rows, f.columns)] if on_f else [None, None]
    work = Work("base-case", solver.estimate.copying(count, count), shapes)
    stay, over, from_g, from_f = solver.task(work, _spread, g, on_g, on_f)
    if on_f:
        nodes, ends = g.nodes[:gap].copy(), g.ends[:gap].copy()
        nodes[g.spine], ends[g.spine] = BLANK, g.spine + 1
        before = fed(solver, f.down, Strip(g.side, nodes, Axis(ends, down, down)), ["ff"])
        after = fed(solver, f.up, g.up, EVERY if is_full else ["fg"])

    without: dict[str, Table] = {}
    for source in "gf" if is_full else "g":
        # The paths up to r(q) on either way of g, and up to r(q') on f's way up.
        at_q = getattr(entering, source + "g")
        going_down, terms = solver.product((at_q[:, :gap], stay)), [(at_q, over)]
        if on_f:
            at_other_q = getattr(before, source + "f")
            terms.append((at_other_q, on_f.mixed))
            past = solver.product((at_q[:, :gap], from_g), (at_other_q, from_f))
        going_up = solver.product(*terms)
        for target in "gf" if is_full else "g":
            onward = getattr(leaving, "g" + target)
            terms = [(going_down, onward[:gap, :]), (going_up, onward[gap:, :])]
            terms += [(past, getattr(after, "f" + target))] if on_f else []
            without[source + target] = solver.product(*terms)

    inside = on_f.around[:1, -1:] if on_f else solver.zeros(1, 1)
    seconds = solver.estimate.copying(count + f.rows * is_full, g.columns + f.columns * is_full)
    work = Work("base-case", seconds, wanted.shapes(f, g), region=(f.spine_nodes, g))
    tables = [without.get(name) for name in EVERY]
    return Solved(*solver.task(work, _match_top, f.spine_nodes, g, inside, *tables))


def _spread(solver: Solver, g: Segment, on_g: Across, on_f: Across | None) -> tuple[Table, ...]:
    """sub(q) against g from each position: to the way down, and to the way up.

    Then the two tables that end on f's way up, with s left out.
    """
    stay, over = np.hsplit(on_g.by_position(g), [g.gap])
    stay = stay[: g.gap]
    if on_f is None:
        return stay, over, None, None
    around = on_f.around.copy()
    around[0, -1] = on_f.rootless[0, 0]
    return stay, over, on_g.mixed[g.row_at], around


def _match_top(
    solver: Solver,
    top: NodeSet,
    g: Segment,
    inside: Array,
    ff: Table,
    fg: Table,
    gf: Table,
    gg: Array,
) -> Solved:
    """Add the cases that map s, which concern only the paths that take in all of sub(s)."""
    spine, closing = g.spine, np.maximum(g.ends - g.gap, 0)
    matched = solver.read(top, g)[0]
    matched[spine] = solver.problem.eta(top, g.spine_nodes)[0] + gg[spine + 1, closing[spine]]
    whole = np.zeros_like(gg)
    nodes = np.flatnonzero(g.nodes != BLANK)
    np.maximum.at(whole, (np.minimum(nodes, g.gap - 1), closing[nodes]), matched[nodes])
    whole[-1, 0] = inside[0, 0]
    np.maximum.accumulate(whole, axis=1, out=whole)
    np.maximum.accumulate(whole[::-1], axis=0, out=whole[::-1])
    np.maximum(whole, gg, out=whole)
    around = whole[g.entries]
    if ff is not None:
        ff, fg, gf = ff.copy(), fg.copy(), gf[g.entries]
        ff[0, -1], fg[0], gf[:, -1] = around[0, -1], around[0], around[:, -1]
    rootless, spines = (whole[start, closing[spine]][None] for start in (spine + 1, spine))
    return Solved(ff, fg, gg[:1, -1:].copy(), around, gf, rootless, spines)
