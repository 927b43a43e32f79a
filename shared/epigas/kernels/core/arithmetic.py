"""Machine instructions that numba does not expose. Each gives the same bits on every processor."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import types
from numba.extending import intrinsic


def _fused(context: Any, a: Any, b: Any, c: Any) -> Any:
    return types.float64(types.float64, types.float64, types.float64), lambda _, code, __, given: code.fma(*given)


def _reversed_bytes(context: Any, word: Any) -> Any:
    return types.uint64(types.uint64), lambda _, code, __, given: code.bswap(*given)


def _count_ones(context: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _, code, __, given: code.ctpop(*given)


fused = cast(Callable[[float, float, float], float], intrinsic(_fused))  # a × b + c, rounded once
reversed_bytes = cast(Callable[[np.uint64], np.uint64], intrinsic(_reversed_bytes))
count_ones = cast(Callable[[np.uint64], int], intrinsic(_count_ones))
