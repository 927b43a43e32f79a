"""How kernels are compiled."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import UserProvidedCacheLocator
from numba.extending import register_jitable

from epigas.kernels.cache import cache_folder
from epigas.kernels.linking import PIPELINE

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Without numba's runtime, passing a tuple of arrays costs no reference counting.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class Locator(UserProvidedCacheLocator):  # type: ignore[misc]
    """Points numba's cache at `cache_folder`, and turns off its check of the source file's timestamp.

    The folder's name is a hash of the sources, so a copy of them at another path needs no new compile.
    """

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "Locator":
        return cls(function, file)

    def get_cache_path(self) -> str:
        return str(cache_folder(Path(self._py_file).parent.name))

    def get_source_stamp(self) -> int:
        return 0


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep it on disk."""
    theirs, numba.config.CACHE_LOCATOR_CLASSES = numba.config.CACHE_LOCATOR_CLASSES, f"{__name__}.Locator"
    try:
        return cast(_Function, numba.njit(cache=True, pipeline_class=PIPELINE, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = theirs


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call. Left unset, `forceinline` would be inherited from the caller."""
    return cast(_Function, numba.njit(no_cpython_wrapper=True, forceinline=False, **_OPTIONS)(function))


def inline(function: _Function) -> _Function:
    """Compile a helper that sits in a hot loop."""
    return cast(_Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def shared(function: _Function) -> _Function:
    """Let kernels call a function, which stays plain Python for everyone else."""
    return cast(_Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def for_arguments_like(function: _Function, *arguments: object) -> _Function:
    """A kernel's compiled entry point for the types of these arguments.

    Calling it skips numba's dispatch on types, so every call must pass arguments of the same types.
    """
    dispatcher: Any = function
    types = tuple(map(numba.typeof, arguments))
    known = dispatcher.overloads.get(types)
    return cast(_Function, known.entry_point if known else dispatcher.compile(types))
