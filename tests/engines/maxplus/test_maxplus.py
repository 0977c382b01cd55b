"""Each layer of the paper's algorithm against the definition of similarity, entry by entry."""

import functools
import random
from collections import Counter

import numpy as np
import pytest

from benchmarks.shapes import bushy_spine, caterpillar, zigzag
from ted_dask.engines import direct
from ted_dask.engines.maxplus import bbd as bbd_module
from ted_dask.engines.maxplus import dised as dised_module
from ted_dask.engines.maxplus import subtrees
from ted_dask.engines.maxplus.bbd import EVERY, bbd, fed
from ted_dask.engines.maxplus.dised import dised
from ted_dask.engines.maxplus.instance import Across, Wanted
from ted_dask.engines.maxplus.kernels.border import Axis
from ted_dask.engines.maxplus.passage import Passage, passage
from ted_dask.engines.maxplus.problem import Cutoffs, Problem
from ted_dask.engines.maxplus.sed import sed, udised
from ted_dask.engines.maxplus.solver import Solver
from ted_dask.engines.maxplus.spines import BLANK, positions
from ted_dask.engines.maxplus.tables import Known
from ted_dask.engines.plan import one_pair
from ted_dask.jit.table_rows import minus_infinity
from ted_dask.model.costs import UNIT, Costs
from ted_dask.model.pair import Pair
from ted_dask.runtime.executor import Threads
from ted_dask.runtime.graphs import GraphRunner
from tests import naive

pytestmark = pytest.mark.slow

FORCED = Cutoffs(tree=0, tile=1, sweep=1, cut=1)
NARROW = ["unit", "asymmetric", "free"]


class Definition:
    """sim on any two subforests, as tuples of nodes, and a solver that knows only SED's input."""

    def __init__(self, seed, nodes, costs, cutoffs):
        rng = random.Random(seed)
        trees = [naive.random_tree(rng, n, climb=rng.choice([0.25, 0.4, 0.55])) for n in nodes]
        self.pair = Pair.of(*trees, naive.COSTS[costs])
        self.sizes = [tree.sizes.tolist() for tree in trees]
        self.eta = naive.gains(*self.pair)
        self.sim = functools.cache(self._sim)
        problem = Problem(self.pair, "maxplus", cutoffs)
        self.solver = Solver(problem)
        self.nothing = minus_infinity(problem.dtype)
        self.spines = [shape.spines[0] for shape in problem.shapes]
        self.segments = [shape.segment(shape.spines[0]) for shape in problem.shapes]
        every = [positions(0, count) for count in nodes]
        self.solver.known = Known(*every, problem.counts, problem.dtype)
        self.solver.known.values[:] = self.subtrees(*every)
        self.solver.known.values[np.ix_(*(spine.nodes for spine in self.spines))] = 0

    def _sim(self, left, right):
        if not left or not right:
            return 0
        v, w = left[0], right[0]
        a, b = self.sizes[0][v], self.sizes[1][w]
        matched = self.eta[v, w] + self.sim(left[1:a], right[1:b]) + self.sim(left[a:], right[b:])
        return max(self.sim(left[1:], right), self.sim(left, right[1:]), matched)

    def sub(self, side, node):
        return tuple(range(node, node + self.sizes[side][node]))

    def subtrees(self, left, right):
        return [[self.sim(self.sub(0, v), self.sub(1, w)) for w in right] for v in left]

    def table(self, rows, columns, forests):
        """`forests(row, column)` gives the two subforests, or None for minus infinity."""
        entries = [[forests(i, j) for j in range(columns)] for i in range(rows)]
        values = [[self.nothing if None in e else self.sim(*e) for e in row] for row in entries]
        return np.array(values, self.solver.dtype)


def between(strip, start, stop, inner=()):
    """The nodes that lie wholly between two positions, or None if those are out of order."""
    if start > stop:
        return None
    inside = [strip.nodes[p] for p in range(start, stop) if strip.axis.ends[p] <= stop]
    return tuple(sorted([int(node) for node in inside if node != BLANK] + list(inner)))


class View:
    """The subforests that a segment's tables are about. `inner` is the subtree below it."""

    def __init__(self, segment, inner):
        self.segment, self.inner = segment, inner
        self.rows, self.columns = segment.rows, segment.columns
        self.whole = self.around(0, self.columns - 1)

    def around(self, x, y):
        return between(self.segment.cut, self.segment.entries[x], self.segment.gap + y, self.inner)

    def down(self, x, z):
        return between(self.segment.down, x, z)

    def up(self, y, z):
        return between(self.segment.up, y, z)

    def from_down(self, x):
        return self.down(x, self.rows - 1) + self.inner

    def to_up(self, y):
        return self.inner + self.up(0, y)


