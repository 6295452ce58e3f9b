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
    """Have glibc keep what is freed for a while."""
    if library := _glibc():
        library.mallopt(_MMAP_THRESHOLD, _USUAL)
        library.mallopt(_TRIM_THRESHOLD, _KEPT)
    try:
        yield
    finally:
        if library:
            library.mallopt(_TRIM_THRESHOLD, 2 * _USUAL)


def release_memory() -> None:
    """Hand back all that is free, also where it lies between what is in use."""
    if library := _glibc():
        library.malloc_trim(0)


def _glibc() -> ctypes.CDLL | None:
    """Return None also if the user has tuned it."""
    tuned = any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ)
    return None if tuned or platform.libc_ver()[0] != "glibc" else ctypes.CDLL(None)
