"""A numba pipeline that shortens compiling, by optimising a kernel once with everything that it calls.

A kernel is a compiled function that Python calls, and its helpers are the compiled functions that it calls in turn.
Left alone, numba optimises each helper and turns it into machine code, and then does both again in every caller.
Only the kernel's machine code is ever run, so this pipeline leaves the helpers as unoptimised LLVM code until they are
linked into it. `jit.py` compiles every kernel with `PIPELINE`.

This overrides numba's internals, so it is done only with the releases that it is known to work with. Any other release
compiles in the usual way, more slowly.
"""

from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_KNOWN_RELEASES = [(0, 68)]  # of numba, as (major, minor)


class _LinkOnlyLibrary(JITCodeLibrary):  # type: ignore[misc]
    """A helper's LLVM code, which is kept only to be linked into its callers."""

    @property
    def codegen(self) -> Any:
        if not self._finalized:
            return self._codegen
        # numba asks a finished library for its code generator, to store the function's environment beside its machine
        # code. A helper has no machine code, so numba is given a stand-in that does nothing.
        return SimpleNamespace(set_env=lambda name, environment: None)

    def get_pointer_to_function(self, name: str) -> int:
        """Give a null address, since there is no machine code to point to."""
        self._ensure_finalized()
        return 0

    def _optimize_final_module(self) -> None:
        """Skip the optimisation, which is done on the kernel as a whole."""

    def _finalize_final_module(self) -> None:
        """Mark the library as complete, without making machine code."""
        self._finalize_dynamic_globals()
        self._finalized = True


class _OptimiseOnce(Compiler):  # type: ignore[misc]
    """Compiles a kernel into an ordinary library, and each helper that it meets into a `_LinkOnlyLibrary`."""

    def compile_extra(self, function: Any) -> Any:
        code_generator = self.state.targetctx.codegen()
        self.state.library = JITCodeLibrary(code_generator, function.__qualname__)
        self.state.library.enable_object_caching()
        # numba holds a global lock around this method, so no other thread's compile sees the swap.
        usual_library_class = code_generator._library_class
        code_generator._library_class = _LinkOnlyLibrary
        try:
            return super().compile_extra(function)
        finally:
            code_generator._library_class = usual_library_class


PIPELINE = _OptimiseOnce if numba.version_info.short in _KNOWN_RELEASES else Compiler
