"""Small pairs: NumPy and the kernels agree with the definition, a peer and the other engines."""

import copy
import math
import os
import pickle
import random
import sys

import numpy as np
import pytest

import ted_dask as td
from benchmarks.shapes import caterpillar, zigzag
from ted_dask.engines.banded import widening
from ted_dask.engines.mapping import traced
from ted_dask.engines.small import cost_tables, small_pairs
from ted_dask.formats.notation import bracket
from ted_dask.formats.records import Malformed
from ted_dask.model.pair import Pair
from tests import naive
from tests.engines.test_peers import by_xted
from tests.runs import TED_DASK, run_process


def _repickled(costs):
    return pickle.loads(pickle.dumps(costs))


def take_small_route(way, monkeypatch):
    """`way` is "plain" or "kernel"."""
    for each in small_pairs.SWITCHES:
        monkeypatch.setattr(each, "call", getattr(each, way))


@pytest.fixture(params=["plain", "kernel"])
def route(request, monkeypatch):
    take_small_route(request.param, monkeypatch)


def random_pairs(count, most, labels="abcd"):
    rng = random.Random(most)
    trees = [naive.random_tree(rng, rng.randint(1, most), labels) for _ in range(2 * count)]
    return list(zip(trees[::2], trees[1::2], strict=True))


@pytest.mark.parametrize("name", naive.COSTS)
def test_all_outputs_follow_the_definition(route, name):
    costs = naive.COSTS[name]
    for a, b in random_pairs(15, 10):
        table = naive.subtree_distances(a, b, costs)
        np.testing.assert_allclose(td.subtree_distances(a, b, costs), table, atol=1e-9)
        assert td.distance(a, b, costs) == pytest.approx(table[0, 0])


@pytest.mark.parametrize("name", ["unit", "free", "fractional", "irrational"])
def test_the_route_changes_no_digit_and_no_tie(route, name):
    for a, b in random_pairs(8, 70):
        pair, found = Pair.of(a, b, naive.COSTS[name]), td.mapping(a, b, naive.COSTS[name])
        banded = traced(pair, widening.attempt(pair, math.inf, math.inf))
        assert found == banded
        assert type(found.distance) is type(banded.distance)


@pytest.mark.parametrize("nodes", [31, 32, 33, 64, 65, 127, 128, 129])
def test_a_peer_agrees_at_the_edges_of_vectors_and_lanes(route, nodes):
    a, b = (naive.random_tree(random.Random(seed), nodes, "ab") for seed in (1, 2))
    assert [td.distance(a, b), td.distance(a, a)] == [by_xted(a, b), 0]


def test_shapes_with_the_most_tables_and_open_paths(route):
    comb = td.parse("{a{b}" * 49 + "{c}" + "}" * 49)
    for a, b in [
        (zigzag(100, 1), zigzag(100, 2)),
        (caterpillar(100, 1), caterpillar(100, 2)),
        (comb, comb),
    ]:
        for costs in (naive.COSTS["unit"], naive.COSTS["irrational"]):
            found = small_pairs.solve_if_small(Pair.of(a, b, costs))
            assert found.distance == td.distance(a, b, costs, "direct")


def test_kept_prices_follow_the_costs_and_still_refuse_foreign_labels(route):
    for price in [*range(1, 40)] * 2:
        for _ in range(3):
            assert td.distance("{a{b}}", "{a}", td.Costs({"b": price}, 99, 99)) == price
    assert cost_tables.kept_prices(td.Costs({"b": 39}, 99, 99), {}, {}) is not None
    for _ in range(3):
        assert td.distance("((..))", "(....)", "rnadistance") == 4
        with pytest.raises(td.InputError, match="for RNA structures"):
            td.distance("(..)", "{x}", "rnadistance")
        assert td.distance("{a}", "{b}", td.Costs(2**50, 2**50, 2**50)) == 2**50


def test_changed_costs_take_effect_and_reach_no_others(route):
    costs = td.Costs({"q": 5}, 9, 9)
    assert [td.distance("{a{q}}", "{a}", costs) for _ in range(3)] == [5] * 3
    costs.delete["q"] = 7
    assert td.distance("{a{q}}", "{a}", td.Costs({"q": 7}, 9, 9)) == 7
    assert td.distance("{a{q}}", "{a}", td.Costs({"q": 5}, 9, 9)) == 5
    assert td.distance("{a{q}}", "{a}", costs) == td.pdist(["{a{q}}", "{a}"], costs)[0] == 7


