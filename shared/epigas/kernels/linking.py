"""A numba pipeline that optimises a kernel once, together with everything that it calls.

Left alone, numba optimises each helper and turns it into machine code, and then does both again in every caller.
Only the kernel's machine code is ever run. Skipping the rest takes numba's internals, so it is done only with
the releases that it is known to work with; any other compiles the usual way, more slowly.
"""

from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_KNOWN_RELEASES = [(0, 68)]


class _LinkedOnly(JITCodeLibrary):  # type: ignore[misc]
    """A function's code, kept only to be linked into its callers."""

    @property
    def codegen(self) -> Any:
        # numba asks for this to store the function's environment beside its machine code, of which there is none.
        return SimpleNamespace(set_env=lambda name, environment: None) if self._finalized else self._codegen

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _OptimiseOnce(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        """numba holds a global lock around this, so no other thread's compile sees the swap."""
        generator = self.state.targetctx.codegen()
        self.state.library = JITCodeLibrary(generator, function.__qualname__)
        self.state.library.enable_object_caching()
        usual, generator._library_class = generator._library_class, _LinkedOnly
        try:
            return super().compile_extra(function)
        finally:
            generator._library_class = usual


PIPELINE = _OptimiseOnce if numba.version_info.short in _KNOWN_RELEASES else Compiler
