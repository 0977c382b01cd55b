"""Numbers and objects at the edges of what the API takes."""

import copy
import math
import pickle
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pytest

import ted_dask as td


@pytest.mark.parametrize("kind", [np.int8, np.int32, np.uint64, np.float16, np.float32, Fraction])
def test_a_limit_of_any_number_type(kind):
    costs = td.Costs(math.sqrt(2), math.sqrt(2), 1)
    assert td.distance("{a{b}}", "{a}", costs, max_distance=kind(3)) == pytest.approx(math.sqrt(2))
    assert td.distance("{a{b}}", "{a}", costs, max_distance=kind(1)) is None


def test_a_narrow_float_is_an_exact_limit():
    limit = np.float32(2**24)
    assert td.distance("{a{b}}", "{a}", td.Costs(2**24 + 1), max_distance=limit) is None
    assert td.distance("{a{b}}", "{a}", td.Costs(2**24), max_distance=limit) == 2**24


@pytest.mark.parametrize(
    "rename", [10**400, Fraction(10**400, 3), {("a", "b"): 10**400}, lambda old, new: 10**400]
)
def test_a_rename_of_any_cost(rename):
    assert td.distance("{a}", "{b}", td.Costs(rename=rename)) == 2


def test_tiny_and_vast_costs():
    tiny = td.Costs(1e-12, 1e-12, 1e-12)
    assert td.distance("{a{b}{c}}", "{d}", tiny) == 3e-12
    assert td.distance("{a{b}{c}}", "{d}", tiny, max_distance=3e-12) == 3e-12
    assert td.distance("{a{b}{c}}", "{d}", tiny, max_distance=2.9e-12) is None
    for cost, advice in ((1e-300, "up"), (10**400, "down")):
        with pytest.raises(td.InputError, match=f"scale the costs {advice}"):
            td.distance("{a}", "{b}", td.Costs(cost, cost, cost))


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda t: pickle.loads(pickle.dumps(t))]
)
def test_a_copy_of_a_tree_is_immutable(clone):
    tree = clone(td.Tree(["a", "b"], [2, 1], "x"))
    assert (str(tree), tree.id) == ("{a{b}}", "x")
    with pytest.raises(ValueError, match="read-only"):
        tree.sizes[0] = 1
    with pytest.raises(AttributeError):
        tree.labels = ("c",)


def test_a_table_is_not_taken_for_the_names_of_its_columns():
    frame = pytest.importorskip("pandas").DataFrame({"{a}": ["{b}", "{c{d}}"]})
    for table in (frame, pa.table(frame)):
        assert td.pdist(table).tolist() == [2]
        with pytest.raises(td.InputError, match="is a table, not one tree"):
            td.parse(table)
    assert td.pdist(frame["{a}"]).tolist() == [2]
