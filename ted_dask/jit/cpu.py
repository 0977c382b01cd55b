"""What the CPU that Numba compiles for can do. NUMBA_CPU_NAME and NUMBA_CPU_FEATURES apply."""

import contextlib

import numba
from llvmlite import binding

from ted_dask.jit.levels import LEVELS

_MACHINE = binding.get_process_triple().split("-")[0].replace("arm64", "aarch64")
OWN_LEVELS = {name: level for name, level in LEVELS.items() if level.machine == _MACHINE}


def _flags() -> list[str]:
    """LLVM's list of features, as in "+avx2" and "-avx512f"."""
    if numba.config.CPU_FEATURES is not None:
        return str(numba.config.CPU_FEATURES).split(",")
    with contextlib.suppress(RuntimeError):  # LLVM cannot read every system's features
        has = binding.get_host_cpu_features()
        barred = () if numba.config.ENABLE_AVX else ("avx",)
        return [f"{'+' if has[f] and not f.startswith(barred) else '-'}{f}" for f in sorted(has)]
    return []


def _features(flags: list[str]) -> frozenset[str]:
    enabled = {flag[1:] for flag in flags if flag.startswith("+")}
    for level, names in _NAMED.items():
        if numba.config.CPU_NAME in (level, *names):
            enabled |= LEVELS[level].features
    enabled -= {flag[1:] for flag in flags if flag.startswith("-")}
    if "-avx512f" in flags:
        enabled -= {"avx512bw", "avx512vbmi"}
    if {"-avx", "-avx2"} & set(flags):
        enabled = {feature for feature in enabled if not feature.startswith("avx")}
    return frozenset(enabled)


_NAMED = {
    "x86-64-v2": (),
    "x86-64-v3": ("haswell", "broadwell", "skylake", "znver1", "znver2", "znver3"),
    "x86-64-v4": ("skylake-avx512", "cascadelake"),
    "x86-64-v4-vbmi": ("icelake-server", "sapphirerapids", "znver4", "znver5"),
}
_FLAGS = _flags()
FEATURES = _features(_FLAGS)

NEON = _MACHINE == "aarch64"
AVX512 = "avx512bw" in FEATURES
AVX2 = AVX512 or "avx2" in FEATURES
SSSE3 = "ssse3" in FEATURES
# The first AVX-512 CPUs cannot permute bytes across a vector.
PERMUTES_BYTES = not AVX512 or "avx512vbmi" in FEATURES
VECTOR_BYTES = 64 if AVX512 else 32 if AVX2 else 16


def _targets() -> list[str]:
    name = numba.config.CPU_NAME or binding.get_host_cpu_name()
    targets = [f"{name} {','.join(_FLAGS)}"]
    # Kernels hand each other vectors and plans, so a level must have this CPU's kind of vector.
    decisive = FEATURES & {"ssse3", "avx2", "avx512bw", "avx512vbmi"}
    for level in reversed(OWN_LEVELS.values()):
        if decisive <= level.features <= FEATURES:
            targets.append(f"{level.cpu} {level.flags}")
    return list(dict.fromkeys(targets))


# Whose compiled kernels this CPU can take: its own, and else those of a level.
TARGETS = _targets()
