"""The kernel cache and `ted-dask compile`, on a copy of the package that has one short case."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ted_dask as td
from ted_dask.jit.cpu import FEATURES, OWN_LEVELS
from tests.runs import TED_DASK, run_process, ted_dask

pytestmark = pytest.mark.slow

TRIAL = """
from ted_dask.jit.decorators import kernel
from ted_dask.jit.cpu import VECTOR_BYTES

@kernel
def width(more):
    return max(VECTOR_BYTES, more)
"""
PRELOAD = """
from ted_dask.engines.trial import width

CASES = {"whole": lambda: width(1), "again": lambda: width(2), "fractional": lambda: width(0.5)}
"""
CALL = "from ted_dask.engines.trial import width; print(width(1))"
NOTICE = "is compiling kernels"


class Installed:
    def __init__(self, folder):
        self.package, self.cache = folder / "ted_dask", folder / "cache"
        ignored = shutil.ignore_patterns("*.nbc", "bundle")
        shutil.copytree(Path(td.__file__).parent, self.package, ignore=ignored)
        (self.package / "engines/trial.py").write_text(TRIAL)
        (self.package / "pipeline/preload.py").write_text(PRELOAD)
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
        self.variables = inherited | {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": str(self.cache)}

    def run(self, command, *words, **variables):
        done = run_process(command, *words, env=self.variables | variables, cwd=self.package.parent)
        assert done.returncode == 0, done.stderr
        return done

    def python(self, script=CALL, **variables):
        return self.run([sys.executable, "-c", script], **variables)

    def stored(self):
        return list(self.cache.rglob("*.nbc"))


@pytest.fixture
def installed(tmp_path):
    return Installed(tmp_path)


def test_a_first_run_says_so_once_and_a_changed_or_damaged_kernel_is_compiled_again(installed):
    assert installed.python(f"{CALL}; width(0.5)").stderr.count(NOTICE) == 1
    warm = installed.python()
    assert not warm.stderr
    for file in installed.stored():
        file.write_bytes(file.read_bytes()[:-9] + bytes(9))
    assert installed.python().stdout == warm.stdout
    with open(installed.package / "jit/cpu.py", "a") as imported:
        imported.write("VECTOR_BYTES = 7\n")
    assert installed.python().stdout == "7\n"


CONSTANTS = """
from ted_dask.formats import records
from ted_dask.jit.decorators import inlined, kernel
from ted_dask.model.weights import MAX_TOTAL

@inlined
def _inner():
    return MAX_TOTAL

@kernel
def both():
    return _inner(), records.MAX_NODES
