"""What the benchmarks share: timing, whole commands, and tables."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple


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


class Finished(NamedTuple):
    seconds: float
    peak_bytes: int  # of the largest process
    stdout: str


def command(*arguments: object) -> Finished:
    """Run a whole command, which must succeed. `ted-dask` is the one beside this Python."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, arguments)), stdout=out, stderr=errors, env={**os.environ, "PATH": path}
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, status
        out.seek(0)
        errors.seek(0)
        if status:
            sys.exit(f"{' '.join(map(str, arguments))} failed:\n{errors.read()}")
        return Finished(seconds, usage.ru_maxrss * 1024, out.read())


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(columns: Sequence[str]) -> None:
    """Start a Markdown table, to be filled with `row`."""
    row(*columns)
    row(*["---"] * len(columns))


def duration(seconds: float) -> str:
    scale, unit = (1e6, "us") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{seconds * scale:.3g} {unit}" if seconds < 999 else f"{seconds:,.0f} s"
