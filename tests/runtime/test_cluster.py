"""Runs on real Dask workers, which die, join late or do not fit; and the commands as processes."""

import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import dask.config
import psutil
import pytest
from distributed import Client, LocalCluster

import ted_dask as td
from ted_dask.engines.plan import many_pairs, tiles
from ted_dask.jobs import dense
from ted_dask.model.errors import RunError
from ted_dask.runtime.cluster import address_of
from ted_dask.runtime.progress import Report
from ted_dask.store.result import Result
from tests.runs import (
    DASK_SUBMIT,
    TED_DASK,
    connect,
    expected_rows,
    part_stamps,
    run_process,
    some_trees,
    stored_rows,
    ted_dask,
    wait_until,
    write_trees,
)

pytestmark = pytest.mark.slow

TREES = some_trees(12)
PROJECT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def client():
    with connect(workers=1, threads=2) as client:
        client.run_on_scheduler(
            lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", 0)
        )
        yield client


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setattr(tiles, "MAX_SIDE_ROWS", 4)
    return write_trees(tmp_path / "in.bracket", TREES)


def test_a_local_cluster_listens_on_loopback_alone(client):
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sockets = [
        s for process in processes for s in process.net_connections() if s.status == "LISTEN"
    ]
    assert len(sockets) >= 4
    assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}


def test_workers_do_the_work_and_leave_nothing_behind(client, source, tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", address_of(client))
    monkeypatch.setattr(many_pairs, "cross", None)  # only the driver's copy
    assert ted_dask("pairs", source, "-o", tmp_path / "out").exit_code == 0
    assert stored_rows(tmp_path / "out") == expected_rows(TREES)
    wait_until(
        lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
    )


def test_a_heavy_pair_runs_as_a_graph_into_the_same_result(client, tmp_path, monkeypatch):
    trees = [*TREES[:3], td.parse("{a" + "{b{c}}" * 9 + "}"), td.parse("{c" + "{b{a}}" * 8 + "}")]
    monkeypatch.setattr(dense, "ALONE_BYTES", dense.most_memory(17, 17, td.Costs()))
    monkeypatch.setattr(dense, "GRAPH_MEMORY_SHARE", 0)
    solve, solved = dense._solve_as_graph, []
    monkeypatch.setattr(dense, "_solve_as_graph", lambda *args: solved.append(1) or solve(*args))
    td.pairs(write_trees(tmp_path / "in.bracket", trees), tmp_path / "out", client=client)
    assert stored_rows(tmp_path / "out") == expected_rows(trees)
    assert len(solved) == 1


def test_bad_input_on_a_worker_is_the_users_error(client, tmp_path):
    with pytest.raises(td.InputError, match="line 2"):
        td.pairs(
            write_trees(tmp_path / "in.bracket", ["{a}", "{"]), tmp_path / "out", client=client
        )


def test_a_worker_of_another_release_is_caught_first(client, source, tmp_path):
    client.run(lambda: setattr(__import__("ted_dask"), "__version__", "0.0.1"))
    try:
        with pytest.raises(RunError, match=r"0\.0\.1 on the worker"):
            td.pairs(source, tmp_path / "out", client=client)
    finally:
        client.run(lambda now=td.__version__: setattr(__import__("ted_dask"), "__version__", now))
    assert not list((tmp_path / "out").rglob("*.parquet"))


def test_a_worker_that_cannot_see_the_output_is_caught_first(client, source):
    with pytest.raises(RunError, match="cannot see memory://only-here"):
        td.pairs(source, "memory://only-here", client=client)


@pytest.mark.parametrize("fault", ["killed its workers", "ran out of memory"])
def test_a_fatal_pair_is_named_and_the_rest_finish(client, tmp_path, fault):
    trees = [td.parse(text) for text in ("{a}", "{x}", "{a{b}}", "{y}")]
    source, out, cure = (
        write_trees(tmp_path / "in.bracket", trees),
        tmp_path / "out",
        tmp_path / "c",
    )
    cure_name, driver = str(cure), os.getpid()

    def rename(old, new):
        if (old, new) == ("x", "y") and os.getpid() != driver and not os.path.exists(cure_name):
            if fault == "killed its workers":
                os.kill(os.getpid(), signal.SIGKILL)
            raise MemoryError
        return 1

    costs = td.Costs(rename=rename)
    with pytest.raises(RunError, match=f"the pair of rows 1 and 3 {fault}"):
        td.pairs(source, out, costs=costs, client=client)
    cure.touch()
    expected = expected_rows(trees, costs=costs)
    assert stored_rows(out) == [row for row in expected if row[:2] != (1, 3)]
    assert "rows 1 and 3" in ted_dask("status", out).stdout
    stamps = part_stamps(out)
    td.pairs(source, out, costs=costs)
    assert stored_rows(out) == expected
    assert stamps.items() < part_stamps(out).items()


def test_a_run_waits_for_a_worker_that_joins_late(source, tmp_path, capsys):
    out = tmp_path / "out"
    cluster = LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster, set_as_default=False) as client:

        def join_late():
            wait_until(lambda: cluster.scheduler.tasks)
            cluster.scale(1)

        threading.Thread(target=join_late).start()
        td.pairs(source, out, client=client)
    assert "waiting for workers" in capsys.readouterr().err
    assert stored_rows(out) == expected_rows(TREES)


