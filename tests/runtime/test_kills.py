"""Real `dask scheduler`, `dask worker` and driver processes, struck at seeded random moments.

They share an S3 server that fails some of their requests. By default one job takes one strike of
each kind. `make soak` spreads 200 over all the jobs; KILLS and KILLS_SEED set the number and the
seed. Each process has a log of its own under KILLS_LOGS, and `events.log` there tells the story.
"""

import contextlib
import os
import random
import signal
import socket
import time
from collections import Counter
from pathlib import Path

import psutil
import pytest

from tests.processes import LOOPBACK, Processes, environment, kill, worker_processes
from tests.runs import wait_until
from tests.runtime.soak_jobs import JOBS
from tests.store import s3

pytestmark = pytest.mark.slow

KILLS = int(os.environ.get("KILLS", 0))
SEED = int(os.environ.get("KILLS_SEED", 1))
FAILING_SHARE = 0.02
# Whom a strike hits and how, with its share of a long run.
STRIKES = {
    ("driver", "kill"): 3,
    ("driver", "evict"): 2,
    ("scheduler", "kill"): 2,
    ("worker", "kill"): 4,
    ("worker", "kill under its nanny"): 4,
    ("worker", "evict"): 6,
    ("worker", "evict with its nanny"): 4,
}
WORKERS = ("worker-a", "worker-b")


class Weather:
    """Fails requests of the struck processes: before they take effect, or after."""

    def __init__(self, rng):
        self._rng, self.failed, self.writes = rng, 0, 0

    def __call__(self, request, serve):
        if s3.KEY in request.headers.get("Authorization", ""):  # the test's own
            return serve()
        luck = self._rng.random() / FAILING_SHARE
        response = serve() if luck > 0.5 else None
        if luck < 1:
            self.failed += 1
            return s3.error(500, "InternalError")
        # The lock and the record are written again and again, so they are no sign of progress.
        if request.method == "PUT" and "/locks/" not in request.path:
            self.writes += not request.path.endswith("run.json")
        return response


