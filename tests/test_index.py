"""Look-ups, against every distance from the query."""

import random
import warnings

import numpy as np
import pytest

import ted_dask as td
from tests import naive
from tests.runs import some_trees, ted_dask

TREES = some_trees(400, seed=5)
QUERIES = [TREES[7], naive.random_tree(random.Random(1), 6), td.parse("{x{y}{a}{b}{z{c}{c}{c}}}")]
COSTS = {**naive.COSTS, "free": td.Costs(delete={"a": 0})}


def found(hits):
    return [(pytest.approx(hit.distance), hit.row) for hit in hits]


@pytest.mark.parametrize("costs", COSTS.values(), ids=COSTS)
def test_hits_are_the_nearest_and_ties_go_by_row(costs):
    index = td.Index(TREES, costs)
    for query in QUERIES:
        ranked = sorted((round(naive.distance(query, t, costs), 9), n) for n, t in enumerate(TREES))
        for k in (1, 3, 10, 60, 10**30):
            assert found(index.nearest(query, k)) == ranked[:k]
        for limit in (0, 2.000001, 1e30):
            assert found(index.within(query, limit)) == [hit for hit in ranked if hit[0] <= limit]


@pytest.mark.parametrize(
    ("name", "options", "costs"),
    [("rna/predted.txt", {}, "rnadistance"), ("xml/dblp.xml", {"record": "*"}, "unit")],
)
def test_real_trees_give_what_cdist_does(data, name, options, costs):
    with warnings.catch_warnings(action="ignore"):
        trees = td.read(data / name, **options)
    index, queries = td.Index(trees, costs), trees[::40][:6]
    for query, distances in zip(queries, td.cdist(queries, trees, costs), strict=True):
        rows = np.argsort(distances, kind="stable")[:5].tolist()
        assert index.nearest(query, 5) == [(row, trees[row].id, distances[row]) for row in rows]
        assert index.within(query, distances[rows[-1]])[:5] == index.nearest(query, 5)


def test_an_empty_index_and_mistakes():
    assert td.Index([]).nearest("{a}", 1) == td.Index([]).within("{a}", 1) == []
    index = td.Index(["(..)"], "rnadistance")
    for call, message in [
        (lambda: index.nearest("(.)", 0), "k must be"),
        (lambda: index.nearest("(.)", 1.5), "k must be"),
        (lambda: index.within("(.)", None), "max_distance must be"),
        (lambda: index.within("(.)", float("nan")), "max_distance must be"),
        (lambda: index.nearest("{a}", 1), "label 'a'"),
    ]:
        with pytest.raises(td.InputError, match=message):
            call()


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text("id,tree,kind\nx,{a{b}{c}},one\ny\x1b,{a},two\nz,{a},\n")
    (tmp_path / "asked.txt").write_text("{a}\n{a{b}{d}}\n")

    def lines(*words):
        return [line.split("\t") for line in ted_dask("nearest", *words).stdout.splitlines()]

    assert lines("{a{b}{c}}", "in.csv", "-k", 2, "--keep", "kind", "--normalize", "cost") == [
        ["query", "row", "id", "distance", "normalized", "kind"],
        ["query", "0", "x", "0", "0.0", "one"],
        ["query", "1", r"'y\x1b'", "2", "0.5", "two"],
    ]
    assert [line[:2] for line in lines("asked.txt", "in.csv", "--max-distance", 1)[1:]] == [
        ["asked.txt:1", "1"],
        ["asked.txt:1", "2"],
        ["asked.txt:2", "0"],
    ]
    assert len(lines("{a}", "in.csv", "--format", "csv")) == 4
    assert ted_dask("nearest", "{a}", "in.csv", "--keep", "kid").exit_code == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["asked.txt", "in.csv"]
