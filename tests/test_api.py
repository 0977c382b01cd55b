"""The public functions, as a user calls them."""

import random

import numpy as np
import pytest
from scipy.spatial.distance import squareform

import ted_dask as td
from ted_dask.engines import matrices
from ted_dask.engines.plan import tiles
from tests import naive


def test_every_public_name_loads():
    assert all(callable(getattr(td, name)) for name in td.__all__)
    with pytest.raises(AttributeError):
        _ = td.no_such_name


def test_strings_stand_for_trees_and_results_are_plain_numbers():
    assert repr(td.distance("{a{b}{c}}", td.parse("{a{c}}"))) == "1"
    assert repr(td.distance("{a{b}{c}}", "{a{c}}", td.Costs(delete=0.25))) == "0.25"
    assert td.distance("((..))", "(..)", "rnadistance") == 2
    assert td.subtree_distances("{a{b}}", "{b}").tolist() == [[1], [0]]
    assert td.mapping("{a{b}{c}}", "{a{c}}").deleted == [1]


def test_max_distance_is_inclusive():
    assert td.distance("{a{b}{c}}", "{a}", max_distance=2) == 2
    assert td.distance("{a{b}{c}}", "{a}", max_distance=1.5) is None


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("name", ["unit", "asymmetric", "fractional"])
def test_matrices_in_many_tiles(name, workers, monkeypatch):
    monkeypatch.setattr(tiles, "MAX_SIDE_ROWS", 3)
    rng, costs = random.Random(0), naive.COSTS[name]
    trees = [naive.random_tree(rng, nodes) for nodes in (3, 14, 1, 5, 2, 13, 4, 4, 15, 6, 2)]
    expected = np.array([[naive.distance(a, b, costs) for b in trees] for a in trees])
    found = td.pdist(iter(trees), costs, workers)
    assert found.dtype == (np.float64 if name == "fractional" else np.int64)
    np.testing.assert_allclose(found, squareform(expected, checks=False))
    np.testing.assert_allclose(td.cdist(trees[:4], trees, costs, workers), expected[:4])


def test_empty_inputs():
    assert td.pdist([]).shape == td.pdist(["{a}"]).shape == (0,)
    assert td.cdist([], ["{a}"]).shape == (0, 1)


def test_many_distinct_labels_need_no_table_of_labels():
    trees = [td.Tree([f"{i}.{j}" for j in range(200)], [200] + [1] * 199) for i in range(1500)]
    costs = td.Costs({"0.1": 5}, 1, {("0.1", "7.1"): 0.5, None: 2})
    distances = td.cdist(trees[:1], trees, costs)[0]
    assert (distances[0], distances[7]) == (0, 398.5)
    assert set(np.delete(distances, [0, 7])) == {400}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: td.distance("{a}", "{b}", engine="quick"), "engine must be one of"),
        (lambda: td.distance("{a}", "{b}", "rnadistance"), "label 'a'"),
        (lambda: td.pdist(["{a}", "{b}"], workers=0), "workers must be"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(td.InputError, match=message):
        call()


def test_a_matrix_too_big_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(matrices, "machine_memory", lambda: 1000)
    with pytest.raises(td.InputError, match=r"4,950 distances need 39\.6 kB"):
        td.pdist(["{a}"] * 100)
