"""The release, and the engine version within which a seed repeats its runs."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

VERSION = version("epigas")

# A job's result does not depend on these folders. All others are in the engine's fingerprint, so a new one cannot be
# forgotten. `datasets` is here because a job stores its counts as they were read.
_OUTSIDE_THE_ENGINE = {"cli", "datasets", "display", "examples", "requests", "store", "warning_catalogue"}


@cache
def engine() -> str:
    """The engine version: the release, and a fingerprint of all the code that decides a job's result."""
    digest = hashlib.sha256(" ".join(map(version, ("numba", "numpy", "scipy"))).encode())
    package = Path(__file__).parent
    for source in sorted(package.rglob("*.py")):
        if source.relative_to(package).parts[0] not in _OUTSIDE_THE_ENGINE:
            digest.update(source.read_bytes())
    return f"{VERSION}-{digest.hexdigest()[:12]}"
