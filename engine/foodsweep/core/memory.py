"""The C library's allocator, in the processes that foodsweep starts for its work."""

import ctypes
import sys

_MALLOC_OPTIONS = {-1: 2**27, -3: 2**25, -8: 1}  # M_TRIM_THRESHOLD, M_MMAP_THRESHOLD and M_ARENA_MAX


def reuse_freed_memory() -> None:
    """glibc would hand each large array back to the system, and then pay for the next one's pages."""
    if sys.platform == "linux" and (set_option := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option, value in _MALLOC_OPTIONS.items():
            set_option(option, value)
