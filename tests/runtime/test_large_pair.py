"""One pair on a real cluster of two processes, and the `distance` command."""

import asyncio
import os
import random
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner
from distributed import Client, get_task_stream

import ted_dask as td
from benchmarks.shapes import caterpillar, zigzag
from ted_dask.cli.main import main
from ted_dask.engines.plan import one_pair
from ted_dask.model.arguments import ENGINES
from ted_dask.model.costs import UNIT
from ted_dask.model.errors import TooLargeError
from ted_dask.model.pair import Pair
from ted_dask.runtime import checkpoints, graphs, workers
from ted_dask.runtime.executor import Threads
from ted_dask.runtime.graphs import GraphRunner
from ted_dask.runtime.workers import Workers
from ted_dask.store.folder import Folder
from ted_dask.store.scratch import Scratch
from tests import naive
from tests.runs import connect, ted_dask, wait_until

pytestmark = pytest.mark.slow

A, B = caterpillar(900, 1), zigzag(800, 2)


@pytest.fixture(scope="module")
def expected():
    """Computed before the workers start, so that they find the kernels compiled."""
    return td.subtree_distances(A, B, engine="maxplus")


@pytest.fixture(scope="module")
def client(expected):
    with connect(workers=2, threads=1) as client:
        yield client


@pytest.fixture
def fine(monkeypatch):
    """Cut these small trees as finely as a large cluster cuts large ones."""
    monkeypatch.setattr(graphs, "grain_for", lambda engine, threads: 2e-3 * threads)


def workers_by_name(stream):
    workers = {}
    for event in stream.data:
        if isinstance(event["key"], tuple):
            workers.setdefault(event["key"][0].rpartition("-")[0], set()).add(event["worker"])
    return workers


def stored_distance(pair, executor, folder):
    runner = GraphRunner(executor, checkpoints.Checkpoints(folder, pair))
    return runner.solve(one_pair.choose(pair, "maxplus")).distance


def distance(*arguments):
    return CliRunner().invoke(main, ["distance", *map(str, arguments)])


def test_bbd_and_product_tasks_run_on_both_workers(client, expected, monkeypatch):
    monkeypatch.setattr(graphs, "grain_for", lambda engine, threads: 3e-4)
    with get_task_stream(client) as stream:
        table = td.subtree_distances(A, B, engine="maxplus", client=client)
    np.testing.assert_array_equal(table, expected)
    workers = workers_by_name(stream)
    assert len(workers["bbd"]) == len(workers["product"]) == 2
    assert {"dised", "sased", "direct"} <= set(workers)


def test_a_shallow_pair_is_spread_with_direct_kernels(client, fine):
    a, b = (naive.random_tree(random.Random(seed), 3500, climb=0.6) for seed in (1, 2))
    expected = td.distance(a, b, engine="direct")
    with get_task_stream(client) as stream:
        assert td.distance(a, b, engine="direct", client=client) == expected
    assert set(workers_by_name(stream)) == {"pair", "leg", "distance"}
    assert td.distance(a, b, client=client, max_distance=expected - 1) is None
    on_workers = ted_dask("diff", a, b, "--scheduler", client.scheduler.address)
    assert len(on_workers.stdout.splitlines()) == expected
    assert td.mapping(a, b, client=client).distance == expected


def test_workers_report_their_progress(client, expected, fine, monkeypatch):
    monkeypatch.setattr(workers, "_PROGRESS_SECONDS", 0.02)
    choice, shares = one_pair.choose(Pair.of(A, B, UNIT), "maxplus"), []
    GraphRunner(Workers(lambda: client)).solve(choice, None, shares.append)
    assert any(0.05 < share < 0.95 for share in shares)


def test_single_nodes_on_a_cluster(client):
    for engine in ENGINES:
        assert td.distance("{a}", "{b}", engine=engine, client=client) == 1
        assert td.subtree_distances("{a}", "{a{b}}", engine=engine, client=client).tolist() == [
            [1, 1]
        ]