class Deployment:
    """Restarts what has ended, as Kubernetes would, and begins a new round after each."""

    def __init__(self, processes, store, name, job):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        self._address = f"tcp://127.0.0.1:{port}"
        self._processes, self._files, self._name, self._job = processes, store.files, name, job
        self._environment = environment(**store.environment) | {
            "AWS_ACCESS_KEY_ID": "struck",
            "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1",  # as in deploy/dask.yaml
        }
        self._commands = {"scheduler": ["dask", "scheduler", f"--port={port}", *LOOPBACK]}
        for worker in WORKERS:
            self._commands[worker] = ["dask", "worker", self._address, "--nthreads=1", *LOOPBACK]
        self._running, self._logs, self._starts = {}, {}, Counter()
        self._excuses, self._leaving = set(), set()
        self.stages = self.rows = 0
        self.failures, self.may_go_on, self.done = [], True, False
        self._begin_stage()

    @property
    def _home(self):
        return f"s3://bucket/{self._name}-{self.stages // self._job.stages}"

    def _begin_stage(self):
        words = self._job.begin(self._files, self._home, self.stages % self._job.stages)
        self._commands["driver"] = ["ted-dask", *words, "--scheduler", self._address]

    def _note(self, event):
        with open(self._processes.logs / "events.log", "a") as events:
            print(time.strftime("%T"), event, file=events)

    def tend(self):
        driver = self._running.get("driver")
        if driver and driver.poll() is not None:
            self._judge(self._running.pop("driver").returncode)
        for role, words in self._commands.items():
            if not self.done and (role not in self._running or self._has_ended(role)):
                self._starts[role] += 1
                self._logs[role] = log = f"{role}-{self._starts[role]:03}"
                self._running[role] = self._processes.start(log, words, env=self._environment)
                self._note(f"started {log}")

    def _has_ended(self, role):
        return self._running[role].poll() is not None

    def _judge(self, code):
        """A driver may fail only for the reason that it was given."""
        name, excuses = self._logs["driver"], self._excuses
        log, self._excuses = self._processes.log(name), set()
        excused = {
            "kill": code == -signal.SIGKILL,
            "evict": code == -signal.SIGTERM or (code == 1 and "interrupted" in log),
            "scheduler": code == 1 and "lost the scheduler" in log,
        }
        self._note(f"{name} ended with {code}")
        if "Traceback" in log or (code and not any(excused[why] for why in excuses)):
            self.failures.append(f"{self._processes.logs / name}.log: exit code {code}\n{log}")
            assert len(self.failures) < 10, self.failures
        if code:
            return
        if (self.stages + 1) % self._job.stages == 0:
            self.rows += self._job.check(self._files, self._home)
            self._files.rm(self._home, recursive=True)
            self.done = not self.may_go_on
        self.stages += 1
        self._begin_stage()

    def _is_ready(self, role):
        """Whether it takes part in the run just now."""
        log = self._processes.log(self._logs[role])
        if self._has_ended(role) or self._logs[role] in self._leaving:
            return False
        if role in WORKERS:
            return "Registered to" in log.rpartition("Restarting worker")[2]
        return role == "scheduler" or ("cluster tcp" in log and not self._excuses)

    def strike(self, victim, how, rng):
        """Returns whether the driver and such a victim were there to be struck."""
        self.tend()
        ready = [r for r in self._running if r.startswith(victim) and self._is_ready(r)]
        if not ready or not self._is_ready("driver"):
            return False
        role = rng.choice(ready)
        process = self._running[role]
        if how == "kill under its nanny":  # as the kernel does when memory runs out
            if not (workers := worker_processes(process)):
                return False
            with contextlib.suppress(psutil.NoSuchProcess):
                workers[0].kill()
        elif how == "kill":
            kill(process)
        else:
            (os.kill if how == "evict" else os.killpg)(process.pid, signal.SIGTERM)
            self._leaving.add(self._logs[role])
        if victim == "scheduler":
            self._leaving.update(self._logs[worker] for worker in WORKERS)
        if victim != "worker":
            self._excuses.add(how if victim == "driver" else victim)
        self._note(f"{how}: {self._logs[role]}")
        return True


@pytest.mark.parametrize("name", JOBS if KILLS else ["dense"])
def test_no_row_is_lost_or_doubled(tmp_path, name):
    rng = random.Random(f"{SEED} {name}")
    shares = [strike for strike, share in STRIKES.items() for _ in range(share)]
    count = -(-KILLS // len(JOBS))
    strikes = rng.sample(shares * count, count) if KILLS else rng.sample([*STRIKES], len(STRIKES))
    moments = [(rng.randint(1, 2), rng.uniform(0, 0.3)) for _ in strikes]
    logs = Path(os.environ.get("KILLS_LOGS", tmp_path), f"{name}-{time.strftime('%F-%H%M%S')}")
    logs.mkdir(parents=True)
    print(f"\nlogs in {logs}")
    job = JOBS[name](rng, tmp_path / "unbroken")
    with s3.serving() as store, Processes(logs) as processes:
        store.behaviour = weather = Weather(random.Random(rng.random()))
        deployment = Deployment(processes, store, name, job)
        for strike, (writes, delay) in zip(strikes, moments, strict=True):
            # Moments are counted in progress, so that they fall inside a run on any machine.
            goal = weather.writes + writes
            wait_until(lambda goal=goal: deployment.tend() or weather.writes >= goal)
            time.sleep(delay)
            wait_until(lambda strike=strike: deployment.strike(*strike, rng))
        deployment.may_go_on = False
        wait_until(lambda: deployment.tend() or deployment.done)

    print(f"{name}: {dict(Counter(map(' '.join, sorted(strikes))))}")
    print(f"{weather.failed} failed requests; {deployment.rows:,} rows of {deployment.stages} runs")
    assert not deployment.failures, "\n".join(deployment.failures)
    assert weather.failed
