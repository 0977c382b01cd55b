"""A worker with Dask's setting of the allocator reuses the memory of its tables."""

import os
import platform
import sys

import pytest

from ted_dask.runtime import allocator
from tests.runs import run_process

SCRIPT = """
import resource, runpy, sys
runpy.run_path(sys.argv[1])["reuse_freed_memory"]()
before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
for _ in range(50):
    table = b"x" * 1_000_000 + sys.argv[1].encode()
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_only_dasks_own_setting_is_overridden():
    def page_faults(threshold):
        environment = os.environ | {"MALLOC_TRIM_THRESHOLD_": threshold}
        words = [sys.executable, "-c", SCRIPT, allocator.__file__]
        return int(run_process(words, env=environment).stdout)

    assert 5 * page_faults("65536") < page_faults("65535")