@pytest.mark.parametrize(
    ("change", "distance"),
    [
        (lambda table: table.update(q=0.5), 0.5),
        (lambda table: table.__ior__({"q": 2}), 2),
        (lambda table: table.pop("q"), 1),
        (lambda table: table.clear(), 1),
    ],
)
@pytest.mark.parametrize("copied", [lambda c: c, copy.copy, copy.deepcopy, _repickled])
def test_every_change_to_a_table_is_noticed(change, distance, copied):
    first = td.Costs({"q": 5}, {"q": 5}, 9)
    assert (td.distance("{a{q}}", "{a}", first), first.symmetric) == (5, True)
    costs = copied(first)
    change(costs.delete)
    assert td.cdist(["{a{q}}"], ["{a}"], costs) == td.distance("{a{q}}", "{a}", costs) == distance
    assert not costs.symmetric and _repickled(costs).describe() == costs.describe()
    assert costs is first or td.distance("{a{q}}", "{a}", first) == 5
    costs.delete["q"] = -1
    with pytest.raises(td.InputError, match="not negative"):
        td.distance("{a{q}}", "{a}", costs)


def test_bad_input_is_refused_as_by_the_other_engines():
    with pytest.raises(td.InputError, match="not valid Unicode"):
        td.distance(td.Tree(["\ud800"], [1]), "{a}")
    for limit in (-1, float("nan"), True, "2"):
        with pytest.raises(td.InputError, match="max_distance must be"):
            td.distance("{a}", "{b}", max_distance=limit)


def test_a_compared_tree_pickles_as_before():
    tree = td.parse("{a{b}}")
    before = pickle.dumps(tree)
    td.distance(tree, tree)
    assert pickle.dumps(tree) == before
    assert td.distance(pickle.loads(before), "{a}") == 1


def test_the_quick_bracket_parser_takes_only_what_the_full_one_does(monkeypatch):
    def outcome(text):
        try:
            return bracket.parse(text)
        except Malformed as error:
            return str(error)

    rng = random.Random(1)
    texts = ["{" + "".join(rng.choices("{{}}}a #", k=rng.randint(0, 9))) for _ in range(20_000)]
    assert sum(bracket._parse_plain(text) is not None for text in texts) > 500
    quick = list(map(outcome, texts))
    monkeypatch.setattr(bracket, "_parse_plain", lambda _: None)
    assert quick == list(map(outcome, texts))


@pytest.mark.parametrize("is_cached", [False, True])
@pytest.mark.parametrize("limit", ["NUMPY_SECONDS", "NUMPY_CALLS"])
def test_the_kernel_takes_over_when_it_pays(is_cached, limit, monkeypatch):
    monkeypatch.setattr(small_pairs, "is_compiled", lambda *_: is_cached)
    way = small_pairs.Switch(lambda: "plain", lambda: "kernel")
    assert [way.call(), way.call()] == ["plain", "kernel" if is_cached else "plain"]
    monkeypatch.setattr(small_pairs, limit, 0)
    assert way.call() == "kernel"


def test_small_work_compiles_nothing(tmp_path):
    cold = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    a, b = zigzag(100, 1), zigzag(100, 2)
    large = [naive.random_tree(random.Random(seed), 400, climb=0.6) for seed in (1, 2)]
    call = f"td.distance('{large[0]}', '{large[1]}', td.Costs(0.3), workers=2)"
    script = f"import ted_dask as td; print({call})"
    outcomes = [
        run_process(TED_DASK, "distance", a, b, env=cold),
        run_process(TED_DASK, "diff", a, b, env=cold),
        run_process([sys.executable, "-c", script], env=cold),
    ]
    assert int(outcomes[0].stdout) == len(outcomes[1].stdout.splitlines()) == by_xted(a, b)
    assert float(outcomes[2].stdout) == td.distance(*large, td.Costs(0.3), "direct")
    assert not [outcome for outcome in outcomes if "compiling" in outcome.stderr]
    assert not list(tmp_path.rglob("*.nbc"))
