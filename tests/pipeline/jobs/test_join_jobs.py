"""Threshold and top-k runs, cut into many blocks and spans, against the definition."""

import json
import subprocess
import sys

import pytest

import ted_dask as td
from ted_dask.engines.joins import stages
from ted_dask.model.errors import RunError
from ted_dask.model.tree import Tree
from ted_dask.pipeline.jobs import search, threshold, topk
from tests import naive
from tests.runs import connect, expected_rows, some_trees, stored_rows, ted_dask, write_trees

TREES, OTHERS = some_trees(24, seed=5), some_trees(15, seed=6)
MODES = {
    "threshold": {"max_distance": 3},
    "top-k": {"top_k": 3},
    "top-k with a limit": {"top_k": 2, "max_distance": 2},
    "top-k past the corpus": {"top_k": 10**9},
}
each_mode = pytest.mark.parametrize("mode", MODES.values(), ids=MODES)


@pytest.fixture
def fine_cuts(monkeypatch):
    monkeypatch.setattr(search, "BLOCK_NODES", 30)
    monkeypatch.setattr(search, "SPAN_NODES", 12)


def add_files(folder, trees, first=0):
    """Six trees a file, and so a part."""
    for start in range(first, len(trees), 6):
        write_trees(folder / f"{start:02}.bracket", trees[start : start + 6])
    return folder


def counted_pairs(out):
    steps = json.loads((out / "run.json").read_text())["steps"]
    return sum(step["counts"].get(stage, 0) for step in steps for stage in stages.ORDER)


@each_mode
@pytest.mark.parametrize("name", ["unit", "asymmetric", "functions", "free"])
@pytest.mark.usefixtures("fine_cuts")
def test_a_growing_self_join_meets_each_pair_once(tmp_path, mode, name):
    costs, out = naive.COSTS[name], tmp_path / "out"
    for old, rows in [(0, 1), (1, 13), (13, 24)]:
        td.pairs(add_files(tmp_path / "in", TREES[:rows], old), out, costs=costs, **mode)
        assert stored_rows(out) == expected_rows(TREES[:rows], None, costs, **mode)
    assert counted_pairs(out) == 24 * 23 // (1 + (costs.symmetric and "top_k" not in mode))


@each_mode
@pytest.mark.usefixtures("fine_cuts")
def test_a_join_whose_sides_grow_meets_each_pair_once(tmp_path, mode):
    costs, out, old = naive.COSTS["asymmetric"], tmp_path / "out", (0, 0)
    for rows in [(6, 2), (18, 2), (18, 9), (24, 15)]:
        left = add_files(tmp_path / "left", TREES[: rows[0]], old[0])
        right = add_files(tmp_path / "right", OTHERS[: rows[1]], old[1])
        td.pairs(left, out, against=right, costs=costs, **mode)
        assert stored_rows(out) == expected_rows(TREES[: rows[0]], OTHERS[: rows[1]], costs, **mode)
        old = rows
    assert counted_pairs(out) == 24 * 15


@pytest.mark.usefixtures("fine_cuts")
def test_joins_run_on_worker_processes(tmp_path):
    inputs = add_files(tmp_path / "in", TREES)
    with connect(workers=2, threads=1) as client:
        for name in ("threshold", "top-k"):
            td.pairs(inputs, tmp_path / name, client=client, **MODES[name])
            assert stored_rows(tmp_path / name) == expected_rows(TREES, **MODES[name])


def test_a_pair_that_exhausts_memory_is_named_and_the_rest_finish(tmp_path, monkeypatch):
    def probe(probing, real=threshold._probe):
        if 9 in probing.span and 4 in probing.block:
            raise MemoryError
        return real(probing)

    monkeypatch.setattr(threshold, "_probe", probe)
    with pytest.raises(RunError, match="row 9 with row 4 "):
        td.pairs(add_files(tmp_path / "in", TREES), tmp_path / "out", max_distance=99)
    rest = [row for row in expected_rows(TREES) if row[:2] != (4, 9)]
    assert stored_rows(tmp_path / "out") == rest


def test_neighbours_that_were_stored_in_pieces_can_grow(tmp_path, monkeypatch):
    def seek(seeking, real=topk._seek):
        if len(seeking.span) > 4:
            raise MemoryError
        return real(seeking)

    monkeypatch.setattr(topk, "_seek", seek)
    for old, rows in [(0, 12), (12, 24)]:
        td.pairs(add_files(tmp_path / "in", TREES[:rows], old), tmp_path / "out", top_k=2)
    assert stored_rows(tmp_path / "out") == expected_rows(TREES, top_k=2)


@pytest.mark.parametrize("option", ["--max-distance", "--top-k"])
def test_the_summary_counts_stages_and_owns_up_to_a_scan(tmp_path, option):
    inputs = add_files(tmp_path / "in", TREES)
    told = ted_dask("pairs", inputs, "-o", tmp_path / "unit", option, 1, "-v").stderr
    assert stages.SIZE_INDEX in told
    assert "scan" not in told.replace(str(tmp_path), "")
    (tmp_path / "free.toml").write_text("insert = 0")
    free = ("--costs", tmp_path / "free.toml")
    told = ted_dask("pairs", inputs, "-o", tmp_path / "free", option, 1, *free, "-v").stderr
    assert "no lower bound holds" in told
    assert stages.SCANNED in told


@pytest.mark.parametrize(("option", "pairs"), [("--max-distance", "276"), ("--top-k", "552")])
def test_a_dry_run_counts_the_pairs(tmp_path, option, pairs):
    inputs = add_files(tmp_path / "in", TREES)
    assert pairs in ted_dask("pairs", inputs, "-o", tmp_path / "out", option, 2, "--dry-run").stdout
    assert not (tmp_path / "out").exists()


def test_giants_too_large_for_a_full_table_are_joined_in_a_band(tmp_path):
    def chain(nodes, renamed=()):
        return Tree(["b" if i in renamed else "a" for i in range(nodes)], range(nodes, 0, -1))

    giants = [chain(200_000), chain(200_001, [7, 150_000]), chain(199_990), chain(3)]
    td.pairs(write_trees(tmp_path / "in.bracket", giants), tmp_path / "out", max_distance=10)
    assert stored_rows(tmp_path / "out") == [(0, 1, 2), (0, 2, 10)]


@pytest.mark.parametrize(
    ("kind", "count", "limit", "pairs"),
    [("rna", 10_000, 2, 1228), ("rna", 10_000, 5, 3958), ("records", 100_000, 2, 9666)],
)
def test_generated_corpora_give_the_counts_of_tjoin(data, tmp_path, kind, count, limit, pairs):
    """TJoin was given the trees in order of size. In any other order it misses pairs."""
    with (tmp_path / "in").open("w") as file:
        maker = [sys.executable, data.parent / "tools/make_corpus.py", kind, str(count)]
        subprocess.run(maker, stdout=file, check=True)
    td.pairs(tmp_path / "in", tmp_path / "out", max_distance=limit)
    assert len(stored_rows(tmp_path / "out")) == pairs
