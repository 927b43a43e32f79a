"""`epigas compile`: each family of kernels in a process of its own, as many at once as there are cores."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from epigas.errors import EpigasError
from epigas.kernels.cache import mark_compiled, uncompiled_families
from epigas.settings import count_cores

_SLOWEST_FIRST = ("stochastic", "ode", "agents")


def compile_families() -> None:
    families = sorted(uncompiled_families(), key=lambda name: [*_SLOWEST_FIRST, name].index(name))
    with ThreadPoolExecutor(count_cores()) as pool:
        if failed := [name for name, code in zip(families, pool.map(_compile_apart, families), strict=True) if code]:
            raise EpigasError(f"The {' and '.join(failed)} kernels could not be compiled. The messages are above.")


def _compile_apart(family: str) -> int:
    return subprocess.run([sys.executable, "-P", "-m", __name__, family], check=False).returncode


if __name__ == "__main__":
    from epigas.analyses.warm import FAMILIES

    FAMILIES[sys.argv[1]]()
    mark_compiled(sys.argv[1])
