"""NumPy at first, and a kernel from when it pays."""

import time
from collections.abc import Callable
from typing import Any

from ted_dask.kernels.jit import is_compiled

# NumPy may take this long in all before the compiler, which takes about twice as long, is called.
PATIENCE_SECONDS = 1.0
# A program with this many calls is likely to be run again, and then finds the kernel in the cache.
PATIENCE_CALLS = 250


class Switch:
    """`call` is one of two functions that give the same results, for one set of argument types.

    A kernel in the cache is loaded by the second call: a program that makes two will make more.
    """

    def __init__(self, plain: Callable[..., Any], kernel: Callable[..., Any]) -> None:
        self.plain, self.kernel, self.spent, self.calls = plain, kernel, 0.0, 0
        self.call: Callable[..., Any] = self._undecided

    def _undecided(self, *arguments: Any) -> Any:
        would_pay = self.spent > PATIENCE_SECONDS or self.calls >= PATIENCE_CALLS
        if would_pay or (self.calls and is_compiled(self.kernel, *arguments)):
            self.call = self.kernel
            return self.kernel(*arguments)
        return self.plainly(*arguments)

    def plainly(self, *arguments: Any) -> Any:
        started = time.perf_counter()
        result = self.plain(*arguments)
        self.spent += time.perf_counter() - started
        self.calls += 1
        return result
