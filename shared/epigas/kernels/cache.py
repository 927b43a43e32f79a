"""Where compiled kernels are kept."""

import hashlib
import os
import sys
import tempfile
from functools import cache
from importlib.metadata import version
from pathlib import Path


@cache
def cache_folder() -> Path:
    """A folder named after all kernel sources, since numba misses a changed helper in another file."""
    digest = hashlib.sha256(f"{sys.version} {version('numba')}".encode())
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "epigas"
    folder = Path(os.environ.get("EPIGAS_KERNEL_CACHE") or usual) / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="epigas-kernels-"))
    return folder


def is_compiled() -> bool:
    return (cache_folder() / "compiled").exists()


def mark_compiled() -> None:
    (cache_folder() / "compiled").touch()
