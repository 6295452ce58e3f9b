"""What is asked of a server: that it sends the bytes that were asked for, and does not stall."""

import math
import os
import re
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from lyzflow._common.errors import InputError

STALL_VARIABLE = "LYZFLOW_STALL_SECONDS"
_STALL = 10.0  # seconds of silence; a working server answers within one or two
_XROOTD_PATIENCE = 2  # times as long, since each redirector may search for five seconds
_SLOWEST = 1e5  # bytes a second, at which a gigabyte would take three hours

Answer = TypeVar("Answer")


class RangeError(Exception):
    """The server answered a request for part of a file with something else."""


def stall_seconds() -> float:
    text = os.environ.get(STALL_VARIABLE) or _STALL
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds < math.inf:
        raise InputError(f'{STALL_VARIABLE} is "{text}". Set it to a positive number of seconds.')
    return seconds


def http_options(url: str) -> dict[str, Any]:
    """Return fsspec's options for the HTTP in an address, which may be one of a chain."""
    protocols = re.findall(r"(?:^|::)(https?)://", url)
    if not protocols:
        return {}
    import aiohttp  # slow to import

    # `total` would cut off a steady transfer, and `connect` a request that waits for its turn.
    timeout = aiohttp.ClientTimeout(
        total=None, sock_connect=stall_seconds(), sock_read=stall_seconds()
    )
    options = {
        "timeout": timeout,
        "raise_for_status": _check_range,  # aiohttp calls it before it reads the body
        "skip_auto_headers": ("Accept-Encoding",),  # a server that compresses ignores ranges
    }
    return dict.fromkeys(protocols, options)


async def _check_range(response: Any) -> None:
    """fsspec takes any answer for the range, and uproot then cuts its baskets out of that."""
    wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", response.request_info.headers.get("Range", ""))
    if not wanted or not response.ok or response.content_length == 0:  # an empty file has no parts
        return
    sent = response.headers.get("Content-Range")
    if response.status != 206:
        answer = f"status {response.status} and the whole file, or a page such as a login"
    elif sent and not _is_range(sent, int(wanted[1]), int(wanted[2])):
        answer = f'"{sent}"'
    else:
        return
    response.close()
    raise RangeError(f"asked for bytes {wanted[1]}-{wanted[2]}, it answered with {answer}")


def _is_range(content_range: str, first: int, last: int) -> bool:
    sent = re.search(r"(\d+)-(\d+)(?:/(\d+))?", content_range)
    if not sent:
        return False
    if sent[3]:  # the file's size
        last = min(last, int(sent[3]) - 1)
    return (int(sent[1]), int(sent[2])) == (first, last)


def in_time(request: Callable[[], Answer], size: int) -> Answer:
    """Make a request to XRootD for so many bytes, or raise TimeoutError.

    Its client waits for half an hour, and does not tell how much has come. So the limit has to
    allow for the slowest transfer.
    """
    outcome: Future[Answer] = Future()

    def ask() -> None:
        try:
            outcome.set_result(request())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=ask, daemon=True).start()
    if not wait([outcome], _XROOTD_PATIENCE * stall_seconds() + size / _SLOWEST).done:
        raise TimeoutError
    return outcome.result()
