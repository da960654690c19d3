"""Keeps freed memory for the next array, where the C library is glibc.

By default it goes back to the system, which must then clear each page again. That takes a sixth of
a tile's time.
"""

import ctypes
from functools import cache

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
LARGEST_KEPT_ARRAY_BYTES = 32 << 20
MOST_KEPT_BYTES = 200 << 20


@cache
def _glibc() -> ctypes.CDLL | None:
    try:
        library = ctypes.CDLL("libc.so.6")
    except OSError:
        return None
    return library if hasattr(library, "malloc_trim") else None


def keep_freed_memory() -> None:
    if library := _glibc():
        library.mallopt(M_MMAP_THRESHOLD, LARGEST_KEPT_ARRAY_BYTES)
        library.mallopt(M_TRIM_THRESHOLD, MOST_KEPT_BYTES)


def return_freed_memory() -> None:
    """All but enough for a small query."""
    if library := _glibc():
        library.malloc_trim(ctypes.c_size_t(16 << 20))
