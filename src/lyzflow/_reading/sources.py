"""Tell the kind of a file by its content."""

from contextlib import suppress
from typing import Literal

from lyzflow._common.errors import UnreadableFileError
from lyzflow._common.output import head
from lyzflow._common.paths import local

Source = Literal["root", "parquet", "text"]


def source_of(path: str) -> Source:
    """What cannot be told is taken for a ROOT file, whose reader says what is wrong."""
    start = b"root"
    with suppress(OSError, ValueError):
        start = head(local(path), 4) if local(path).is_file() else start
    if start in (b"root", b"PAR1"):
        return "root" if start == b"root" else "parquet"
    from lyzflow._reading.text import files, stream  # a run on other files starts sooner without

    try:
        with stream.opened(path) as text:
            return "text" if files.format_of(text) else "root"
    except UnreadableFileError:
        return "text"  # and its reader gives the same reason again
