"""Files on a server, whose failures often pass."""

import functools
import queue
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import uproot

from lyzflow._common.errors import InputError, UnreadableFileError

_WAITS = (0.5, 1, 2, 4, 8)  # seconds before each further try
_PASSING = (408, 425, 429)  # and all from 500 on

Found = TypeVar("Found")


class RemoteFile(uproot.source.fsspec.FSSpecSource):  # type: ignore[misc]
    """Tries every request again, a few times, unless the server's answer is final."""

    def __init__(self, file_path: str, **options: Any) -> None:
        self._url = file_path
        start = super().__init__
        self._retried(lambda: start(file_path, **options))

    @property
    def num_bytes(self) -> Any:
        return self._retried(lambda: super(RemoteFile, self).num_bytes)

    def chunk(self, start: int, stop: int) -> Any:
        return self._retried(lambda: super(RemoteFile, self).chunk(start, stop))

    def chunks(self, ranges: list[tuple[int, int]], notifications: queue.Queue[Any]) -> list[Any]:
        """Only the ranges that failed are asked for again: of many, some one nearly always does."""
        arrived: dict[tuple[int, int], Any] = {}

        def fetch_some(wanted: list[tuple[int, int]]) -> None:
            failures = []
            found = super(RemoteFile, self).chunks(wanted, queue.Queue())
            for chunk in found:
                try:
                    chunk.wait()
                    arrived[chunk.start, chunk.stop] = chunk
                except Exception as error:
                    failures.append(error)
            if len(failures) == len(found):
                raise failures[0]

        while missing := [span for span in ranges if span not in arrived]:
            self._retried(functools.partial(fetch_some, missing))
        chunks = [arrived[span] for span in ranges]
        for chunk in chunks:
            notifications.put(chunk)
        return chunks

    def _retried(self, request: Callable[[], Found]) -> Found:
        waits = iter(_WAITS)
        while True:
            try:
                return request()
            except (InputError, MemoryError):
                raise
            except Exception as error:
                cause, passing = _diagnosed(self._url, error)
                if not passing or (wait := next(waits, None)) is None:
                    tries = f", in {len(_WAITS) + 1} tries" if passing else ""
                    raise UnreadableFileError(
                        f"{self._url}: cannot fetch it{tries} ({cause}). Check the address and the "
                        "server."
                    ) from None
                time.sleep(wait)


def _diagnosed(url: str, error: BaseException) -> tuple[str, bool]:
    """Return the cause, and whether it may pass. A missing package is no fault of the file."""
    chain = list(_causes(error))
    if any(isinstance(e, ImportError) or "Protocol not known" in str(e) for e in chain):
        protocol = url.partition(":")[0]
        remedy = "pip install fsspec-xrootd xrootd" if protocol == "root" else "Install it"
        raise InputError(f"{url}: a package for {protocol}:// is missing ({error}). {remedy}.")
    for link in chain:
        if isinstance(status := getattr(link, "status", None), int):
            return f"HTTP status {status}", status >= 500 or status in _PASSING
    # fsspec reports any failure to reach a server as a missing file, caused by the real failure.
    last = chain[-1]
    final = isinstance(last, FileNotFoundError | PermissionError | ValueError)
    final |= any(words in str(last).lower() for words in ("no such file", "permission denied"))
    text = (str(last).strip().splitlines() or [""])[0]
    return f"{type(last).__name__}: {text}".rstrip(": "), not final


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__
