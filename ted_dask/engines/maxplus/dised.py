"""DISED: divide and conquer over two segments of spines, and its direct solver for small ones."""

import numpy as np

from ted_dask.engines.maxplus.base_case import base_case
from ted_dask.engines.maxplus.instance import Across, Solved, Wanted
from ted_dask.engines.maxplus.kernels.spine_matches import hole_similarities, match_spines
from ted_dask.engines.maxplus.kernels.spine_tile import TileAxis, tile_outputs
from ted_dask.engines.maxplus.patch import Half, inputs_above, outputs_across
from ted_dask.engines.maxplus.solver import Solver, Work
from ted_dask.engines.maxplus.spines import Segment
from ted_dask.engines.maxplus.tables import Table, retyped
from ted_dask.jit.table_rows import minus_infinity
from ted_dask.model.arrays import Array


def dised(
    solver: Solver, f: Segment, g: Segment, on_f: Across, on_g: Across, wanted: Wanted
) -> Solved:
    """cor:dised."""
    if f.size < g.size:
        return dised(solver, g, f, on_g, on_f, wanted.swapped()).swapped()
    work = Work("dised", solver.estimate.dised(f, g), wanted.shapes(f, g), region=(f, g))
    run = solver.task if g.sections == 1 and _is_tile(solver, f) else solver.stage
    return Solved(*run(work, _in_narrow_lanes, f, g, on_f, on_g, wanted))


def _is_tile(solver: Solver, segment: Segment) -> bool:
    return segment.sections == 1 and segment.size <= solver.problem.cutoffs.tile


def _in_narrow_lanes(
    solver: Solver, f: Segment, g: Segment, on_f: Across, on_g: Across, wanted: Wanted
) -> Solved:
    """Take an offset out of the tables, if they then fit a narrower type.

    With C = sim(sub(q), sub(q')) and B the gains of both segments, the entries that hold both of
    those subtrees lie between C and C + B, and the others are at most B. A path has at most one of
    the first kind, so lowering them all by C - B changes no comparison.
    """
    gains = solver.problem.gains(f, g)
    narrow = solver.narrowed(2 * gains)
    if narrow is solver:
        return _solve(solver, f, g, on_f, on_g, wanted)
    offset = solver.dtype.type(max(int(on_f.mixed[-1, 0]) - gains, 0))

    def lowered(on: Across) -> Across:
        tables = on.around - offset, on.down, on.up, on.mixed - offset, on.rootless - offset
        return Across(*(retyped(table, narrow.dtype) for table in tables))

    out = _solve(narrow, f, g, lowered(on_f), lowered(on_g), wanted)
    return Solved(
        *(None if table is None else table.astype(solver.dtype) + offset for table in out)
    )


def _solve(
    solver: Solver, f: Segment, g: Segment, on_f: Across, on_g: Across, wanted: Wanted
) -> Solved:
    if f.sections > 1:
        return _divide(solver, f, g, on_f, on_g, wanted)
    if not _is_tile(solver, f):
        return base_case(solver, f, g, on_f, on_g, wanted)
    if g.sections > 1:
        return _divide(solver, g, f, on_g, on_f, wanted.swapped()).swapped()
    return tile(solver, f, g, on_f, on_g, wanted)


def _divide(
    solver: Solver, f: Segment, g: Segment, on_f: Across, on_g: Across, wanted: Wanted
) -> Solved:
    """lem:sed_patch: split f at a spine node r, into an upper part and a lower.

          s             The way down meets the upper part first, and the way up meets it last.
    x1  / | \\  y1       So f's tables have the blocks
          r
    x2  / | \\  y2           around = | x1,y2  x1,y1 |    the upper instance's is x1,y1
          q                          | x2,y2  x2,y1 |    the lower instance's is x2,y2
    """
    solver.counts["patch"] += 1
    upper, lower = f.halves
    x1, x2 = slice(0, upper.rows), slice(upper.rows, f.rows)
    y2, y1 = slice(0, lower.columns), slice(lower.columns, f.columns)
    t1, t2 = slice(0, len(upper.spine)), slice(len(upper.spine), len(f.spine))
    around, down, up, mixed, rootless = on_f
    crosses = wanted.f or wanted.mixed  # whether a wanted path runs from one part into the other

    # 1. From the inputs alone, the paths that pass the lower part on its left, and on its right.
    on_left = Half(around[x1, y2], down[x1, x1], down[x1, x2], mixed[x1, :], on_g.up)
    on_right = Half(around[x2, y1].T, up[y1, y1].T, up[y2, y1].T, on_g.mixed[:, y1].T, on_g.down.T)
    left, right = inputs_above(solver, f, g, on_left, on_right, crosses)

    # 2. The lower instance, whose inputs are blocks of ours.
    on_lower = Across(around[x2, y2], down[x2, x2], up[y2, y2], mixed[x2, :], rootless[:, t2])
    under_lower = on_g._replace(mixed=on_g.mixed[:, y2])
    below = dised(solver, lower, g, on_lower, under_lower, Wanted(wanted.f, True, crosses))

    # 3. The upper instance, in which g faces sub(r): steps 1 and 2 have found those tables.
    on_upper = Across(around[x1, y1], down[x1, x1], up[y1, y1], left.mixed, rootless[:, t1])
    under_upper = Across(below.g_around, right.along.T, left.along, right.mixed.T, below.g_rootless)
    above = dised(solver, upper, g, on_upper, under_upper, wanted)
    out = above._replace(spines=solver.block([[above.spines], [below.spines]]))
    if not crosses:
        return out

    # 4. The blocks x1,y2 and x2,y1 of the outputs, which neither instance has.
    f_left, g_left, f_right, g_right = outputs_across(solver, f, g, below, left, right, wanted)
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


