"""When glibc gives memory back to the operating system. Other C libraries are left as they are.

Left alone it returns a message's buffers at once, and pays a page fault for every 4 kB of the next.
Yet it keeps for good what is freed below a block in use, and the trackers are all over its heap.
"""

import ctypes
import platform

from driftline_service.limits import MIB

_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h


def keep_buffers() -> None:
    if _GLIBC:
        _GLIBC.mallopt(_M_TRIM_THRESHOLD, 16 * MIB)
        _GLIBC.mallopt(_M_MMAP_THRESHOLD, 4 * MIB)


def release_free_memory() -> None:
    if _GLIBC:
        _GLIBC.malloc_trim(ctypes.c_size_t(0))
