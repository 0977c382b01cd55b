"""Real `dask scheduler`, `dask worker` and driver processes, killed at seeded random moments.

By default one job takes four kills. The long form gives every kind of job that many:

    KILLS=24 KILLS_SEED=1 pytest -s tests/pipeline/runtime/test_kills.py
"""

import os
import random
import socket
import time
from collections import Counter

import psutil
import pyarrow.parquet as pq
import pytest

from tests.processes import Processes, kill
from tests.runs import ted_dask, wait_until

KILLS = int(os.environ.get("KILLS", 0))
SEED = int(os.environ.get("KILLS_SEED", 1))
VICTIMS = ["driver", "worker", "scheduler", "nanny"]
# The options of each job, and how many trees make several tasks of it.
JOBS = {
    "dense": ([], 1200),
    "threshold": (["--max-distance", 8], 8000),
    "top-k": (["--top-k", 5], 3000),
}
LOOPBACK = ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard"]


def write_structures(path, count, rng):
    """RNA structures in families of near relatives, some of them identical."""

    def grown(structure, steps):
        for _ in range(steps):
            at = rng.randint(0, len(structure))
            structure = structure[:at] + rng.choice([".", "..", "((...))"]) + structure[at:]
        return structure

    founders = [grown("(...)", rng.randint(15, 35)) for _ in range(count // 5)]
    lines = (grown(rng.choice(founders), rng.randrange(4)) for _ in range(count))
    path.write_text("".join(f"{line}\n" for line in lines))


def sorted_pairs(out):
    """Read as another program would, so that a stray or doubled part shows."""
    return pq.read_table(out / "pairs").sort_by([("left", "ascending"), ("right", "ascending")])


class Deployment:
    """Restarts what has ended, as Kubernetes would. A finished job gets a new input file."""

    def __init__(self, processes, folder, job, rng):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        address = f"tcp://127.0.0.1:{port}"
        self.processes, self.rng = processes, rng
        self.inputs, self.out = folder / "inputs", folder / "out"
        options, self.trees = JOBS[job]
        self.job = ["pairs", self.inputs, *options]
        worker = ["dask", "worker", address, "--nthreads=1", *LOOPBACK]
        self.commands = {
            "scheduler": ["dask", "scheduler", f"--port={port}", *LOOPBACK],
            "worker": worker,
            "nanny": worker,
            "driver": ["ted-dask", *self.job, "-o", self.out, "--scheduler", address],
        }
        self.running = {}
        self.may_grow, self.may_fail, self.done = True, False, False
        self.inputs.mkdir()
        self.add_input()

    def add_input(self):
        path = self.inputs / f"{len([*self.inputs.iterdir()]):03}.dbn"
        write_structures(path, self.trees, self.rng)

    def tend(self):
        driver = self.running.get("driver")
        if driver and driver.returncode is None and driver.poll() is not None:
            log = self.processes.log("driver")
            assert "Traceback" not in log, log
            if driver.returncode:
                assert self.may_fail and driver.returncode == 1 and "scheduler" in log, log
            elif self.may_grow:
                self.add_input()
            else:
                self.done = True
                return
            self.may_fail = False
        for name, words in self.commands.items():
            if name not in self.running or self.running[name].poll() is not None:
                self.running[name] = self.processes.start(name, words)

    def files(self):
        return {
            os.path.join(folder, name)
            for folder, _, names in os.walk(self.out)
            for name in names
            if not folder.endswith("locks") and not folder.endswith("staging")
        }

    def wait_for_files(self, count):
        """Moments are counted in progress, so that they fall inside the run on any machine."""
        before = self.files()
        wait_until(lambda: self.tend() or len(self.files() - before) >= count)

    def strike(self, victim):
        """Kill the victim if it and the driver are running. Returns whether it did."""
        self.tend()
        if victim != "nanny":
            kill(self.running[victim])
            self.may_fail |= victim == "scheduler"
            return True
        # Only the worker under a nanny, as the kernel does when memory runs out.
        children = psutil.Process(self.running[victim].pid).children()
        workers = [child for child in children if "--multiprocessing-fork" in child.cmdline()]
        for worker in workers:
            worker.kill()
        return bool(workers)


@pytest.mark.parametrize("job", JOBS if KILLS else ["dense"])
def test_no_row_is_lost_or_doubled(tmp_path, job):
    rng, wanted = random.Random(f"{SEED} {job}"), KILLS or len(VICTIMS)
    victims = [VICTIMS[n % len(VICTIMS)] for n in range(wanted)]
    rng.shuffle(victims)
    moments = [(rng.randint(1, 5), rng.uniform(0, 0.3)) for _ in victims]
    stored_at_kills = []
    with Processes(tmp_path) as processes:
        deployment = Deployment(processes, tmp_path, job, rng)
        for victim, (files, delay) in zip(victims, moments, strict=True):
            deployment.wait_for_files(files)
            time.sleep(delay)
            wait_until(lambda victim=victim: deployment.strike(victim))
            stored_at_kills.append(len([*deployment.out.glob("pairs/*")]))
        deployment.may_grow = False
        wait_until(lambda: deployment.tend() or deployment.done)

    assert ted_dask(*deployment.job, "-o", tmp_path / "unbroken").exit_code == 0
    rows = sorted_pairs(deployment.out)
    assert rows.equals(sorted_pairs(tmp_path / "unbroken"))
    assert ted_dask("status", deployment.out, "--verify").exit_code == 0
    trees = pq.read_metadata(deployment.out / "trees.parquet").num_rows
    assert len(rows) >= trees == deployment.trees * len([*deployment.inputs.iterdir()])
    assert any(stored_at_kills), "every kill came before the first part"
    print(f"\n{job}: {dict(Counter(victims))}, parts at each kill {stored_at_kills}")
    print(f"{len(rows):,} rows of {trees:,} trees equal those of an unbroken run")
