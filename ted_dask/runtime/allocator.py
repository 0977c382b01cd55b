"""Lets a Dask worker reuse the memory of the tables that it frees."""

import ctypes
import functools
import os
import platform

_DASKS_DEFAULT = "65536"
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGEST_REUSED = 32 << 20


@functools.cache
def reuse_freed_memory() -> bool:
    """Give glibc the thresholds that it would grow to by itself. Returns whether it took them.

    Dask starts workers with MALLOC_TRIM_THRESHOLD_ set. Then every table over 128 kB is mapped
    anew, and page faults add up to half to a graph's time. Any other value is the user's choice.
    """
    is_dasks = os.environ.get("MALLOC_TRIM_THRESHOLD_") == _DASKS_DEFAULT
    if not is_dasks or platform.libc_ver()[0] != "glibc":
        return False
    mallopt = ctypes.CDLL(None).mallopt
    is_set = mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED)
    return bool(is_set and mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_REUSED))
