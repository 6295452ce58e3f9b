"""The bytes of a local file, inflated if it is compressed with gzip."""

import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from lyzflow._common.errors import UnreadableFileError
from lyzflow._common.paths import local

_GZIP, _STEP = 31, 2**20  # zlib's code for that format; bytes
# gzip cannot be entered in the middle, so a process remembers where it left the last such file.
_left: dict[tuple[str, str], tuple[Any, ...]] = {}


class Stream:
    def __init__(self, path: str, file: BinaryIO) -> None:
        self.path, self._file, status = path, file, os.fstat(file.fileno())
        self.stamp = f"{status.st_size} {status.st_mtime_ns}"  # changes if the file is written to
        self.zipped, self.cut_off = file.read(2) == b"\x1f\x8b", False
        self._go(zlib.decompressobj(_GZIP), b"", 0, 0)

    def _go(self, inflater: Any, waiting: bytes, place: int, position: int) -> None:
        self._inflater, self._waiting, self._position = inflater, waiting, position
        self._file.seek(place)

    def seek(self, position: int) -> None:
        if not self.zipped:
            self._file.seek(position)
            return
        left = _left.pop((self.path, self.stamp), None)
        if position < self._position:
            self._go(zlib.decompressobj(_GZIP), b"", 0, 0)
        if left and self._position < left[-1] <= position:
            self._go(*left)
        while self._position < position and self.read(min(position - self._position, _STEP)):
            pass

    def remember(self) -> None:
        if self.zipped:
            _left.clear()
            state = self._inflater.copy(), self._waiting, self._file.tell(), self._position
            _left[self.path, self.stamp] = state

    def read(self, size: int) -> bytes:
        """Return fewer bytes only at the end, where `cut_off` tells if gzip's end is missing."""
        if not self.zipped:
            return self._file.read(size)
        parts = []
        while size > 0:
            raw, self._waiting = self._waiting or self._file.read(_STEP), b""
            if self._inflater.eof:
                if not raw:
                    break
                if not raw.strip(b"\0"):
                    continue
                self._inflater = zlib.decompressobj(_GZIP)  # files that were joined with cat
            parts.append(part := self._inflater.decompress(raw, size))
            own = self._inflater
            self._waiting = own.unused_data if own.eof else own.unconsumed_tail
            size, self._position = size - len(part), self._position + len(part)
            if not (raw or part):
                self.cut_off = not own.eof
                break
        return b"".join(parts)


@contextmanager
def opened(path: str) -> Iterator[Stream]:
    try:
        with local(path).open("rb") as file:
            yield Stream(path, file)
    except (OSError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or f"its compression is damaged ({error})"
        raise UnreadableFileError(
            f"{path}: {cause}. Copy the file again, or leave it out."
        ) from None
