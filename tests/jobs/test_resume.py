"""Resume and growth, for every kind of run."""

import itertools
import os
import shutil

import pytest

import ted_dask as td
from ted_dask.jobs import run
from ted_dask.jobs.ingest import changes
from ted_dask.store.folder import Folder
from ted_dask.store.result import Result
from tests import naive
from tests.jobs.small_runs import TREES, each_mode, grow
from tests.runs import (
    expected_rows,
    part_stamps,
    some_trees,
    stored_rows,
    ted_dask,
    write_trees,
)

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("small_and_quick")]


class Killed(BaseException):
    pass


def is_killed(action, after):
    """Let `action` change storage `after` times and then never again, as if the process died."""
    changes = itertools.count()

    def mortal(method):
        def change(self, name, *args, **options):
            if "locks" not in name and next(changes) >= after:
                raise Killed
            method(self, name, *args, **options)

        return change

    with pytest.MonkeyPatch.context() as patch:
        for name in ("write", "remove"):
            patch.setattr(Folder, name, mortal(getattr(Folder, name)))
        try:
            action()
        except Killed:
            return True
    return False


@each_mode
@pytest.mark.parametrize("start", ["nothing", "fewer trees", "another result"])
def test_a_death_at_any_write_loses_and_doubles_nothing(inbox, tmp_path, mode, start):
    before, out = tmp_path / "before", tmp_path / "out"
    before.mkdir()
    if start != "nothing":
        costs = "unit" if start == "fewer trees" else naive.COSTS["weighted"]
        td.pairs(inbox, before, costs=costs, **mode)
    grow(inbox)
    expected, overwrite = expected_rows(TREES, **mode), start == "another result"
    for after in itertools.count():
        shutil.rmtree(out, ignore_errors=True)
        shutil.copytree(before, out)
        if not is_killed(lambda: td.pairs(inbox, out, overwrite=overwrite, **mode), after):
            break
        left = Result.load(Folder.at(out))
        if left and left.finished:
            assert stored_rows(out) in (expected, stored_rows(before) if start != "nothing" else 0)
        stamps = part_stamps(out) if (out / "pairs").exists() else {}
        replaced = overwrite and left.settings.costs != td.Costs().describe()
        td.pairs(inbox, out, overwrite=replaced, **mode)
        assert stored_rows(out) == expected
        assert all(stamps.get(name, stamp) == stamp for name, stamp in part_stamps(out).items())
        assert not (out / "_work").exists()
    assert after > 8


@pytest.mark.parametrize("flags", [[], ["--append"], ["--overwrite"]], ids=str)
def test_ingest_resumes_after_a_death_at_any_write(inbox, tmp_path, monkeypatch, flags):
    monkeypatch.setattr("ted_dask.jobs.ingest.shares.SMALLEST_TASK_BYTES", 1)
    before, corpus = tmp_path / "before", tmp_path / "corpus"
    before.mkdir()
    if flags:
        ted_dask("ingest", inbox, "-o", before)
    grow(inbox)
    command = ("ingest", inbox, "-o", corpus, *flags)
    for after in itertools.count():
        shutil.rmtree(corpus, ignore_errors=True)
        shutil.copytree(before, corpus)
        if not is_killed(lambda: ted_dask(*command), after):
            break
        stamps = {part: part.stat().st_mtime_ns for part in corpus.glob("*.parquet")}
        assert ted_dask(*command).exit_code == 0
        assert list(td.read(corpus)) == TREES
        assert all(not p.exists() or p.stat().st_mtime_ns == stamp for p, stamp in stamps.items())
        assert len(list(corpus.iterdir())) == 3
    assert after > 6


@each_mode
def test_a_finished_run_is_a_no_op(inbox, out, mode):
    td.pairs(inbox, out, **mode)
    record, stamps = (out / "run.json").read_bytes(), part_stamps(out)
    os.utime(inbox / "a.bracket", (0, 0))
    td.pairs(inbox, out, scheduler="never-contacted://", **mode)
    assert ((out / "run.json").read_bytes(), part_stamps(out)) == (record, stamps)


@each_mode
@pytest.mark.parametrize("costs", ["unit", "asymmetric"])
def test_growth_of_a_corpus_equals_a_run_from_scratch(tmp_path, out, mode, costs):
    corpus, costs = tmp_path / "corpus", naive.COSTS[costs]
    for start, stop in ((0, 1), (1, 8), (8, 9), (9, 12)):
        added = write_trees(tmp_path / f"{99 - start}.bracket", TREES[start:stop])
        assert ted_dask("ingest", added, "-o", corpus, "--append").exit_code == 0
        td.pairs(corpus, out, costs=costs, **mode)
        assert stored_rows(out) == expected_rows(TREES[:stop], costs=costs, **mode)
    assert Result.open(out).trees()["size"].to_pylist() == [len(tree) for tree in TREES]


