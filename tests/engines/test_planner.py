"""The planner's decisions, and the graphs that it plans, run here without Dask."""

import math
import random
import re
from collections import Counter

import numpy as np
import pytest

import ted_dask as td
from benchmarks.shapes import caterpillar, zigzag
from ted_dask.engines import direct, solving
from ted_dask.engines.graph import Graph, GraphTask
from ted_dask.engines.maxplus import recorder, subtrees
from ted_dask.engines.maxplus.problem import Cutoffs, Problem
from ted_dask.engines.plan import one_pair
from ted_dask.model.arguments import ENGINES
from ted_dask.model.costs import UNIT
from ted_dask.model.errors import TooLargeError
from ted_dask.model.pair import Output, Pair
from ted_dask.model.tree import Tree
from ted_dask.runtime import graphs
from ted_dask.runtime.executor import Threads
from ted_dask.runtime.graphs import GraphRunner
from tests import naive
from tests.runs import ted_dask, write_trees


def deep(nodes, other=None):
    return Pair.of(caterpillar(nodes, 1), caterpillar(other or nodes, 2), UNIT)


def bushy(nodes, seed):
    return naive.random_tree(random.Random(seed), nodes, climb=0.62)


def joined(*trees):
    sizes = [size for tree in trees for size in tree.sizes.tolist()]
    return Tree(
        ["r", *(label for tree in trees for label in tree.labels)], [len(sizes) + 1, *sizes]
    )


def results_of(context, tasks):
    results = []
    for task in tasks:
        tables = task.call(context, *(results[need] for need in task.needs))
        # Tasks share their inputs, and may run twice.
        for table in tables:
            if isinstance(table, np.ndarray):
                table.flags.writeable = False
        results.append(tables)
    return results


@pytest.mark.parametrize(
    ("name", "distance"),
    [
        ("zigzag1000", 672),
        ("zigzag2000", 1353),
        ("caterpillar1000", 642),
        ("caterpillar2000", 1319),
    ],
)
def test_known_distances(data, name, distance):
    a, b = td.read(data / f"bracket/{name}.bracket")
    assert td.distance(a, b, engine="maxplus") == distance
    assert one_pair.choose(Pair.of(a, b, UNIT)).engine.name == "maxplus"


def test_auto_takes_the_direct_engine_for_small_shallow_and_one_sided_trees():
    comb = Tree(["a"] * 3001, [size for s in range(3001, 1, -2) for size in (s, 1)] + [1])
    shallow_pair = Pair.of(bushy(5000, 1), bushy(5000, 2), UNIT)
    for pair in (deep(100), shallow_pair, Pair.of(comb, comb, UNIT)):
        assert one_pair.choose(pair).engine.name == "direct"
        assert one_pair.choose(pair, "maxplus").engine.name == "maxplus"
    assert one_pair.choose(deep(3000)).engine.name == "maxplus"
    assert one_pair.choose(deep(3000), "direct").engine.name == "direct"


def test_auto_chooses_again_for_each_spine_step():
    a, b = (joined(bushy(150, seed), zigzag(1100, seed), bushy(200, -seed)) for seed in (1, 2))
    pair = Pair.of(a, b, UNIT)
    choice = one_pair.choose(pair)
    runner = subtrees.solve(choice.engine.problem)
    forced = subtrees.solve(one_pair.choose(pair, "maxplus").engine.problem)
    assert 0 < runner.counts["sed"] < forced.counts["sed"]
    np.testing.assert_array_equal(runner.known.values, forced.known.values)
    assert runner.known.values[0, 0] == direct.similarity(*pair)


@pytest.mark.parametrize("engine", ENGINES)
def test_max_distance_is_inclusive(engine):
    pair = Pair.of(caterpillar(90, 1), zigzag(80, 2), UNIT)
    exact = pair.distance(direct.similarity(*pair))
    found = [solving.distance(pair, engine, limit) for limit in (exact, exact - 0.5, math.inf)]
    assert found == [exact, None, exact]


@pytest.mark.parametrize("engine", ["direct", "maxplus"])
def test_a_pair_too_large_for_the_machine_is_refused_with_the_figure(engine, monkeypatch):
    monkeypatch.setattr(solving, "machine_memory", lambda: 10**8)
    with pytest.raises(TooLargeError, match=r"20,000 nodes need about [\d.]+ [MG]B.* 100.0 MB"):
        solving.distance(deep(20_000), engine)


def test_memory_follows_the_output(monkeypatch):
    """A shallow pair's distance and mapping keep only borders, but its table has n x m entries."""
    monkeypatch.setattr(solving, "machine_memory", lambda: 8 * 10**6)
    pair = Pair.of(*(Tree([label] * 6001, [6001] + [1] * 6000) for label in "ab"), UNIT)
    needs = [one_pair.choose(pair, "direct", output).engine.memory for output in Output]
    assert needs[0] < 8 * 10**6 < needs[2] < 6001**2 <= needs[1]
    assert solving.distance(pair, "direct") == 6001
    with pytest.raises(TooLargeError):
        solving.solve(one_pair.choose(pair, "direct", Output.TABLE))


