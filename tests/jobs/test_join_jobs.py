"""Threshold and top-k runs, cut into many blocks and spans, against the definition."""

import json
import random
import subprocess
import sys

import numpy as np
import pyarrow.parquet as pq
import pytest

import ted_dask as td
from ted_dask.jobs import blocks, probing, threshold, top_k_tasks
from ted_dask.jobs.sinks import nearest
from ted_dask.jobs.sinks import rows as row_sink
from ted_dask.model.errors import RunError
from ted_dask.model.tree import Tree
from ted_dask.search import stages
from ted_dask.search.indexes.key_index import KEY_INDEXES
from ted_dask.store.result import Result
from tests import naive
from tests.engines.banded.test_banded import edited
from tests.runs import (
    connect,
    expected_rows,
    force_route,
    some_trees,
    stored_rows,
    ted_dask,
    write_trees,
)

pytestmark = pytest.mark.slow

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
    monkeypatch.setattr(blocks, "BLOCK_NODES", 30)
    monkeypatch.setattr(blocks, "SPAN_NODES", 12)
    monkeypatch.setattr(threshold, "TIER_RATIO", 1.1)
    monkeypatch.setattr(nearest, "SPAN_NEIGHBOURS", 40)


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


@pytest.mark.usefixtures("fine_cuts")
def test_joins_run_on_worker_processes(tmp_path):
    inputs = add_files(tmp_path / "in", TREES)
    with connect(workers=2, threads=1) as client:
        for name in ("threshold", "top-k"):
            td.pairs(inputs, tmp_path / name, client=client, **MODES[name])
            assert stored_rows(tmp_path / name) == expected_rows(TREES, **MODES[name])


