"""All-subtrees TED and SASED: the recursion over the forests on either side of a spine."""

import math

import numpy as np

from ted_dask.engines import direct
from ted_dask.engines.maxplus.bbd import Axis, bbd
from ted_dask.engines.maxplus.cost import DIRECT_CALL
from ted_dask.engines.maxplus.problem import Problem
from ted_dask.engines.maxplus.runner import Runner, Step
from ted_dask.engines.maxplus.sed import sed
from ted_dask.engines.maxplus.spines import Nodes, Trees, positions
from ted_dask.engines.maxplus.tables import Known
from ted_dask.kernels.small_trees import LEFT, RIGHT, SPINE, climb_spine
from ted_dask.model.arrays import Array
from ted_dask.model.tree import depths_of

# So many subforests of small trees are climbed at once; their states stay in the nearest cache.
_SUBFORESTS = 1024


def solve(problem: Problem) -> Runner:
    """Run the recursion in this process. The runner's `known.values` is the n x m table."""
    left, right = (positions(0, count) for count in problem.counts)
    runner = Runner(problem)
    runner.known = Known(left, right, problem.counts, problem.dtype)
    if all(problem.counts):
        all_subtrees(runner, *(shape.trees() for shape in problem.shapes))
    return runner


def similarity(problem: Problem) -> int:
    """lem:sed_to_ted: the similarity of the two inputs, which may be forests."""
    runner = solve(problem)
    table, (left, right) = runner.known.values, problem.shapes
    if not table.size or table.shape == (left.sizes[0], right.sizes[0]):
        return int(table[:1, :1].sum())
    f, g = (
        Axis(positions(0, count) + shape.sizes, positions(0, 1), positions(count, count + 1))
        for shape, count in zip(problem.shapes, problem.counts, strict=True)
    )
    return int(bbd(runner, f, g, table, False, True).gg[0, 0])


def all_subtrees(runner: Runner, f: Trees, g: Trees) -> None:
    """lem:sed_to_eted. `f` is part of the left input and `g` of the right."""
    seconds, is_direct = runner.cost.all_subtrees(f, g)
    step = Step("direct" if is_direct else "subtrees", seconds, region=(f, g), writes=(f, g))
    left, right = runner.problem.shapes
    is_short = _is_short(runner, seconds)
    if is_direct and is_short:
        runner.task(step, _direct, f, g, f, g)
    elif is_direct and len(f.roots) > 1 and (len(f.nodes) >= len(g.nodes) or len(g.roots) == 1):
        for half in left.halves(f):
            all_subtrees(runner, half, g)
    elif is_direct and len(g.roots) > 1:
        for half in right.halves(g):
            all_subtrees(runner, f, half)
    elif left.has_spine(f) or right.has_spine(g):
        runner.stage(step, _around_spines, f, g)
    else:
        runner.task(step, _direct, f, g, f, g)


def _is_short(runner: Runner, seconds: float) -> bool:
    """Halving a forest does not halve the cost of calling a direct solver."""
    return seconds <= runner.grain + 2 * DIRECT_CALL


def _around_spines(runner: Runner, f: Trees, g: Trees) -> None:
    (f_spine, f_parts), (g_spine, g_parts) = (
        shape.split(trees) if shape.has_spine(trees) else (None, [trees])
        for shape, trees in zip(runner.problem.shapes, (f, g), strict=True)
    )
    for f_part in f_parts:
        for g_part in g_parts:
            all_subtrees(runner, f_part, g_part)
    for spine, parts in ((f_spine, g_parts), (g_spine, f_parts)):
        if spine is not None:
            for part in parts:
                sased(runner, spine, part)
    if f_spine is not None and g_spine is not None:
        _two_spines(runner, f_spine, g_spine)


def sased(runner: Runner, spine: Nodes, g: Trees) -> None:
    """lem:sed_to_sased: the subtrees on a spine against every subtree of a forest."""
    seconds, is_direct = runner.cost.sased(spine, g)
    tree, shape = _tree_of(runner, spine), runner.problem.shapes[g.side]
    step = Step("sased", seconds, region=(tree, g), writes=(spine, g))
    has_spine, is_short = shape.has_spine(g), _is_short(runner, seconds)
    if not is_short and len(g.roots) > 1 and (is_direct or not has_spine):
        for half in shape.halves(g):
            sased(runner, spine, half)
    elif is_direct and (is_short or not has_spine):
        runner.task(step._replace(name="direct"), _direct, tree, g, spine, g)
    elif has_spine:
        runner.stage(step, _along_spine, spine, g)
    else:
        runner.task(step, _against_small_trees, spine, g)


