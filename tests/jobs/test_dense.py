"""The dense job from end to end, its plan, and what it refuses."""

import json
from collections import Counter

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ted_dask as td
from ted_dask.engines.plan import tiles
from ted_dask.engines.plan.tiles import Order
from ted_dask.jobs import dense
from ted_dask.jobs.pair_sets import AllPairs
from ted_dask.jobs.sinks import SolvedTile
from ted_dask.jobs.sinks.rows import tile_rows
from ted_dask.jobs.survey import Survey
from ted_dask.model.copies import Copies, first_alike
from ted_dask.model.scores import Limit
from ted_dask.runtime import executor, progress
from ted_dask.runtime.task import Rows, Task
from ted_dask.store.result import Result
from tests import naive
from tests.runs import (
    expected_rows,
    force_route,
    part_stamps,
    some_trees,
    stored_rows,
    ted_dask,
    write_trees,
)

TREES, OTHERS = some_trees(14), some_trees(14, seed=1)


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "MAX_SIDE_ROWS", 4)
    monkeypatch.setattr(tiles, "MAX_PAIRED_ROWS", 4)


@pytest.fixture
def files(tmp_path):
    """The left file, the right file and the output folder."""
    left = write_trees(tmp_path / "left.bracket", TREES)
    return left, write_trees(tmp_path / "right.bracket", OTHERS), tmp_path / "out"


def assert_rows(out, expected):
    assert np.array(stored_rows(out)) == pytest.approx(np.array(expected))


@pytest.mark.parametrize("name", ["unit", "weighted", "asymmetric", "fractional", "functions"])
def test_each_mode_equals_the_definition(files, tmp_path, name):
    (left, right, out), costs = files, naive.COSTS[name]
    td.pairs(left, out, costs=costs)
    assert_rows(out, expected_rows(TREES, costs=costs))
    kind = pq.read_schema(next((out / "pairs").iterdir())).field("distance").type
    assert kind == ("int64" if costs.whole else "double")

    crossed = expected_rows(TREES, OTHERS, costs)
    td.pairs(left, tmp_path / "crossed", against=right, costs=costs)
    assert_rows(tmp_path / "crossed", crossed)
    td.pairs(left, tmp_path / "paired", against=right, paired=True, costs=costs)
    assert_rows(tmp_path / "paired", [row for row in crossed if row[0] == row[1]])


@pytest.mark.parametrize("route", ["alone", None])
def test_paired_with_a_limit(files, monkeypatch, route):
    force_route(route, monkeypatch)
    left, right, out = files
    td.pairs(left, out, against=right, paired=True, max_distance=4)
    near = [row for row in expected_rows(TREES, OTHERS, max_distance=4) if row[0] == row[1]]
    assert 0 < len(near) < len(TREES)
    assert stored_rows(out) == near


def test_layout_on_disk(files):
    left, right, out = files
    done = ted_dask("pairs", left, "--against", right, "-o", out)
    assert (done.exit_code, done.stdout) == (0, "")
    assert "196 pairs of 14 x 14 trees" in done.stderr
    names = {"against.parquet", "inputs", "pairs", "run.json", "trees.parquet"}
    assert {path.name for path in out.iterdir()} == names
    assert pq.read_table(out / "pairs").column_names == ["left", "right", "distance"]
    assert pq.read_table(out / "against.parquet").to_pylist() == [
        {"row": row, "id": f"right.bracket:{row + 1}", "size": len(tree)}
        for row, tree in enumerate(OTHERS)
    ]
    record = json.loads((out / "run.json").read_text())
    assert (record["format_version"], record["state"], record["rows"]) == (1, "done", 196)


def test_identical_trees_are_computed_once(tmp_path, monkeypatch):
    monkeypatch.setattr(tiles, "MAX_SIDE_ROWS", 64)
    # The last two have the same letters in the same shape, cut into other labels.
    trees = [td.parse(text) for text in ["{a}", "{b{a}}", "{ab{c}}", "{a{bc}}"] * 5]
    td.pairs(write_trees(tmp_path / "in.bracket", trees), tmp_path / "out")
    assert stored_rows(tmp_path / "out") == expected_rows(trees)
    assert Result.open(tmp_path / "out").counts == {"distances computed": 6}


@pytest.mark.parametrize("count", [1, 2, 11])
def test_one_tree_repeated(tmp_path, count):
    td.pairs(write_trees(tmp_path / "in.bracket", TREES[:1] * count), tmp_path / "out")
    assert stored_rows(tmp_path / "out") == expected_rows(TREES[:1] * count)
    assert pq.read_table(tmp_path / "out" / "pairs").column_names == ["left", "right", "distance"]


