"""Three machine instructions that numba does not expose, for the random numbers and the ODE's Taylor method.

Only compiled code can call them, and each gives the same bits on every processor. Each is defined as numba's
`intrinsic` wants it: by a function that returns its signature, and a second function that emits its LLVM code.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import types
from numba.extending import intrinsic


def _fma(typing_context: Any, multiplicand: Any, multiplier: Any, addend: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), emit


def _reversed_bytes(typing_context: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bswap(*arguments)

    return types.uint64(types.uint64), emit


def _count_ones(typing_context: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(*arguments)

    return types.int64(types.uint64), emit


# The fused multiply-add: fma(a, b, c) is a × b + c, rounded once.
fma = cast(Callable[[float, float, float], float], intrinsic(_fma))
# A 64-bit word with its eight bytes in the opposite order.
reversed_bytes = cast(Callable[[np.uint64], np.uint64], intrinsic(_reversed_bytes))
# The number of bits that are set in a 64-bit word (its population count).
count_ones = cast(Callable[[np.uint64], int], intrinsic(_count_ones))
