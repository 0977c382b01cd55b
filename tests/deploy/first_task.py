"""What `image.sh` runs in the image: a worker of each CPU level starts, and compiles nothing."""

import os
import subprocess
import time
from pathlib import Path

from distributed import Client, LocalCluster

import ted_dask as td
from ted_dask.jit.cpu import FEATURES, OWN_LEVELS


def first_task_seconds(client, variables):
    words = [client.scheduler.address, "--host=127.0.0.1", "--no-dashboard"]
    command = ["dask", "worker", *words, "--preload=ted_dask.pipeline.preload"]
    started = time.monotonic()
    with subprocess.Popen(command, env=os.environ | variables, stderr=subprocess.DEVNULL) as worker:
        try:
            task = client.submit(td.distance, "{a{b}}", "{b}", engine="direct", pure=False)
            assert task.result(timeout=300) == 1
            return time.monotonic() - started
        finally:
            worker.terminate()


if __name__ == "__main__":
    cpus = {"this CPU": {}}
    for name, level in OWN_LEVELS.items():
        if level.features <= FEATURES:
            cpus[name] = {"NUMBA_CPU_NAME": level.cpu, "NUMBA_CPU_FEATURES": level.flags}
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, **loopback) as cluster, Client(cluster) as client:
        for name, variables in cpus.items():
            print(f"{name}: first task after {first_task_seconds(client, variables):.1f} s")
            assert not list(Path(os.environ["NUMBA_CACHE_DIR"]).rglob("*.nbc")), "it compiled"
