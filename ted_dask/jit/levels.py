"""The levels of CPUs that kernels can be compiled for ahead of time."""

from typing import NamedTuple


class Level(NamedTuple):
    machine: str  # as LLVM names it
    cpu: str  # as NUMBA_CPU_NAME
    flags: str  # as NUMBA_CPU_FEATURES
    features: frozenset[str]  # all that a CPU must have


_V2 = frozenset({"cx16", "sahf", "popcnt", "sse3", "ssse3", "sse4.1", "sse4.2"})
_V3 = _V2 | {"avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"}
_V4 = _V3 | {"avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"}

# Lowest first. VBMI is no official level: Ice Lake and Zen 4 add the permute of bytes to v4.
LEVELS = {
    "x86-64": Level("x86_64", "x86-64", "", frozenset()),
    "x86-64-v2": Level("x86_64", "x86-64-v2", "", _V2),
    "x86-64-v3": Level("x86_64", "x86-64-v3", "", _V3),
    "x86-64-v4": Level("x86_64", "x86-64-v4", "", _V4),
    "x86-64-v4-vbmi": Level("x86_64", "x86-64-v4", "+avx512vbmi", _V4 | {"avx512vbmi"}),
    "armv8": Level("aarch64", "generic", "", frozenset()),
}
