"""Tell a damaged output from a file of another kind, since their remedies differ."""

from lyzflow._common.errors import InputError, UnreadableFileError
from lyzflow._common.paths import Pathlike, local

_ROOT_START = b"root\0"  # the zero tells it from a list of root:// addresses


class DamagedOutputError(UnreadableFileError):
    """A ROOT file is truncated or damaged, where one that lyzflow wrote was expected."""


def damage_of(path: Pathlike, error: UnreadableFileError) -> str | None:
    """Return what is wrong with a file that could not be read. None if it never was a ROOT file."""
    try:
        with local(path).open("rb") as stream:
            start = stream.read(len(_ROOT_START))
    except (OSError, ValueError):
        return None
    if start == _ROOT_START or not start:
        return without_remedy(error)
    if _ROOT_START.startswith(start):
        return f"{path}: the file is truncated."
    if start == bytes(len(_ROOT_START)):  # as a crash of the machine can leave it
        return f"{path}: the file is damaged, and begins with zeros."
    return None


def without_remedy(error: InputError) -> str:
    """Return a message without its last sentence, which is the remedy."""
    finding, separator, _ = str(error).rpartition(". ")
    return f"{finding}." if separator else str(error)
