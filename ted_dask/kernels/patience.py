"""Small jobs do without a kernel that is not compiled, where another way gives the same answer."""

from functools import cached_property
from typing import Any

from ted_dask.kernels.jit import is_compiled

# A process may lose this share of a kernel's time to compile, by doing without it.
SHARE = 0.1


class Patience:
    def __init__(self, kernel: Any, compile_seconds: float) -> None:
        self._kernel, self._compile_seconds, self._lost = kernel, compile_seconds, 0.0

    @cached_property
    def _is_stored(self) -> bool:
        return is_compiled(self._kernel)

    def spares(self, extra_seconds: float) -> bool:
        """Whether to go the other way this time, which is estimated to take so much longer."""
        self._lost += max(extra_seconds, 0)
        is_worth_it = self._lost < SHARE * self._compile_seconds
        return is_worth_it and not self._kernel.signatures and not self._is_stored

    def end(self) -> None:
        self._lost = float("inf")
