"""The numerical inner loops, which numba compiles to machine code.

A *kernel* is a compiled function that Python calls, mostly from `solvers/`. It reads and writes arrays and allocates
nothing, so its caller brings the workspace. Each folder is a *family* of kernels that is compiled and cached as one,
except `core`, which has the code that the families share. The files beside this one control how kernels are compiled,
and `jit.py` is the place to start.
"""

from epigas.kernels.processor import choose_processor

# numba reads its target processor when it is imported, and every module of this package imports this one first.
choose_processor()
