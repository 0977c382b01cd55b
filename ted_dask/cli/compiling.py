"""What `ted-dask compile` does: run every case of `preload`, in a process for each core.

Only those processes are told which CPU to compile for, so Numba's settings here stay as they are.
A level that this CPU cannot run is compiled for the argument types that the cases had on another.
"""

import contextlib
import importlib
import os
import pickle
import platform
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numba

from ted_dask.cli.ahead import start_python
from ted_dask.jit import decorators
from ted_dask.jit.cpu import FEATURES, OWN_LEVELS
from ted_dask.jit.folders import BUNDLE, is_writable, readable_folders, writable_folder
from ted_dask.model.errors import InputError, RunError
from ted_dask.pipeline import preload
from ted_dask.runtime.cluster import usable_cores

NATIVE = "native"


def chosen_cpus(names: Iterable[str]) -> list[str]:
    """Lowest first, and so any that this CPU can run before those that it cannot."""
    known = [NATIVE, *OWN_LEVELS]
    given = {name.strip().lower() for several in names for name in several.split(",")}
    if unknown := sorted(given - {*known, "all"}):
        raise InputError(
            f"no CPU level {unknown[0]!r} on {platform.machine()}; "
            f"choose from {', '.join(known)} or all"
        )
    if "all" in given:
        given |= {*OWN_LEVELS} or {NATIVE}
    return [name for name in known if name in given] or [NATIVE]


def compile_for(cpus: Sequence[str], bundle: bool, note: Callable[[str], None]) -> Path:
    """Returns the folder that holds the kernels."""
    if not decorators.HAS_CACHE:
        raise RunError(f"kernels cannot be kept with Numba {numba.__version__}; use an older one")
    folder = BUNDLE if bundle else writable_folder()
    if folder is None or not is_writable(folder):
        advice = "" if bundle else "; set NUMBA_CACHE_DIR to a folder that can be written"
        raise RunError(f"cannot write to {folder or readable_folders()[0]}{advice}")
    with tempfile.TemporaryDirectory(prefix="ted-dask-") as scratch:
        # A bundle must hold every kernel, even those that the usual cache has.
        cache = {"NUMBA_CACHE_DIR": scratch} if bundle else {}
        kernels: list[bytes] = []
        for cpu in cpus:
            started = time.monotonic()
            if _can_run(cpu):
                kernels = _on_every_core(list(preload.CASES), cpu, cache)
            else:
                lowest = next(iter(OWN_LEVELS))
                kernels = kernels or _on_every_core(list(preload.CASES), lowest, cache)
                _on_every_core(kernels, cpu, cache)
            note(f"{cpu}: ready in {time.monotonic() - started:.1f} s")
        for file in Path(scratch).rglob("*.nbc"):
            shutil.move(file, BUNDLE / file.name)
    return folder


def _can_run(cpu: str) -> bool:
    return cpu == NATIVE or OWN_LEVELS[cpu].features <= FEATURES


def _on_every_core(jobs: Sequence[str | bytes], cpu: str, cache: dict[str, str]) -> list[bytes]:
    """A job is a case, or a pickled kernel with its types. Returns the kernels that were needed."""
    variables = dict(cache)
    if level := OWN_LEVELS.get(cpu):
        variables |= {"NUMBA_CPU_NAME": level.cpu, "NUMBA_CPU_FEATURES": level.flags}
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="ted-dask-"))
        Path(folder, "jobs").write_bytes(pickle.dumps(jobs))
        processes = []
        for _ in range(min(usable_cores(), len(jobs))):
            process = start_python(take_jobs, folder, variables=variables)
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        if failed := [code for process in processes if (code := process.wait())]:
            raise RunError(f"compiling for {cpu} failed with exit code {failed[0]}")
        lists = (pickle.loads(file.read_bytes()) for file in Path(folder).glob("*.kernels"))
        return list({name: kernel for listed in lists for name, kernel in listed}.values())


def take_jobs(folder: str) -> None:
    """Do each job that no other process has taken."""
    decorators.is_helper = True
    for number, job in enumerate(pickle.loads(Path(folder, "jobs").read_bytes())):
        try:
            Path(folder, f"{number}.taken").touch(exist_ok=False)
        except FileExistsError:
            continue
        if isinstance(job, str):
            preload.CASES[job]()
            continue
        module, name, signature = pickle.loads(job)
        with contextlib.suppress(numba.TypingError):  # this level has no lanes of that type
            getattr(importlib.import_module(module), name).compile(signature)
    if lost := [name for name, (kernel, types) in _used() if not kernel.kernel_cache.files(types)]:
        sys.exit(f"the kernel {lost[0]} could not be stored; is the disk full?")
    listed = [
        (name, pickle.dumps((kernel.__module__, kernel.__name__, types)))
        for name, (kernel, types) in _used()
    ]
    Path(folder, f"{os.getpid()}.kernels").write_bytes(pickle.dumps(listed))


def _used() -> Iterator[tuple[str, tuple[Any, Any]]]:
    for kernel in decorators.KERNELS:
        for types in kernel.signatures:
            yield f"{kernel.__module__}.{kernel.__name__}{types}", (kernel, types)
