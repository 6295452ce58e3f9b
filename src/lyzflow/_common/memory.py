"""Spare the system from clearing the same memory for every chunk.

glibc hands freed memory back once there are 64 MB of it, which is less than a chunk takes. Getting
it again is a seventh of a run's time.
"""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for these settings
_USUAL = 2**25  # glibc raises the second up to here by itself, and the first to twice that
_KEPT = 2**29


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Have glibc keep what is freed for a while, unless the user has tuned it."""
    tuned = any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ)
    if tuned or platform.libc_ver()[0] != "glibc":
        yield
        return
    library = ctypes.CDLL(None)
    library.mallopt(_MMAP_THRESHOLD, _USUAL)
    library.mallopt(_TRIM_THRESHOLD, _KEPT)
    try:
        yield
    finally:
        library.mallopt(_TRIM_THRESHOLD, 2 * _USUAL)
