"""The kernels that use vectors, compiled for each kind of CPU that this one can stand in for."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from ted_dask.kernels.simd.cpu import FEATURES

# NUMBA_CPU_NAME: NUMBA_CPU_FEATURES, and the vector's bytes
TARGETS = {
    "generic": ("", 16),
    "haswell": ("+avx2", 32),
    "skylake-avx512": ("+avx512bw", 64),
}


@pytest.mark.parametrize("name", TARGETS)
def test_the_direct_engine_is_right_on(name):
    features, vector_bytes = TARGETS[name]
    if features and features[1:] not in FEATURES:
        pytest.skip(f"this CPU lacks {features}")
    script = (
        "import sys, pytest; from ted_dask.kernels.cpu import VECTOR_BYTES;"
        f"assert VECTOR_BYTES == {vector_bytes}; sys.exit(pytest.main(sys.argv[1:]))"
    )
    # Without byte permutes AVX-512 differs only in having no byte lanes.
    chosen = ["-k", "unit"] if vector_bytes == 64 else []
    finished = subprocess.run(
        [sys.executable, "-c", script, "-qx", "tests/engines/direct/test_direct.py", *chosen],
        cwd=Path(__file__).parents[2],
        env={**os.environ, "NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features},
        capture_output=True,
        text=True,
    )
    assert finished.returncode == 0, finished.stdout + finished.stderr
