"""Write a file so that it appears whole or not at all."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from lyzflow._errors import InputError

Pathlike = str | os.PathLike[str]


def check_writable(path: Pathlike) -> None:
    """Refuse now what could only fail after the work is done."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{path}: this is a folder. Name a file.")
    if not target.parent.is_dir():
        raise InputError(f"{path}: its folder does not exist. Create it first.")
    if not _is_device(target) and not os.access(target.parent, os.W_OK):
        raise InputError(f"{path}: its folder is not writable. Choose another.")


def make_folder(path: Pathlike) -> Path:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot make this folder ({error.strerror}). Choose another."
        ) from None
    return Path(path)


@contextmanager
def atomic(path: Pathlike) -> Iterator[IO[bytes]]:
    """Yield a stream whose contents replace the file once the block has ended without an error."""
    check_writable(path)
    device = _is_device(Path(path))
    target = Path(path) if device else Path(path).resolve()
    folder = Path(tempfile.gettempdir()) if device else target.parent
    scratch = folder / f".{target.name[:40]}.{secrets.token_hex(4)}.part"
    try:
        with scratch.open("x+b") as stream:
            yield stream
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
            if device:
                with target.open("wb") as sink:
                    shutil.copyfileobj(written, sink)
        if not device:
            scratch.replace(target)
    except OSError as error:
        raise InputError(
            f"{path}: cannot write it ({error.strerror or error}). Any earlier file is unchanged. "
            "Free some space, or write elsewhere."
        ) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: Pathlike, text: str) -> None:
    with atomic(path) as stream:
        stream.write(text.encode())


def _is_device(path: Path) -> bool:
    """Whether this is /dev/stdout or the like, which must be written to and not replaced."""
    return (path.exists() and not path.is_file()) or str(path) in ("/dev/stdout", "/dev/stderr")


def refuse_overwriting(output: Pathlike, inputs: Iterable[Pathlike]) -> None:
    for path in inputs:
        with suppress(OSError):
            if Path(output).samefile(path):
                raise InputError(
                    f"{output}: the output would replace an input. Choose another name."
                )
