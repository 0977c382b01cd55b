"""The direct solver for DISED, for two sections within the cut-off."""

import numpy as np

from ted_dask.engines.maxplus.instance import Across, Solved, Wanted
from ted_dask.engines.maxplus.kernels.spine_matches import hole_similarities, match_spines
from ted_dask.engines.maxplus.kernels.spine_tile import TileAxis, tile_outputs
from ted_dask.engines.maxplus.solver import Solver
from ted_dask.engines.maxplus.spines import Segment
from ted_dask.engines.maxplus.tables import Table
from ted_dask.jit.table_rows import minus_infinity
from ted_dask.model.arrays import Array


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
