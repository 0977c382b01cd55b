"""`show` and `diff` on the trees of a result, by row or id."""

import json

import pytest

import ted_dask as td
from tests.runs import ted_dask

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.dbn").write_text(">a\n((..))\n>7\n(..)\n>twin\n...\n>twin\n....\n")
    ted_dask("ingest", "in.dbn", "-o", "corpus")
    td.pairs("in.dbn", "out", costs="rnadistance")
    td.pairs("corpus", "of-corpus")


@pytest.mark.parametrize("name", ["out", "of-corpus", "corpus", "in.dbn"])
def test_show(name):
    every = ted_dask("show", "in.dbn", "--ids").stdout.splitlines()
    assert ted_dask("show", name, "--ids").stdout.splitlines() == every
    chosen = ted_dask("show", name, "--ids", "--row", 3, "--row", 0, "--id", "7", "--id", "twin")
    assert chosen.stdout.splitlines() == [every[row] for row in (3, 0, 1, 2, 3)]


def test_diff_takes_the_results_own_costs():
    def distance(*words):
        return json.loads(ted_dask("diff", *words, "--json").stdout)["distance"]

    assert distance("out", "--row", 0, "--row", 1) == distance("out", "--id", "a", "--id", 7) == 2
    assert distance("out", "--row", 0, "--row", 1, "--costs", "unit") == 1
    assert distance("in.dbn", "--row", 0, "--row", 1) == 1
    td.pairs("in.dbn", "table", costs=td.Costs({"P": 0.5}, rename={("P", "U"): 9}))
    assert distance("table", "--row", 0, "--row", 1) == 0.5
    td.pairs("in.dbn", "function", costs=td.Costs(len))
    assert "give them with --costs" in ted_dask("diff", "function", "--row", 0, "--row", 1).stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("show out --row 4", "no tree in row 4, among 4 trees"),
        ("show in.dbn --id b", "no tree with the id 'b'"),
        ("show out --against", "was not run with --against"),
        ("show in.dbn --leaders", "not a ted-dask result"),
        ("show out --max-distance 1", "need --leaders"),
        ("diff out --id a --id twin", "the rows 2, 3 all have the id 'twin'"),
        ("diff out --row 1", "twice"),
        ("diff out --row 1 --id a", "both by --row"),
    ],
)
def test_mistakes_are_named(line, message):
    outcome = ted_dask(*line.split())
    assert (outcome.exit_code, message in outcome.stderr) == (2, True), outcome.stderr