def test_known_sums(data, tmp_path, monkeypatch):
    monkeypatch.setattr(tiles, "MAX_SIDE_ROWS", 50)
    td.pairs(data / "xml/dblp.xml", tmp_path / "xml", record="*")
    assert sum(row[2] for row in stored_rows(tmp_path / "xml")) == 59_187
    structures = (data / "rna/predted.txt").read_text().split()[:300]
    td.pairs(write_trees(tmp_path / "in.txt", structures), tmp_path / "rna", costs="rnadistance")
    assert sum(row[2] for row in stored_rows(tmp_path / "rna")) == 3_397_440


surveys = st.lists(st.integers(0, 9), min_size=1, max_size=25).map(
    lambda kinds: Survey(
        np.array(kinds) + 1, 0.01 * 2.0 ** np.array(kinds), first_alike(np.array(kinds))
    )
)


def rows_of(tiling):
    """The rows that the tiles write, the same whether or not they are halved first."""
    whole, halved = Counter(), Counter()
    for tile in tiling:
        for found, pieces in ((whole, [tile]), (halved, [] if tile.is_one_pair else tile.halves())):
            for piece in pieces or [tile]:
                zeros = np.zeros((len(piece.left), len(piece.right)))
                rows = tile_rows(SolvedTile(piece, zeros, None, None), Limit())
                assert len(rows.left) == piece.rows
                found.update(zip(rows.left.tolist(), rows.right.tolist(), strict=True))
    assert whole == halved
    return whole


@settings(max_examples=60, suppress_health_check=["function_scoped_fixture"])
@given(surveys, st.none() | surveys, st.integers(0, 25), st.integers(0, 25), st.booleans())
def test_tiles_cover_each_new_pair_once(left, right, old_left, old_right, symmetric):
    n, m = len(left.first), len((right or left).first)
    old_left = min(old_left, n)
    old_right = old_left if right is None else min(old_right, m)
    order = Order.AS_GIVEN if right else Order.ASCENDING if symmetric else Order.BOTH
    pairs = AllPairs((None,) * (2 if right else 1), order, old=(old_left, old_right))
    regions = pairs.regions(left, right or left, tiles.MAX_SIDE_ROWS)
    assert rows_of(tiles.Tiling(regions, 128, (0.25, 30))) == Counter(
        (i, j)
        for i, j in np.ndindex(n, m)
        if (i >= old_left or j >= old_right) and (right or (i < j if symmetric else i != j))
    )


def test_tiles_are_cut_by_work_not_by_count(monkeypatch):
    monkeypatch.setattr(tiles, "MAX_SIDE_ROWS", 2048)
    trees = Copies.singles(np.ones(3200, int), np.repeat([0.002, 0.1], [3000, 200]))
    tiling = tiles.Tiling([tiles.Tile("square", trees, trees, Order.ASCENDING)], 128, (0.25, 30))
    assert max(tile.seconds for tile in tiling) < 1.1 * tiling.tile_seconds
    assert max(tile.rows for tile in tiling) > 1000 * min(tile.rows for tile in tiling)


def test_slow_pairs_go_through_the_planner(files, monkeypatch):
    force_route("alone", monkeypatch)
    left, _, out = files
    td.pairs(left, out)
    assert stored_rows(out) == expected_rows(TREES)
    assert len(part_stamps(out)) >= Result.open(out).counts["distances computed"]


def test_another_sink_can_take_the_tiles(files, monkeypatch):
    class Total:
        """The sum of all distances, as the one row of the result."""

        limit = Limit()

        def __init__(self, runner):
            self.runner, self.sums = runner, []

        def chunk(self, title, tasks, seconds):
            def summed(name, solve):
                return tile_rows(solve(), self.limit).distance.sum()

            self.sums += self.runner.map(title, (task.then(summed) for task in tasks))

        def finalize(self):
            row = Rows(np.zeros(1), np.zeros(1), np.array([sum(self.sums)]))
            self.runner.write("total", [Task("total", lambda: row, (), 0)])

    def plan(request, pairs, earlier, runner):
        return dense.DensePlan(pairs, Total(runner), request.costs, runner)

    monkeypatch.setattr("ted_dask.jobs.run.plan_job", plan)
    td.pairs(files[0], files[2])
    assert stored_rows(files[2]) == [(0, 0, sum(row[2] for row in expected_rows(TREES)))]


def test_dry_run_prints_the_plan_and_writes_nothing(files):
    left, _, out = files
    plan = ted_dask("pairs", left, "-o", out, "--dry-run")
    assert plan.exit_code == 0
    assert not out.exists()
    figures = {line[:13].strip(): line[13:] for line in plan.stdout.splitlines()}
    assert {"core-hours", "peak memory", "output size"} < figures.keys()
    td.pairs(left, out)
    assert (figures["pairs"], figures["tasks"]) == ("91", str(len(part_stamps(out))))


