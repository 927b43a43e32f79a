"""The processor that kernels are compiled for."""

import os
from functools import cache

from llvmlite import binding

_LEVELS = {
    "x86-64-v3": ("avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe"),
    "x86-64-v2": ("cx16", "popcnt", "sse4.2"),
}


@cache
def choose_processor() -> str:
    """Set the processor that numba compiles for, and return its name and features. Call it before importing numba.

    With EPIGAS_PORTABLE_KERNELS, the target is the highest of the x86-64 levels above that the host supports, or else
    `generic`, so that other machines can run the same compiled kernels.
    """
    features = binding.get_host_cpu_features()
    if os.environ.get("EPIGAS_PORTABLE_KERNELS", "").lower() in ("1", "true", "yes"):
        met = (level for level, needs in _LEVELS.items() if all(map(features.get, needs)))
        os.environ.setdefault("NUMBA_CPU_NAME", next(met, "generic"))
        os.environ.setdefault("NUMBA_CPU_FEATURES", "")
    name = os.environ.get("NUMBA_CPU_NAME", binding.get_host_cpu_name())
    return f"{name} {os.environ.get('NUMBA_CPU_FEATURES', features.flatten())}"
