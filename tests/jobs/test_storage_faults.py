"""Damaged files, and disks that fail or fill up."""

import contextlib
import errno
import gc
import itertools
import os
import shutil
import subprocess
import weakref

import pytest

import ted_dask as td
from ted_dask.formats.access import retries
from ted_dask.model.errors import DamagedError, RunError
from ted_dask.store.folder import Folder
from ted_dask.store.result import Result
from tests.jobs.small_runs import TREES, each_mode, grow
from tests.runs import (
    expected_rows,
    flip_bit,
    part_stamps,
    stored_rows,
    ted_dask,
    write_trees,
)

pytestmark = pytest.mark.usefixtures("small_and_quick")


DAMAGE = {
    "flipped in a page": lambda part: flip_bit(part, 40),
    "flipped in the footer": lambda part: flip_bit(part, -30),
    "truncated": lambda part: part.write_bytes(part.read_bytes()[:-9]),
    "missing": lambda part: part.unlink(),
}


@each_mode
@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_verify_marks_a_damaged_part_for_redoing(inbox, out, mode, damage):
    td.pairs(inbox, out, **mode)
    grow(inbox)
    td.pairs(inbox, out, **mode)
    assert ted_dask("status", out, "--verify").exit_code == 0
    victim, *others = Result.open(out).parts()
    stamps = part_stamps(out)
    damage(out / "pairs" / victim.name)
    with pytest.raises(DamagedError):
        victim.read()
    checked = ted_dask("status", out, "--verify")
    assert checked.exit_code == 1
    assert victim.name in checked.stderr
    assert "unfinished" in checked.stdout
    td.pairs(inbox, out, **mode)
    assert stored_rows(out) == expected_rows(TREES, **mode)
    if "top_k" not in mode:
        assert all(part_stamps(out)[part.name] == stamps[part.name] for part in others)


def test_a_rerun_repairs_what_a_listing_shows(inbox, out):
    td.pairs(inbox, out)
    first, second, *_ = sorted((out / "pairs").iterdir())
    shutil.copy(first, out / "pairs" / f"{first.stem}+0.parquet")
    DAMAGE["truncated"](first)
    second.unlink()
    (out / "trees.parquet").unlink()
    td.pairs(inbox, out)
    assert stored_rows(out) == expected_rows(TREES[:8])
    assert len(Result.open(out).trees()) == 8


def test_a_users_file_among_the_parts_is_refused_and_kept(inbox, out):
    td.pairs(inbox, out)
    mine = write_trees(out / "pairs" / "mine.parquet", TREES)
    assert ted_dask("status", out, "--verify").exit_code == 2
    with pytest.raises(td.InputError, match=r"mine\.parquet is no part"):
        td.pairs(inbox, out, overwrite=True)
    assert mine.exists()


def test_a_storage_error_does_not_quote_secrets():
    def fail():
        raise ConnectionError("503, url='https://me:word@host/trees.xml?Signature=abc&x=1'")

    with pytest.raises(RunError, match=r"url='https://host/trees\.xml'$"):
        retries.retried(fail, "read")


def test_a_missing_file_keeps_nothing_of_its_caller_alive(out):
    def look(held):
        with contextlib.suppress(FileNotFoundError):
            Folder.at(out).read("absent")
        return weakref.ref(held)

    gc.disable()  # as in the commands, which seldom collect
    try:
        reference = look(set())
        assert reference() is None
    finally:
        gc.enable()


def test_a_full_disk_stops_the_run_cleanly(inbox, out, monkeypatch):
    real, tries = os.replace, []

    def full(staged, path):
        if "/pairs/" in path and os.listdir(os.path.dirname(path)):
            tries.append(path)
            raise OSError(errno.ENOSPC, "No space left on device")
        real(staged, path)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", full)
        patch.setattr("ted_dask.runtime.pool.usable_cores", lambda: 1)
        stopped = ted_dask("pairs", inbox, "-o", out)
    assert (stopped.exit_code, "No space left" in stopped.stderr) == (1, True)
    assert len(tries) == len(set(tries))
    assert len(Result.open(out, unfinished=True).parts()) == 1
    assert "kept from an earlier run: 1" in ted_dask("pairs", inbox, "-o", out).stderr
    assert stored_rows(out) == expected_rows(TREES[:8])


def test_passing_storage_errors_are_retried_and_lasting_ones_reported(inbox, out, monkeypatch):
    real, tries = os.replace, {}

    def flaky(staged, path):
        if next(tries.setdefault(path, itertools.count(1))) % period:
            raise OSError(errno.EIO, "Input/output error")
        real(staged, path)

    monkeypatch.setattr(os, "replace", flaky)
    period = 3
    td.pairs(inbox, out)
    assert stored_rows(out) == expected_rows(TREES[:8])
    period = 1000
    with pytest.raises(RunError, match=r"cannot write .*Input/output error"):
        td.pairs(inbox, out, overwrite=True)


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    command = ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", disk]
    if not shutil.which("mount") or subprocess.run(command, capture_output=True).returncode:
        pytest.skip("cannot mount a tmpfs: that needs Linux and root")
    yield disk
    subprocess.run(["umount", disk], check=True)


@each_mode
def test_a_real_disk_that_fills_up_at_any_point(inbox, small_disk, mode):
    out, ballast = small_disk / "out", small_disk / "ballast"
    flags = [word for name, n in mode.items() for word in (f"--{name.replace('_', '-')}", n)]
    page, stopped_with_parts = os.statvfs(small_disk).f_frsize, False
    for free_pages in itertools.count():
        ballast.write_bytes(bytes(shutil.disk_usage(small_disk).free - free_pages * page))
        stopped = ted_dask("pairs", inbox, "-o", out, *flags)
        if not stopped.exit_code:
            break
        assert stopped.exit_code == 1
        assert f"cannot write {out}/" in stopped.stderr and "No space left" in stopped.stderr
        stopped_with_parts |= any(out.glob("pairs/*"))
        ballast.unlink()
        td.pairs(inbox, out, **mode)
        assert stored_rows(out) == expected_rows(TREES[:8], **mode)
        shutil.rmtree(out)
    assert stored_rows(out) == expected_rows(TREES[:8], **mode)
    assert stopped_with_parts


def test_a_result_is_done_only_with_exactly_its_parts(inbox, out, monkeypatch):
    td.pairs(inbox, out)
    first = min((out / "pairs").iterdir())
    shutil.copy(first, out / "pairs" / f"{first.stem}+0.parquet")
    assert f"damaged: pairs/{first.stem}+0" in ted_dask("status", out).stdout
    with monkeypatch.context() as patch:
        patch.setattr(Folder, "remove", lambda self, name: None)  # a store that only says it did
        with pytest.raises(RunError, match=r"\+0\.parquet .* stays unfinished"):
            td.pairs(inbox, out)
    assert not Result.open(out, unfinished=True).finished
    td.pairs(inbox, out)
    assert stored_rows(out) == expected_rows(TREES[:8])
