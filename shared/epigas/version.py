"""The release's version, and the *engine version*, within which a seed repeats its runs exactly.

The engine version is a part of every cache key, and of the keys of Celery's queues. So a cached result is served only
by the code that made it, and no job is shared among workers that would give different numbers.
"""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

VERSION = version("epigas")

# A job's result does not depend on these folders. All others are in the engine's fingerprint, so a new one cannot be
# forgotten. `datasets` is here because a job stores its counts as they were read.
_OUTSIDE_THE_ENGINE = {"cli", "datasets", "display", "examples", "requests", "store", "warning_catalogue"}
# Another release of one of these may change the last bits of a result.
_NUMERICAL_LIBRARIES = ("numba", "numpy", "scipy")


@cache
def engine() -> str:
    """Return the engine version: the release, and a fingerprint of all the code that decides a job's result."""
    library_versions = " ".join(version(library) for library in _NUMERICAL_LIBRARIES)
    digest = hashlib.sha256(library_versions.encode())
    package = Path(__file__).parent
    for source in sorted(package.rglob("*.py")):
        top_folder = source.relative_to(package).parts[0]
        if top_folder not in _OUTSIDE_THE_ENGINE:
            digest.update(source.read_bytes())
    return f"{VERSION}-{digest.hexdigest()[:12]}"