"""


def test_a_constant_from_any_module_is_part_of_the_key_and_no_other_change_is(installed):
    (installed.package / "engines/constants.py").write_text(CONSTANTS)
    script = "from ted_dask.engines.constants import both; print(*both())"
    assert NOTICE in installed.python(script).stderr
    changes = [
        ("model/weights.py", "# a remark", f"{2**60} 5000000\n", False),
        ("model/weights.py", "MAX_TOTAL = 7", "7 5000000\n", True),
        ("formats/records.py", "MAX_NODES = 8", "7 8\n", True),
    ]
    for file, line, printed, is_compiled_again in changes:
        with open(installed.package / file, "a") as source:
            print(line, file=source)
        done = installed.python(script)
        assert (done.stdout, NOTICE in done.stderr) == (printed, is_compiled_again)


def test_a_library_call_starts_no_process_even_to_compile(installed):
    done = installed.python(
        "import sys, ted_dask as td\n"
        "starts = 'subprocess.Popen', 'os.fork', 'os.posix_spawn', 'os.exec'\n"
        "td.distance, td.pairs\n"
        "sys.addaudithook(lambda event, what: event in starts and print(event, what))\n"
        "td.distance('{a{b}}', '{a}', engine='direct')"
    )
    assert (done.stdout, NOTICE in done.stderr) == ("", True)


def test_numba_without_its_compiler_is_named(installed):
    variables = installed.variables | {"NUMBA_DISABLE_JIT": "1"}
    done = run_process(TED_DASK, "distance", "{a}", "{b}", env=variables)
    assert done.returncode == 1 and done.stderr.startswith("Error: NUMBA_DISABLE_JIT is set")


@pytest.mark.skipif("avx2" not in FEATURES, reason="needs a CPU with AVX2")
def test_each_cpu_takes_the_bundle_of_its_level_and_numba_is_left_alone(installed):
    # v4 is compiled as if this CPU could not run it.
    script = (
        "from ted_dask.cli import compiling\n"
        f"compiling.FEATURES = {set(OWN_LEVELS['x86-64-v3'].features)}\n{TED_DASK[-1]}"
    )
    levels = ["--cpu", "x86-64-v3,x86-64-v4", "--cpu", "x86-64-v4-vbmi"]
    installed.run([sys.executable, "-c", script], "compile", "--bundle", *levels)
    assert len(list(installed.package.glob("jit/bundle/*.nbc"))) == 3 * 2
    unchanged = "; import numba, os; assert numba.config.CPU_NAME == os.getenv('NUMBA_CPU_NAME')"
    assert not installed.python(CALL + unchanged, NUMBA_CACHE_DIR=os.devnull).stderr
    older = installed.python(NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="")
    assert (older.stdout, older.stderr) == ("32\n", "")
    assert not installed.stored()
    assert NOTICE in installed.python(NUMBA_CPU_NAME="generic").stderr


def test_compile_refuses_an_unknown_level_and_a_cache_that_cannot_be_written(installed):
    refused = ted_dask("compile", "--cpu", "pentium")
    assert refused.exit_code == 2 and "no CPU level 'pentium'" in refused.stderr
    variables = installed.variables | {"NUMBA_CACHE_DIR": os.devnull}
    done = run_process(TED_DASK, "compile", env=variables, cwd=installed.package.parent)
    assert done.returncode == 1 and "set NUMBA_CACHE_DIR" in done.stderr


def test_processes_that_start_together_compile_a_kernel_once(installed):
    script = [sys.executable, "-c", f"{CALL}; print(len(width.stats.cache_misses))"]
    options = {"env": installed.variables, "cwd": installed.package.parent}
    processes = [subprocess.Popen(script, stdout=subprocess.PIPE, **options) for _ in range(2)]
    assert sorted(process.communicate()[0].split()[1] for process in processes) == [b"0", b"1"]


def test_a_spare_core_compiles_ahead(installed):
    installed.python(
        "import time, psutil, ted_dask.cli.ahead; ted_dask.cli.ahead.usable_cores = lambda: 2\n"
        "from ted_dask.cli.ahead import compiling_ahead\n"
        "from ted_dask.jit.decorators import is_compiled\n"
        "from ted_dask.engines.trial import width\n"
        "with compiling_ahead(lambda: ['fractional']):\n"
        "    assert not psutil.Process().children()\n"
        "    width(1)\n"
        "    while not is_compiled(width, 0.5): time.sleep(0.05)\n"
        "assert not psutil.Process().children()"
    )
    assert len(installed.stored()) == 2


@pytest.mark.parametrize(
    "module, name",
    [
        ("numba.core.caching", "NullCache"),
        ("numba.core.compiler", "CompileResult._reduce"),
    ],
)
def test_kernels_work_when_a_private_name_has_moved(installed, module, name):
    script = (
        f"import numba, {module}; numba.njit(lambda: 0)(); del {module}.{name}\n"
        "from ted_dask.jit.decorators import inlined, kernel\n"
        "twice = inlined(lambda a: 2 * a)\n"
        "print(kernel(lambda a: twice(a) + 1)(3))"
    )
    (installed.package.parent / "moved.py").write_text(script)
    assert installed.run([sys.executable, "moved.py"]).stdout == "7\n"
