"""The kernels' machine code on disk.

Numba's own cache knows only the file that a kernel stands in, and has an index that jobs which
start together can spoil. Here each compiled kernel is one file, named by all that it depends on,
and written whole or not at all. Whatever goes wrong only makes the kernel compile again.
"""

import hashlib
import pickle
import secrets
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

_CHECKSUM = 32  # bytes, before the data


@cache
def _sources(folder: Path) -> bytes:
    """A kernel may call those in its own folder, and the shared ones."""
    files = sorted({*folder.glob("*.py"), *Path(__file__).parent.rglob("*.py")})
    versions = repr((numba.__version__, sys.version_info[:2])).encode()
    return hashlib.sha256(b"".join([versions, *(file.read_bytes() for file in files)])).digest()


class _Files:
    def __init__(self, folder: str, name: str, sources: Path) -> None:
        self._folder, self._name, self._sources = Path(folder), name, sources

    def _path(self, key: Any) -> Path:
        """`key` starts with the types of the arguments, and the processor."""
        digest = hashlib.sha256(_sources(self._sources) + repr(key[:2]).encode()).hexdigest()
        return self._folder / f"{self._name}.{digest[:24]}.nbc"

    def load(self, key: Any) -> Any:
        stored = self._path(key).read_bytes()
        checksum, data = stored[:_CHECKSUM], stored[_CHECKSUM:]
        return pickle.loads(data) if hashlib.sha256(data).digest() == checksum else None

    def save(self, key: Any, compiled: Any) -> None:
        path, data = self._path(key), numba.core.serialize.dumps(compiled)
        scratch = path.with_suffix(f".{secrets.token_hex(8)}")
        try:
            scratch.write_bytes(hashlib.sha256(data).digest() + data)
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        module = function.__module__.rpartition(".")[2]
        name, sources = f"{module}.{function.__name__}", Path(function.__code__.co_filename).parent
        self.files = self._cache_file = _Files(self.cache_path, name, sources)

    def _load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            return super()._load_overload(signature, context)
        return None

    def _save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super()._save_overload(signature, compiled)
