"""Tuning glibc's allocator for a worker, which allocates and frees the same large arrays over and over.

By default glibc hands a large block back to the system when it is freed, so each batch of runs would page-fault its
arrays in afresh. A worker keeps that memory while it is busy, and releases it when it is idle or needs the room. Other
C libraries have no such calls, and are left as they are.
"""

import ctypes
from contextlib import suppress

# The numbers of mallopt's parameters, from glibc's malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_M_ARENA_MAX = -8

_MEBIBYTE = 1 << 20
# Blocks below this come from the heap, where they can be reused. It is the upper limit that mallopt(3) gives.
_MMAP_THRESHOLD_BYTES = 32 * _MEBIBYTE
# The heap shrinks only once this much is free at its top. Chosen by judgement, to trade memory against page faults.
_TRIM_THRESHOLD_BYTES = 128 * _MEBIBYTE


def keep_freed_memory() -> None:
    """Have this process keep freed memory for reuse. Call it before any thread starts."""
    with suppress(AttributeError, OSError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _MMAP_THRESHOLD_BYTES)
        mallopt(_M_TRIM_THRESHOLD, _TRIM_THRESHOLD_BYTES)
        mallopt(_M_ARENA_MAX, 1)  # Otherwise each thread's arena would keep freed memory of its own.


def release_freed_memory() -> None:
    """Hand the memory that has been kept for reuse back to the system."""
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)
