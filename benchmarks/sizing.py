"""What the scheduler and the driver spend on each task with 1,000 cores, and a sizing table.

The driver runs the real plan for every pair of a corpus through a real `dask scheduler`. Its 250
workers of 4 threads are real too, but share one process and answer each tile without computing it.
"""

import argparse
import asyncio
import contextlib
import dataclasses
import itertools
import os
import resource
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import psutil

from benchmarks import harness, inputs
from ted_dask.formats import ReadOptions
from ted_dask.jobs.request import Request
from ted_dask.jobs.run import run_pairs
from ted_dask.model.costs import UNIT
from ted_dask.model.memory import size
from ted_dask.runtime import runner
from ted_dask.runtime.pool import ClusterChoice
from ted_dask.runtime.progress import Report
from ted_dask.store.checksums import digest
from ted_dask.store.folder import Folder
from ted_dask.store.parts import Part
from ted_dask.store.result import Result, Step

WORKERS, THREADS = 250, 4
IDLE_SECONDS = 5
CHECKED_TREES = 2500
GENERATED_TREES = 1_000_000
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def serve_workers(address):
    import dask.config
    from distributed import Worker

    async def serve():
        options = {"nthreads": THREADS, "memory_limit": "7GiB", **LOOPBACK}
        workers = [await Worker(address, **options) for _ in range(WORKERS)]
        await asyncio.gather(*(worker.finished() for worker in workers))

    # The self-monitoring of so many workers would fill their one process.
    monitors = ["admin.tick.interval", "admin.system-monitor.interval"]
    monitors += ["worker.memory.monitor-interval"]
    quiet = {f"distributed.{name}": "1h" for name in monitors}
    with dask.config.set(quiet | {"distributed.worker.profile.enabled": False}):
        asyncio.run(serve())


def pretend(_lease, part, *_):
    """In place of computing and storing a tile: a receipt like the real one."""
    facts = {"rows": 1 << 22, "bytes": 1 << 22, "digest": digest(part.name.encode())}
    return dataclasses.replace(part, counts={"distances computed": 1 << 22}, **facts), False


@contextlib.contextmanager
def cluster():
    """A client, and the scheduler's process."""
    from distributed import Client

    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 16384), most_files))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in LOOPBACK.items()]
    commands = (
        ["-m", "dask", "scheduler", f"--port={port}", *flags],
        ["-c", f"from benchmarks.sizing import serve_workers; serve_workers({address!r})"],
    )
    started = [psutil.Popen([sys.executable, *c], stderr=subprocess.DEVNULL) for c in commands]
    try:
        with Client(address, timeout=120) as client:
            client.wait_for_workers(WORKERS, timeout=600)
            yield client, started[0]
    finally:
        for process in started:
            process.kill()
            process.wait()


def cpu_seconds(process):
    return sum(process.cpu_times()[:2])


class Enough(Exception):
    pass


class Meter(Report):
    """Counts the tiles that end, and the processor time that two processes spend meanwhile."""

    def __init__(self, processes, most):
        self.processes, self.most = processes, most
        self.tiles, self.planned = 0, 0.0
        super().__init__()

    def stage(self, title, total):
        super().stage(title, total)
        if title == "pairs":
            self.before = [*map(cpu_seconds, self.processes)]

    def advance(self, amount, *, kept=False):
        if self.title == "pairs" and amount:
            self.tiles, self.planned = self.tiles + 1, self.planned + amount
            if self.tiles == self.most:
                raise Enough

    def note(self, text):
        pass


def every_pair(corpus):
    return Request([str(corpus)], None, False, None, None, UNIT, ReadOptions())


def peak_memory():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def receipts(count, out):
    """All that grows in the driver as a run goes on: a receipt for each part, and their record."""
    before, folder = peak_memory(), Folder.at(out)
    result = Result(folder, "0" * 8, every_pair(out).settings())
    names = (f"{result.prefix(0)}tile-{n}-{n}-{n:012}.parquet" for n in range(count))
    parts = [dataclasses.replace(pretend(None, Part(folder, n))[0], counts={}) for n in names]
    listed = {part.name: (part.rows, part.bytes, part.digest) for part in parts}
    result.steps.append(Step(0, 0, 0, 0, [], "", parts=listed))
    result.save()
    record = size((out / "run.json").stat().st_size)
    print(f"{count:,} receipts: {size(peak_memory() - before)} at the peak, run.json {record}")


