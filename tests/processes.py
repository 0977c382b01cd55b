"""Background processes for tests that run Dask's own commands."""

import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil

LOOPBACK = ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard"]

# Settings of the machine that would send a test's processes to somebody's cluster or account.
_FOREIGN = ("AWS_", "DASK_", "FSSPEC_", "KUBE")


def environment(**settings):
    """This environment, with its commands first on the path and with no outside services."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(_FOREIGN) and not name.lower().endswith("_proxy")
    }
    return kept | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"} | settings


class Processes(contextlib.ExitStack):
    """Each process leads a group of its own, and all are killed at the end."""

    def __init__(self, logs):
        super().__init__()
        self.logs = logs

    def start(self, name, words, **options):
        options.setdefault("env", environment())
        with open(self.logs / f"{name}.log", "w") as log:
            process = subprocess.Popen(
                [*map(str, words)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                **options,
            )
        self.callback(kill, process)
        return process

    def log(self, name):
        return (self.logs / f"{name}.log").read_text()


def kill(process):
    """As when a machine is lost: the process and its children, with no warning."""
    if process.returncode is None:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def worker_processes(nanny):
    """The processes that compute, under a `dask worker` command."""
    found = []
    for child in psutil.Process(nanny.pid).children():
        with contextlib.suppress(psutil.NoSuchProcess):
            found += [child] * ("--multiprocessing-fork" in child.cmdline())
    return found
