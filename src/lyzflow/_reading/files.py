"""Finding and opening ROOT files, with errors that say what is wrong with one."""

import glob
import hashlib
import os
import queue
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import uproot

from lyzflow._common.errors import InputError, UnreadableFileError, did_you_mean
from lyzflow._common.output import head
from lyzflow._common.paths import local, public
from lyzflow._common.text import read_text
from lyzflow._reading import unknown
from lyzflow._reading.remote import RemoteFile
from lyzflow._reading.sources import source_of

Files = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_LIST_SUFFIXES = (".txt", ".list", ".lst")
_SAMPLES, _SAMPLE = 5, 2**14  # so many pieces of so many bytes, from a file's start to its end
_HEADER = 100  # bytes of a ROOT file
_REMEDY = "Copy the file again, or leave it out."


def is_url(path: str) -> bool:
    return bool(re.match(r"[\w+:]+://", path))


def expand_files(files: Files) -> list[str]:
    """Write out patterns, and lists of files: `@list`, or a name that ends in .txt or .list."""
    return files_and_lists(files)[0]


def files_and_lists(files: Files) -> tuple[list[str], list[str]]:
    """Return also the lists that named them. Those are inputs too, which no output may replace."""
    named, lists = list[str](), list[str]()
    for item in [files] if isinstance(files, str | os.PathLike) else files:
        if not isinstance(item, str | os.PathLike):
            raise InputError(f"expected the name of a file, not a {type(item).__name__}.")
        if listing := _list_in(name := os.fspath(item)):
            lists.append(listing)
        named += _listed(local(listing)) if listing else _matches(name)
    if not named:
        raise InputError("no files were given. Name at least one.")
    return named, lists


def _list_in(name: str) -> str | None:
    """Return the path of the list that this names. Events may be in a .txt file too."""
    if name.startswith("@") and not Path(name).exists():
        return name[1:]
    if is_url(name) or not name.lower().endswith(_LIST_SUFFIXES):
        return None
    first = min(glob.glob(str(local(name))), default=name) if not local(name).exists() else name  # noqa: PTH207
    if not local(first).is_file():
        return name
    is_a_list = source_of(first) == "root" and unknown.may_be_a_list(head(local(first)))
    return name if is_a_list else None


def _matches(name: str) -> list[str]:
    if is_url(name) or Path(name).exists():
        return [name]
    name = str(local(name)) if name.startswith("~") else name
    if not re.search(r"[*?[]", name):
        return [name]
    if matches := sorted(glob.glob(name, recursive=True)):  # noqa: PTH207
        return matches
    raise InputError(f"{name}: no file matches this pattern. Check the path.")


def _exists(name: str) -> bool:
    return is_url(name) or Path(name).exists() or bool(glob.glob(name))  # noqa: PTH207


def _listed(path: Path) -> list[str]:
    names = []
    for line in read_text(path).split("\n"):
        name = line.strip()
        if not Path(name).exists():
            name = re.sub(r"(^|\s)#.*", "", name).strip().strip("\"'")
        if name:
            # A name that is not found from here is taken from where the list is.
            beside = str(path.parent / name)
            names.append(beside if not _exists(name) and _exists(beside) else name)
    if not names:
        raise InputError(f"{path}: this list names no file. Put one on each line.")
    if not any(_exists(name) or is_url(name) or Path(name).suffix[1:].isalnum() for name in names):
        raise InputError(
            f"{path}: it names no file that exists, and {unknown.explained(str(path), b'')}"
        )
    return [match for name in names for match in _matches(name)]


class _LocalFile(uproot.source.chunk.Source):  # type: ignore[misc]
    """Takes a path literally, whatever colons it has, and reads without threads or a mapping."""

    def __init__(self, file_path: str, **options: Any) -> None:
        super().__init__()
        self._file_path = file_path
        self._stream = local(file_path).open("rb")
        self._num_bytes = os.fstat(self._stream.fileno()).st_size

    def chunk(self, start: int, stop: int) -> Any:
        self._stream.seek(start)
        future = uproot.source.futures.TrivialFuture(self._stream.read(stop - start))
        return uproot.source.chunk.Chunk(self, start, stop, future)

    def chunks(self, ranges: list[tuple[int, int]], notifications: queue.Queue[Any]) -> list[Any]:
        chunks = [self.chunk(start, stop) for start, stop in ranges]
        for chunk in chunks:
            notifications.put(chunk)
        return chunks

    @property
    def closed(self) -> bool:
        return self._stream.closed

    def close(self) -> None:
        self._stream.close()

    def __enter__(self) -> "_LocalFile":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


