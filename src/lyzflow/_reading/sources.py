"""Tell the kind of a file by its content."""

from contextlib import AbstractContextManager, suppress
from typing import Literal

from lyzflow._common.errors import UnreadableFileError
from lyzflow._common.output import head
from lyzflow._common.paths import local
from lyzflow._reading.tables import SingleTable

Source = Literal["root", "parquet", "text", "table"]  # "text" is a generator's


def source_of(path: str) -> Source:
    """What cannot be told is taken for a ROOT file, whose reader says what is wrong."""
    start = b"root"
    with suppress(OSError, ValueError):
        start = head(local(path), 4) if local(path).is_file() else start
    if start in (b"root", b"PAR1"):
        return "root" if start == b"root" else "parquet"
    # A run on other files starts sooner without these.
    from lyzflow._reading.text import files, plain, stream

    try:
        with stream.opened(path) as text:
            if files.format_of(text):
                return "text"
            return "table" if plain.heading_in(text) else "root"
    except UnreadableFileError:
        return "text"  # and its reader gives the same reason again


def open_table(path: str) -> AbstractContextManager[SingleTable]:
    """Open a file that is one table: Parquet, or plain text."""
    from lyzflow._reading.parquet import open_parquet
    from lyzflow._reading.text.plain import open_plain

    return open_parquet(path) if source_of(path) == "parquet" else open_plain(path)
