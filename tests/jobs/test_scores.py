"""Normalized distances in every function, command and job, against their formulas."""

import functools
import json
import random
import shutil

import numpy as np
import pytest
from scipy.spatial.distance import squareform

import ted_dask as td
from ted_dask.model.normalizations import NORMALIZATIONS
from ted_dask.search.indexes.key_index import KEY_INDEXES
from tests import naive
from tests.runs import force_route, stored_rows, ted_dask, write_trees

pytestmark = pytest.mark.slow

rng = random.Random(2)
TREES = [naive.random_tree(rng, rng.choice([1, 2, 3, 5, 8, 9, 12]), "ab") for _ in range(26)]
TREES += TREES[3:7]
# All are exact in binary, so a score can be compared with a limit exactly.
COSTS = {
    "unit": td.Costs(),
    "lopsided": td.Costs({"a": 3}, {"b": 5}, 2),
    "halves": td.Costs({"a": 0.5}, {"a": 0.5}, 0.25),
    "free": td.Costs({"a": 0}, {"a": 0}),
    "function": td.Costs(lambda label: 1 + (label == "a"), 1.5),
}


@functools.cache
def distances(name):
    return np.array([[naive.distance(a, b, COSTS[name]) for b in TREES] for a in TREES])


def scores(name, normalize):
    d, costs = distances(name), COSTS[name]
    n, m = np.meshgrid(*[[len(tree) for tree in TREES]] * 2, indexing="ij")
    total = np.add.outer(
        *(
            [sum(naive.cost(c, x) for x in t.labels) for t in TREES]
            for c in (costs.delete, costs.insert)
        )
    )
    by_cost = np.divide(d, total, out=np.zeros(d.shape), where=total > 0)
    by_size = {"sum": d / (n + m), "max": d / np.maximum(n, m), "metric": 2 * d / (n + m + d)}
    return {**by_size, "cost": by_cost}[normalize]


@pytest.mark.parametrize("normalize", NORMALIZATIONS)
@pytest.mark.parametrize("name", COSTS)
def test_functions_and_results_give_the_formula(tmp_path, name, normalize):
    costs, expected = COSTS[name], scores(name, normalize)
    assert np.array_equal(td.cdist(TREES[:9], TREES, costs, normalize=normalize), expected[:9])
    assert np.array_equal(
        td.pdist(TREES, costs, normalize=normalize), squareform(expected, checks=False)
    )
    assert td.distance(TREES[1], str(TREES[2]), costs, normalize=normalize) == expected[1, 2]
    if normalize == "cost":
        assert 0 <= expected.min() <= expected.max() <= 1
        td.pairs(write_trees(tmp_path / "in", TREES), tmp_path / "out", costs=costs)
        assert np.array_equal(
            td.read_pairs(tmp_path / "out", to="numpy", normalize="cost"), expected
        )


@pytest.mark.parametrize("route", ["size index", "tiles", "dense", *KEY_INDEXES])
@pytest.mark.parametrize("name", COSTS)
def test_a_limit_on_the_score_keeps_exactly_those_pairs(tmp_path, monkeypatch, name, route):
    force_route(route, monkeypatch)
    costs, d = COSTS[name], distances(name)
    for normalize in NORMALIZATIONS if route == "size index" else ["cost"]:
        score = scores(name, normalize)
        limit = float(np.quantile(score, 0.3, method="lower"))  # some pair has this very score
        inputs, out = tmp_path / normalize, tmp_path / f"out-{normalize}"
        for file, trees in enumerate([TREES[:20], TREES[20:]]):
            write_trees(inputs / str(file), trees)
            td.pairs(inputs, out, costs=costs, normalize=normalize, max_normalized=limit)
        near = np.argwhere(score <= limit).tolist()
        expected = [(i, j, d[i, j]) for i, j in near if i < j or (i > j and not costs.symmetric)]
        assert stored_rows(out) == expected
        assert max(td.read_pairs(out)["normalized"].to_pylist()) <= limit


@pytest.mark.parametrize("route", ["size index", "dense", "alone"])
@pytest.mark.parametrize("paired", [False, True])
def test_both_limits_against_other_trees(tmp_path, monkeypatch, route, paired):
    force_route(route, monkeypatch)
    left, right = write_trees(tmp_path / "a", TREES[:8]), write_trees(tmp_path / "b", TREES[8:16])
    limits = {"normalize": "cost", "max_normalized": 0.5, "max_distance": 20}
    td.pairs(
        left, tmp_path / "out", against=right, paired=paired, costs=COSTS["lopsided"], **limits
    )
    d, score = distances("lopsided")[:8, 8:16], scores("lopsided", "cost")[:8, 8:16]
    near = np.argwhere((score <= 0.5) & (d <= 20)).tolist()
    expected = [(i, j, d[i, j]) for i, j in near if i == j or not paired]
    assert stored_rows(tmp_path / "out") == expected != []


@pytest.mark.parametrize("normalize", NORMALIZATIONS)
@pytest.mark.parametrize("limit", [0, 2, 1e308])
def test_the_least_and_greatest_limits(tmp_path, monkeypatch, normalize, limit):
    force_route("size index", monkeypatch)
    inputs = write_trees(tmp_path / "in", TREES)
    td.pairs(inputs, tmp_path / "out", normalize=normalize, max_normalized=limit)
    near = np.argwhere(np.triu(scores("unit", normalize) <= limit, 1)).tolist()
    assert [list(row[:2]) for row in stored_rows(tmp_path / "out")] == near


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pair = "((..))", "(..)", "--costs", "rnadistance", "--normalize", "cost"
    assert ted_dask("distance", *pair).stdout == f"{2 / 12}\n"
    assert ted_dask("distance", *pair, "--max-distance", 1).stdout == "inf\n"
    assert json.loads(ted_dask("diff", *pair, "--json").stdout)["normalized"] == 2 / 12
    write_trees(tmp_path / "in.dbn", pair[:2])
    ted_dask("ingest", "in.dbn", "-o", "corpus")
    ted_dask("pairs", "corpus", "-o", "plain", *pair[2:4])
    run = "pairs", "corpus", "-o", "out", *pair[2:], "--max-normalized"
    assert "about" in ted_dask(*run, 0.5, "--dry-run").stdout
    assert ted_dask(*run, 0.5).exit_code == 0
    assert "max_normalized was 0.5, now 0.6" in ted_dask(*run, 0.6).stderr
    assert "does not apply" in ted_dask(*run, 0.5, "--top-k", 1).stderr
    assert "needs --normalize" in ted_dask(*run[:4], "--max-normalized", 1).stderr
    shutil.rmtree("corpus")
    assert ted_dask("export", "out", "-").stdout.endswith(f",2,{2 / 12}\n")
    assert "changed or is gone" in ted_dask("export", "plain", "-", *pair[4:]).stderr
    with pytest.raises(td.InputError, match=r"normalize must be one of .*, not 'size'"):
        td.pdist(pair[:2], normalize="size")
