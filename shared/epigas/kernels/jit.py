"""The decorators with which numba, the just-in-time compiler, turns the numerical inner loops into machine code.

    @kernel   Python calls it. Its machine code is kept on disk (see `cache.py`).
    @helper   Only compiled code calls it. The compiler decides whether to inline it.
    @inline   Only compiled code calls it, and it is always inlined.
    @shared   Compiled code inlines it, and Python runs it as plain Python.

numba compiles a helper again for each new set of argument types, and it counts each literal integer as a type of its
own. To keep compiling short, call a large helper with variables of the same types everywhere.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import UserProvidedCacheLocator
from numba.extending import register_jitable

from epigas.kernels.cache import cache_folder
from epigas.kernels.linking import PIPELINE

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS = {
    # Other threads run meanwhile, so they can report a kernel's progress and interrupt it.
    "nogil": True,
    # A division by 0 gives an infinity or NaN, and raises nothing.
    "error_model": "numpy",
    # Without numba's runtime (NRT), passing arrays costs no reference counting, but compiled code cannot allocate any.
    "_nrt": False,
    # Nothing calls these functions from C, so a wrapper for that need not be compiled.
    "no_cfunc_wrapper": True,
}


class Locator(UserProvidedCacheLocator):  # type: ignore[misc]
    """Points numba's cache at `cache_folder`, and turns off its check of the source file's timestamp.

    The folder's name is a hash of the sources, so a copy of them at another path needs no new compile.
    """

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "Locator":
        return cls(function, file)

    def get_cache_path(self) -> str:
        family = Path(self._py_file).parent.name
        return str(cache_folder(family))

    def get_source_stamp(self) -> int:
        return 0  # numba recompiles when this differs from the stamp in its cache, which a constant never does.


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep its machine code on disk."""
    # The setting is global, so it is put back for the sake of any other user of numba in this process.
    previous_locators = numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.Locator"
    try:
        return cast(_Function, numba.njit(cache=True, pipeline_class=PIPELINE, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = previous_locators


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call."""
    # Left unset, `forceinline` would be inherited from the caller.
    return cast(_Function, numba.njit(no_cpython_wrapper=True, forceinline=False, **_OPTIONS)(function))


def inline(function: _Function) -> _Function:
    """Compile a helper into each of its callers, because it is tiny or sits in a hot loop."""
    return cast(_Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def shared(function: _Function) -> _Function:
    """Let kernels call a function, which stays plain Python for everyone else."""
    return cast(_Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def for_arguments_like(function: _Function, *arguments: object) -> _Function:
    """Give a kernel's compiled entry point for the types of these arguments, for a Python loop that calls it often.

    Calling the entry point skips numba's check of the types, so every call must pass arguments of these same types.
    """
    dispatcher: Any = function
    argument_types = tuple(numba.typeof(argument) for argument in arguments)
    compiled = dispatcher.overloads.get(argument_types)
    if compiled:
        return cast(_Function, compiled.entry_point)
    return cast(_Function, dispatcher.compile(argument_types))
