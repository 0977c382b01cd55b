"""Large shallow pairs as a grid of pieces, tried on small trees that are cut as finely."""

import random

import numpy as np
import pytest

import ted_dask as td
from ted_dask.engines import direct, solving
from ted_dask.engines.direct import wavefront
from ted_dask.engines.direct.legs import wavefront_graph
from ted_dask.engines.direct.pieces import positions_before
from ted_dask.engines.mapping import optimal_mapping
from ted_dask.engines.plan import one_pair
from ted_dask.model.costs import UNIT, Costs
from ted_dask.model.pair import Output, Pair
from ted_dask.runtime.executor import Threads
from ted_dask.runtime.graphs import GraphRunner
from tests import naive
from tests.engines.test_mapping import assert_legal, price
from tests.engines.test_planner import bushy, results_of
from tests.runs import stored_rows, write_trees

# These outgrow 16 bits in the middle of a grid.
WIDENING = Costs(900, 1100, 700)


def cut_finely(monkeypatch):
    monkeypatch.setattr(wavefront, "COLUMN_POSITIONS", 24)
    monkeypatch.setattr(wavefront, "ROW_POSITIONS", 40)
    monkeypatch.setattr(wavefront, "STRETCH_BYTES", 0)
    monkeypatch.setattr(wavefront, "MIN_STRETCH", 3)


def star(label, leaves):
    return td.Tree([label] * (leaves + 1), [leaves + 1] + [1] * leaves)


@pytest.mark.parametrize("name", ["unit", "asymmetric", "free", "widening"])
def test_any_grid_gives_the_distance_and_a_best_mapping(name, monkeypatch):
    cut_finely(monkeypatch)
    rng, costs, grids = random.Random(name), naive.COSTS.get(name, WIDENING), 0
    for _ in range(40):
        a, b = (naive.random_tree(rng, rng.randint(1, 120)) for _ in "ab")
        pair = Pair.of(a, b, costs)
        expected = naive.subtree_similarities(*pair)[0, 0]
        graph = wavefront_graph(direct.Layout.of(*pair), rng.choice([1, 9, 400]), False, 1)
        assert results_of(graph.context, graph.tasks)[graph.answer][0] == expected
        mapping = optimal_mapping(pair, "wavefront")
        assert_legal(a, b, mapping)
        assert mapping.distance == price(a, b, mapping, costs) == pair.distance(expected)
        grids += min(graph.context.height, len(graph.context.runs)) > 2
    assert grids > 5


def test_lanes_widen_only_where_the_values_need_it(monkeypatch):
    cut_finely(monkeypatch)
    tree = bushy(150, 1)
    legs = list(wavefront.Wavefront.of(direct.Layout.of(*Pair.of(tree, tree, WIDENING)), 36).legs())
    assert [leg[-1].dtype for leg in (legs[0], legs[-1])] == [np.uint16, np.int32]
    assert wavefront.similarity_in(legs[-1]) == 150 * 2000


@pytest.mark.parametrize(("name", "distance"), [("swissprot6000", 3818), ("python6000", 6368)])
def test_known_pairs_on_threads(data, name, distance):
    a, b = td.read(data / f"bracket/{name}.bracket")
    choice = one_pair.choose(Pair.of(a, b, UNIT), "direct")
    assert choice.engine.is_grid
    assert GraphRunner(Threads(2)).solve(choice).distance == distance
    mapping = td.mapping(a, b, engine="direct")
    assert mapping.distance == price(a, b, mapping, UNIT) == distance


def test_a_huge_pair_has_small_tasks_for_many_workers():
    plan = GraphRunner(Threads(64)).graph(
        one_pair.choose(Pair.of(bushy(90_000, 1), bushy(60_000, 2), UNIT))
    )
    assert plan.seconds / plan.critical_path >= 32
    assert plan.largest_task < 10**8


def test_a_shallow_pair_needs_no_memory_for_a_table(monkeypatch, tmp_path):
    monkeypatch.setattr(solving, "machine_memory", lambda: 3 * 10**7)
    a, b = star("a", 10_000), star("b", 10_000)
    assert td.distance(a, b) == len(td.mapping(a, b).renamed) == 10_001
    td.pairs(write_trees(tmp_path / "stars.txt", [a, b]), tmp_path / "out")
    assert stored_rows(tmp_path / "out") == [(0, 1, 10_001)]
    assert one_pair.choose(Pair.of(a, b, UNIT), output=Output.TABLE).engine.memory > 10**8


def test_leaves_side_by_side_count_as_one_position_each():
    star = td.parse("{r" + "{a}" * 100 + "}")
    rows = direct.Layout.of(*Pair.of(star, star, UNIT)).rows
    assert positions_before(rows)[-1] == pytest.approx(rows.lengths.sum(), abs=1)


@pytest.mark.parametrize(("nodes", "is_taken"), [(3000, False), (6000, False), (40_000, True)])
def test_the_wavefront_starts_where_rows_outgrow_the_cache(nodes, is_taken):
    choice = one_pair.choose(Pair.of(bushy(nodes, 1), bushy(nodes, 2), UNIT))
    assert ("wavefront" in choice.engine.way) == is_taken
