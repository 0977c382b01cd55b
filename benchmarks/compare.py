"""This checkout against another: the same workloads, the same answers, and the ratio of times.

Each side of a case is a process of its own, warmed by a first run. They then take turns, A B B A
and so on, on the same core. A round is one run of each. The ratio is the median of the rounds'
own ratios, so a machine that changes speed slows both sides alike. Over 1, this checkout is faster.
"""

import argparse
import contextlib
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks.harness import duration, header, on_one_core, row
from benchmarks.inputs import add_data_option
from benchmarks.workloads import Workload, workloads

HERE = Path(__file__).resolve().parent


class Contender(contextlib.ExitStack):
    """A running `contender.py`, in a folder of its own."""

    def __init__(self, checkout: Path, workload: Workload) -> None:
        super().__init__()
        self.checkout = checkout = checkout.resolve()
        # With no bytecode kept, a whole command would time the compiling of Python source.
        settings = {"PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": ""}
        environment = os.environ | settings
        environment.pop("DASK_SCHEDULER_ADDRESS", None)
        process = subprocess.Popen(
            [sys.executable, "-P", HERE / "contender.py"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=self.enter_context(tempfile.TemporaryDirectory()),
            env=environment,
        )
        self.process = self.enter_context(process)
        self.send([str(checkout), workload.kind, workload.arguments])

    def send(self, request: object) -> None:
        print(json.dumps(request), file=self.process.stdin, flush=True)

    def reply(self) -> Any:
        line = self.process.stdout.readline()
        return json.loads(line) if line else sys.exit(f"the workload failed in {self.checkout}")

    def ask(self, request: str) -> Any:
        self.send(request)
        return self.reply()


def take_turns(
    name: str, workload: Workload, options: argparse.Namespace
) -> list[tuple[float, float]]:
    """The two sides' seconds in each round, from one pair of processes."""
    with Contender(HERE.parent, workload) as this, Contender(options.other, workload) as other:
        sides = this, other
        for side in sides:
            side.send("run")
        for side in sides:
            side.reply()
            if workload.one_core:
                on_one_core(side.process.pid)
        rounds, deadline = [], time.monotonic() + options.seconds
        while len(rounds) < options.rounds or time.monotonic() < deadline:
            first, second, third, fourth = (s.ask("run") for s in (this, other, other, this))
            rounds += [(first, second), (fourth, third)]
        ours, theirs = (side.ask("answer") for side in sides)
    if ours != theirs:
        sys.exit(f"{name}: this checkout answers {ours!r}, and the other {theirs!r}")
    return rounds


def median_interval(values: list[float]) -> tuple[float, float]:
    """Where the true median lies with 95% confidence, by the sign test, or else the whole range."""
    ordered, count, dropped = sorted(values), len(values), 0
    while sum(math.comb(count, below) for below in range(dropped + 2)) / 2**count <= 0.025:
        dropped += 1
    return ordered[dropped], ordered[-1 - dropped]


def report(name: str, rounds: list[tuple[float, float]]) -> None:
    ours, theirs = zip(*rounds, strict=True)
    ratios = [other / this for this, other in rounds]
    times = (duration(statistics.median(side)) for side in (ours, theirs))
    spread = "{:.3f} to {:.3f}".format(*median_interval(ratios))
    best = min(theirs) / min(ours)
    row(name, len(rounds), *times, f"{statistics.median(ratios):.3f}", spread, f"{best:.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, metavar="OTHER_CHECKOUT")
    parser.add_argument("cases", nargs="*", help="names of cases, or their starts; default all")
    parser.add_argument("--rounds", type=int, default=2, help="at least this many for a case")
    parser.add_argument("--seconds", type=float, default=5, help="at least this long for a case")
    parser.add_argument("--processes", type=int, default=1, help="repeat in so many new pairs")
    add_data_option(parser)
    options = parser.parse_intermixed_args()
    if not (options.other / "ted_dask").is_dir():
        parser.error(f"{options.other} is not a checkout of ted-dask")
    if min(options.rounds, options.processes) < 1:
        parser.error("--rounds and --processes count from 1")
    with tempfile.TemporaryDirectory() as scratch:
        cases = workloads(options.inputs, Path(scratch))
        for start in options.cases:
            if not any(name.startswith(start) for name in cases):
                parser.error(f"no case {start}: choose from {', '.join(cases)}")
        header(["Case", "Rounds", "This", "Other", "Ratio", "Spread", "Ratio of the best"])
        for name, make in cases.items():
            if name.startswith(tuple(options.cases) or ""):
                workload, rounds = make(), []
                for _ in range(options.processes):
                    rounds += take_turns(name, workload, options)
                report(name, rounds)
