"""The C library's allocator, in the processes that foodsweep starts for its work."""

import ctypes
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # as glibc numbers its options


def reuse_freed_memory(across_threads: bool = False) -> None:
    """glibc would hand each large array back to the system, and then pay for the next one's pages.

    One pool for all threads bounds a merge's memory, but adds some 100 MB to a worker's.
    """
    if sys.platform == "linux" and (set_option := getattr(ctypes.CDLL(None), "mallopt", None)):
        set_option(_TRIM_THRESHOLD, 2**27)
        set_option(_MMAP_THRESHOLD, 2**25)
        if across_threads:
            set_option(_ARENA_MAX, 1)
