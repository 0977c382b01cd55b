"""What the CPU that Numba compiles for can do. NUMBA_CPU_NAME and NUMBA_CPU_FEATURES apply."""

from numba.core import codegen, config


def _features() -> frozenset[str]:
    listed = config.CPU_FEATURES
    if listed is None:
        listed = codegen.get_host_cpu_features()
    flags = listed.split(",")
    enabled = {flag[1:] for flag in flags if flag.startswith("+")}
    for implied, names in _NAMED.items():
        if config.CPU_NAME in names:
            enabled.update(implied.split())
    enabled -= {flag[1:] for flag in flags if flag.startswith("-")}
    if "-avx512f" in flags:
        enabled -= {"avx512bw", "avx512vbmi"}
    return frozenset() if {"-avx", "-avx2"} & set(flags) else frozenset(enabled)


_NAMED = {
    "avx2": ("x86-64-v3", "haswell", "broadwell", "skylake", "znver1", "znver2", "znver3"),
    "avx2 avx512bw": ("x86-64-v4", "skylake-avx512", "cascadelake"),
    "avx2 avx512bw avx512vbmi": ("icelake-server", "sapphirerapids", "znver4", "znver5"),
}
FEATURES = _features()

AVX512 = "avx512bw" in FEATURES
AVX2 = AVX512 or "avx2" in FEATURES
VECTOR_BYTES = 64 if AVX512 else 32 if AVX2 else 16