def test_a_pair_that_the_workers_cannot_hold_is_refused_before_any_task(client, monkeypatch):
    info = {"workers": {name: {"memory_limit": 10**6, "nthreads": 1} for name in "ab"}}
    monkeypatch.setattr(client, "scheduler_info", lambda n_workers: info)
    refused = pytest.raises(TooLargeError, match=r"need about [\d.]+ MB .* workers have 2.0 MB")
    with get_task_stream(client) as stream, refused:
        td.distance(A, B, engine="maxplus", client=client)
    assert not stream.data


def test_a_restart_loads_what_is_stored_and_redoes_what_is_damaged(
    client, expected, fine, tmp_path, monkeypatch
):
    pair, folder = Pair.of(A, B, UNIT), Folder.at(tmp_path / "pair")
    with monkeypatch.context() as patch:
        patch.setattr(Folder, "remove", lambda self, name: None)
        with get_task_stream(client) as whole:
            assert stored_distance(pair, Workers(lambda: client), folder) == expected[0, 0]
    files = sorted(tmp_path.glob("pair/*/[0-9]*"), key=lambda file: int(file.name))
    kept = files[: 2 * len(files) // 3]
    for file in files[len(kept) :]:
        file.unlink()
    for file in kept[-1::-7]:
        data = bytearray(file.read_bytes())
        data[-1] ^= 1
        file.write_bytes(data)

    monkeypatch.setattr(Workers, "threads", lambda self: [7])
    with get_task_stream(client) as resumed:
        assert stored_distance(pair, Workers(lambda: client), folder) == expected[0, 0]
    assert "load" in workers_by_name(resumed)
    first, second = (sum("dised" in str(e["key"]) for e in s.data) for s in (whole, resumed))
    assert 0 < second < first
    assert not (tmp_path / "pair").exists()


def test_a_task_that_runs_again_loads_its_stored_result(tmp_path):
    file, calls = Scratch(Folder.at(tmp_path), "0"), []
    for _ in range(2):
        (table,) = checkpoints._run_and_store(file, lambda: (calls.append(1) or np.arange(3),))
        assert (table.tolist(), calls) == ([0, 1, 2], [1])


def test_stored_results_belong_to_one_pair(expected, fine, tmp_path, monkeypatch):
    monkeypatch.setattr(Folder, "remove", lambda self, name: None)
    folder, other = Folder.at(tmp_path), zigzag(800, 3)
    assert stored_distance(Pair.of(A, B, UNIT), Threads(2), folder) == expected[0, 0]
    assert stored_distance(Pair.of(A, other, UNIT), Threads(2), folder) == td.distance(A, other)
    assert len({file.parent for file in tmp_path.glob("*/[0-9]*")}) == 2


def test_a_pair_of_middling_weight_runs_on_the_commands_threads(monkeypatch):
    monkeypatch.setattr("ted_dask.jobs.one_pair.usable_cores", lambda: 2)
    run_graph, ran, trees = Threads.run_graph, [], (zigzag(2500, 1), zigzag(2400, 2))
    monkeypatch.setattr(Threads, "run_graph", lambda *args: ran.append(1) or run_graph(*args))
    assert (distance(*trees).stdout, ran) == (f"{td.distance(*trees)}\n", [1])


def test_a_cluster_stands_for_a_client(client, tmp_path):
    with get_task_stream(client) as stream:
        assert td.distance("{a{b}}", "{a}", engine="maxplus", client=client.cluster) == 1
    assert stream.data
    (tmp_path / "in.bracket").write_text("{a}\n{b}\n")
    td.pairs(tmp_path / "in.bracket", tmp_path / "out", client=client.cluster)
    assert td.read_pairs(tmp_path / "out")["distance"].to_pylist() == [1]
    assert client.submit(abs, -1).result() == 1


def test_an_asynchronous_client_is_refused_by_name(client, tmp_path):
    async def call():
        async with Client(client.scheduler.address, asynchronous=True, set_as_default=False) as own:
            with pytest.raises(td.InputError, match="client is asynchronous"):
                td.distance("{a}", "{b}", client=own)
            with pytest.raises(td.InputError, match="client is asynchronous"):
                td.pairs(tmp_path, tmp_path / "out", client=own)

    asyncio.run(call())


def test_the_command_writes_the_distance_and_the_subtree_table(client, expected, tmp_path):
    for name, where in (("here", []), ("there", ["--scheduler", client.scheduler.address])):
        out = tmp_path / name
        result = distance(A, B, "-o", out, "--subtrees", *where)
        assert (result.exit_code, result.stdout) == (0, f"{expected[0, 0]}\n")
        assert pq.read_table(out / "distance.parquet")["distance"].to_pylist() == [expected[0, 0]]
        rows, table = pq.read_table(out / "subtrees"), np.full_like(expected, -1)
        table[rows["left"].to_numpy(), rows["right"].to_numpy()] = rows["distance"].to_numpy()
        assert len(rows) == table.size
        np.testing.assert_array_equal(table, expected)


def test_the_answer_survives_the_loss_of_a_worker(client, expected, fine):
    """The last test on this cluster: its nanny replaces the worker, but not at once."""
    victim, process = next(iter(client.run(os.getpid).items()))
    with ThreadPoolExecutor(1) as driver:
        answer = driver.submit(td.distance, A, B, engine="maxplus", client=client)
        wait_until(lambda: len(client.has_what()[victim]) >= 5 or answer.done())
        was_running = not answer.done()
        os.kill(process, signal.SIGKILL)
        assert was_running
        assert answer.result(timeout=300) == expected[0, 0]


def test_the_command_prints_the_number_alone():
    assert distance("{a{b}{c}}", "{a{c}}").output == "1\n"
    assert (
        distance("((..))", "(...)", "--costs", "rnadistance", "--engine", "maxplus").output == "3\n"
    )
    assert distance("{a{b}{c}}", "{x}", "--max-distance", 3).output == "3\n"
    assert distance("{a{b}{c}}", "{x}", "--max-distance", 2).output == "inf\n"


def test_small_trees_need_no_dask():
    script = (
        "import sys; from ted_dask.cli.main import main; "
        "main(['distance', '{a}', '{b}'], standalone_mode=False); assert 'dask' not in sys.modules"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "1\n"


def test_a_dry_run_shows_the_plan_and_writes_nothing(tmp_path):
    trees = caterpillar(3000, 1), caterpillar(3000, 2)
    result = distance(*trees, "--dry-run", "--workers", 4, "--threads", 2, "-o", tmp_path / "out")
    plan = {line[:14].strip(): line[14:] for line in result.stdout.splitlines()}
    assert plan["engine"].startswith("maxplus") and plan["runs"].endswith("8 threads")
    assert int(plan["tasks"].replace(",", "")) > 100 and plan["peak memory"].endswith("MB")
    assert float(plan["total work"].split()[0]) > 2 * float(plan["critical path"].split()[0])
    assert not (tmp_path / "out").exists()


def test_an_output_folder_is_reused_but_never_mixed_up(tmp_path, monkeypatch):
    out = tmp_path / "out"
    assert distance("{a{b}}", "{a}", "-o", out, "--subtrees").stdout == "1\n"
    with monkeypatch.context() as patch:
        patch.delattr(one_pair, "choose")
        assert distance("{a{b}}", "{a}", "-o", out, "--subtrees").stdout == "1\n"
    refused = distance("{a{b}}", "{c}", "-o", out)
    assert refused.exit_code == 2 and "trees and costs and in subtrees" in refused.stderr
    assert (
        distance("{a{b}}", "{c}", "-o", out, "--overwrite", "--max-distance", 1).stdout == "inf\n"
    )
    assert pq.read_table(out / "distance.parquet")["distance"].to_pylist() == [None]
    assert not (out / "subtrees").exists()
    foreign = distance("{a}", "{b}", "-o", tmp_path, "--overwrite")
    assert foreign.exit_code == 2 and "not a ted-dask distance" in foreign.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--subtrees"], "needs -o OUT"), (["--max-distance", "-1"], "max_distance must be")],
)
def test_bad_usage(arguments, message):
    result = distance("{a}", "{b}", *arguments)
    assert result.exit_code == 2 and message in result.stderr
