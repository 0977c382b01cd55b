"""Trees, batches and costs."""

import itertools
import math
import pickle
import random
import subprocess
import sys

import numpy as np
import pytest

import ted_dask as td
from ted_dask.model.batch import Batch
from ted_dask.model.pair import Pair
from ted_dask.model.tree import first_misnested, parents_of
from tests import naive


def test_exactly_the_sizes_that_nest_are_trees():
    for nodes in range(1, 7):
        for sizes in itertools.product(*(range(nodes - i + 2) for i in range(nodes))):
            ends = [i + size for i, size in enumerate(sizes)]
            nests = sizes[0] == nodes == max(ends) and min(sizes) > 0
            nests = nests and all(max(ends[i:end]) == end for i, end in enumerate(ends))
            found = first_misnested(np.array([1, *sizes]), np.array([0, 1, nodes + 1]))
            assert found == (None if nests else 1), sizes


def test_parents_of_a_forest():
    assert parents_of(np.array([2, 1, 4, 2, 1, 1, 1])).tolist() == [-1, 0, -1, 2, 3, 2, -1]


@pytest.mark.parametrize(
    ("labels", "sizes"), [([], []), (["a"], [2]), (["a", "b"], [1, 1]), ([1], [1]), (["a"], [1.0])]
)
def test_what_is_no_tree_is_refused(labels, sizes):
    with pytest.raises(td.InputError):
        td.Tree(labels, sizes)


def test_a_tree_survives_text_and_pickle():
    tree = td.Tree(["{", "", "a\\}\n", "é"], [4, 2, 1, 1], id="x")
    assert td.parse(str(tree)) == pickle.loads(pickle.dumps(tree)) == tree


def test_batches_keep_their_trees():
    rng = random.Random(0)
    trees = [naive.random_tree(rng, n, labels) for n, labels in ((5, "ab"), (1, "c"), (9, "bd"))]
    batch = Batch.concat([Batch.of(trees[:1]), Batch.of([]), Batch.of(trees[1:])])
    assert list(batch) == trees
    assert list(batch.take([2, 2, 0])) == [trees[2], trees[2], trees[0]]
    assert batch[1:2].vocabulary.to_pylist() == ["c"]


@pytest.mark.parametrize("bad", [-1, math.nan, math.inf, "1", None])
@pytest.mark.parametrize("operation", ["delete", "insert", "rename"])
def test_bad_costs_are_refused_in_every_form(operation, bad):
    key = ("a", "b") if operation == "rename" else "a"
    for given in (bad, {key: bad}, lambda *labels: bad):
        with pytest.raises(td.InputError, match=f"cost of {operation}"):
            td.distance("{a}", "{b}", td.Costs(**{operation: given}))


@pytest.mark.parametrize(
    ("costs", "message"),
    [
        ({"rename": {("a", "a"): 1}}, "keeping a label"),
        ({"rename": {"ab": 1}}, "pair of labels"),
        ({"delete": {1: 1}}, "a string"),
        ({"delete": 1e18}, "overflow"),
        ({"delete": 1e9, "rename": math.pi * 1e-9}, "too far apart"),
    ],
)
def test_costs_that_cannot_be_honoured_are_refused(costs, message):
    with pytest.raises(td.InputError, match=message):
        td.distance("{a}", "{b}", td.Costs(**costs))


def test_decimal_costs_add_up_exactly():
    assert td.distance("{a{b}{b}{b}}", "{a}", td.Costs(delete=0.1)) == 0.3
    assert td.distance("{a{b}{b}{b}}", "{a}", td.Costs(delete=0.1), max_distance=0.3) == 0.3


def test_a_huge_rename_cost_only_forbids_renaming():
    assert td.distance("{a}", "{b}", td.Costs(rename=1e300)) == 2


@pytest.mark.parametrize("name", naive.COSTS)
def test_the_scaled_limit_is_the_last_value_within_the_limit(name):
    weights = Pair.of(td.parse("{a}"), td.parse("{b}"), naive.COSTS[name]).weights
    for limit in (0, 0.3, 2, 1234.56):
        scaled = weights.scaled_limit(limit)
        assert weights.to_distance(scaled) <= limit < weights.to_distance(scaled + 1)


def test_symmetry():
    assert {name for name, costs in naive.COSTS.items() if costs.symmetric} == {"unit", "weighted"}


def test_a_function_is_described_by_its_code_and_values():
    def costing(amount):
        return td.Costs(delete=lambda label: amount if label in {"a", "b", "c"} else 1).describe()

    assert costing(2) == costing(2) != costing(3)
    script = (
        "import ted_dask as td; wide = {'a', 'b', 'c'};"
        "print(td.Costs(delete=lambda label: 1 + (label in wide)).describe())"
    )
    printed = {subprocess.check_output([sys.executable, "-c", script]) for _ in range(2)}
    assert len(printed) == 1
