"""The worker preload leaves no kernel for a task to compile."""

import importlib
import pkgutil
import sys

import pytest
from numba.core.dispatcher import Dispatcher

import ted_dask
from tests.runs import run_process

pytestmark = pytest.mark.slow


def uncompiled_kernels(package="ted_dask"):
    """Kernels that Python calls and that have no compiled form in this process."""
    folders = importlib.import_module(package).__path__
    names = (module.name for module in pkgutil.walk_packages(folders, f"{package}."))
    values = (value for name in names for value in vars(importlib.import_module(name)).values())
    compiled = {value for value in values if isinstance(value, Dispatcher)}
    called_by_kernels = {
        caller.py_func.__globals__.get(name).py_func
        for caller in compiled
        for name in caller.py_func.__code__.co_names
        if isinstance(caller.py_func.__globals__.get(name), Dispatcher)
    }
    return sorted(
        kernel.__name__
        for kernel in compiled
        if kernel.targetoptions.get("nogil")
        and kernel.py_func not in called_by_kernels
        and not kernel.signatures
    )


def test_every_kernel_is_compiled():
    script = (
        "from tests.jit.test_preload import uncompiled_kernels\n"
        "from ted_dask.pipeline.preload import dask_setup\n"
        "assert uncompiled_kernels()\n"
        "dask_setup(None)\n"
        "print(uncompiled_kernels())"
    )
    outcome = run_process([sys.executable, "-c", script], cwd=f"{ted_dask.__path__[0]}/..")
    assert outcome.stdout == "[]\n", outcome.stderr
    # Every kernel's key is the same in another process, so none is compiled again.
    again = run_process([sys.executable, "-c", script], cwd=f"{ted_dask.__path__[0]}/..")
    assert (again.stdout, again.stderr) == ("[]\n", "")