def _along_spine(runner: Runner, spine: Nodes, g: Trees) -> None:
    runner.counts["sased"] += 1
    g_spine, parts = runner.problem.shapes[g.side].split(g)
    for part in parts:
        sased(runner, spine, part)
    _two_spines(runner, spine, g_spine)


def _two_spines(runner: Runner, f: Nodes, g: Nodes) -> None:
    seconds, is_direct = runner.cost.sed(f, g)
    region = _tree_of(runner, f), _tree_of(runner, g)
    step = Step("direct" if is_direct else "sed", seconds, region=region, writes=(f, g))
    if is_direct:
        runner.task(step, _direct, *region, f, g)
    else:
        runner.stage(step, _sed, f, g)


def _sed(runner: Runner, f: Nodes, g: Nodes) -> None:
    table = sed(runner, *(runner.problem.shapes[s.side].segment(s) for s in (f, g)))
    count = max(math.ceil(runner.cost.copying(*table.shape) / runner.grain), 1)
    for rows in np.array_split(np.arange(len(f.nodes)), min(count, len(f.nodes))):
        region = Nodes(f.side, f.nodes[rows]), g
        seconds = runner.cost.copying(len(rows), len(g.nodes))
        step = Step("collect", seconds, region=region, writes=region)
        runner.task(step, _collect, *region, table[rows[0] : rows[-1] + 1, :])


def _collect(runner: Runner, rows: Nodes, columns: Nodes, table: Array) -> None:
    runner.known.write(rows, columns, table)


def _tree_of(runner: Runner, spine: Nodes) -> Trees:
    return runner.problem.shapes[spine.side].trees(spine.nodes[:1])


def _direct(runner: Runner, f: Trees, g: Trees, rows: Nodes, columns: Nodes) -> None:
    """Zhang and Shasha's algorithm for the subtrees at `rows` and `columns` of two forests."""
    if f.side:
        f, g, rows, columns = g, f, columns, rows
    runner.counts["direct"] += 1
    left, right = runner.problem.shapes
    masks = np.isin(f.nodes, rows.nodes), np.isin(g.nodes, columns.nodes)
    with runner.known.editing(f, g) as table:
        direct.fill(left.forest(f), right.forest(g), runner.problem.pair.weights, table, *masks)


def _against_small_trees(runner: Runner, spine: Nodes, g: Trees) -> None:
    runner.counts["small-trees"] += 1
    own, other = (runner.problem.shapes[part.side] for part in (spine, g))
    nodes, kinds = _from_outside_in(own.sizes, spine.nodes)
    ends = positions(0, len(nodes)) + np.where(kinds == SPINE, 1, own.sizes[nodes])
    hanging = Nodes(spine.side, nodes[kinds != SPINE])
    sizes = other.sizes[g.roots].astype(np.int64)
    batch = np.cumsum(sizes * (sizes + 1) // 2) // _SUBFORESTS
    for roots in np.split(g.roots, np.flatnonzero(np.diff(batch)) + 1):
        some = other.trees(roots)
        table = runner.problem.eta(spine, some)
        climb_spine(ends, kinds, other.sizes[some.nodes], runner.known.read(hanging, some), table)
        runner.known.write(spine, some, table)


def _from_outside_in(sizes: Array, spine: Array) -> tuple[Array, Array]:
    """A spine's tree in the order that `climb_spine` takes, and each node's kind."""
    nodes = positions(spine[0], spine[0] + sizes[spine[0]])
    kinds = np.where(nodes > spine[-1], RIGHT, LEFT).astype(np.uint8)
    kinds[spine - spine[0]] = SPINE
    above_left = np.searchsorted(spine, nodes, "right")
    above_right = np.searchsorted(-(spine + sizes[spine]), -nodes)
    mirrored = len(nodes) + depths_of(sizes[nodes]) - (nodes - spine[0] + sizes[nodes])
    is_right = kinds == RIGHT
    within = np.where(is_right, len(nodes) + mirrored, nodes - spine[0])
    order = np.lexsort((within, np.where(is_right, above_right, above_left)))
    return nodes[order], kinds[order]
