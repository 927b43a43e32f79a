"""Where compiled kernels are kept: a folder for each family, so that an edit recompiles only what it can affect."""

import hashlib
import os
import re
import sys
import tempfile
from functools import cache
from importlib.metadata import version
from pathlib import Path

from epigas.kernels.processor import choose_processor

_ROOT = Path(__file__).parent
FOR_SOLVES = ("ode", "summary")  # the families that /v1/solve needs


def _sources(family: str) -> set[Path]:
    """The files of a family, of those that it imports, and of the compiler's settings."""
    families, sources = [family], set(_ROOT.glob("*.py"))
    for name in families:
        for source in (_ROOT / name).glob("*.py"):
            sources.add(source)
            families += set(re.findall(r"epigas\.kernels\.(\w+)", source.read_text("utf-8"))).difference(families)
    return sources


@cache
def cache_folder(family: str) -> Path:
    """The folder for a family's compiled kernels; a temporary one if the usual place cannot be written to.

    Its name has a hash of the processor and of every source that the family depends on, since numba's own cache does
    not notice a change to a helper in another file.
    """
    digest = hashlib.sha256(f"{sys.version} {version('numba')} {os.environ.get('NUMBA_BOUNDSCHECK')}".encode())
    digest.update(choose_processor().encode())
    for source in sorted(_sources(family)):
        digest.update(source.read_bytes())
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "epigas"
    folder = Path(os.environ.get("EPIGAS_KERNEL_CACHE") or usual) / f"{family}-{digest.hexdigest()[:16]}"
    if os.access(folder / "compiled", os.R_OK):  # a folder that is already compiled need not be writable
        return folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="epigas-kernels-"))
    return folder


def families() -> list[str]:
    """The name of each family of kernels. `core` is none, since it is compiled only as part of the others."""
    folders = [source.parent.name for source in _ROOT.glob("*/__init__.py")]
    return sorted(folder for folder in folders if folder != "core")


def uncompiled_families() -> list[str]:
    return [family for family in families() if not (cache_folder(family) / "compiled").exists()]


def mark_compiled(family: str) -> None:
    (cache_folder(family) / "compiled").touch()
