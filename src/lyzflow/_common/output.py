"""Write a file so that it appears whole or not at all, and replaces nothing that it should not."""

import os
import re
import shutil
import stat
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

from lyzflow._common.damage import DamagedOutputError, damage_of
from lyzflow._common.errors import InputError, UnreadableFileError
from lyzflow._common.paths import Pathlike, local
from lyzflow._common.scratch import replacing

ANOTHER_NAME = "Choose another name, or add --force (in Python, force=True)."


@dataclass(frozen=True)
class Kind:
    """A kind of output, and how to tell that a file is one. Release 1's files count too."""

    name: str
    recognize: Callable[[Path], bool]


@dataclass(frozen=True)
class Destination:
    """Where an output goes. It may replace an empty file, or one of its own kind."""

    path: Pathlike
    kind: Kind
    force: bool = False  # it may replace anything but an input
    inputs: Sequence[Pathlike | None] = ()
    permissions_of: Path | None = None  # the file that a new one takes them from, if it exists

    def check(self) -> "Destination":
        """Refuse now what could only fail, or do harm, after the work is done."""
        path, target = self.path, local(self.path)
        if target.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file.")
        if not target.parent.is_dir():
            raise InputError(f"{path}: its folder does not exist. Create it first.")
        if _is_device(target):
            return self
        if not os.access(target.resolve().parent, os.W_OK):
            raise InputError(f"{path}: its folder is not writable. Choose another.")
        if not target.exists():
            return self
        if any(same_file(target, other) for other in self.inputs if other):
            raise InputError(f"{path}: the output would replace an input. Choose another name.")
        if self.force:
            return self
        if not target.stat().st_mode & stat.S_IWUSR:
            raise InputError(f"{path}: this file is read-only. {ANOTHER_NAME}")
        if target.stat().st_size and not self._holds_its_kind(target):
            raise InputError(
                f"{path}: this is not {self.kind.name}, and the output would replace the events "
                f"or whatever else it holds. {ANOTHER_NAME}"
            )
        return self

    def _holds_its_kind(self, target: Path) -> bool:
        try:
            return self.kind.recognize(target)
        except UnreadableFileError as error:
            if damage := damage_of(target, error):
                raise DamagedOutputError(
                    f"{damage} If it was {self.kind.name}, delete it or add --force (in Python, "
                    "force=True)."
                ) from None
        except (InputError, OSError):
            pass
        return False

    def within(self, name: str) -> "Destination":
        """Return a file in the folder that this is, having made that."""
        return replace(self, path=make_folder(self.path) / name)

    @contextmanager
    def opened(self) -> Iterator[IO[bytes]]:
        """Yield a stream whose contents replace the file once the block ends without an error."""
        self.check()
        try:
            # uproot closes the stream that it is given, so that is a second one.
            with self._scratch() as scratch, os.fdopen(os.dup(scratch.fileno()), "r+b") as stream:
                yield stream
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot write it ({error.strerror or error}). Any earlier file is "
                "unchanged. Free some space, or write elsewhere."
            ) from error

    def _scratch(self) -> AbstractContextManager[IO[bytes]]:
        if _is_device(target := local(self.path)):
            return _copied_to(target)
        target = target.resolve()
        return replacing(target, target if target.exists() else self.permissions_of or target)

    def write(self, data: bytes) -> None:
        with self.opened() as stream:
            stream.write(data)


def check_all(destinations: Sequence[Destination]) -> None:
    if len({local(d.check().path).resolve() for d in destinations}) < len(destinations):
        raise InputError("two outputs have the same name. Give each its own.")


def same_file(first: Pathlike, second: Pathlike) -> bool:
    with suppress(OSError, ValueError):
        return _on_disk(first).samefile(_on_disk(second))
    return False


def _on_disk(path: Pathlike) -> Path:
    """uproot reads a local file by its URL too, also behind a cache, as in simplecache::file://."""
    return local(re.sub(r"^(\w+::)*(file|local):(//(localhost)?)?", "", os.fspath(path)))


def head(path: Path, size: int = 4096) -> bytes:
    with path.open("rb") as stream:
        return stream.read(size)


def check_folder(path: Pathlike) -> Path:
    """Refuse a folder that could not be made, or written to."""
    folder = local(path)
    nearest = next(
        place for place in (folder, *folder.absolute().parents) if os.path.lexists(place)
    )
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        cause = "is not writable" if nearest.is_dir() else "is not a folder"
        raise InputError(f"{path}: cannot make this folder, for {nearest} {cause}. Choose another.")
    return folder


def make_folder(path: Pathlike) -> Path:
    try:
        (folder := check_folder(path)).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot make this folder ({error.strerror}). Choose another."
        ) from None
    return folder


@contextmanager
def _copied_to(device: Path) -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile() as scratch:
        yield scratch
        scratch.seek(0)
        with device.open("wb") as sink:
            shutil.copyfileobj(scratch, sink)


def _is_device(path: Path) -> bool:
    """Whether this is /dev/stdout or the like, which must be written to and not replaced."""
    return (path.exists() and not path.is_file()) or str(path) in ("/dev/stdout", "/dev/stderr")