def against(truth, own, other_forest):
    """One segment's `around`, `down`, `up` and `rootless` against a fixed forest of the other."""
    side, spine = own.segment.side, own.segment.spine_nodes.nodes

    def table(rows, columns, forest):
        return truth.table(
            rows, columns, lambda i, j: (forest(i, j), other_forest)[:: 1 - 2 * side]
        )

    return (
        table(own.rows, own.columns, own.around),
        table(own.rows, own.rows, own.down),
        table(own.columns, own.columns, own.up),
        table(1, len(spine), lambda _, t: truth.sub(side, spine[t])[1:]),
    )


def mixed(truth, own, other, own_forest, other_forest):
    order = 1 - 2 * own.segment.side
    return truth.table(
        own.rows, other.columns, lambda x, y: (own_forest(x), other_forest(y))[::order]
    )


def lower_part(segment, rng):
    """A random run of the segment's pieces, and the nodes below it."""
    below = ()
    while segment.sections > 1 and rng.random() < 0.5:
        upper, lower = segment.halves
        if rng.random() < 0.7:
            segment, below = upper, between(lower.cut, 0, len(lower.nodes), below)
        else:
            segment = lower
    return View(segment, below)


@pytest.mark.parametrize("costs", NARROW)
def test_bbd_and_lrbbd_give_every_border_distance(costs):
    counts = Counter()
    for seed, nodes in enumerate([(9, 8), (14, 3), (2, 11), (12, 12), (1, 5), (16, 4)]):
        truth = Definition(seed, nodes, costs, FORCED)
        # Without their roots, the trees are forests.
        strips = [
            Axis.whole(positions(0, n - 1) + np.int32(s[1:]))
            for n, s in zip(nodes, truth.sizes, strict=True)
        ]
        n, m = (count - 1 for count in nodes)
        weights = np.array(truth.subtrees(range(1, n + 1), range(1, m + 1)), np.int16).reshape(n, m)

        def part(side, start, stop, strips=strips):
            inside = tuple(p + 1 for p in range(start, stop) if strips[side].ends[p] <= stop)
            return inside if start <= stop else None

        expected = (
            truth.table(n + 1, n + 1, lambda x, y, m=m: (part(0, x, y), part(1, 0, m))),
            truth.table(n + 1, m + 1, lambda x, y, n=n: (part(0, x, n), part(1, 0, y))),
            truth.table(m + 1, n + 1, lambda x, y, m=m: (part(0, 0, y), part(1, x, m))),
            truth.table(m + 1, m + 1, lambda x, y, n=n: (part(0, 0, n), part(1, x, y))),
        )
        whole = bbd(truth.solver, *strips, weights, True, True)
        for found, table in zip(whole, expected, strict=True):
            np.testing.assert_array_equal(found, table)
        one_side = bbd(truth.solver, *strips, weights, False, True)
        assert one_side.ff is None
        np.testing.assert_array_equal(one_side.fg, expected[1])
        np.testing.assert_array_equal(one_side.gg, expected[3])
        counts += truth.solver.counts
    assert min(counts[name] for name in ("mao-two", "mao-three", "bbd", "lrbbd", "product")) > 0


@pytest.mark.parametrize("sweep", [1, 100])
@pytest.mark.parametrize("costs", NARROW)
def test_fed_ufed_and_the_cut_similarity(costs, sweep):
    for seed, nodes in enumerate([(12, 12), (20, 7), (7, 18), (14, 14)]):
        truth = Definition(seed, nodes, costs, Cutoffs(0, 3, sweep, sweep))
        f, g = truth.segments
        for a, b in ((f.down, g.up), (f.cut, g.down), (f.up, g.cut)):
            border = fed(truth.solver, a, b)
            for name, found in border._asdict().items():
                np.testing.assert_array_equal(found, border_table(truth, a, b, name))
            unbalanced = fed(truth.solver, a, b, ["fg", "gg"])
            assert unbalanced.ff is None
            np.testing.assert_array_equal(unbalanced.fg, border.fg)


def border_table(truth, a, b, name):
    """One block of the FED table of two strips, from the definition."""
    from_a, to_a = (letter == "f" for letter in name)
    sources, targets = (a if from_a else b).axis.entries, (a if to_a else b).axis.exits

    def forests(i, j):
        starts = (sources[i], 0) if from_a else (0, sources[i])
        stops = (targets[j], len(b.nodes)) if to_a else (len(a.nodes), targets[j])
        return between(a, starts[0], stops[0]), between(b, starts[1], stops[1])

    return truth.table(len(sources), len(targets), forests)


