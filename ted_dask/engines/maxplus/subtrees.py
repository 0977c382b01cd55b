"""All-subtrees TED and SASED: the recursion over the forests on either side of a spine."""

import math

import numpy as np

from ted_dask.engines import direct
from ted_dask.engines.interrupts import Progress, unwatched
from ted_dask.engines.maxplus.kernels.small_trees import LEFT, RIGHT, SPINE, climb_spine
from ted_dask.engines.maxplus.problem import Problem
from ted_dask.engines.maxplus.sed import sed
from ted_dask.engines.maxplus.solver import Solver, WatchedSolver, Work
from ted_dask.engines.maxplus.spines import HasNodes, NodeSet, Subtrees, positions
from ted_dask.engines.maxplus.tables import Known
from ted_dask.engines.plan import rates
from ted_dask.model.arrays import Array, runs
from ted_dask.model.tree import depths_of

# So many subforests of small trees are climbed at once; their states stay in the nearest cache.
_SUBFORESTS = 1024


def solve(problem: Problem, progress: Progress = unwatched) -> Solver:
    """Run the recursion in this process. The solver's `known.values` is the n x m table."""
    left, right = (positions(0, count) for count in problem.counts)
    solver, trees = Solver(problem), [shape.trees() for shape in problem.shapes]
    if progress is not unwatched:
        solver = WatchedSolver(problem, problem.estimate.all_subtrees(*trees)[0], progress)
    solver.known = Known(left, right, problem.counts, problem.dtype)
    all_subtrees(solver, *trees)
    return solver


def all_subtrees(solver: Solver, f: Subtrees, g: Subtrees) -> None:
    """lem:sed_to_eted. `f` is part of the left input and `g` of the right."""
    seconds, is_direct = solver.estimate.all_subtrees(f, g)
    work = Work("direct" if is_direct else "subtrees", seconds, region=(f, g), writes=(f, g))
    left, right = solver.problem.shapes
    is_short = _is_short(solver, seconds)
    if is_direct and is_short:
        solver.task(work, _direct, f, g, f, g)
    elif is_direct and len(f.roots) > 1 and (len(f.nodes) >= len(g.nodes) or len(g.roots) == 1):
        for half in left.halves(f):
            all_subtrees(solver, half, g)
    elif is_direct and len(g.roots) > 1:
        for half in right.halves(g):
            all_subtrees(solver, f, half)
    elif left.has_spine(f) or right.has_spine(g):
        solver.stage(work, _around_spines, f, g)
    else:
        solver.task(work, _direct, f, g, f, g)


def _is_short(solver: Solver, seconds: float) -> bool:
    """Halving a forest does not halve the cost of calling a direct solver."""
    return seconds <= solver.grain + 2 * rates.DIRECT_CALL


def _around_spines(solver: Solver, f: Subtrees, g: Subtrees) -> None:
    (f_spine, f_parts), (g_spine, g_parts) = (
        shape.split(trees) if shape.has_spine(trees) else (None, [trees])
        for shape, trees in zip(solver.problem.shapes, (f, g), strict=True)
    )
    for f_part in f_parts:
        for g_part in g_parts:
            all_subtrees(solver, f_part, g_part)
    for spine, parts in ((f_spine, g_parts), (g_spine, f_parts)):
        if spine is not None:
            for part in parts:
                sased(solver, spine, part)
    if f_spine is not None and g_spine is not None:
        _two_spines(solver, f_spine, g_spine)


def sased(solver: Solver, spine: NodeSet, g: Subtrees) -> None:
    """lem:sed_to_sased: the subtrees on a spine against every subtree of a forest."""
    seconds, is_direct = solver.estimate.sased(spine, g)
    tree, shape = _tree_of(solver, spine), solver.problem.shapes[g.side]
    work = Work("sased", seconds, region=(tree, g), writes=(spine, g))
    has_spine, is_short = shape.has_spine(g), _is_short(solver, seconds)
    if not is_short and len(g.roots) > 1 and (is_direct or not has_spine):
        for half in shape.halves(g):
            sased(solver, spine, half)
    elif is_direct and (is_short or not has_spine):
        solver.task(work._replace(name="direct"), _direct, tree, g, spine, g)
    elif has_spine:
        solver.stage(work, _along_spine, spine, g)
    else:
        solver.task(work, _against_small_trees, spine, g)


