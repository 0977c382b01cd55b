"""Small corpora for pipeline tests, and results read as another program would."""

import random
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pyarrow.parquet as pq
from click.testing import CliRunner

from ted_dask.cli.main import main
from ted_dask.jobs import run
from ted_dask.jobs.plan import plan_job
from ted_dask.model.costs import UNIT
from ted_dask.runtime.cluster import ClusterChoice, open_client
from tests import naive

TED_DASK = [sys.executable, "-c", "from ted_dask.cli.main import main; main()"]
DASK_SUBMIT = [sys.executable, "-c", "from ted_dask.cli.submit import main; main()"]


def some_trees(count, seed=0):
    """Small random trees, of which about a quarter are repeats."""
    rng, trees = random.Random(seed), []
    for _ in range(count):
        repeat = trees and rng.random() < 0.25
        trees.append(rng.choice(trees) if repeat else naive.random_tree(rng, rng.randint(1, 7)))
    return trees


def write_trees(path, trees):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{tree}\n" for tree in trees))
    return path


def stored_rows(out):
    """Every row of every file under `pairs/`, sorted, so that a doubled row shows."""
    tables = (pq.ParquetFile(file).read() for file in Path(out, "pairs").iterdir())
    return sorted(tuple(row.values()) for table in tables for row in table.to_pylist())


def expected_rows(left, right=None, costs=UNIT, max_distance=None, top_k=None):
    """The rows of a run, from the naive distance."""
    once = right is None and costs.symmetric and top_k is None
    rows = []
    for i, a in enumerate(left):
        nearest = sorted(
            (naive.distance(a, b, costs), j)
            for j, b in enumerate(left if right is None else right)
            if right is not None or (j > i if once else j != i)
        )
        rows += [(i, j, d) for d, j in nearest[:top_k] if max_distance is None or d <= max_distance]
    return sorted(rows)


def part_stamps(out):
    return {file.name: file.stat().st_mtime_ns for file in Path(out, "pairs").iterdir()}


def flip_bit(path, at):
    data = bytearray(path.read_bytes())
    data[at] ^= 1
    path.write_bytes(data)


def connect(workers, threads):
    """A client of a new local cluster."""
    return open_client(ClusterChoice(workers=workers, threads=threads))


def ted_dask(*words, stdin=None):
    """Run the command in this process. An unexpected exception fails the test."""
    return CliRunner().invoke(main, [*map(str, words)], input=stdin, catch_exceptions=False)


def run_process(command, *words, timeout=300, **options):
    arguments = [*command, *map(str, words)]
    return subprocess.run(arguments, capture_output=True, text=True, timeout=timeout, **options)


def wait_until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


def force_route(route, monkeypatch):
    """Give `plan_job` its internal argument, as small corpora would all go one way."""
    monkeypatch.setattr(run, "plan_job", partial(plan_job, route=route))
