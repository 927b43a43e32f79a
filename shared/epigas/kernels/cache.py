"""Where compiled kernels are kept on disk, so that a new process loads them rather than compiling them again.

A *kernel* is a function that numba compiles to machine code, and a *family* is one folder of kernels, such as `ode` or
`stochastic`. Each family has a cache folder of its own, so an edit recompiles only the families that it can affect.
`jit.py` points numba at those folders. `epigas compile` fills them, and the API and the command line ask here which are
still to be filled.
"""

import hashlib
import os
import re
import sys
import tempfile
from functools import cache
from importlib.metadata import version
from pathlib import Path

from epigas.kernels.processor import choose_processor

FOR_SOLVES = ("ode", "summary")  # the families that /v1/solve needs

_KERNELS_FOLDER = Path(__file__).parent
_IMPORTED_NAME = re.compile(r"epigas\.kernels\.(\w+)")
_COMPILED_MARKER = "compiled"  # an empty file, which says that all of a family's kernels are in its cache folder
# The hexadecimal digits of the hash in a folder's name. Chosen by judgement: fewer would risk a clash between two
# versions of the sources, and more would only lengthen the name.
_HASH_DIGITS = 16


def _source_files(family: str) -> set[Path]:
    """Find the files that a family's machine code depends on.

    They are its own, those of each folder that it reaches by imports, and every module in `kernels/` itself, such as
    `jit.py`. Imports are found by their full names, and ruff forbids relative ones.
    """
    sources = set(_KERNELS_FOLDER.glob("*.py"))
    seen = {family}
    to_read = [family]
    while to_read:
        folder = _KERNELS_FOLDER / to_read.pop()
        for source in folder.glob("*.py"):
            sources.add(source)
            imported = set(_IMPORTED_NAME.findall(source.read_text("utf-8")))
            to_read += imported - seen
            seen |= imported
    return sources


def _fingerprint(family: str) -> str:
    """Hash all that decides a family's machine code: the compiler, the processor and the sources."""
    compiler = f"{sys.version} {version('numba')} {os.environ.get('NUMBA_BOUNDSCHECK')}"
    digest = hashlib.sha256(compiler.encode())
    digest.update(choose_processor().encode())
    for source in sorted(_source_files(family)):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:_HASH_DIGITS]


@cache
def cache_folder(family: str) -> Path:
    """Give the folder for a family's compiled kernels, or a temporary folder if the usual one cannot be written to.

    The usual one's name has a hash of every source that the family depends on, since numba's own cache does not notice
    when a kernel calls a function in another file that has changed.
    """
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    root = Path(os.environ.get("EPIGAS_KERNEL_CACHE") or user_cache / "epigas")
    folder = root / f"{family}-{_fingerprint(family)}"
    if os.access(folder / _COMPILED_MARKER, os.R_OK):
        return folder  # A folder that is already compiled need not be writable.
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()  # This fails if the folder is read-only.
    except OSError:
        return Path(tempfile.mkdtemp(prefix="epigas-kernels-"))
    return folder


def families() -> list[str]:
    """Name each family of kernels. `core` is not one, since it is compiled only as part of the others."""
    folders = [source.parent.name for source in _KERNELS_FOLDER.glob("*/__init__.py")]
    return sorted(folder for folder in folders if folder != "core")


def uncompiled_families() -> list[str]:
    """Name the families that `epigas compile` has not yet built from the present sources."""
    return [family for family in families() if not (cache_folder(family) / _COMPILED_MARKER).exists()]


def mark_compiled(family: str) -> None:
    """Record that every kernel of a family is in its cache folder."""
    (cache_folder(family) / _COMPILED_MARKER).touch()
