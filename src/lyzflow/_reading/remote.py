"""Files on a server, whose failures often pass."""

import functools
import logging
import queue
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import uproot

from lyzflow._common.errors import InputError, UnreadableFileError
from lyzflow._common.paths import public
from lyzflow._reading import servers

_WAITS = (0.5, 1, 2, 4, 8)  # seconds before each further try
_PASSING = (408, 425, 429)  # and all from 500 on
_MOST_STALLS = 2  # of one request, since each costs ten seconds or more
_AT_ONCE = 100  # ranges; aiohttp has so many connections, and further ones would stall in turn

Answer = TypeVar("Answer")
Span = tuple[int, int]


class _Failure(NamedTuple):
    cause: str
    passing: bool
    remedy: str = "Check the address and the server."


_STALLED = _Failure(
    "the server stalled",
    passing=True,
    remedy=f"Try again later. If it is only slow to answer, set {servers.STALL_VARIABLE}=300.",
)
_REDIRECT_LOOP = _Failure(
    "the server redirects in a loop",
    passing=False,
    remedy="Check the address, and whether it needs a login.",
)


class RemoteFile(uproot.source.fsspec.FSSpecSource):  # type: ignore[misc]
    """Tries every request again, a few times, unless the server's answer is final."""

    def __init__(self, file_path: str, **options: Any) -> None:
        self._url = file_path
        start = super().__init__
        self._retried(lambda: start(file_path, **options, **servers.http_options(file_path)))

    @property
    def num_bytes(self) -> Any:
        return self._retried(lambda: super(RemoteFile, self).num_bytes)

    def chunk(self, start: int, stop: int) -> Any:
        return self._retried(lambda: super(RemoteFile, self).chunk(start, stop), stop - start)

    def chunks(self, ranges: list[Span], notifications: queue.Queue[Any]) -> list[Any]:
        """Only the ranges that failed are asked for again: of many, some one nearly always does."""
        arrived: dict[Span, Any] = {}
        in_order = sorted(ranges)  # so that uproot can join neighbours
        for first in range(0, len(in_order), _AT_ONCE):
            batch = in_order[first : first + _AT_ONCE]
            while missing := [span for span in batch if span not in arrived]:
                size = sum(stop - start for start, stop in missing)
                arrived |= self._retried(functools.partial(self._some_chunks, missing), size)
        chunks = [arrived[span] for span in ranges]
        for chunk in chunks:
            notifications.put(chunk)
        return chunks

    def _some_chunks(self, ranges: list[Span]) -> dict[Span, Any]:
        """Return those that arrive. It is a failure only if none does."""
        arrived, errors = {}, []
        for chunk in super().chunks(ranges, queue.Queue()):
            try:
                chunk.wait()
                arrived[chunk.start, chunk.stop] = chunk
            except Exception as error:
                errors.append(error)
        if not arrived:
            raise errors[0]
        if any(_diagnosed(self._url, error) is _STALLED for error in errors):
            self._announce(_STALLED)
        return arrived

    def _retried(self, request: Callable[[], Answer], size: int = 0) -> Answer:
        is_xrootd = self._url.startswith(("root://", "roots://"))
        failures: list[_Failure] = []
        while True:
            try:
                return servers.in_time(request, size) if is_xrootd else request()
            except (InputError, MemoryError):
                raise
            except Exception as error:
                failure = _diagnosed(self._url, error)
            failures.append(failure)
            exhausted = len(failures) > len(_WAITS) or failures.count(_STALLED) >= _MOST_STALLS
            if exhausted or not failure.passing:
                tries = f", in {len(failures)} tries" if failure.passing else ""
                raise UnreadableFileError(
                    f"{self._url}: cannot fetch it{tries} ({failure.cause}). {failure.remedy}"
                )
            if failures.count(failure) == 1:
                self._announce(failure)
            time.sleep(_WAITS[len(failures) - 1])

    def _announce(self, failure: _Failure) -> None:
        """Not a Python warning, which is shown only once, and which a program may make an error."""
        text = public(f"lyzflow: {self._url}: {failure.cause}. Trying again.")
        logging.getLogger("lyzflow").warning(text)


def _diagnosed(url: str, error: BaseException) -> _Failure:
    """Say why a request failed. What is no fault of the file is raised, so that none is skipped."""
    chain = list(_causes(error))
    if any(isinstance(e, ImportError) or "Protocol not known" in str(e) for e in chain):
        protocol = url.partition(":")[0]
        remedy = "pip install fsspec-xrootd xrootd" if protocol == "root" else "Install it"
        raise InputError(f"{url}: a package for {protocol}:// is missing ({error}). {remedy}.")
    for link in chain:
        if isinstance(link, servers.RangeError):
            raise InputError(
                f"{url}: the server does not support range requests ({link}). ROOT files are read "
                "in parts, so download the file and give its path, or use a server with ranges."
            ) from None
        if isinstance(link, TimeoutError):
            return _STALLED
        if type(link).__name__ == "TooManyRedirects":  # aiohttp is imported only for HTTP
            return _REDIRECT_LOOP
        if isinstance(status := getattr(link, "status", None), int) and status:
            return _Failure(f"HTTP status {status}", status >= 500 or status in _PASSING)
    # fsspec reports any failure to reach a server as a missing file, caused by the real failure.
    last = chain[-1]
    final = isinstance(last, FileNotFoundError | PermissionError | ValueError)
    final |= any(words in str(last).lower() for words in ("no such file", "permission denied"))
    text = (str(last).strip().splitlines() or [""])[0]
    return _Failure(f"{type(last).__name__}: {text}".rstrip(": "), not final)


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__
