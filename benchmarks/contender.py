"""One side of `compare`: a process that runs one workload on request, and times it.

It is run by path, with the checkout to measure as its `PYTHONPATH`, so it imports nothing of these
benchmarks and nothing private of the package. Requests and replies are JSON, one a line.
"""

import contextlib
import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import time
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
from click.testing import CliRunner

import ted_dask as td

OUT = "out"
# Large enough for 32-bit lanes at every size measured.
WEIGHTS = {
    "delete": {"0": 31, "1": 17, None: 24},
    "insert": {"2": 29, None: 20},
    "rename": {("0", "1"): 9, None: 26},
}


def digest(array):
    return f"{array.shape} {hashlib.sha256(np.ascontiguousarray(array, float)).hexdigest()[:16]}"


def call(stack, function, files, count=None, literals=(), repeats=1, workers=0, **options):
    """A function of the API, on trees that are already read."""
    trees = literals or td.read(files)[:count]
    arguments = [trees] if function == "pdist" else list(trees)
    if options.get("costs") == "weighted":
        options["costs"] = td.Costs(**WEIGHTS)
    if "threads" in options:
        options["workers"] = options.pop("threads")
    if workers:
        from distributed import Client, LocalCluster

        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        cluster = LocalCluster(n_workers=workers, threads_per_worker=1, **loopback)
        options["client"] = stack.enter_context(Client(stack.enter_context(cluster)))

    def run():
        for _ in range(repeats):
            result = getattr(td, function)(*arguments, **options)
        return result

    def answer(result):
        if function == "mapping":  # which of the cheapest comes back is not promised
            return result.distance
        return digest(result) if isinstance(result, np.ndarray) else result

    return run, answer


def command(_, words, whole):
    """`ted-dask WORDS`: a `whole` new process, or else its entry point in this one."""
    (entry,) = entry_points(group="console_scripts", name="ted-dask")

    def in_new_process():
        script = f"from {entry.module} import {entry.attr}; {entry.attr}()"
        done = subprocess.run([sys.executable, "-c", script, *words], capture_output=True)
        if done.returncode:
            sys.exit(done.stderr.decode())
        return done.stdout.decode(), done.stderr.decode()

    def in_this_process():
        done = CliRunner().invoke(entry.load(), words, catch_exceptions=False)
        if done.exit_code:
            sys.exit(done.stderr)
        return done.stdout, done.stderr

    return in_new_process if whole else in_this_process, lambda said: outcome(words, *said)


def outcome(words, stdout, stderr):
    """As much of what a command did as every release must agree on."""
    if "--help" in words:
        return stdout.startswith("Usage")
    if "--dry-run" in words:
        return re.search(r"^pairs\D*([\d,]+)", stdout, re.MULTILINE)[1]
    if words[0] == "diff":
        return re.search(r"^distance (\d+)", stderr, re.MULTILINE)[1]
    if words[0] == "pairs":
        table = td.read_pairs(OUT).sort_by([("left", "ascending"), ("right", "ascending")])
        return digest(np.array([table[name] for name in ("left", "right", "distance")]))
    if words[0] == "ingest":
        trees = td.read(OUT)
        sample = "".join(f"{trees[row].id}{trees[row]}" for row in range(0, len(trees), 97))
        return f"{len(trees)} {hashlib.sha256(sample.encode()).hexdigest()[:16]}"
    return stdout


def serve():
    # Whatever else is printed, here or by a worker, must not be taken for a reply.
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    requests = map(json.loads, sys.stdin)
    checkout, kind, arguments = next(requests)
    if not Path(td.__file__).is_relative_to(checkout):
        sys.exit(f"ted_dask is imported from {td.__file__}, not from {checkout}")
    with contextlib.ExitStack() as stack:
        run, answer = {"call": call, "command": command}[kind](stack, **arguments)
        for request in requests:
            if request == "run":
                shutil.rmtree(OUT, ignore_errors=True)
                result = None  # freeing the last one is no part of this run
                start = time.perf_counter()
                result = run()
                reply = time.perf_counter() - start
            else:
                reply = answer(result)
            print(json.dumps(reply), file=replies, flush=True)


if __name__ == "__main__":
    serve()