def test_a_malformed_tree_stops_the_run_or_is_listed(tmp_path):
    source, out = write_trees(tmp_path / "in.bracket", ["{a}", "{a{b}", "{b}"]), tmp_path / "out"
    stopped = ted_dask("pairs", source, "-o", out)
    assert stopped.exit_code == 2
    assert "in.bracket, line 2" in stopped.stderr
    assert "--on-error skip" in stopped.stderr
    assert not (out / "pairs").exists()

    skipped = ted_dask("pairs", source, "-o", out, "--on-error", "skip")
    assert "1 bad record skipped" in skipped.stderr
    assert stored_rows(out) == [(0, 1, 1)]
    header, line = (out / "skipped.tsv").read_text().splitlines()
    assert (header, line.split("\t")[1]) == ("file\tplace\tcause", "line 2")


@pytest.mark.parametrize("entry", ["notes.txt", "run.json", "pairs/mine.parquet", "_work/mine"])
@pytest.mark.parametrize("command", ["pairs", "ingest"])
def test_a_folder_that_holds_something_else_is_left_alone(files, command, entry):
    left, _, out = files
    write_trees(out / entry, ["{}"])
    before = sorted(out.rglob("*"))
    refused = ted_dask(command, left, "-o", out, "--overwrite")
    assert (refused.exit_code, entry.partition("/")[0] in refused.stderr) == (2, True)
    assert (sorted(out.rglob("*")), (out / entry).read_text()) == (before, "{}\n")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--paired"], "needs --against"),
        (["--top-k", "0"], "top_k must be"),
        (["--max-distance", "-1"], "max_distance must be"),
        (["--max-distance", "nan"], "max_distance must be"),
        (["--costs", "rnadistance"], "for RNA structures"),
        (["--scheduler", "tcp://127.0.0.1:1", "--workers", "2"], "local cluster"),
        (["--against", "absent.bracket"], "no such file"),
    ],
)
def test_bad_usage_exits_with_2(files, options, message):
    left, _, out = files
    refused = ted_dask("pairs", left, "-o", out, *options)
    assert (refused.exit_code, message in refused.stderr) == (2, True), refused.stderr


def test_unequal_sides_empty_input_and_a_file_as_output(files, tmp_path):
    left, right, out = files
    with pytest.raises(td.InputError, match="not 14 and 28"):
        td.pairs(left, out, against=[right, right], paired=True)
    with pytest.raises(td.InputError, match="no trees"):
        td.pairs(write_trees(tmp_path / "empty.bracket", []), out)
    with pytest.raises(td.InputError, match="is a file"):
        td.pairs(left, right)


def test_a_pair_past_the_memory_is_refused_up_front(files, monkeypatch):
    monkeypatch.setattr(executor, "machine_memory", lambda: 10)
    left, _, out = files
    with pytest.raises(
        td.InputError, match=r"7 and 7 nodes need about .*, but a worker has 10 bytes"
    ):
        td.pairs(left, out)
    assert not (out / "pairs").exists()


def test_an_output_inside_the_input_folder_is_not_read_back(tmp_path):
    write_trees(tmp_path / "in.bracket", TREES)
    for _ in range(2):
        td.pairs(tmp_path, tmp_path / "out")
    assert stored_rows(tmp_path / "out") == expected_rows(TREES)


def test_standard_input_is_fingerprinted_too(tmp_path):
    command = ("pairs", "-", "-o", tmp_path / "out")
    assert ted_dask(*command, stdin="{a}\n{b{c}}\n").exit_code == 0
    assert "already done" in ted_dask(*command, stdin="{a}\n{b{c}}\n").stderr
    assert "standard input changed" in ted_dask(*command, stdin="{a}\n{b{d}}\n").stderr
    assert stored_rows(tmp_path / "out") == [(0, 1, 2)]


def test_progress_lines_tell_the_time_left_from_new_work_alone(monkeypatch, capsys):
    clock = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    report = progress.Report()
    report.stage("pairs", 100)
    report.advance(50, kept=True)
    clock[0] = 20.0
    report.advance(10)
    assert capsys.readouterr().err == "pairs: 60%, 80.0 s left\n"


def test_a_resumed_stage_starts_where_it_stood(monkeypatch, capsys):
    clock = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    report = progress.Report()
    report.resumed["join"] = 0.5
    report.stage("join", 100)
    assert report.fraction == 0.5
    report.advance(50)
    clock[0] = 20.0
    report.advance(10)
    assert capsys.readouterr().err == "join: 60%, 80.0 s left\n"


def test_a_terminal_gets_a_bar(files, monkeypatch, capsys):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    td.pairs(files[0], files[2])
    assert "━" in capsys.readouterr().err
