"""DISED: divide and conquer over two segments of spines."""

import numpy as np

from ted_dask.engines.maxplus.base_case import base_case
from ted_dask.engines.maxplus.instance import Across, Solved, Wanted
from ted_dask.engines.maxplus.patch import Half, Onward, inputs_above, outputs_across
from ted_dask.engines.maxplus.solver import Size, Solver, Work
from ted_dask.engines.maxplus.spines import Segment
from ted_dask.engines.maxplus.tables import Table
from ted_dask.kernels.maxplus.spine_tile import TileAxis, solve_tile


def dised(
    solver: Solver, f: Segment, g: Segment, on_f: Across, on_g: Across, wanted: Wanted
) -> Solved:
    """cor:dised."""
    if f.size < g.size:
        return dised(solver, g, f, on_g, on_f, wanted.swapped()).swapped()
    step = Work("dised", solver.cost.dised(f, g), wanted.shapes(f, g), region=(f, g))
    arguments = f, g, on_f, on_g, wanted
    if f.pieces > 1:
        return Solved(*solver.stage(step, _divide, *arguments))
    if f.size > solver.problem.cutoffs.tile:
        return Solved(*solver.stage(step, base_case, *arguments))
    if g.pieces > 1:
        return _divide(solver, g, f, on_g, on_f, wanted.swapped()).swapped()
    return Solved(*solver.task(step, _tile, *arguments))


def _divide(
    solver: Solver, f: Segment, g: Segment, on_f: Across, on_g: Across, wanted: Wanted
) -> Solved:
    """lem:sed_patch: split f at r, solve the lower part, and then the upper."""
    solver.counts["patch"] += 1
    upper, lower = f.halves
    # The way down meets the upper part first, and the way up meets it last.
    x1, x2 = slice(0, upper.rows), slice(upper.rows, f.rows)
    y2, y1 = slice(0, lower.columns), slice(lower.columns, f.columns)
    t1, t2 = slice(0, len(upper.spine)), slice(len(upper.spine), len(f.spine))
    around, down, up, mixed, rootless = on_f
    crosses = wanted.f or wanted.mixed

    halves = (
        Half(around[x1, y2], down[x1, x1], down[x1, x2], mixed[x1, :], on_g.up),
        Half(around[x2, y1].T, up[y1, y1].T, up[y2, y1].T, on_g.mixed[:, y1].T, on_g.down.T),
    )
    shapes: list[Size | None] = []
    for near, far, g_far in (
        (upper.rows, lower.columns, g.columns),
        (upper.columns, lower.rows, g.rows),
    ):
        shapes += [(g_far, g_far), (near, g_far)]
        shapes += [(g_far, far), (near, far)] if crosses else [None, None]
    step = Work("patch-inputs", solver.cost.patch(f, g) / 2, shapes, region=(f, g))
    found = solver.stage(step, inputs_above, upper, lower, g, halves, crosses)
    left, right = Onward(*found[:4]), Onward(*found[4:])

    below = dised(
        solver,
        lower,
        g,
        Across(around[x2, y2], down[x2, x2], up[y2, y2], mixed[x2, :], rootless[:, t2]),
        on_g._replace(mixed=on_g.mixed[:, y2]),
        Wanted(wanted.f, True, crosses),
    )
    above = dised(
        solver,
        upper,
        g,
        Across(around[x1, y1], down[x1, x1], up[y1, y1], left.mixed, rootless[:, t1]),
        Across(below.g_around, right.along.T, left.along, right.mixed.T, below.g_rootless),
        wanted,
    )
    out = above._replace(spines=solver.block([[above.spines], [below.spines]]))
    if not crosses:
        return out

    shapes = []
    for near, far, g_near in (
        (upper.rows, lower.columns, g.rows),
        (upper.columns, lower.rows, g.columns),
    ):
        shapes += [(near, far) if wanted.f else None, (g_near, far) if wanted.mixed else None]
    step = Work("patch-outputs", solver.cost.patch(f, g) / 2, shapes, region=(upper, g))
    onward = (
        (below.g_mixed, left.out_of_g, left.out_of_f),
        (below.f_mixed.T, right.out_of_g, right.out_of_f),
    )
    f_left, g_left, f_right, g_right = solver.stage(step, outputs_across, upper, g, onward, wanted)
    if wanted.f:
        out = out._replace(
            f_around=solver.block([[f_left, above.f_around], [below.f_around, f_right.T]]),
            f_rootless=solver.block([[above.f_rootless, below.f_rootless]]),
        )
    if wanted.mixed:
        out = out._replace(
            f_mixed=solver.block([[above.f_mixed], [g_right.T]]),
            g_mixed=solver.block([[g_left, above.g_mixed]]),
        )
    return out


def _tile(
    solver: Solver, f: Segment, g: Segment, on_f: Across, on_g: Across, wanted: Wanted
) -> Solved:
    """The direct solver, for two pieces within the cut-off."""
    solver.counts["tile"] += 1

    def empty(*shape: int) -> Table:
        return np.empty(shape, solver.dtype)

    weights = solver.known.read(f, g)
    weights[f.spine[:, None], g.spine] = solver.problem.eta(f.spine_nodes, g.spine_nodes)
    to_f, to_g = f.columns * (wanted.f or wanted.mixed), g.columns * (wanted.g or wanted.mixed)
    outputs = empty(f.rows, to_g), empty(g.rows, to_g), empty(f.rows, to_f), empty(g.rows, to_f)
    f_mixed, g_around, f_around, g_mixed = outputs
    spines = empty(len(f.spine), len(g.spine))
    rootless = empty(len(f.spine)), empty(len(g.spine))
    solve_tile(_axis(f, on_f), _axis(g, on_g), weights, spines, rootless, outputs)
    return Solved(
        f_around, f_mixed, rootless[0][None], g_around, g_mixed, rootless[1][None], spines
    )


def _axis(segment: Segment, across: Across) -> TileAxis:
    tables = across.down, across.up, across.around, across.mixed, across.rootless[0]
    shape = segment.ends, segment.gap, segment.spine, segment.spine_rank, segment.entries
    return TileAxis(*shape, *(table.copy() for table in tables))
