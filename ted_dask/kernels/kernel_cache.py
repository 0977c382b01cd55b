"""Compiled kernels on disk, a file each.

Numba's own cache would not do. It does not follow a kernel's imports; two processes that compile
at once can number their files alike, and later load each other's code; it cannot read a folder
that it cannot write to; and it takes no code that was compiled for a lesser CPU.

This module uses private names of Numba. `jit` does without it if they have moved.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import re
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from ted_dask import __version__
from ted_dask.kernels.cache_folders import readable_folders, writable_folder
from ted_dask.kernels.simd.cpu import TARGETS

_KERNELS = Path(__file__).parent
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
def _read(path: Path) -> tuple[str, list[Path]]:
    """A source file's digest, and the kernel files that it imports."""
    source, files = path.read_text(encoding="utf-8"), []
    for module, names in re.findall(
        r"from ted_dask\.kernels([\w.]*) import (\([^)]*\)|.*)", source
    ):
        folder = _KERNELS.joinpath(*module.split("."))
        files += [
            folder.with_suffix(".py"),
            *(folder / f"{n}.py" for n in re.findall(r"\w+", names)),
        ]
    return _digest(source), [file for file in files if file.exists()]


@functools.cache
def _source_digest(path: Path) -> str:
    """A digest of a source file and of every kernel file that it imports, at any remove."""
    files = [path]
    for file in files:
        files += [imported for imported in _read(file)[1] if imported not in files]
    return _digest([_read(file)[0] for file in files])


class KernelCache(NullCache):  # type: ignore[misc]
    """One kernel's files, behind the interface that a Numba dispatcher calls."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _prefix(self, target: str) -> str:
        function = self._function
        source = _source_digest(Path(function.__code__.co_filename))
        module = function.__module__.rpartition(".")[2]
        return f"{module}.{function.__name__}-{_digest(source, target, _TOOLS)}-"

    def _name(self, target: str, signature: Any) -> str:
        return f"{self._prefix(target)}{_digest(_spelt_out(signature))}.nbc"

    def files(self, signature: Any = None) -> list[Path]:
        """Those that this CPU can run, best first. With no signature, those for any."""
        places = [(folder, target) for target in TARGETS for folder in readable_folders()]
        with contextlib.suppress(OSError):  # a package without its source
            if signature is None:
                return [f for at, target in places for f in at.glob(f"{self._prefix(target)}*.nbc")]
            files = (folder / self._name(target, signature) for folder, target in places)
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