def test_a_lost_or_absent_scheduler_is_reported(source, tmp_path, monkeypatch):
    out, address_file = tmp_path / "out", tmp_path / "scheduler.json"
    start = [sys.executable, "-m", "dask", "scheduler", "--scheduler-file", address_file]
    loopback = ["--host", "127.0.0.1", "--port", "0", "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen([*start, *loopback], stderr=subprocess.DEVNULL) as scheduler:
        try:
            wait_until(lambda: address_file.exists() and address_file.read_text().endswith("}"))
            address = json.loads(address_file.read_text())["address"]
            monkeypatch.setattr(
                Report, "note", lambda _, text: "waiting" in text and scheduler.kill()
            )
            lost = ted_dask("pairs", source, "-o", out, "--scheduler", address)
        finally:
            scheduler.kill()
    assert (lost.exit_code, "lost the scheduler" in lost.stderr) == (1, True)
    with dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        absent = ted_dask("pairs", source, "-o", out, "--scheduler", address)
    assert (absent.exit_code, "cannot reach the scheduler" in absent.stderr) == (1, True)
    td.pairs(source, out)
    assert stored_rows(out) == expected_rows(TREES)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("how", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_stopped_driver_leaves_no_process_and_resumes(tmp_path, how):
    source, out = write_trees(tmp_path / "in.bracket", TREES), tmp_path / "out"
    # The driver stalls once its first part is stored, so the signal comes in mid-run.
    stall = (
        "import signal, time; from ted_dask.engines.plan import tiles\n"
        "from ted_dask.runtime import progress\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "tiles.MAX_SIDE_ROWS = 4\n"
        "progress.Report.advance = lambda r, n, **_: r.title == 'pairs' and n and time.sleep(600)\n"
    )
    command = [*TED_DASK[:2], stall + TED_DASK[2], "pairs", source, "-o", out, "--workers", "1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0) as driver:
        try:
            wait_until(lambda: driver.poll() is not None or list(out.glob("pairs/*")))
            children = psutil.Process(driver.pid).children(recursive=True)
            (os.killpg if how == "SIGINT" else os.kill)(driver.pid, getattr(signal, how))
            errors = driver.communicate(timeout=240)[1]
        finally:
            driver.kill()
    wait_until(lambda: all(map(is_gone, children)))
    assert children
    if how != "SIGKILL":
        assert (driver.returncode, "interrupted" in errors) == (1, True), errors
        assert "Traceback" not in errors
    assert not Result.open(out, unfinished=True).finished
    td.pairs(source, out)
    assert stored_rows(out) == expected_rows(TREES)


def test_submit_runs_the_pipeline_on_its_own_sample(tmp_path):
    done = run_process(DASK_SUBMIT, PROJECT / "pipelines" / "corpus.py", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "cluster tcp://127.0.0.1" in done.stderr
    assert "distributed." not in done.stderr
    assert Result.open(tmp_path / "build" / "results" / "rna").rows == 400 * 399 // 2


def test_submit_takes_an_address_and_a_config(client, tmp_path):
    script, config = PROJECT / "pipelines" / "corpus.py", PROJECT / "configs" / "xml.toml"
    done = run_process(DASK_SUBMIT, address_of(client), script, "--config", config, cwd=tmp_path)
    assert (done.returncode, address_of(client) in done.stderr) == (0, True), done.stderr
    assert Result.open(tmp_path / "build" / "results" / "xml").rows == 400 * 399 // 2


def test_submit_passes_on_the_exit_code_of_any_script(client, tmp_path):
    (tmp_path / "any.py").write_text(
        "import os, sys, dask\n"
        "print(dask.delayed(os.getpid)().compute(), sys.argv[1:])\n"
        "sys.exit(7)\n"
    )
    done = run_process(DASK_SUBMIT, address_of(client), tmp_path / "any.py", "--help")
    (worker,) = client.run(os.getpid).values()
    assert (done.returncode, done.stdout) == (7, f"{worker} ['--help']\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('inputs = "a"\nout = "b"\nmax-distance = 2', "did you mean 'max_distance'"),
        ('inputs = "a"', "'out' is missing"),
        ('inputs = "a"\nout = "b"\ntop_k = "3"', "top_k must be a whole number"),
        ('inputs = "a"\nout = "b"\noverwrite = "no"', "overwrite must be true or false"),
        ('inputs = 3\nout = "b"', "a path or a URL"),
    ],
)
def test_a_wrong_config_is_refused(tmp_path, text, message):
    (tmp_path / "config.toml").write_text(text)
    with pytest.raises(td.InputError, match=message):
        td.pairs(**td.read_config(tmp_path / "config.toml"))


def test_help_imports_nothing_heavy():
    report = "import atexit, sys; atexit.register(lambda: print(*sys.modules))\n"
    shown = run_process([*TED_DASK[:2], report + TED_DASK[2]], "--help").stdout.split()
    assert {"pairs", "distance", "diff", "ingest", "show", "export", "status"} < set(shown)
    assert not {"numpy", "pyarrow", "numba", "dask", "fsspec", "rich", "lxml"} & set(shown)
