"""One driver at a time."""

import itertools
import json
import os
import threading

import pytest

import ted_dask as td
from ted_dask.model.errors import RunError
from ted_dask.store import lock
from ted_dask.store.folder import Folder
from tests.jobs.small_runs import TREES
from tests.runs import (
    expected_rows,
    stored_rows,
    ted_dask,
)

pytestmark = pytest.mark.usefixtures("small_and_quick")


def test_a_second_driver_is_refused(inbox, out):
    td.pairs(inbox, out)
    with lock.locked(Folder.at(out), print):
        with pytest.raises(td.InputError, match=f"in use by process {os.getpid()}"):
            td.pairs(inbox, out, overwrite=True)
        assert "running" in ted_dask("status", out).stdout
    assert stored_rows(out) == expected_rows(TREES[:8])


def test_only_one_of_many_contenders_gets_the_lock(out):
    holders, all_tried = [], threading.Barrier(6)

    def contend():
        try:
            with lock.locked(Folder.at(out), print) as lease:
                holders.append(lease)
                all_tried.wait(120)
        except td.InputError:
            all_tried.wait(120)

    threads = [threading.Thread(target=contend) for _ in range(6)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(holders) == 1


def test_a_driver_elsewhere_holds_the_lock_while_its_heart_beats(out, monkeypatch):
    home = Folder.at(out)
    beats = itertools.count()

    def beat(*_):
        holder = {"token": "theirs", "host": "far", "machine": "far", "pid": 7, "beat": next(beats)}
        home.write("_work/locks/1", json.dumps(holder).encode())

    beat()
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.06)
    with pytest.raises(td.InputError, match="process 7 on far"), lock.locked(home, beat):
        pass
    monkeypatch.setattr(lock, "EXPIRY_SECONDS", 0.1)
    with lock.locked(home, print), pytest.raises(RunError, match="took over"):
        lock.Lease(home, "theirs").check()