@pytest.mark.parametrize("costs", NARROW)
def test_a_passage_gives_whichever_of_its_tables_are_wanted(costs):
    rng, counts = random.Random(8), Counter()
    for seed in range(12):
        nodes = rng.randint(10, 22), rng.randint(10, 22)
        truth = Definition(seed, nodes, costs, Cutoffs(0, 3, rng.choice([1, 2, 4]), 100))
        (f, g), is_up, mirrored = truth.segments, bool(seed & 1), bool(seed & 2)
        wanted = {field: rng.sample(EVERY, rng.choice([0, 1, 2, 4])) for field in Passage._fields}
        found = passage(truth.solver, f, g, is_up, mirrored, **wanted)
        strips = (f.down, f.cut, f.up)[:: -1 if mirrored else 1]
        for border, strip, names in zip(found, strips, wanted.values(), strict=True):
            for name in names:
                expected = border_table(truth, strip, g.way(is_up), name[:: -1 if mirrored else 1])
                expected = expected.T if mirrored else expected
                np.testing.assert_array_equal(getattr(border, name), expected)
        counts += truth.solver.counts
    assert counts["mao-two"] and counts["mao-three"]


@pytest.mark.parametrize(
    ("cutoffs", "must_run"),
    [
        (FORCED, ["patch", "base-case", "mao-two", "mao-three"]),
        (Cutoffs(0, 1, 100), ["patch", "base-case"]),
        (Cutoffs(0, 5, 100), ["patch", "tile"]),
        (Cutoffs(0, 100, 100), ["tile"]),
    ],
)
@pytest.mark.parametrize("costs", NARROW)
def test_dised_turns_its_inputs_into_its_outputs(costs, cutoffs, must_run):
    counts, rng = Counter(), random.Random(5)
    for seed in range(3 if cutoffs.sweep == 1 else 12):
        truth = Definition(seed, (rng.randint(6, 15), rng.randint(6, 15)), costs, cutoffs)
        f, g = (lower_part(segment, rng) for segment in truth.segments)
        inputs, outputs = [], []
        for own, other in ((f, g), (g, f)):
            around, down, up, rootless = against(truth, own, other.inner)
            across = mixed(truth, own, other, own.from_down, other.to_up)
            inputs.append(Across(around, down, up, across, rootless))
            around, _, _, rootless = against(truth, own, other.whole)
            from_down = functools.partial(own.around, y=own.columns - 1)
            to_up = functools.partial(other.around, 0)
            outputs += [around, mixed(truth, own, other, from_down, to_up), rootless]
        outputs.append(truth.subtrees(f.segment.spine_nodes.nodes, g.segment.spine_nodes.nodes))
        found = dised(truth.solver, f.segment, g.segment, *inputs, Wanted())
        for table, expected in zip(found, outputs, strict=True):
            np.testing.assert_array_equal(table, expected)
        counts += truth.solver.counts
    assert all(counts[name] for name in must_run)


@pytest.mark.parametrize("costs", NARROW)
def test_udised_and_sed(costs):
    counts = Counter()
    for seed, nodes in enumerate([(24, 4), (20, 2), (26, 5), (9, 9), (18, 1), (22, 3)]):
        truth = Definition(seed, nodes, costs, FORCED if seed % 2 else Cutoffs(0, 4, 100))
        f, g = truth.segments
        expected = truth.subtrees(*(spine.nodes for spine in truth.spines))
        spines, output = udised(truth.solver, f, g, None, True)
        np.testing.assert_array_equal(spines, expected)
        for table, wanted in zip(output, against(truth, View(g, ()), truth.sub(0, 0)), strict=True):
            np.testing.assert_array_equal(table, wanted)
        np.testing.assert_array_equal(sed(truth.solver, g, f).T, expected)
        counts += truth.solver.counts
    assert all(counts[name] for name in ("udised", "unbalanced-base-case", "lrbbd", "patch"))


@pytest.mark.parametrize("tree", [0, 3, 100])
def test_sased_completes_the_rows_of_a_spine(tree):
    for seed in range(6):
        truth = Definition(seed, (14, 12), "asymmetric", Cutoffs(0, 2, 100))
        expected = truth.subtrees(range(14), range(12))
        solver = Solver(Problem(truth.pair, "maxplus", Cutoffs(tree, 2, 100)))
        solver.problem.shapes[0] = truth.solver.problem.shapes[0]
        solver.known = truth.solver.known
        solver.known.values[:] = expected
        solver.known.values[truth.spines[0].nodes] = 0
        subtrees.sased(solver, truth.spines[0], solver.problem.shapes[1].trees())
        np.testing.assert_array_equal(solver.known.values, expected)
        assert solver.counts["small-trees" if tree == 100 else "sased"]


