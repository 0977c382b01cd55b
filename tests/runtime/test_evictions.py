"""Workers that are evicted, run out of memory or are yet to come, under a real `dask scheduler`."""

import contextlib
import itertools
import json
import os
import re
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import dask.config
import pytest
from distributed import Client, LocalCluster

import ted_dask as td
from benchmarks.shapes import caterpillar, zigzag
from ted_dask.engines.graph import Graph, GraphTask
from ted_dask.engines.plan import one_pair
from ted_dask.model.costs import UNIT
from ted_dask.model.errors import Crashed, RunError, TooLargeError
from ted_dask.model.pair import Pair
from ted_dask.runtime import graphs
from ted_dask.runtime.executor import Threads
from ted_dask.runtime.graphs import GraphRunner
from ted_dask.runtime.workers import Workers
from tests.processes import LOOPBACK, Processes, environment, worker_processes
from tests.runs import expected_rows, stored_rows, ted_dask, wait_until, write_trees

pytestmark = pytest.mark.slow

EVICTIONS = {
    "the nanny": lambda worker: worker.terminate(),
    "every process": lambda worker: os.killpg(worker.pid, signal.SIGTERM),
    "the process under the nanny": lambda worker: worker_processes(worker)[0].terminate(),
}


def start_scheduler(processes, command=("dask",)):
    """Its address. A single death that counts is enough to fail a task."""
    file = processes.logs / "scheduler.json"
    words = [*command, "scheduler", "--port=0", f"--scheduler-file={file}", *LOOPBACK]
    strict = environment(DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0")
    processes.start("scheduler", words, env=strict)
    wait_until(lambda: file.exists() and file.read_text().endswith("}"))
    return json.loads(file.read_text())["address"]


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as processes:
        yield processes


@pytest.fixture
def client(processes):
    with Client(start_scheduler(processes), set_as_default=False) as client:
        yield client


def start_worker(processes, client, *options, wrapper=()):
    words = ["dask", "worker", client.scheduler.address, "--nthreads=1", *LOOPBACK, *options]
    return processes.start(f"worker-{time.monotonic_ns()}", [*wrapper, *words])


def held_up(folder, *_):
    """Says in which process it runs, and ends when it is told to."""
    Path(folder, f"{os.getpid()}.running").touch()
    wait_until(Path(folder, "go").exists)
    return ("ended",)


def test_no_eviction_counts_against_a_task(processes, client, tmp_path):
    workers, call = Workers(lambda: client), partial(held_up, str(tmp_path))
    graph = Graph(None, [GraphTask("held", call, (), 0, 0, 0)], 0, 2)
    with ThreadPoolExecutor(1) as driver, contextlib.ExitStack() as stack:
        stack.callback(client.close)
        ordinary = workers.submit("held", call, ())
        of_a_pair = driver.submit(workers.run_graph, graph)
        for count, evict in enumerate(EVICTIONS.values(), 1):
            worker = start_worker(processes, client, "--nthreads=2")
            wait_until(lambda count=count: len([*tmp_path.glob("*.running")]) == count)
            wait_until(lambda: sum(map(len, client.processing().values())) == 2)
            (address,) = client.nthreads()
            evict(worker)
            wait_until(lambda address=address: address not in client.nthreads())
        (tmp_path / "go").touch()  # the last nanny starts its worker again
        assert workers.result(ordinary) == ("ended",)
        assert of_a_pair.result(240) == [("ended",)]


@pytest.fixture
def memory_group():
    """A control group inside this process's own, whose processes may hold 1 GB in all."""
    try:
        groups = Path("/proc/self/cgroup").read_text()
        if own := re.search(r":memory:/(.*)", groups):
            parent, limit = Path("/sys/fs/cgroup/memory", own[1]), "memory.limit_in_bytes"
        else:
            parent, limit = (
                Path("/sys/fs/cgroup", groups.partition("0::/")[2].strip()),
                "memory.max",
            )
        group = parent / f"ted-dask-test-{os.getpid()}"
        group.mkdir()
    except OSError as error:
        pytest.skip(f"cannot make a control group: {error}")
    try:
        if not (group / limit).exists():
            pytest.skip("this control group does not hand down its memory controller")
        if len(Path("/proc/swaps").read_text().splitlines()) > 1:
            pytest.skip("with swap, a process over its limit is not killed")
        (group / limit).write_text(str(1 << 30))
        yield group
    finally:
        wait_until(lambda: not (group / "cgroup.procs").read_text())
        group.rmdir()


def run_with_a_greedy_pair(client, tmp_path):
    """One pair takes up to 2 GB on a worker. It must be named, and the others stored."""
    trees, driver = [td.parse("{x}"), td.parse("{y}")], os.getpid()

    def rename(old, new):
        if (old, new) == ("x", "y") and os.getpid() != driver:
            held = []
            for _ in range(40):
                held.append(b"x" * (50 << 20))
                time.sleep(0.02)
        return 1

    source, out = write_trees(tmp_path / "in.bracket", trees), tmp_path / "out"
    costs = td.Costs(rename=rename)
    with pytest.raises(RunError, match="the pair of rows 0 and 1 killed its workers"):
        td.pairs(source, out, costs=costs, client=client)
    assert stored_rows(out) == [(1, 0, 1)]
    td.pairs(source, out, costs=costs)
    assert stored_rows(out) == expected_rows(trees, costs=costs)


def test_a_pair_for_which_the_kernel_kills_workers_is_named(
    memory_group, processes, client, tmp_path
):
    enter = ["sh", "-c", f'echo $$ > {memory_group}/cgroup.procs && exec "$@"', "sh"]
    start_worker(processes, client, "--memory-limit=0", wrapper=enter)
    run_with_a_greedy_pair(client, tmp_path)
    files = (memory_group / name for name in ("memory.oom_control", "memory.events"))
    assert re.search(r"oom_kill [1-9]", next(filter(Path.exists, files)).read_text())


def test_a_nannys_sigterm_for_too_much_memory_is_no_eviction(processes, client):
    start_worker(processes, client, "--memory-limit=500MB")
    workers = Workers(lambda: client)
    greedy = workers.submit("greedy", lambda: [b"x" * (600 << 20), time.sleep(240)], ())
    with pytest.raises(RunError, match="killed its workers; give the workers more memory"):
        workers.result(greedy)


def test_a_graph_is_tried_again_but_not_for_ever():
    class Unlucky(Threads):
        def run_graph(self, *given):
            if next(tries) < crashes:
                raise Crashed("killed its workers")
            return super().run_graph(*given)

    choice = one_pair.choose(Pair.of(td.parse("{a{b}}"), td.parse("{a}"), UNIT), "maxplus")
    tries, crashes = itertools.count(), graphs.GRAPH_TRIES - 1
    assert GraphRunner(Unlucky(1)).solve(choice).distance == 1
    tries, crashes = itertools.count(), graphs.GRAPH_TRIES
    with pytest.raises(RunError, match="killed its workers in each of 3 tries"):
        GraphRunner(Unlucky(1)).solve(choice)


def test_a_large_pair_waits_for_an_autoscaler_and_not_for_ever(monkeypatch, caplog):
    a, b = caterpillar(900, 1), zigzag(800, 2)
    monkeypatch.setattr(graphs, "grain_for", lambda engine, threads: 3e-4)
    choice = one_pair.choose(Pair.of(a, b, UNIT), "maxplus")
    graph = choice.engine.graph(None, 3e-4, 1)
    limit = (graph.largest_task + graph.memory) // 2
    assert graph.largest_task < limit < graph.memory
    # These workers share this process, so its memory says nothing about theirs.
    unwatched = {f"distributed.worker.memory.{k}": False for k in ("target", "spill", "pause")}
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set(unwatched),
        LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, memory_limit=limit, **options
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        with monkeypatch.context() as patch, pytest.raises(TooLargeError, match="all the workers"):
            patch.setattr("ted_dask.runtime.workers.GROWTH_SECONDS", 0)
            td.distance(a, b, engine="maxplus", client=client)
        cluster.adapt(minimum=1, maximum=8, interval="100ms", wait_count=1000)
        assert td.distance(a, b, engine="maxplus", client=client) == td.distance(a, b)
    assert "waiting for more workers" in caplog.text


def test_a_scheduler_without_the_package_is_named(processes, tmp_path):
    hidden = "import sys; sys.modules['ted_dask'] = None; from dask.__main__ import main; main()"
    address = start_scheduler(processes, [sys.executable, "-c", hidden])
    source = write_trees(tmp_path / "in.bracket", ["{a}", "{b}"])
    refused = ted_dask("pairs", source, "-o", tmp_path / "out", "--scheduler", address)
    assert (refused.exit_code, "not installed on the scheduler" in refused.stderr) == (1, True)
