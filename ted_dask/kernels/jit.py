"""How kernels are compiled and cached."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

_KERNELS = Path(__file__).parent
_INLINED: dict[str, Any] = {
    "error_model": "numpy",
    "forceinline": True,
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL so workers keep their heartbeat."""
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    # With no writable cache folder Numba raises, and each process compiles for itself.
    with contextlib.suppress(RuntimeError):
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """Compile into the calling kernel. Only kernels can call the result."""
    return cast(Function, numba.njit(**_INLINED)(function))


def borrowing(function: Function) -> Function:
    """As `inlined`, with no reference counting: for hot loops that make and return no array."""
    return cast(Function, numba.njit(_nrt=False, **_INLINED)(function))


@functools.cache
def _source_digest(path: Path) -> str:
    """A digest of a source file and of every kernel file that it imports, at any remove."""
    digest = hashlib.sha256()
    files = [path]
    for file in files:
        source = file.read_text(encoding="utf-8")
        digest.update(source.encode())
        imports = re.findall(r"from ted_dask\.kernels([\w.]*) import (\([^)]*\)|.*)", source)
        for module, names in imports:
            folder = _KERNELS.joinpath(*module.split("."))
            named = [folder / f"{name}.py" for name in re.findall(r"\w+", names)]
            files += [
                f for f in (folder.with_suffix(".py"), *named) if f not in files and f.exists()
            ]
    return digest.hexdigest()


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, made safe for workers that share a folder and for kernels in many files."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Files(
            self._cache_path, self._impl.filename_base, Path(function.__code__.co_filename)
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import all that it can compile, which takes longer than a small job.
        rtsys.initialize(context)
        return self._load_overload(signature, context)


class _Files:
    """One index for each signature and CPU.

    With Numba's one index a function, two processes that compile different signatures at once
    can number their files alike, and later load each other's code.
    """

    def __init__(self, folder: str, name: str, source: Path) -> None:
        self.folder, self.name, self.source = folder, name, source

    def _index(self, key: object) -> Any:
        stamp = _source_digest(self.source)
        digest = hashlib.sha256(f"{key}{stamp}".encode()).hexdigest()[:20]
        return IndexDataCacheFile(self.folder, f"{self.name}-{digest}", stamp)

    def load(self, key: object) -> Any:
        return self._index(key).load(key)

    def save(self, key: object, data: object) -> None:
        # A full disk costs the next process a compilation; it need not fail this one.
        with contextlib.suppress(OSError):
            self._index(key).save(key, data)