@each_mode
def test_growth_of_either_side(inbox, tmp_path, out, mode):
    others, more = some_trees(9, seed=5), tmp_path / "others"
    write_trees(more / "a.bracket", others[:4])
    td.pairs(inbox, out, against=more, **mode)
    write_trees(more / "b.bracket", others[4:7])
    td.pairs(inbox, out, against=more, **mode)
    assert stored_rows(out) == expected_rows(TREES[:8], others[:7], **mode)
    grow(inbox)
    write_trees(more / "c.bracket", others[7:])
    td.pairs(inbox, out, against=more, **mode)
    assert stored_rows(out) == expected_rows(TREES, others, **mode)


def test_growth_computes_only_pairs_with_a_new_tree(inbox, out):
    td.pairs(inbox, out)
    stamps = part_stamps(out)
    grow(inbox)
    assert "38 (with a new tree)" in ted_dask("pairs", inbox, "-o", out, "--dry-run").stdout
    td.pairs(inbox, out)
    assert stamps.items() < part_stamps(out).items()
    assert Result.open(out).steps[1].counts["distances computed"] <= 8 * 4 + 6


@each_mode
def test_an_interrupted_run_can_grow(inbox, out, mode, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("ted_dask.runtime.runner.encode_part", lambda *part: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            td.pairs(inbox, out, **mode)
    with pytest.raises(td.InputError, match="unfinished"):
        Result.open(out)
    assert "unfinished" in ted_dask("status", out).stdout
    grow(inbox)
    td.pairs(inbox, out, **mode)
    assert stored_rows(out) == expected_rows(TREES, **mode)


@pytest.mark.parametrize(
    ("options", "difference"),
    [
        ({"max_distance": 2}, "max_distance was not set, now 2"),
        ({"costs": td.Costs(rename=2)}, "costs was .*'rename': 1.*now .*'rename': 2"),
        ({"on_error": "skip"}, "on_error was stop, now skip"),
    ],
)
def test_other_options_are_refused_unless_overwriting(inbox, out, options, difference):
    td.pairs(inbox, out)
    with pytest.raises(td.InputError, match=difference):
        td.pairs(inbox, out, **options)
    assert stored_rows(out) == expected_rows(TREES[:8])
    td.pairs(inbox, out, overwrite=True, **options)
    scoring = {name: value for name, value in options.items() if name != "on_error"}
    assert stored_rows(out) == expected_rows(TREES[:8], **scoring)
    assert len(list((out / "inputs").iterdir())) == 1


@pytest.mark.parametrize("hashed_bytes", [0, 1 << 20])
def test_a_changed_or_vanished_input_is_never_mixed_in(inbox, out, monkeypatch, hashed_bytes):
    monkeypatch.setattr(changes, "ALWAYS_HASHED_BYTES", hashed_bytes)
    td.pairs(inbox, out)
    grow(inbox)
    first = inbox / "a.bracket"
    with pytest.raises(td.InputError, match=r"inputs was .*inbox, now .*a\.bracket"):
        td.pairs(first, out)
    first.write_text(first.read_text().replace("a", "z"))
    os.utime(first, (1, 1))
    with pytest.raises(td.InputError, match=r"a\.bracket changed"):
        td.pairs(inbox, out)
    first.unlink()
    with pytest.raises(td.InputError, match=r"a\.bracket vanished"):
        td.pairs(inbox, out)
    assert Result.open(out).rows == len(stored_rows(out)) == 28


def test_a_rebuilt_corpus_is_refused(inbox, tmp_path, out):
    ted_dask("ingest", inbox, "-o", tmp_path / "corpus")
    td.pairs(tmp_path / "corpus", out)
    write_trees(inbox / "a.bracket", TREES[::-1])
    ted_dask("ingest", inbox, "-o", tmp_path / "corpus", "--overwrite")
    with pytest.raises(td.InputError, match="changed other than by --append"):
        td.pairs(tmp_path / "corpus", out)


@pytest.mark.parametrize("overwrite", [False, True])
def test_bad_new_input_leaves_the_result_whole(inbox, out, overwrite):
    td.pairs(inbox, out)
    write_trees(inbox / "b.bracket", ["{a"])
    with pytest.raises(td.InputError, match=r"b\.bracket"):
        td.pairs(inbox, out, overwrite=overwrite)
    assert Result.open(out).rows == len(stored_rows(out)) == 28
    grow(inbox)
    td.pairs(inbox, out)
    assert stored_rows(out) == expected_rows(TREES)


def test_overwriting_with_unfit_costs_leaves_the_result_whole(inbox, out):
    td.pairs(inbox, out)
    with pytest.raises(td.InputError, match="RNA"):
        td.pairs(inbox, out, costs="rnadistance", overwrite=True)
    assert Result.open(out).rows == len(stored_rows(out)) == 28


def test_another_release_redoes_an_unfinished_step(inbox, out, monkeypatch):
    td.pairs(inbox, out)
    Result.open(out).discard({min(part_stamps(out))})
    stamps = part_stamps(out)
    monkeypatch.setattr(run, "__version__", "99.0")
    td.pairs(inbox, out)
    assert stored_rows(out) == expected_rows(TREES[:8])
    assert not stamps.items() & part_stamps(out).items()
