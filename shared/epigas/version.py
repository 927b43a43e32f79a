"""The release, and the engine version within which a seed repeats its runs."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

VERSION = version("epigas")

_DECIDING = (
    "kernels",
    "system",
    "solvers",
    "theory",
    "models",
    "summaries",
    "inference",
    "surveillance",
    "analyses",
    "schema",
)


@cache
def engine() -> str:
    """A fingerprint of all code that decides a result."""
    digest = hashlib.sha256(" ".join(map(version, ("numba", "numpy", "scipy"))).encode())
    for package in _DECIDING:
        for source in sorted((Path(__file__).parent / package).rglob("*.py")):
            digest.update(source.read_bytes())
    return f"{VERSION}-{digest.hexdigest()[:12]}"
