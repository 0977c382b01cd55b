"""On a first run, spare cores compile the kernels that the work will need last.

Numba compiles one kernel at a time in a process. So other processes run small cases of the same
work, and this one finds their kernels in the cache.
"""

import contextlib
import multiprocessing
import os
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ted_dask.engines.banded.bounds import label_bound
from ted_dask.engines.direct.forests import lane_type
from ted_dask.engines.planner import Choice
from ted_dask.kernels import jit
from ted_dask.kernels.cache_folders import writable_folder
from ted_dask.model.pair import Output, Pair

# Two trees of many labels that differ by less than this share are likely to be settled in a band.
_SIMILAR_SHARE, _MANY_LABELS = 0.05, 100
_under_way: set[str] = set()


def start_python(
    module: str, function: str, *words: str, variables: Mapping[str, str] = {}, **options: Any
) -> "subprocess.Popen[bytes]":
    """Call a function of this very package in a new process, with `words` as its arguments."""
    path = [*sys.path, str(Path(__file__).parents[2])]
    script = (
        f"import gc, sys; gc.set_threshold(200_000); sys.path[:] = {list(map(str, path))!r}\n"
        f"from {module} import {function}; {function}(*sys.argv[1:])"
    )
    settings = {**os.environ, "OPENBLAS_NUM_THREADS": "1", **variables}
    command = [sys.executable, "-c", script, *words]
    return subprocess.Popen(command, env=settings, stdin=subprocess.DEVNULL, **options)


@contextlib.contextmanager
def compiling_ahead(*cases: str) -> Iterator[None]:
    """If a kernel is compiled inside the block, others run these of `pipeline.preload.CASES`."""
    helpers: list[subprocess.Popen[bytes]] = []
    own: list[str] = []

    def start() -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        own.extend(case for case in cases if case not in _under_way)
        _under_way.update(own)
        count = min((cores or 1) - 1, len(own))
        if jit.HAS_CACHE and writable_folder():
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            with contextlib.suppress(OSError):
                for first in range(count):
                    words = "ted_dask.pipeline.preload", "run_cases", *own[first::count]
                    helpers.append(start_python(*words, **quiet))  # type: ignore[arg-type]

    if _has_cores_to_itself():
        jit.before_compiling.append(start)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):
            jit.before_compiling.remove(start)
        _under_way.difference_update(own)
        for helper in helpers:
            helper.kill()
            helper.wait()


def _has_cores_to_itself() -> bool:
    """Not so in a pool's thread or process, whose siblings have the other cores, or in a helper."""
    is_main = threading.current_thread() is threading.main_thread()
    is_child = jit.is_helper or multiprocessing.parent_process() is not None
    return is_main and not is_child and bool(sys.executable) and not hasattr(sys, "frozen")


def cases_before_planning(pair: Pair) -> list[str]:
    """The planner has a kernel of its own, and helpers can start while that is compiled."""
    sweep = f"sweep {lane_type(*pair).itemsize}"
    has_many = len(pair.weights.delete) > _MANY_LABELS
    is_similar = has_many and label_bound(pair) < _SIMILAR_SHARE * pair.total
    return ["corridor", sweep] if is_similar else [sweep]


def cases_for_pair(choice: Choice) -> list[str]:
    if "corridor" in _under_way:
        return []  # the band is likely to settle it, and has the spare core
    if choice.problem is not None:
        lane = choice.problem.dtype.itemsize
        cases = [f"{case} {lane}" for case in ("spines", "products") if lane < 8]
    else:
        cases = [f"sweep {choice.layout.lane.itemsize}"]
    if choice.output is Output.MAPPING:
        cases.append("wavefront 2" if choice.is_wavefront else "mapping")
    return cases


def cases_for_job(max_distance: float | None, top_k: int | None) -> list[str]:
    return ["replay"] if max_distance is None and top_k is None else ["verifying", "replay"]
