"""What the benchmarks share: timing, whole commands, and tables."""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

# On Linux a process's peak memory starts at its parent's, so a small process starts each command.
_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print("\\n", time.perf_counter() - start, usage.ru_maxrss, file=sys.stderr)
sys.exit(status != 0)
"""


def add_cases(parser: argparse.ArgumentParser, names: Collection[str]) -> None:
    """Gives the parsed options `cases`: those that are named, or else all."""

    def known(name: str) -> str:
        if name not in names:
            raise argparse.ArgumentTypeError(f"no case {name}: choose from {', '.join(names)}")
        return name

    listed = f"any of {', '.join(names)}; default all"
    parser.add_argument("cases", nargs="*", type=known, default=[*names], help=listed)


def on_one_core(process: int = 0) -> None:
    """Confine a process, by default this one, and those it starts, to one core."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(process, {max(os.sched_getaffinity(0))})


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds that one call takes, and its result."""
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def in_turns(*runs: Callable[[], float], enough: float, most: int = 5) -> list[float]:
    """The least seconds of each. No new round starts after `enough` seconds.

    A shared host slows down for a while, and at times gives two threads one core.
    """
    rounds = [[run() for run in runs]]
    while len(rounds) < most and sum(map(sum, rounds)) < enough:
        rounds.append([run() for run in runs])
    return [min(times) for times in zip(*rounds, strict=True)]


def agreeing_in_turns(name: str, calls: Sequence[Callable[[], Any]], enough: float) -> list[float]:
    """As `in_turns`, for calls that must all give one answer."""
    answers = set()

    def seconds_of(call: Callable[[], Any]) -> float:
        seconds, answer = timed(call)
        answers.add(answer)
        return seconds

    times = in_turns(*(partial(seconds_of, call) for call in calls), enough=enough)
    return times if len(answers) == 1 else sys.exit(f"{name}: the answers differ: {answers}")


class Finished(NamedTuple):
    seconds: float
    peak_bytes: int  # of the largest process
    stdout: str


def command(*arguments: object) -> Finished:
    """Run a whole command, which must succeed. `ted-dask` is the one beside this Python."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    words = [*map(str, arguments)]
    launcher = [sys.executable, "-I", "-S", "-c", _LAUNCHER, *words]
    done = subprocess.run(
        launcher, capture_output=True, encoding="utf-8", env={**os.environ, "PATH": path}
    )
    if done.returncode:
        sys.exit(f"{' '.join(words)} failed:\n{done.stderr}")
    seconds, kibibytes = done.stderr.split()[-2:]
    return Finished(float(seconds), int(kibibytes) * 1024, done.stdout)


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(columns: Sequence[str]) -> None:
    """Start a Markdown table, to be filled with `row`."""
    row(*columns)
    row(*["---"] * len(columns))


def duration(seconds: float) -> str:
    scale, unit = (1e6, "us") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{seconds * scale:.3g} {unit}" if seconds < 999 else f"{seconds:,.0f} s"
