"""Long work reports its progress, and an interrupt does not wait for it."""

import signal
import subprocess
import sys
import threading

import pytest

import ted_dask as td
from benchmarks.shapes import caterpillar, zigzag
from ted_dask.engines import interrupts, solving
from ted_dask.engines.direct import wavefront
from ted_dask.engines.direct.launch import walk_of
from ted_dask.engines.plan import one_pair
from ted_dask.model.batch import Batch
from ted_dask.model.costs import UNIT
from ted_dask.model.pair import Pair
from ted_dask.runtime import progress
from ted_dask.runtime.executor import Threads
from ted_dask.runtime.graphs import GraphRunner
from tests.engines.test_planner import bushy
from tests.runs import ted_dask, wait_until, write_trees

pytestmark = pytest.mark.slow

# Says when the kernel is about to start. On these zigzags its one call would take days.
ENDLESS = """
import sys
import ted_dask as td
from ted_dask.cli.main import main
from ted_dask.engines.direct import launch
from ted_dask.jobs import one_pair

td.distance("{a}" , "{a" + "{b}" * 9000 + "}", engine="direct")
import signal; signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's & ignores it
one_pair.usable_cores, sweep = lambda: 1, launch.sweep
launch.sweep = lambda *given: (print("sweeping", flush=True), sweep(*given))
"""


@pytest.mark.parametrize(
    ("work", "number", "said"),
    [
        ("main(['distance', sys.argv[1], '--engine', 'direct'])", signal.SIGTERM, "interrupted"),
        ("td.distance(*td.read(sys.argv[1]), engine='direct')", signal.SIGINT, "KeyboardInterrupt"),
    ],
)
def test_a_signal_does_not_wait_for_a_kernel(work, number, said, tmp_path):
    trees = write_trees(tmp_path / "deep.txt", [zigzag(12_000, seed) for seed in (1, 2)])
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", ENDLESS + work, trees], **pipes) as run:
        try:
            assert run.stdout.readline() == "sweeping\n"
            with pytest.raises(subprocess.TimeoutExpired):
                run.wait(0.5)
            run.send_signal(number)
            assert said in run.communicate(timeout=120)[1]
        finally:
            run.kill()


def test_threads_that_are_left_behind_stop_and_start_nothing_new():
    started = threading.Event()

    def spin():
        while True:
            started.set()
            interrupts.giving_way(interrupts.unwatched)(0)

    with pytest.raises(KeyboardInterrupt), interrupts.DaemonThreads(1) as threads:
        _, waiting = threads.submit(spin), threads.submit(print)
        started.wait()
        raise KeyboardInterrupt
    assert waiting.cancelled()
    wait_until(lambda: not interrupts.has_work_left_behind())


def test_an_interrupt_never_crashes_a_kernel_that_is_returning():
    trees, walked = Batch.of([bushy(3000, 1)]).packed, []

    def walk(started):
        started.set()
        walked.extend(len(walk_of(trees, 0).nodes) for _ in range(5))

    for _ in range(100):
        with pytest.raises(KeyboardInterrupt), interrupts.DaemonThreads(1) as threads:
            threads.submit(walk, started := threading.Event())
            started.wait()
            raise KeyboardInterrupt
    wait_until(lambda: not interrupts.has_work_left_behind())
    assert walked == [3000] * 500


def test_an_error_comes_back_from_the_other_thread():
    with pytest.raises(ZeroDivisionError):
        interrupts.interruptibly(lambda: 1 / 0, seconds=100)


@pytest.mark.parametrize(
    "solve", [solving.solve, GraphRunner(Threads(2)).solve], ids=["this thread", "threads"]
)
@pytest.mark.parametrize("engine", ["wavefront", "maxplus"])
def test_progress_rises_to_the_end(engine, solve, monkeypatch):
    monkeypatch.setattr(wavefront, "ROW_POSITIONS", 1000)
    trees = [bushy(4000, s) if engine == "wavefront" else caterpillar(900, s) for s in (1, 2)]
    shares = []
    solve(one_pair.choose(Pair.of(*trees, UNIT), engine), None, shares.append)
    assert len(set(shares)) > 3 and shares == sorted(shares)
    assert shares[0] < 0.5 and 0.8 < shares[-1] < 1 + 1e-9


@pytest.mark.parametrize("command", ["distance", "diff"])
def test_the_commands_show_the_progress_of_a_long_pair(command, monkeypatch):
    monkeypatch.setattr("ted_dask.jobs.one_pair._WATCHED_SECONDS", 0)
    monkeypatch.setattr(progress, "LINE_SECONDS", 0)
    assert "direct: 100%" in ted_dask(command, bushy(25_000, 1), bushy(25_000, 2)).stderr


def test_workers_take_a_pair_only_where_they_would_be_quicker(monkeypatch, caplog):
    run_graph, ran = Threads.run_graph, []
    monkeypatch.setattr(Threads, "run_graph", lambda *args: ran.append(1) or run_graph(*args))
    functions = (
        td.distance,
        lambda *trees, **how: td.mapping(*trees, **how).distance,
        lambda *trees, **how: td.subtree_distances(*trees, **how).sum(),
    )
    for trees, graphs in (
        ([bushy(3000, s) for s in (1, 2)], 0),
        ([zigzag(2500, 1), zigzag(2400, 2)], 3),
    ):
        alone = [function(*trees) for function in functions]
        assert [function(*trees, workers=2) for function in functions] == alone
        assert len(ran) == graphs
    with caplog.at_level("INFO", "ted_dask"):
        assert td.distance("{a}", "{b}", workers=2) == td.mapping("{a}", "{b}", workers=2).distance
    assert [message.split()[0] for message in caplog.messages] == ["small", "small"]
