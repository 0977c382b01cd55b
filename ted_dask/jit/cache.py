"""Compiled kernels on disk, a file each.

Numba's own cache would not do. It misses changes to what a kernel imports; two processes that
compile at once can number their files alike, and later load each other's code; it cannot
read a folder that it cannot write to; and it takes no code that was compiled for a lesser CPU.

This module uses private names of Numba. `decorators` does without it if they have moved.
"""

import contextlib
import functools
import hashlib
import inspect
import logging
import os
import pickle
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import ir
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from ted_dask import __version__
from ted_dask.jit.cpu import TARGETS
from ted_dask.jit.folders import readable_folders, writable_folder

_PACKAGE, _VECTORS = "ted_dask", Path(__file__).with_name("vectors.py")
# Numba's settings that change the code.
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_TOOLS = (
    __version__,
    sys.implementation.cache_tag,
    sys.platform,
    numba.__version__,
    llvmlite.__version__,
    [str(getattr(numba.config, name, None)) for name in _SETTINGS],
)

# A process that has been stopped keeps its claim, so nobody waits for one longer than this.
_CLAIM_SECONDS = 30.0

_log = logging.getLogger(__name__)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@functools.cache
def _source_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _global_names(code: CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in inner for name in _global_names(each))]


def _values_named(function: FunctionType) -> Iterator[Any]:
    """What a function takes from outside itself: globals, `module.name`, cells and defaults."""
    names = _global_names(function.__code__)
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        if not isinstance(value, ModuleType):
            yield value
        elif value.__name__.startswith(_PACKAGE):
            yield from (vars(value)[name] for name in names if name in vars(value))
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    yield from function.__defaults__ or ()


def _compiled_in(kernel: Callable[..., Any]) -> Iterator[object]:
    """The source of each function that the kernel reaches, and each constant that they use.

    Numba freezes a global's value into the code, whichever module it came from.
    """
    yield _source_digest(str(_VECTORS))  # no kernel names the operators that it defines
    reached, pending = set(), list[Any]([kernel])
    while pending:
        value: Any = pending.pop()
        if isinstance(value, tuple | list):
            yield len(value)
            pending += value
        elif isinstance(value, dict):
            pending += value.items()
        elif isinstance(value, set | frozenset):
            yield sorted(map(repr, value))
        elif isinstance(value, np.ndarray):
            yield value.dtype, value.shape, value.tobytes()
        elif not callable(value) or isinstance(value, numba.types.Type | ir.Type):
            yield value
        elif isinstance(value, type):
            yield getattr(value, "_fields", value.__name__)
            pending += () if issubclass(value, tuple) else filter(callable, vars(value).values())
        elif (function := inspect.unwrap(value)) not in reached and _is_ours(function):
            reached.add(function)
            yield _source_digest(function.__code__.co_filename)
            pending += _values_named(function)


def _is_ours(function: Any) -> bool:
    return inspect.isfunction(function) and function.__globals__["__name__"].startswith(_PACKAGE)


class KernelCache(NullCache):  # type: ignore[misc]
    """One kernel's files, behind the interface that a Numba dispatcher calls."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @functools.cached_property
    def _version(self) -> str:
        return _digest(
            _source_digest(self._function.__code__.co_filename), *_compiled_in(self._function)
        )

    def _name(self, target: str, signature: Any) -> str:
        module = self._function.__module__.rpartition(".")[2]
        key = _digest(self._version, target, _TOOLS, _spelt_out(signature))
        return f"{module}.{self._function.__name__}-{key}.nbc"

    def files(self, signature: Any) -> list[Path]:
        """Those that this CPU can run, best first."""
        with contextlib.suppress(OSError):  # a package without its source
            names = [self._name(target, signature) for target in TARGETS]
            files = (folder / name for name in names for folder in readable_folders())
            return [file for file in files if os.path.exists(file)]
        return []

    @contextlib.contextmanager
    def claimed(self, signature: Any) -> Iterator[None]:
        """Wait for a process that is compiling the same, and make others wait for this one."""
        with global_compiler_lock, contextlib.ExitStack() as stack:
            # Where files cannot be locked, each process compiles for itself.
            with contextlib.suppress(OSError, ImportError):
                if folder := writable_folder():
                    claim = (folder / self._name(TARGETS[0], signature)).with_suffix(".lock")
                    stack.enter_context(_locked(claim))
            yield

    def load_overload(self, signature: Any, context: Any) -> Any:
        for file in self.files(signature):
            try:
                content = file.read_bytes()
                if hashlib.sha256(content[32:]).digest() != content[:32]:
                    raise ValueError("the file is damaged")
                # Numba would first import all that it can compile, which takes longer than a job.
                rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(content[32:]))
            except Exception as error:  # whatever the cause, compiling is the cure
                _log.info("cannot load %s: %r", file, error)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if (folder := writable_folder()) is None:
            return
        draft = folder / f"{uuid.uuid4().hex}.tmp"
        try:
            if compiled.library.has_dynamic_globals:
                raise ValueError("it holds addresses of this process")
            content = dumps(compiled._replace(type_annotation="")._reduce())
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(folder / self._name(TARGETS[0], signature))
        except Exception as error:  # a full disk costs the next process a compilation, no more
            _log.info("cannot store the kernel %s: %r", self._function.__name__, error)
            with contextlib.suppress(OSError):
                draft.unlink()


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    import fcntl

    deadline = time.monotonic() + _CLAIM_SECONDS
    with path.open("a") as file:
        while time.monotonic() < deadline:
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            time.sleep(0.02)
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                path.unlink()


def _spelt_out(kinds: Any) -> list[Any]:
    """Argument types as text. Numba's names leave out the fields of a named tuple."""
    return [
        (str(kind), kind.fields, _spelt_out(kind.types))
        if isinstance(kind, numba.types.BaseNamedTuple)
        else str(kind)
        for kind in kinds
    ]
