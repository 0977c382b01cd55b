"""On a command's first run, spare cores compile the kernels that the work will need last.

Numba compiles one kernel at a time in a process. So other processes run small cases of the same
work, and this one finds their kernels in the cache.
"""

import contextlib
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ted_dask.jit import decorators
from ted_dask.jit.folders import writable_folder
from ted_dask.model.pair import Output, Pair
from ted_dask.runtime.cluster import usable_cores

if TYPE_CHECKING:
    from ted_dask.engines.plan.one_pair import Choice

# Two trees of many labels that differ by less than this share are likely to be settled in a band.
_SIMILAR_SHARE, _MANY_LABELS = 0.05, 100


def start_python(
    function: Callable[..., None], *words: str, variables: Mapping[str, str] = {}, **options: Any
) -> "subprocess.Popen[bytes]":
    """Call a function of this very package in a new process, with `words` as its arguments."""
    module, name = function.__module__, function.__name__
    path = [*sys.path, str(Path(__file__).parents[2])]
    script = (
        f"import gc, sys; gc.set_threshold(200_000); sys.path[:] = {list(map(str, path))!r}\n"
        f"from {module} import {name}; {name}(*sys.argv[1:])"
    )
    settings = {**os.environ, "OPENBLAS_NUM_THREADS": "1", **variables}
    command = [sys.executable, "-c", script, *words]
    return subprocess.Popen(command, env=settings, stdin=subprocess.DEVNULL, **options)


@contextlib.contextmanager
def compiling_ahead(cases: Callable[[], list[str]]) -> Iterator[Callable[[list[str]], None]]:
    """If a kernel is compiled inside the block, others run these of `preload.CASES`.

    The block gets a function to name more cases with.
    """
    helpers: list[subprocess.Popen[bytes]] = []
    started: list[str] = []

    def start(wanted: Callable[[], list[str]]) -> None:
        # Where the band is likely to settle a pair, it keeps the spare core.
        if "corridor" in started or not (decorators.HAS_CACHE and writable_folder()):
            return
        new = [case for case in wanted() if case not in started]
        started.extend(new)
        count = min(usable_cores() - 1, len(new))
        quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with contextlib.suppress(OSError):
            helpers.extend(start_python(run_cases, *new[at::count], **quiet) for at in range(count))

    hooks = decorators.before_compiling
    hooks.append(partial(start, cases))
    try:
        yield lambda more: hooks.append(partial(start, lambda: more))
    finally:
        hooks[:] = [hook for hook in hooks if getattr(hook, "func", None) is not start]
        for helper in helpers:
            helper.kill()
            helper.wait()


def run_cases(*names: str) -> None:
    from ted_dask.pipeline.preload import CASES

    decorators.is_helper = True
    for name in names:
        CASES[name]()


class AheadOfPair(contextlib.ExitStack):
    """Is told of the pair once it is read, and then of the planner's choice.

    Reading and planning have kernels of their own, so helpers may start at any of the three.
    """

    def __init__(self) -> None:
        super().__init__()
        self._pair: Pair | None = None
        self._add = self.enter_context(compiling_ahead(self._first_cases))

    def _first_cases(self) -> list[str]:
        # Trees so large that a kernel reads them are tried in a band first.
        return ["corridor"] if self._pair is None else _cases_before_planning(self._pair)

    def of(self, pair: Pair) -> Callable[["Choice"], None]:
        self._pair = pair
        return lambda choice: self._add(_cases_for(choice))


def _cases_before_planning(pair: Pair) -> list[str]:
    from ted_dask.engines.banded.bounds import label_bound
    from ted_dask.engines.direct.forests import lane_type

    sweep = f"sweep {lane_type(*pair).itemsize}"
    has_many = len(pair.weights.delete) > _MANY_LABELS
    is_similar = has_many and label_bound(pair) < _SIMILAR_SHARE * pair.total
    return ["corridor", sweep] if is_similar else [sweep]


def _cases_for(choice: "Choice") -> list[str]:
    from ted_dask.engines.plan.engines import Recursion

    engine, cases = choice.engine, []
    if isinstance(engine, Recursion) and (lane := engine.problem.dtype.itemsize) < 8:
        cases = [f"spines {lane}", f"products {lane}"]
    if choice.output is Output.MAPPING:
        cases.append("wavefront 2" if engine.is_grid else "mapping")
    return cases


def ahead_of_job(has_limit: bool, is_top_k: bool) -> contextlib.AbstractContextManager[object]:
    """Nearly every corpus has trees that are small enough for the narrowest lanes."""
    if is_top_k:
        return compiling_ahead(lambda: ["verifying", "replay", "shared tiles 1"])
    return compiling_ahead(lambda: ["verifying", "sweep 1"] if has_limit else ["replay"])