def cost_per_task(corpus, out, most):
    with cluster() as (client, scheduler):
        idle = -cpu_seconds(scheduler)
        time.sleep(IDLE_SECONDS)
        idle = (idle + cpu_seconds(scheduler)) / IDLE_SECONDS
        meter = Meter([psutil.Process(), scheduler], most)
        with contextlib.suppress(Enough), mock.patch.object(runner, "_ensure_part", pretend):
            run_pairs(every_pair(corpus), Folder.at(out), ClusterChoice(client=client), meter)
        spent = [cpu_seconds(p) - t for p, t in zip(meter.processes, meter.before, strict=True)]
        memory = peak_memory(), scheduler.memory_info().rss
    rate = WORKERS * THREADS * meter.tiles / meter.planned
    print(f"{meter.tiles:,} tiles of {meter.planned / meter.tiles:.1f} s by the plan;", end=" ")
    print(f"{WORKERS * THREADS:,} cores end {rate:.0f} a second")
    print(f"the scheduler when idle: {idle:.0%} of a core\n")
    harness.header(["Process", "Time a task", "Share of one core", "Memory"])
    for name, seconds, held, base in zip(
        ("driver", "scheduler"), spent, memory, (0, idle), strict=True
    ):
        each = seconds / meter.tiles
        harness.row(name, harness.duration(each), f"{base + each * rate:.0%}", size(held))


def plan(source, count, folder):
    """The dry run's figures for the first trees of a file, which stay in `first.txt`."""
    with source.open() as lines, (folder / "first.txt").open("w") as first:
        first.writelines(itertools.islice(lines, count))
    words = ["ted-dask", "pairs", folder / "first.txt", "-o", folder / "plan", "--dry-run"]
    lines = harness.command(*words).stdout.splitlines()
    return {line[:13].strip(): line[13:].rpartition("about ")[2] for line in lines}


def projection(source, folder):
    columns = ["trees", "pairs", "tasks", "core-hours", "output size"]
    harness.header([column.capitalize() for column in columns])
    for count in (CHECKED_TREES, 10**4, 10**5, 10**6):
        figures = plan(source, count, folder)
        harness.row(*(figures[column] for column in columns))
        if count == CHECKED_TREES:
            out = folder / "checked"
            before = sum(os.times()[2:4])
            harness.command("ted-dask", "pairs", folder / "first.txt", "-o", out)
            hours = f"{(sum(os.times()[2:4]) - before) / 3600:.4f}"
            result = Result.open(out)
            stored = size(sum(part.bytes for part in result.parts()))
            harness.row("the same, run", f"{result.rows:,}", len(result.parts()), hours, stored)


def generated_corpus(folder):
    harness.command("ted-dask", "ingest", inputs.corpus("rna", GENERATED_TREES), "-o", folder)
    return folder


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    measures = parser.add_subparsers(dest="measure")
    parser.set_defaults(source=None)
    tasks = measures.add_parser("tasks", help="the cost of each task")
    tasks.add_argument("corpus", type=Path, nargs="?", help="by default a generated one")
    tasks.add_argument("--tasks", type=int, default=5000, help="how many tiles to run")
    table = measures.add_parser("table", help="the sizes of runs; the default")
    table.add_argument("source", type=Path, nargs="?", help="one tree a line; or generated")
    measures.add_parser("receipts", help="the driver's growth").add_argument("count", type=int)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        if arguments.measure == "receipts":
            receipts(arguments.count, folder)
        elif arguments.measure == "tasks":
            corpus = arguments.corpus or generated_corpus(folder / "corpus")
            cost_per_task(corpus, folder / "out", arguments.tasks)
        else:
            projection(arguments.source or inputs.corpus("rna", GENERATED_TREES), folder)
