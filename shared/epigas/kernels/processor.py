"""The choice of the processor for which numba compiles the kernels, which are the numerical inner loops.

By default numba compiles for this very machine, and the result may not run on another. A container image is built on
one machine and run on others, so it sets EPIGAS_PORTABLE_KERNELS to compile for a standard level of x86-64 instead.
`cache.py` keeps the kernels of different processors apart.
"""

import os
from collections.abc import Mapping
from functools import cache

from llvmlite import binding

# The standard levels, highest first, with the instruction sets by which each is recognised.
_X86_LEVELS = {
    "x86-64-v3": ("avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe"),
    "x86-64-v2": ("cx16", "popcnt", "sse4.2"),
}


def _highest_level(host_features: Mapping[str, bool]) -> str:
    """Name the highest standard level that this machine supports, or else LLVM's `generic` processor."""
    for level, needed_features in _X86_LEVELS.items():
        if all(host_features.get(feature) for feature in needed_features):
            return level
    return "generic"


@cache
def choose_processor() -> str:
    """Set the processor that numba compiles for, and return its name and features. Call it before importing numba.

    numba's own variables, NUMBA_CPU_NAME and NUMBA_CPU_FEATURES, are left as they are if the user has set them.
    """
    host_features = binding.get_host_cpu_features()
    if os.environ.get("EPIGAS_PORTABLE_KERNELS", "").lower() in ("1", "true", "yes"):
        os.environ.setdefault("NUMBA_CPU_NAME", _highest_level(host_features))
        os.environ.setdefault("NUMBA_CPU_FEATURES", "")  # Left unset, numba would add all of this machine's features.
    name = os.environ.get("NUMBA_CPU_NAME", binding.get_host_cpu_name())
    features = os.environ.get("NUMBA_CPU_FEATURES", host_features.flatten())
    return f"{name} {features}"
