"""Gives the memory that a burst of messages took back to the operating system."""

import ctypes
import sys

# glibc keeps what is freed below any block still in use, and the trackers are all over its heap.
_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release_free_memory() -> None:
    if _trim:
        _trim(ctypes.c_size_t(0))
