"""The scratch file in which an output grows until it is whole."""

import os
import re
import secrets
import shutil
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO

_PRIVATE, _USUAL = 0o600, 0o666  # modes, from which the umask is still taken
_ACCESS_LIST = "system.posix_acl_access"
_NAME_LENGTH = 40  # characters of the output's name; at four bytes each, they still fit in a name
_ABANDONED = 24 * 3600  # seconds without a write; no running job pauses for so long


@contextmanager
def replacing(target: Path, model: Path) -> Iterator[IO[bytes]]:
    """Yield a file that becomes the target at the end, with the permissions of `model`, if any.

    Where the system allows, it has no name until then, so that even SIGKILL leaves nothing behind.
    """
    prefix = f".{target.name[:_NAME_LENGTH]}."
    _clear_abandoned(target.parent, prefix)
    scratch = target.with_name(f"{prefix}{secrets.token_hex(4)}.part")
    mode = _PRIVATE if model.exists() else _USUAL
    try:
        unnamed = _unnamed(target.parent, mode)
        with unnamed or _named(scratch, mode) as stream:
            yield stream
            os.fsync(stream.fileno())
            if unnamed:
                _give_name(unnamed, scratch, mode)
        _copy_permissions(model, scratch)
        scratch.replace(target)
    finally:
        with suppress(OSError):
            scratch.unlink()


def _unnamed(folder: Path, mode: int) -> IO[bytes] | None:
    """Only Linux has such files, and not on every file system."""
    try:
        return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_RDWR, mode), "r+b")
    except (AttributeError, OSError):
        return None


def _named(path: Path, mode: int) -> IO[bytes]:
    return open(path, "x+b", opener=partial(os.open, mode=mode))


def _give_name(unnamed: IO[bytes], path: Path, mode: int) -> None:
    descriptor = unnamed.fileno()
    try:
        # Without a src_dir_fd, which is otherwise unused, Python would not follow the link.
        os.link(f"/proc/self/fd/{descriptor}", path, src_dir_fd=descriptor)
    except OSError:  # as without /proc
        with _named(path, mode) as copy:
            unnamed.seek(0)
            shutil.copyfileobj(unnamed, copy)
            copy.flush()
            os.fsync(copy.fileno())


def _copy_permissions(model: Path, path: Path) -> None:
    """Whatever cannot be copied leaves the file more private, and never less."""
    with suppress(OSError):
        earlier = model.stat()
        mode = stat.S_IMODE(earlier.st_mode)
        try:
            if path.stat().st_gid != earlier.st_gid:
                os.chown(path, -1, earlier.st_gid)
            _copy_access_list(model, path)
        except OSError:
            mode &= ~stat.S_IRWXG  # those rights were meant for other people
        path.chmod(mode)


def _copy_access_list(model: Path, path: Path) -> None:
    if _has_access_list(model):
        os.setxattr(path, _ACCESS_LIST, os.getxattr(model, _ACCESS_LIST))
    elif _has_access_list(path):  # from its folder
        os.removexattr(path, _ACCESS_LIST)


def _has_access_list(path: Path) -> bool:
    with suppress(AttributeError, OSError):
        return _ACCESS_LIST in os.listxattr(path)
    return False


def _clear_abandoned(folder: Path, prefix: str) -> None:
    """Delete the scratch files that killed jobs have left of this output."""
    pattern = re.compile(re.escape(prefix) + r"[0-9a-f]{8}\.part")
    with suppress(OSError):
        for path in folder.iterdir():
            if pattern.fullmatch(path.name) and time.time() - path.stat().st_mtime > _ABANDONED:
                path.unlink()