@contextmanager
def damage(path: str, part: str) -> Iterator[None]:
    """Report what uproot or a decompressor raises as damage to a part of the file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = (public(str(error)).strip().splitlines() or [type(error).__name__])[0][:120]
        raise UnreadableFileError(f"{path}: cannot read {part} ({cause}). {_REMEDY}") from error


@contextmanager
def open_root(path: str, cache: int | None = 100) -> Iterator[Any]:
    """Yield the top directory of a ROOT file, which keeps so many of the objects that it reads."""
    if not is_url(path):
        _check_local(path)
    handler = RemoteFile if is_url(path) else _LocalFile
    with damage(path, "it as a ROOT file"):
        file = uproot.ReadOnlyFile(path, array_cache=None, object_cache=cache, handler=handler)
    with file:
        with damage(path, "its list of contents"):
            if (size := file.source.num_bytes) and size < file.fEND:
                raise UnreadableFileError(
                    f"{path}: the file is truncated, at {size:,} of {file.fEND:,} bytes. {_REMEDY}"
                )
            directory = file.root_directory
        yield directory


def _check_local(path: str) -> None:
    try:
        start = head(local(path))
    except IsADirectoryError:
        raise UnreadableFileError(
            f'{path}: this is a folder. Try "{Path(path) / "*.root"}".'
        ) from None
    except OSError as error:
        hint = "Give the tree with --tree." if ".root:" in path else "Check the path."
        raise UnreadableFileError(f"{path}: {error.strerror}. {hint}") from None
    if not start:
        raise UnreadableFileError(f"{path}: the file is empty. {_REMEDY}")
    if not start.startswith(b"root"):
        raise UnreadableFileError(f"{path}: {unknown.explained(path, start)}")
    if len(start) < _HEADER:
        raise UnreadableFileError(f"{path}: the file is truncated. {_REMEDY}")


def read_histograms(path: str, name: str) -> dict[str, Any]:
    """Return contents and edges by the number that `{run}` in the name stands for, or as "all"."""
    pattern = re.compile(re.escape(name.lstrip("/")).replace(re.escape("{run}"), r"(\d+)"))
    with open_root(path) as directory, damage(path, f'the histogram "{name}"'):
        kinds = directory.classnames(cycle=False)
        names = [key for key, kind in kinds.items() if re.fullmatch("TH[123].", kind)]
        found = {
            str(int(match[1])) if match.groups() else "all": directory[match[0]].to_numpy()
            for match in filter(None, map(pattern.fullmatch, names))
        }
    if not found:
        hint = did_you_mean(name, names) or f" It has {', '.join(names[:10]) or 'none'}."
        hint = f" That is a {kinds[name]}, and not a TH1, TH2 or TH3." if name in kinds else hint
        raise InputError(f'{path}: no histogram "{name}".{hint}')
    return found


def identity(directory: Any) -> str:
    """Return what identifies a file under any name: its UUID, size and a sample of its content.

    ROOT's UPDATE keeps the UUID, and so does a copy that is then changed.
    """
    file = directory.file
    if not hasattr(file, "lyzflow_identity"):
        size, digest = file.fEND, hashlib.sha256(str(file.fEND).encode())
        with damage(file.file_path, "it"):
            for start in sorted(
                {max(k * (size - _SAMPLE) // (_SAMPLES - 1), 0) for k in range(_SAMPLES)}
            ):
                digest.update(bytes(file.source.chunk(start, min(start + _SAMPLE, size)).raw_data))
            file.lyzflow_identity = f"{_origin(file)}+{digest.hexdigest()[:16]}"
    return str(file.lyzflow_identity)


def identity_at(path: str, uuid: str) -> str:
    """Return the identity of a file that a framework has opened, or its UUID if only that can."""
    try:
        with open_root(path) as directory:
            return identity(directory)
    except InputError:
        return uuid


def _origin(file: Any) -> str:
    if file.uuid.int:
        return str(file.uuid)
    # ROOT's reproducible files all have a UUID of zero.
    middle = file.fEND // 2
    sample = file.source.chunk(middle, min(middle + 2**16, file.fEND)).raw_data
    return f"{file.fEND}-{hashlib.sha256(bytes(sample)).hexdigest()[:24]}"
