"""Groups, against their definitions and SciPy."""

import csv
import io
import random
from types import SimpleNamespace

import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy.sparse.csgraph import connected_components

import ted_dask as td
from ted_dask.export import grouping
from tests import naive
from tests.runs import some_trees, ted_dask, write_trees

TREES = some_trees(40, seed=3)


def by_definition(is_near, method):
    is_near = is_near | is_near.T
    if method == "linked":
        labels = connected_components(is_near, directed=False)[1].tolist()
        return [labels.index(label) for label in labels]
    groups = []
    for row in range(len(is_near)):
        leaders = (other for other in range(row) if groups[other] == other)
        groups.append(next((leader for leader in leaders if is_near[leader, row]), row))
    return groups


def distances(costs=naive.UNIT):
    return np.array([[naive.distance(a, b, costs) for b in TREES] for a in TREES])


class Stored:
    """Pairs in parts, as `grouping` reads them."""

    def __init__(self, count, parts):
        self.reads = 0
        self.view = SimpleNamespace(left=range(count), result=SimpleNamespace(parts=lambda: parts))

    def pairs(self, parts=None):
        for part in parts or self.view.result.parts():
            self.reads += 1
            yield part[:, 0], part[:, 1], None


@pytest.mark.parametrize("seed", range(60))
def test_any_graph_in_any_order_with_little_room(seed, monkeypatch):
    monkeypatch.setattr(grouping, "HELD_PAIRS", 1)
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 120))
    places = rng.random(count) if seed % 2 else np.linspace(0, 1, count)
    is_near = np.abs(places[:, None] - places) < rng.choice([0.01, 0.05, 0.2, 2])
    is_near &= rng.random(is_near.shape) < rng.choice([0.3, 1])
    np.fill_diagonal(is_near, False)
    edges = np.argwhere(is_near)
    edges = [edges, edges[::-1], rng.permutation(edges)][seed % 3]
    stored = Stored(count, np.array_split(edges, rng.integers(1, 30)))
    assert grouping._linked(stored).tolist() == by_definition(is_near, "linked")
    assert grouping._led(stored).tolist() == by_definition(is_near, "leader")


def test_a_long_chain_and_a_large_clique_take_few_passes(monkeypatch):
    monkeypatch.setattr(grouping, "HELD_PAIRS", 1)
    rows = np.arange(100_000)
    chain = Stored(len(rows), np.array_split(np.column_stack([rows[:-1], rows[1:]])[::-1], 5))
    assert not grouping._linked(chain).any()
    assert np.array_equal(grouping._led(chain), rows - rows % 2)
    clique = Stored(600, np.array_split(np.transpose(np.triu_indices(600, 1)), 100))
    assert not grouping._led(clique).any()
    assert clique.reads <= 200


@pytest.mark.parametrize("method", grouping.METHODS)
@pytest.mark.parametrize(
    ("costs", "options", "limit"),
    [
        ("unit", {"max_distance": 2}, None),
        ("unit", {"max_distance": 3, "distinct": True}, 2),
        ("unit", {"distinct": True}, 0),
        ("asymmetric", {}, 3),
    ],
)
def test_groups_of_a_result(tmp_path, method, costs, options, limit):
    costs = naive.COSTS[costs]
    td.pairs(write_trees(tmp_path / "in", TREES), tmp_path / "out", costs=costs, **options)
    expected = by_definition(distances(costs) <= (2 if limit is None else limit), method)
    assert 1 < len(set(expected)) < len(TREES)
    assert td.groups(tmp_path / "out", method, limit).tolist() == expected


def test_groups_by_a_score(tmp_path):
    td.pairs(write_trees(tmp_path / "in", TREES), tmp_path / "all")
    td.pairs(tmp_path / "in", tmp_path / "near", normalize="sum", max_normalized=0.25)
    sizes = np.array([len(tree) for tree in TREES])
    expected = by_definition(distances() / np.add.outer(sizes, sizes) <= 0.25, "leader")
    assert td.groups(tmp_path / "near", "leader").tolist() == expected
    found = td.groups(tmp_path / "all", "leader", normalize="sum", max_normalized=0.25)
    assert found.tolist() == expected


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = random.Random(0)
    rows = [(f"t,{n}", tree, rng.choice(["=x", "-1.5", "é"])) for n, tree in enumerate(TREES)]
    with open("in.csv", "w", encoding="utf-8") as file:
        csv.writer(file).writerows([("id", "tree", "group"), *rows])
    ted_dask("pairs", "in.csv", "-o", "out", "--max-distance", 2, "--distinct", "--keep", "group")
    groups = by_definition(distances() <= 2, "leader")
    expected = [(n, id, groups[n], kept) for n, (id, _, kept) in enumerate(rows)]
    printed = ted_dask("groups", "out", "--method", "leader")
    assert list(csv.reader(io.StringIO(printed.stdout))) == [
        ["row", "id", "group", "kept_group"],
        *([str(cell).replace("=", "'=") for cell in row] for row in expected),
    ]
    assert f"40 trees in {len(set(groups))} groups (distance at most 2)" in printed.stderr
    assert ted_dask("groups", "out", "g.parquet", "--method", "leader").exit_code == 0
    assert [tuple(row.values()) for row in pq.read_table("g.parquet").to_pylist()] == expected
    leaders = ted_dask("show", "out", "--leaders").stdout.split()
    assert leaders == [str(TREES[row]) for row in sorted(set(groups))]
    assert "would damage" in ted_dask("groups", "out", "out/trees.parquet").stderr
    assert "must end in" in ted_dask("groups", "out", "g.txt").stderr


@pytest.mark.parametrize(
    ("run", "asked", "message"),
    [
        ({}, {}, "holds every pair"),
        ({"max_distance": 1}, {"max_distance": 2}, "lacks pairs that are within 2"),
        ({"normalize": "max", "max_normalized": 0.1}, {"max_normalized": 0.2}, "lacks pairs"),
        ({"max_distance": 1}, {"max_normalized": 0.2}, "needs --normalize"),
        ({"max_distance": 1}, {"max_distance": -1}, "from 0"),
        ({"max_distance": 1}, {"method": "single"}, "one of linked, leader"),
        ({"top_k": 1}, {"method": "leader"}, "--top-k"),
        ({"against": "in", "max_distance": 1}, {}, "two sets"),
    ],
)
def test_groups_that_would_mislead_are_refused(tmp_path, monkeypatch, run, asked, message):
    monkeypatch.chdir(tmp_path)
    td.pairs(write_trees(tmp_path / "in", TREES[:6]), "out", **run)
    with pytest.raises(td.InputError, match=message):
        td.groups("out", **asked)