def _along_spine(solver: Solver, spine: NodeSet, g: Subtrees) -> None:
    solver.counts["sased"] += 1
    g_spine, parts = solver.problem.shapes[g.side].split(g)
    for part in parts:
        sased(solver, spine, part)
    _two_spines(solver, spine, g_spine)


def _two_spines(solver: Solver, f: NodeSet, g: NodeSet) -> None:
    seconds, is_direct = solver.estimate.sed(f, g)
    region = _tree_of(solver, f), _tree_of(solver, g)
    work = Work("direct" if is_direct else "sed", seconds, region=region, writes=(f, g))
    if is_direct:
        solver.task(work, _direct, *region, f, g)
    else:
        solver.stage(work, _sed, f, g)


def _sed(solver: Solver, f: NodeSet, g: NodeSet) -> None:
    table = sed(solver, *(solver.problem.shapes[s.side].segment(s) for s in (f, g)))
    count = max(math.ceil(solver.estimate.copying(*table.shape) / solver.grain), 1)
    for rows in np.array_split(np.arange(len(f.nodes)), min(count, len(f.nodes))):
        region = NodeSet(f.side, f.nodes[rows]), g
        seconds = solver.estimate.copying(len(rows), len(g.nodes))
        work = Work("collect", seconds, region=region, writes=region)
        solver.task(work, _collect, *region, table[rows[0] : rows[-1] + 1, :])


def _collect(solver: Solver, rows: NodeSet, columns: NodeSet, table: Array) -> None:
    solver.known.write(rows, columns, table)


def _tree_of(solver: Solver, spine: NodeSet) -> Subtrees:
    return solver.problem.shapes[spine.side].trees(spine.nodes[:1])


def _direct(solver: Solver, f: Subtrees, g: Subtrees, rows: HasNodes, columns: HasNodes) -> None:
    """Zhang and Shasha's algorithm for the subtrees at `rows` and `columns` of two forests."""
    if f.side:
        f, g, rows, columns = g, f, columns, rows
    solver.counts["direct"] += 1
    left, right = solver.problem.shapes
    masks = np.isin(f.nodes, rows.nodes), np.isin(g.nodes, columns.nodes)
    with solver.known.editing(f, g) as table:
        direct.fill(left.forest(f), right.forest(g), solver.problem.pair.weights, table, *masks)


def _against_small_trees(solver: Solver, spine: NodeSet, g: Subtrees) -> None:
    solver.counts["small-trees"] += 1
    own, other = (solver.problem.shapes[part.side] for part in (spine, g))
    nodes, kinds = _from_outside_in(own.sizes, spine.nodes)
    ends = positions(0, len(nodes)) + np.where(kinds == SPINE, 1, own.sizes[nodes])
    hanging = NodeSet(spine.side, nodes[kinds != SPINE])
    sizes = other.sizes[g.roots].astype(np.int64)
    for run in runs((sizes * (sizes + 1) // 2, _SUBFORESTS)):
        some = other.trees(g.roots[run])
        table = solver.problem.eta(spine, some)
        climb_spine(ends, kinds, other.sizes[some.nodes], solver.known.read(hanging, some), table)
        solver.known.write(spine, some, table)


def _from_outside_in(sizes: Array, spine: Array) -> tuple[Array, Array]:
    """A spine's tree in the order that `climb_spine` takes, and each node's kind."""
    nodes = positions(spine[0], spine[0] + sizes[spine[0]])
    kinds = np.where(nodes > spine[-1], RIGHT, LEFT).astype(np.uint8)
    kinds[spine - spine[0]] = SPINE
    above_left = np.searchsorted(spine, nodes, "right")
    above_right = np.searchsorted(-(spine + sizes[spine]), -nodes)
    mirrored = len(nodes) + depths_of(sizes[nodes]) - (nodes - spine[0] + sizes[nodes])
    is_right = kinds == RIGHT
    place = np.where(is_right, len(nodes) + mirrored, nodes - spine[0])
    order = np.lexsort((place, np.where(is_right, above_right, above_left)))
    return nodes[order], kinds[order]
