"""The harness, compiled for each kind of CPU that this one can stand in for."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest

from ted_dask.jit.cpu import FEATURES, VECTOR_BYTES
from ted_dask.jit.decorators import kernel
from tests.jit.test_preload import uncompiled_kernels
from tests.runs import run_process

pytestmark = pytest.mark.slow

# NUMBA_CPU_NAME: NUMBA_CPU_FEATURES, and the vector's bytes
TARGETS = {
    "generic": ("", 16),
    "haswell": ("+avx2", 32),
    "skylake-avx512": ("+avx512bw", 64),
}
ROUTES = "tests/harness/test_routes.py"
# The harness's trees are too small for the bracket bound.
BRACKETS = "tests/search/test_brackets.py"
TEXT_KERNELS = {"fill_profiles", "masses_apart", "priced_distances"}
# These reach the edges of vectors and lanes, which the harness's cases leave to them.
EDGES = [
    "tests/engines/direct/test_direct.py",
    "tests/engines/maxplus/test_products.py",
    "tests/search/test_joins.py::test_shape_bound_holds_across_words_and_bands",
]


def _past_the_end(values):
    return values[len(values)]


def run_here(vector_bytes):
    """Compiling every lane type takes minutes, so by default only AVX2, the commonest, gets all."""
    assert vector_bytes == VECTOR_BYTES
    if os.environ.get("NUMBA_BOUNDSCHECK"):
        with pytest.raises(IndexError):
            kernel(_past_the_end)(np.zeros(3))
    is_whole = vector_bytes == 32 or os.environ.get("EVERY_LANE")
    chosen = [] if is_whole else ["-k", "unit"]
    assert pytest.main(["-qx", "-p", "no:cacheprovider", ROUTES, *chosen]) == 0
    assert pytest.main(["-qx", "-p", "no:cacheprovider", BRACKETS, "-k", "alignment"]) == 0
    unreached = set(uncompiled_kernels("ted_dask.engines") + uncompiled_kernels("ted_dask.search"))
    unreached -= set() if is_whole else TEXT_KERNELS
    assert not unreached, f"no case reaches {unreached}"
    assert pytest.main(["-qx", "-p", "no:cacheprovider", *EDGES, *chosen]) == 0


@pytest.mark.parametrize("name", TARGETS)
def test_every_route_is_right_on(name):
    features, vector_bytes = TARGETS[name]
    if features and features[1:] not in FEATURES:
        pytest.skip(f"this CPU lacks {features}")
    # The widest run that this CPU allows has Numba check every index of an array.
    is_checked = name == ("haswell" if "avx2" in FEATURES else "generic")
    checks = {"NUMBA_BOUNDSCHECK": "1"} if is_checked else {}
    finished = run_process(
        [sys.executable, "-c", f"from {__name__} import run_here; run_here({vector_bytes})"],
        cwd=Path(__file__).parents[2],
        env={**os.environ, "NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features} | checks,
        timeout=900,
    )
    assert finished.returncode == 0, finished.stdout + finished.stderr


@pytest.mark.skipif("sse4.2" not in FEATURES, reason="this CPU lacks x86-64-v2")
def test_the_permute_of_x86_64_v2_is_one_right_shuffle():
    script = (
        "from tests.harness.permutes import check, permute; check()\n"
        "assert all('pshufb' in code for code in permute.inspect_asm().values())"
    )
    finished = run_process(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parents[2],
        env={**os.environ, "NUMBA_CPU_NAME": "x86-64-v2", "NUMBA_CPU_FEATURES": ""},
    )
    assert finished.returncode == 0, finished.stderr