def tile(
    solver: Solver, f: Segment, g: Segment, on_f: Across, on_g: Across, wanted: Wanted
) -> Solved:
    solver.counts["tile"] += 1
    weights = solver.read(f, g)
    weights[f.spine[:, None], g.spine] = solver.problem.eta(f.spine_nodes, g.spine_nodes)
    spines, f_rootless, g_rootless = _match(f, g, on_f, on_g, weights)
    axes = _axis(f, on_f), _axis(g, on_g)

    def ending_on(segment: Segment, along_f: bool, is_wanted: bool) -> list[Table]:
        if not is_wanted and not wanted.mixed:
            return [None, None]
        tables = [np.empty((source.rows, segment.columns), solver.dtype) for source in (f, g)]
        tile_outputs(*axes, weights, along_f, *tables)
        return tables

    f_around, g_mixed = ending_on(f, True, wanted.f)
    f_mixed, g_around = ending_on(g, False, wanted.g)
    return Solved(f_around, f_mixed, f_rootless, g_around, g_mixed, g_rootless, spines)


def _match(
    f: Segment, g: Segment, on_f: Across, on_g: Across, weights: Array
) -> tuple[Array, Array, Array]:
    """Complete `weights`. Returns the table of the spines, and `rootless` for f and for g."""
    (f_left, f_right), g_right = f.courses, g.courses[1]
    from_right = weights[f_right.nodes].take(g_right.nodes, axis=1)
    alone = on_f.by_position(f)

    def at_hole(side: int, starts: Array, stops: Array, *given: Array) -> Array:
        found = np.full((len(starts), len(g.nodes)), minus_infinity(weights.dtype))
        tables = tuple(np.ascontiguousarray(table) for table in given)
        courses = f.courses[side], g.courses[side]
        hole_similarities(*courses, (weights, from_right)[side], tables, (starts, stops), found)
        return found

    # A node on the left joins a forest that ends where its spine node does.
    x = f_left.nodes[: f.gap - 1]
    starts = np.repeat(f_right.spine[:-1], np.diff(f_left.spine))
    mixed = on_f.mixed[f.row_at[x]].T[g_right.position[: g_right.spine[-1] + 1] - g.gap]
    for_left = at_hole(1, starts, f_right.step_at[x], alone[x].T, mixed)
    # A node on the right joins one that starts at the spine node below.
    y = np.delete(f_right.position[: f_right.spine[-1]], f_right.spine[:-1])
    starts = np.repeat(f_left.spine[1:], np.diff(f_right.spine) - 1)
    mixed = on_g.mixed.take(y - f.gap, axis=1)[g.row_at]
    for_right = at_hole(0, starts, y, alone.take(y, axis=1), mixed)

    shapes = (len(f.spine), len(g.spine)), (1, len(f.spine)), (1, len(g.spine))
    spines, f_rootless, g_rootless = (np.empty(shape, weights.dtype) for shape in shapes)
    outputs = spines, f_rootless[0], g_rootless[0]
    sides = f.courses, g.courses, (weights, from_right), (for_left, for_right)
    match_spines(*sides, on_g.by_position(g), outputs)
    return spines, f_rootless, g_rootless


def _axis(segment: Segment, across: Across) -> TileAxis:
    tables = across.down, across.up, across.around, across.mixed, across.rootless[0]
    shape = segment.ends, segment.gap, segment.spine_rank, segment.entries
    return TileAxis(*shape, *(table.copy() for table in tables))
