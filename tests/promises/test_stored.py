"""What an earlier release stored opens whole, counts as done, and grows."""

import csv
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import ted_dask as td
from tests import naive
from tests.runs import expected_rows, some_trees, stored_rows, ted_dask, write_trees
from tests.stored import runs

RELEASES = sorted(Path(runs.__file__).parent.glob("version*/[0-9]*"))
FINISHED = [name for name in runs.PAIRS if name not in runs.UNFINISHED]


@pytest.fixture(autouse=True, params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path, monkeypatch):
    """Work in a copy of what one release stored."""
    name = request.node.callspec.params.get("name")
    if name and not (request.param / name).exists():
        pytest.skip("this release had no such run")
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)
    runs.relocate(tmp_path, runs.HOME, tmp_path)
    monkeypatch.chdir(tmp_path)
    return request.param.name


def right_rows(name):
    options = dict(runs.PAIRS[name])
    left, against = td.read(options.pop("inputs")), options.pop("against", None)
    paired, distinct = options.pop("paired", False), options.pop("distinct", False)
    most, _ = options.pop("max_normalized", None), options.pop("normalize", None)
    return [
        (i, j, distance)
        for i, j, distance in expected_rows(left, against and td.read(against), **options)
        if not paired or i == j
        if not distinct or (left.index(left[i]), left.index(left[j])) == (i, j)
        if most is None or distance / (len(left[i]) + len(left[j])) <= most
    ]


def run_again(name):
    same_bytecode = Path("python.txt").read_text().strip() == sys.implementation.cache_tag
    if name == "function-costs" and not same_bytecode:
        pytest.skip("a function's fingerprint holds for one version of Python")
    td.pairs(out=name, **runs.PAIRS[name])


def files(folder):
    """Each Parquet file's content, and the time that shows whether it was written again."""
    found = Path(folder).rglob("*.parquet")
    return {file: (file.read_bytes(), file.stat().st_mtime_ns) for file in found}


def add_trees():
    trees = some_trees(8, seed=2)
    write_trees(Path("left/3.bracket"), trees[:4])
    write_trees(Path("growing/3.bracket"), trees[:4])
    write_trees(Path("right/3.bracket"), trees[4:])
    assert ted_dask("ingest", "left", "-o", "corpus", "--append").exit_code == 0


@pytest.mark.parametrize("name", FINISHED)
def test_a_result_opens_whole(name):
    expected, options = right_rows(name), runs.PAIRS[name]
    left, right = td.read(options["inputs"]), td.read(options.get("against", options["inputs"]))
    table = td.read_pairs(name).to_pylist()
    assert sorted(tuple(row.values())[:5] for row in table) == [
        (i, j, left[i].id, right[j].id, distance) for i, j, distance in expected
    ]
    assert ted_dask("export", name, "rows.csv").exit_code == 0
    _, *lines = csv.reader(Path("rows.csv").read_text().splitlines())
    assert sorted((int(i), int(j), float(d)) for i, j, _, _, d, *_ in lines) == expected
    status = ted_dask("status", name, "--verify")
    assert (status.exit_code, "done" in status.stdout) == (0, True)


@pytest.mark.parametrize("name", FINISHED)
def test_the_same_run_is_already_done(name, capsys):
    before = files(name)
    run_again(name)
    assert "already done" in capsys.readouterr().err
    assert files(name) == before


@pytest.mark.parametrize("name", FINISHED)
def test_a_result_grows(name):
    before, old_rows = files(f"{name}/pairs"), stored_rows(name)
    add_trees()
    run_again(name)
    assert stored_rows(name) == right_rows(name) != old_rows
    assert ted_dask("status", name, "--verify").exit_code == 0
    if "top_k" not in runs.PAIRS[name]:  # where new neighbours replace the old
        assert before.items() <= files(f"{name}/pairs").items()


def test_other_function_costs_are_refused():
    with pytest.raises(td.InputError, match="costs"):
        td.pairs("left", "function-costs", costs=td.Costs(runs.delete_cost, 1, lambda a, b: 1))


@pytest.mark.parametrize("grows", [False, True], ids=["same trees", "more trees"])
@pytest.mark.parametrize("name", runs.UNFINISHED)
def test_an_unfinished_run_is_planned_anew(name, grows, release, capsys):
    assert "unfinished" in ted_dask("status", name).stdout
    with pytest.raises(td.InputError, match="unfinished"):
        td.read_pairs(name)
    assert set() < set(stored_rows(name)) <= set(right_rows(name))
    steps = json.loads(Path(name, "run.json").read_text())["steps"]
    settled = {part for step in steps if step["finished"] for part in step["parts"]}
    before = files(f"{name}/pairs")
    if grows:
        add_trees()
    run_again(name)
    assert stored_rows(name) == right_rows(name)
    assert ted_dask("status", name, "--verify").exit_code == 0
    if release != td.__version__:
        assert f"{release} began this work" in capsys.readouterr().err
        assert {file.name for file, _ in before.items() & files(name).items()} == settled


@pytest.mark.parametrize("name", runs.DISTANCES)
def test_one_distance_is_printed_and_not_computed_again(name):
    flags = runs.DISTANCES[name]
    expected = naive.distance(
        *td.read("pair.bracket"), runs.FILE_COSTS if "--costs" in flags else td.Costs()
    )
    expected = None if "--max-distance" in flags else expected
    assert pq.read_table(f"{name}/distance.parquet")["distance"].to_pylist() == [expected]

    def printed():
        return float(ted_dask("distance", "pair.bracket", "-o", name, *flags).stdout)

    before, record = files(name), Path(name, "run.json")
    assert printed() == (np.inf if expected is None else expected)
    # No computation could give this answer.
    record.write_text(json.dumps(json.loads(record.read_text()) | {"distance": 12345}))
    assert printed() == 12345
    assert files(name) == before


def test_a_subtree_table_opens():
    table = naive.subtree_distances(*td.read("pair.bracket"))
    stored = pq.read_table("distance-subtrees/subtrees").to_pylist()
    expected = [(i, j, distance) for (i, j), distance in np.ndenumerate(table)]
    assert sorted(tuple(row.values()) for row in stored) == expected


@pytest.mark.parametrize(
    ("name", "pairs"), [("even", {"a": 1, "c": 2}), ("uneven", {"b": 0, "c": 2})]
)
def test_pairs_past_bad_records_are_kept_if_right_and_else_redone_and_they_grow(name, pairs):
    def run():
        td.pairs(f"{name}-tables", name, keep="kind", **runs.COLUMNS)
        return sorted(tuple(row.values())[2:5] for row in td.read_pairs(name).to_pylist())

    before = files(f"{name}/pairs")
    assert run() == [(key, key, distance) for key, distance in pairs.items()]
    Path(f"{name}-tables/2.csv").write_text("id,kind,old,new\nx,z,NA,{x}\ny,z,{y},{z}\n")
    assert run() == [(key, key, distance) for key, distance in (pairs | {"y": 1}).items()]
    assert (before.items() <= files(f"{name}/pairs").items()) == (name == "even")
