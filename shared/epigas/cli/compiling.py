"""`epigas compile`: filling the disk cache of compiled kernels, so that later starts are quick.

The *kernels* are the numba functions that do the numerical work, and a *family* is one folder of them. numba compiles
on one core, so each family gets a process of its own, and as many run at once as there are cores.
"""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor, as_completed

from epigas.cores import count_cores
from epigas.errors import EpigasError
from epigas.kernels.cache import FOR_SOLVES, mark_compiled, uncompiled_families

# The families for /v1/solve go first, since the API starts as soon as they are ready. `stochastic` is the slowest to
# compile, and would hold up the finish if it were left to the end.
_FIRST = (*FOR_SOLVES, "stochastic")
_LAST = "stiff"  # It calls the `ode` kernels, and would compile them again if they were not ready.
# Compiling makes millions of long-lived objects, so garbage is collected rarely. The number is chosen by judgement:
# a smaller one spends more time collecting, and a larger one holds more memory.
_ALLOCATIONS_PER_COLLECTION = 100_000


def _rank(family: str) -> int:
    """Say how early a family should be compiled. The lowest rank goes first."""
    if family in _FIRST:
        return _FIRST.index(family)
    if family == _LAST:
        return len(_FIRST) + 1
    return len(_FIRST)


def compile_families() -> None:
    """Compile every family that is not in the cache, and print a line as each is done."""
    families = sorted(uncompiled_families(), key=_rank)
    started = time.monotonic()
    failed = []
    with ThreadPoolExecutor(count_cores()) as pool:  # Each thread only waits for a subprocess.
        family_of_future = {pool.submit(_compile_in_subprocess, family): family for family in families}
        for count, future in enumerate(as_completed(family_of_future), 1):
            family = family_of_future[future]
            exit_code = future.result()
            if exit_code == 0:
                seconds = time.monotonic() - started
                print(f"Compiled the {family} kernels ({count} of {len(families)}, {seconds:.0f} s).", flush=True)
            else:
                failed.append(family)
    if failed:
        raise EpigasError(f"The {' and '.join(failed)} kernels could not be compiled. The messages are above.")


def _compile_in_subprocess(family: str) -> int:
    """Run this module as a program for one family, and return its exit code."""
    # -P keeps the working folder off the import path, where a user's file could shadow a module.
    return subprocess.run([sys.executable, "-P", "-m", __name__, family], check=False).returncode


if __name__ == "__main__":
    import gc

    from epigas.warmup import warm_family

    gc.freeze()  # Later collections then skip all that has been imported.
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    warm_family(sys.argv[1])
    mark_compiled(sys.argv[1])
