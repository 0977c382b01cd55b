"""How kernels are compiled and cached."""

import contextlib
import gc
import logging
import multiprocessing
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from ted_dask.jit.folders import writable_folder
from ted_dask.model.errors import RunError

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger(__name__)
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}

if numba.config.DISABLE_JIT:
    raise RunError(
        "NUMBA_DISABLE_JIT is set, but the kernels of ted-dask use vector instructions, "
        "which plain Python cannot run; unset it"
    )

# The cache leans on private names of Numba. Without it, each process compiles for itself.
try:
    from ted_dask.jit.cache import KernelCache

    HAS_CACHE = True
except (ImportError, AttributeError, TypeError):
    HAS_CACHE = False

_INLINED: dict[str, Any] = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True}

KERNELS: list[Any] = []
# Whether this process only compiles for another.
is_helper = False
# Each is called once and dropped, when a kernel is next about to be compiled.
before_compiling: list[Callable[[], object]] = []


def say_compiling() -> None:
    if not HAS_CACHE:
        later = f"with Numba {numba.__version__} they cannot be kept for later runs"
    elif writable_folder() is None:
        later = "to keep them for later runs, set NUMBA_CACHE_DIR to a folder that can be written"
    else:
        later = "later runs will not wait for this"
    # A driver speaks for its helpers and its local workers.
    level = logging.INFO if is_helper or multiprocessing.parent_process() else logging.WARNING
    _log.log(level, "ted-dask is compiling kernels for this CPU; %s", later)


before_compiling.append(say_compiling)


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL so workers keep their heartbeat."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    load_or_compile, cache = dispatcher.compile, KernelCache(function) if HAS_CACHE else None
    if cache:
        dispatcher._cache = cache

    def compile(signature: Any) -> Any:
        if signature in dispatcher.signatures or (cache and cache.files(signature)):
            return load_or_compile(signature)
        with contextlib.suppress(IndexError):  # threads may race for the last one
            while True:
                before_compiling.pop(0)()
        with cache.claimed(signature) if cache else contextlib.nullcontext(), _uncollected():
            return load_or_compile(signature)

    dispatcher.compile, dispatcher.kernel_cache = compile, cache
    KERNELS.append(dispatcher)
    return cast(Function, _once_for_all_constants(dispatcher))


@contextlib.contextmanager
def _uncollected() -> Iterator[None]:
    """The compiler makes millions of objects, and looking for cycles among them only slows it."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


def is_compiled(kernel: Any, *arguments: Any) -> bool:
    """Whether a call would be spared the compiler."""
    signature = tuple(map(numba.typeof, arguments))
    if signature in kernel.signatures:
        return True
    return bool(kernel.kernel_cache and kernel.kernel_cache.files(signature))


def inlined(function: Function) -> Function:
    """Compile into the calling kernel. Only kernels can call the result."""
    return cast(Function, _once_for_all_constants(numba.njit(**_INLINED)(function)))


def borrowing(function: Function) -> Function:
    """As `inlined`, with no reference counting: for hot loops that make and return no array."""
    dispatcher = numba.njit(_nrt=False, **_INLINED)(function)
    return cast(Function, _once_for_all_constants(dispatcher))


def _once_for_all_constants(dispatcher: Any) -> Any:
    """Numba would compile anew for each constant argument, which inlining folds anyway."""
    compile_for = dispatcher.compile
    dispatcher.compile = lambda kinds: compile_for(tuple(map(numba.types.unliteral, kinds)))
    return dispatcher


def also_plain(function: Function) -> Function:
    """Compile into any kernel that calls it. Called from Python, it stays plain Python."""
    return cast(Function, register_jitable(**_OPTIONS)(function))