def test_the_band_is_the_last_resort_of_a_pair_that_does_not_fit(monkeypatch):
    tree = caterpillar(2000, 1)
    near = Pair.of(tree, Tree(("x", *tree.labels[1:]), tree.sizes), UNIT)
    monkeypatch.setattr(solving, "_BANDED_SHARE", 0)
    assert solving.solve(one_pair.choose(near)).band is None
    monkeypatch.setattr(solving, "machine_memory", lambda: 12_000_000)
    assert solving.solve(one_pair.choose(near)).band.distance == 1
    here = GraphRunner(Threads(1), is_optional=True)
    here.check_fits(one_pair.choose(near))
    with pytest.raises(TooLargeError):
        here.check_fits(one_pair.choose(near, "direct"))


def test_the_choice_and_its_estimates_are_logged(caplog):
    with caplog.at_level("INFO", "ted_dask"):
        solving.distance(deep(700))
    figures = r"about [\d.]+ s and [\d.]+ [kM]B"
    chosen, attempt = caplog.messages
    assert re.fullmatch(
        f"distance of 700 and 700 nodes: maxplus, {figures}; not direct, {figures}", chosen
    )
    assert attempt.startswith("banded: not settled within its budget of")


def test_commands_explain_their_choice_only_on_request(tmp_path):
    assert ted_dask("distance", "{a}", "{b}").stderr == ""
    for words in (["-v", "distance"], ["distance", "-v"], ["-v", "diff", "--verbose"]):
        assert ted_dask(*words, "{a}", "{b}").stderr.count("1 and 1 nodes: direct, about") == 1
    trees = write_trees(tmp_path / "trees.txt", [bushy(40, seed) for seed in range(4000)])
    said = ted_dask("pairs", trees, "-o", tmp_path / "out", "--max-distance", 1, "-v").stderr
    assert re.search(r"among 4,000 trees of 40 to 40 nodes: [\w ]+, about .* s a tree; not ", said)
    assert ted_dask("distance", "{a}", "{b}").stderr == ""


@pytest.mark.parametrize("costs", ["unit", "asymmetric"])
def test_the_recorded_graph_gives_the_same_table(costs):
    rng, names = random.Random(2), Counter()
    for _ in range(30):
        a, b = (naive.random_tree(rng, rng.randint(1, 15)) for _ in "ab")
        pair = Pair.of(a, b, naive.COSTS[costs])
        cutoffs = Cutoffs(rng.choice([0, 3]), rng.choice([1, 4]), *[rng.choice([2, 99, 99])] * 2)
        problem = Problem(pair, rng.choice(["maxplus", "maxplus", "auto", "direct"]), cutoffs)
        tasks, answer = recorder.record(
            problem, rng.choice([1e-10, 1e-7, 3e-3]), solving.as_they_are
        )
        results = results_of(problem, tasks)
        table = np.vstack([rows for (rows,) in results[answer + 1 :]])
        expected = naive.subtree_distances(a, b, naive.COSTS[costs])
        np.testing.assert_array_equal(pair.subtree_distances(table), expected)
        assert pair.distance(results[answer][0].item()) == expected[0, 0]
        names.update(task.name for task in tasks)
    assert {"bbd", "bbd-merge", "product", "dised", "base-case", "sased", "direct"} <= set(names)


def test_large_sweeps_and_products_are_cut_into_blocks():
    pair = deep(800)
    problem = Problem(pair, "maxplus")
    tasks, answer = recorder.record(problem, 5e-5, None)
    assert results_of(problem, tasks)[answer][0] == subtrees.solve(problem).known.values[0, 0]
    whole = Counter(task.name for task in recorder.record(problem, 2e-3, None)[0])
    split = Counter(task.name for task in tasks)
    assert split["product"] > whole["product"] and split["bbd"] > 2 * split["weights"]


def test_the_direct_engine_is_spread_without_a_step_of_the_recursion():
    for pair in (deep(1500), Pair.of(bushy(9000, 1), bushy(9000, 2), UNIT)):
        plan = GraphRunner(Threads(2)).graph(one_pair.choose(pair, "direct"))
        assert len(plan.tasks) > 4
        assert {task.name for task in plan.tasks} <= {"direct", "leg", "distance"}


def test_a_large_deep_pair_has_work_for_many_workers():
    plan = GraphRunner(Threads(64)).graph(one_pair.choose(deep(8000)))
    assert plan.seconds / plan.critical_path >= 16


def test_estimated_work_and_memory_are_linear_against_a_fixed_tree():
    small, large = (one_pair.choose(deep(nodes, 200), "maxplus").engine for nodes in (5000, 40_000))
    assert large.seconds < 9 * small.seconds and large.memory < 9 * small.memory


def test_a_plan_knows_its_path_its_peak_and_what_is_left():
    def task(needs, seconds, kept):
        return GraphTask("t", tuple, needs, seconds, kept, kept)

    tasks = [task((), 1, 100), task((0,), 1, 1), task((), 5, 50), task((1, 2), 1, 1)]
    one, two = (Graph(None, tasks, 3, threads) for threads in (1, 2))
    assert (one.seconds, one.critical_path) == (8, 6)
    assert (one.memory, two.memory) == (101, 151)
    assert one.remaining({1}) == [1, 2, 3]


def test_the_grain_shrinks_as_the_cluster_grows():
    engine = one_pair.choose(deep(8000)).engine
    assert graphs.grain_for(engine, 1) > graphs.grain_for(engine, 8) > graphs.grain_for(engine, 999)