@pytest.mark.parametrize("costs", NARROW)
def test_all_subtrees_with_every_cut_off_forced_down(costs):
    rng, counts = random.Random(3), Counter()
    for nodes in [(8, 8), (12, 3), (1, 1), (4, 13), (1, 6), (10, 9)]:
        a, b = (naive.random_tree(rng, count) for count in nodes)
        pair = Pair.of(a, b, naive.COSTS[costs])
        solver = subtrees.solve(Problem(pair, "maxplus", FORCED))
        expected = naive.subtree_distances(a, b, naive.COSTS[costs])
        np.testing.assert_array_equal(pair.subtree_distances(solver.known.values), expected)
        counts += solver.counts
    assert all(counts[name] for name in ("mao-two", "mao-three", "patch", "base-case", "udised"))
    assert not counts["direct"] and not counts["small-trees"]


@pytest.mark.parametrize("costs", ["unit", "fractional", "large", "irrational"])
def test_larger_trees_agree_with_the_direct_engine_in_every_lane_type(costs):
    rng = random.Random(11)
    chain = naive.random_tree(rng, 150, climb=0.02)
    bushy, deep = naive.random_tree(rng, 260, climb=0.6), naive.random_tree(rng, 420, climb=0.4)
    pairs = [(caterpillar(400, 1), zigzag(330, 2)), (deep, bushy), (chain, caterpillar(700, 3))]
    for (a, b), cutoffs in zip(pairs, [None, Cutoffs(20, 40, 45, 45), None], strict=True):
        pair = Pair.of(a, b, naive.COSTS[costs])
        found = subtrees.solve(Problem(pair, "maxplus", cutoffs)).known.values
        np.testing.assert_array_equal(found, direct.subtree_similarities(*pair))


@pytest.mark.parametrize(("cost", "dtype"), [(163, np.int16), (164, np.int32)])
def test_identical_trees_at_the_edge_of_a_lane_type(cost, dtype):
    tree = caterpillar(100, 4)
    pair = Pair.of(tree, tree, Costs(cost, cost + 1, cost))
    problem = Problem(pair, "maxplus", Cutoffs(2, 12, 20))
    assert problem.dtype == dtype
    assert pair.distance(subtrees.solve(problem).known.values[0, 0]) == 0


def test_tiles_of_many_vectors_agree_with_the_direct_engine_up_to_the_largest_entry():
    rng = random.Random(2)
    for seed, shape in enumerate([caterpillar, zigzag, bushy_spine] * 2):
        a = shape(200, seed)
        b = rng.choice([a, naive.random_tree(rng, 200, climb=0.35), bushy_spine(200, 9)])
        pair = Pair.of(a, b, Costs(81, 82, rng.choice([1, 163])))
        problem = Problem(pair, "maxplus", Cutoffs(10, rng.choice([70, 120, 200]), 20))
        assert problem.dtype == np.int16 and problem.largest == 32_600
        found = subtrees.solve(problem).known.values
        np.testing.assert_array_equal(found, direct.subtree_similarities(*pair))


@pytest.mark.parametrize(("cost", "narrow"), [(150, np.int16), (5_000_000, np.int32)])
def test_sub_instances_of_a_wide_problem_run_in_narrow_lanes(cost, narrow, monkeypatch):
    tiles, solve_tile = [], dised_module.tile

    def tile(solver, *arguments):
        tiles.append(solver.dtype)
        return solve_tile(solver, *arguments)

    monkeypatch.setattr(dised_module, "tile", tile)
    pair = Pair.of(caterpillar(330, 1), zigzag(300, 2), Costs(cost, cost + 1, cost))
    found = subtrees.solve(Problem(pair, "maxplus", Cutoffs(10, 20, 10))).known.values
    assert found[0, 0] > -int(minus_infinity(narrow)) and set(tiles) == {np.dtype(narrow)}
    np.testing.assert_array_equal(found, direct.subtree_similarities(*pair))


def test_a_long_sweep_is_several_calls(monkeypatch):
    pair = Pair.of(caterpillar(400, 1), caterpillar(400, 2), UNIT)
    whole = subtrees.solve(Problem(pair, "maxplus"))
    monkeypatch.setattr(bbd_module, "_LONGEST_SECONDS", 1e-5)
    divided = subtrees.solve(Problem(pair, "maxplus"))
    assert divided.counts["sweep"] > whole.counts["sweep"]
    np.testing.assert_array_equal(divided.known.values, whole.known.values)


def test_maos_decomposition_and_bbd_tasks_run_at_the_default_cut_offs():
    pair = Pair.of(caterpillar(2000, 1), caterpillar(2000, 2), UNIT)
    choice, by_apted = one_pair.choose(pair), 1296
    solver = subtrees.solve(choice.engine.problem)
    assert solver.counts["mao-two"] and solver.counts["mao-three"]
    assert pair.distance(solver.known.values[0, 0]) == by_apted
    threads = Threads(2)
    graph = GraphRunner(threads).graph(choice)
    assert {"bbd", "product"} <= {task.name for task in graph.tasks}
    assert pair.distance(threads.run_graph(graph)[0][0].item()) == by_apted
