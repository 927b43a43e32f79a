"""`epigas compile`: each family of kernels in a process of its own, as many at once as there are cores."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor, as_completed

from epigas.cores import count_cores
from epigas.errors import EpigasError
from epigas.kernels.cache import FOR_SOLVES, mark_compiled, uncompiled_families

# Solves can be answered as soon as their kernels are ready, and the slowest family should not be left to the end.
_FIRST = (*FOR_SOLVES, "stochastic")
_LAST = "stiff"  # it calls the `ode` kernels, and would compile them again if they were not ready


def _turn(family: str) -> tuple[int, bool]:
    """The key by which families are put in order for compiling."""
    return _FIRST.index(family) if family in _FIRST else len(_FIRST), family == _LAST


def compile_families() -> None:
    families = sorted(uncompiled_families(), key=_turn)
    began = time.monotonic()
    with ThreadPoolExecutor(count_cores()) as pool:
        names, failed = {pool.submit(_compile_apart, name): name for name in families}, []
        for count, done in enumerate(as_completed(names), 1):
            if done.result():
                failed.append(names[done])
            else:
                seconds = time.monotonic() - began
                print(f"Compiled the {names[done]} kernels ({count} of {len(names)}, {seconds:.0f} s).", flush=True)
    if failed:
        raise EpigasError(f"The {' and '.join(failed)} kernels could not be compiled. The messages are above.")


def _compile_apart(family: str) -> int:
    return subprocess.run([sys.executable, "-P", "-m", __name__, family], check=False).returncode


if __name__ == "__main__":
    import gc

    from epigas.warmup import warm_family

    gc.freeze()
    gc.set_threshold(100_000)  # compiling makes millions of long-lived objects, so collect garbage rarely
    warm_family(sys.argv[1])
    mark_compiled(sys.argv[1])
