"""Spare the system from clearing the same memory for every chunk.

glibc hands freed memory back once there are 64 MB of it, which is less than a chunk takes.
"""

import ctypes
import os

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for these settings
_LARGEST_REUSED = 2**25  # bytes in one block; glibc would come to this limit by itself
_KEPT = 2**29  # bytes, which is more than a chunk takes


def keep_freed_memory() -> None:
    """Have glibc keep what is freed. This cannot be undone, so it is for lyzflow's processes only.

    Those are the command and its workers, and not a program that imports lyzflow.
    """
    if library := _glibc():
        library.mallopt(_MMAP_THRESHOLD, _LARGEST_REUSED)
        library.mallopt(_TRIM_THRESHOLD, _KEPT)


def release_memory() -> None:
    """Hand back all that is free, also where it lies between what is in use. No setting changes."""
    if library := _glibc():
        library.malloc_trim(0)


def _glibc() -> ctypes.CDLL | None:
    """Return None also if the user has tuned it."""
    if any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ):
        return None
    try:
        version = os.confstr("CS_GNU_LIBC_VERSION")
    except (AttributeError, OSError, ValueError):  # Windows, musl and macOS
        return None
    return ctypes.CDLL(None) if version else None
