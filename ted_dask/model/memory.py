"""How much memory there is, and how amounts of it are written."""

import contextlib
import functools

import psutil


@functools.cache
def machine_memory() -> int:
    """The bytes that this machine, or this container, has."""
    memory: int = psutil.virtual_memory().total
    with contextlib.suppress(OSError, ValueError), open("/sys/fs/cgroup/memory.max") as limit:
        return min(memory, int(limit.read()))
    return memory


def size(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 1000:
            return f"{count:.{0 if unit == 'bytes' else 1}f} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"