def skewed_with_copies(rng, count):
    """Small trees, a few far larger ones, and most of them copies or edits of earlier ones."""
    trees = []
    while len(trees) < count:
        kind = rng.random() if trees else 1
        if kind < 0.45:
            trees.append(rng.choice(trees[: 1 + len(trees) // 4] + trees[-2:]))
        elif kind < 0.7:
            trees.append(edited(rng, rng.choice(trees), rng.randint(1, 3)))
        else:
            trees.append(naive.random_tree(rng, int(1 + 120 ** rng.random() ** 2)))
    return trees


def filtered_dense(left, right, costs, max_distance=None, top_k=None, distinct=False):
    sides = left, right or left
    dense, once = td.cdist(*sides, costs).tolist(), costs.symmetric and not (right or top_k)
    lefts, rights = ([i for i, t in enumerate(s) if not distinct or s.index(t) == i] for s in sides)
    rows = []
    for i in lefts:
        nearest = sorted((dense[i][j], j) for j in rights if right or (j > i if once else j != i))
        rows += [(i, j, d) for d, j in nearest[:top_k] if max_distance is None or d <= max_distance]
    return sorted(rows)


@pytest.mark.parametrize("seed", range(28))
def test_every_mode_equals_the_filtered_dense_result_as_a_skewed_corpus_grows(
    seed, tmp_path, monkeypatch
):
    rng = random.Random(seed)
    routes = [*KEY_INDEXES, "size index", "tiles", "dense", "ranking", None]
    force_route(routes[seed % len(routes)], monkeypatch)
    monkeypatch.setattr(row_sink, "PART_CELLS", rng.choice([150, 10**6]))
    monkeypatch.setattr(blocks, "BLOCK_NODES", rng.choice([200, 10**6]))
    monkeypatch.setattr(blocks, "SPAN_NODES", rng.choice([100, 10**6]))
    monkeypatch.setattr(nearest, "SPAN_NEIGHBOURS", rng.choice([400, 10**6]))
    costs = naive.COSTS[
        rng.choice(["unit", "unit", "weighted", "asymmetric", "free", "fractional"])
    ]
    limit, k = rng.choice([0, 2, 4.5, 30]), rng.choice([1, 3, 50])
    mode = [{}, {"max_distance": limit}, {"top_k": k}, {"top_k": k, "max_distance": limit}]
    mode = {**mode[seed % 4 or seed % 8 // 4], "distinct": rng.random() < 0.25}
    trees, has_right = skewed_with_copies(rng, 150), rng.random() < 0.25
    left, right, out = trees[::2], trees[1::2], tmp_path / "out"
    for old, rows in [(0, 36), (36, 42), (42, 75)]:
        write_trees(tmp_path / f"left/{old:02}.bracket", left[old:rows])
        write_trees(tmp_path / f"right/{old:02}.bracket", right[old:rows])
        against = tmp_path / "right" if has_right else None
        td.pairs(tmp_path / "left", out, against=against, costs=costs, **mode)
        expected = filtered_dense(left[:rows], right[:rows] if has_right else None, costs, **mode)
        assert stored_rows(out) == expected


def test_a_join_meets_each_pair_of_distinct_trees_once(tmp_path, monkeypatch):
    force_route("size index", monkeypatch)
    trees = skewed_with_copies(random.Random(1), 90)
    td.pairs(write_trees(tmp_path / "in.bracket", trees), tmp_path / "out", max_distance=3)
    assert counted_pairs(tmp_path / "out") == len(set(trees)) * (len(set(trees)) - 1) // 2


def test_crowded_trees_meet_once_for_both_their_sakes(tmp_path, monkeypatch):
    force_route("ranking", monkeypatch)
    rng = random.Random(0)
    trees = [Tree(rng.sample("abcdefghij", 10), range(10, 0, -1)) for _ in range(300)]
    monkeypatch.setattr(blocks, "SPAN_NODES", 200)
    td.pairs(write_trees(tmp_path / "in.bracket", trees), tmp_path / "out", top_k=3)
    assert stored_rows(tmp_path / "out") == filtered_dense(trees, None, td.Costs(), top_k=3)
    assert Result.open(tmp_path / "out").counts[stages.SCANNED] == 300 * 299 // 2


@pytest.mark.parametrize("mode", [{"max_distance": 1}, {"top_k": 40}])
def test_no_part_grows_with_the_square_of_a_group_of_copies(tmp_path, monkeypatch, mode):
    force_route("size index", monkeypatch)
    monkeypatch.setattr(row_sink, "PART_CELLS", 500)
    monkeypatch.setattr(nearest, "SPAN_NEIGHBOURS", 450)
    trees, out = [td.parse("{a{b}}"), td.parse("{a{c}}")] * 40 + TREES, tmp_path / "out"
    source, expected = (
        write_trees(tmp_path / "in.bracket", trees),
        filtered_dense(trees, None, td.Costs(), **mode),
    )
    td.pairs(source, out, **mode)
    assert stored_rows(out) == expected
    assert max(part.rows for part in Result.open(out).parts()) <= 500 < len(expected) / 6
    # What the first part's task kept for the others is gone by now.
    for file in sorted((out / "pairs").iterdir())[::2]:
        file.unlink()
    td.pairs(source, out, **mode)
    assert stored_rows(out) == expected


def test_distinct_names_the_row_that_stands_for_each_tree(tmp_path):
    source = write_trees(tmp_path / "in.bracket", ["{a}", "{b}", "{a}", "{b}", "{a{b}}", "{a}"])
    assert ted_dask("pairs", source, "-o", tmp_path / "out", "--distinct").exit_code == 0
    assert stored_rows(tmp_path / "out") == [(0, 1, 1), (0, 4, 1), (1, 4, 1)]
    listed = pq.read_table(tmp_path / "out/trees.parquet")
    assert listed["first_copy"].to_pylist() == [0, 1, 0, 1, 4, 0]
    assert np.isnan(td.read_pairs(tmp_path / "out", to="numpy")[0, 2])
    refused = ted_dask("pairs", source, "-o", tmp_path / "out")
    assert (refused.exit_code, "distinct was True" in refused.stderr) == (2, True)


@pytest.mark.parametrize("flags", [[], ["--max-distance", 0], ["--max-distance", 0, "--dry-run"]])
def test_a_huge_output_is_announced_with_the_way_out(tmp_path, monkeypatch, flags):
    monkeypatch.setattr("ted_dask.jobs.sinks.rows.HUGE_ROWS", 100)
    source = write_trees(tmp_path / "in.bracket", ["{a}", "{b{c}{d}}"] * 20)
    told = ted_dask("pairs", source, "-o", tmp_path / "all", *flags).stderr
    assert "38 trees are copies of earlier ones, which --distinct would leave out" in told
    told = ted_dask("pairs", source, "-o", tmp_path / "few", "--distinct", *flags).stderr
    assert "copies" not in told


def test_a_giant_changes_no_other_trees_tasks(tmp_path):
    trees, giant = some_trees(900), naive.random_tree(random.Random(0), 50_000, climb=0.6)
    counts = []
    for name, more in (("without", []), ("with", [giant])):
        td.pairs(
            write_trees(tmp_path / f"{name}.bracket", trees + more), tmp_path / name, max_distance=1
        )
        counts.append(Result.open(tmp_path / name).counts)
    assert stored_rows(tmp_path / "with") == stored_rows(tmp_path / "without")
    counts[0][stages.SIZE_INDEX] += len(set(trees))
    assert {k: n for k, n in counts[0].items() if n} == {k: n for k, n in counts[1].items() if n}


def test_a_pair_that_exhausts_memory_is_named_and_the_rest_finish(tmp_path, monkeypatch):
    def probe(task, real=probing._probe):
        met = task.block.copies().first[task.met.start : task.met.stop]
        if 9 in task.probes.first and 4 in met:
            raise MemoryError
        return real(task)

    force_route("size index", monkeypatch)
    monkeypatch.setattr(probing, "_probe", probe)
    trees = list(dict.fromkeys(TREES))
    with pytest.raises(RunError, match="row 9 with row 4 "):
        td.pairs(add_files(tmp_path / "in", trees), tmp_path / "out", max_distance=99)
    rest = [row for row in expected_rows(trees) if row[:2] != (4, 9)]
    assert stored_rows(tmp_path / "out") == rest


def test_neighbours_that_were_sought_in_pieces_can_grow(tmp_path, monkeypatch):
    def join(span, real=top_k_tasks.join):
        if len(span.probes) > 4:
            raise MemoryError
        return real(span)

    monkeypatch.setattr(top_k_tasks, "join", join)
    for old, rows in [(0, 12), (12, 24)]:
        td.pairs(add_files(tmp_path / "in", TREES[:rows], old), tmp_path / "out", top_k=2)
    assert stored_rows(tmp_path / "out") == expected_rows(TREES, top_k=2)


@pytest.mark.parametrize("is_damaged", [False, True])
def test_an_interrupted_search_for_neighbours_keeps_its_offers(tmp_path, monkeypatch, is_damaged):
    source, out, searches = write_trees(tmp_path / "in.bracket", TREES), tmp_path / "out", []

    def join(span, real=top_k_tasks.join):
        searches.append(span)
        return real(span)

    monkeypatch.setattr(top_k_tasks, "join", join)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(nearest, "combine", lambda *_: 1 / 0)
        td.pairs(source, out, top_k=2)
    if is_damaged:
        next(out.glob("_work/scratch/*/*-to-0")).write_bytes(b"damaged")
    td.pairs(source, out, top_k=2)
    assert stored_rows(out) == expected_rows(TREES, top_k=2)
    assert len(searches) == 1 + is_damaged


@pytest.mark.parametrize("option", ["--max-distance", "--top-k"])
def test_the_summary_counts_stages_and_owns_up_to_computing_all_pairs(
    tmp_path, option, monkeypatch
):
    force_route("ranking" if option == "--top-k" else "size index", monkeypatch)
    inputs = add_files(tmp_path / "in", TREES)
    told = ted_dask("pairs", inputs, "-o", tmp_path / "unit", option, 1, "-v").stderr
    assert stages.SIZE_INDEX in told
    assert stages.SCANNED not in told and "no lower bound" not in told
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
