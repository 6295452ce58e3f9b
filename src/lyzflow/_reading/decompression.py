"""Faster ways for uproot to decompress baskets."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import uproot
import zstandard

from lyzflow._common.types import Array


@contextmanager
def fast_decompression() -> Iterator[None]:
    """For a while, use libdeflate, which is twice as fast, and zstandard, a sixth faster."""
    zlib, zstd = (
        getattr(getattr(uproot.compression, f"_decompress_{name}", None), "__dict__", {})
        for name in ("ZLIB", "ZSTD")
    )
    zlib["library"], zstd["decompress"] = "deflate", _unzstd
    try:
        yield
    finally:
        zlib.pop("library", None)
        zstd.pop("decompress", None)


def _unzstd(data: Any, uncompressed_bytes: int) -> Array:
    """With room for a byte too many, uproot sees a wrong size."""
    out = np.empty(uncompressed_bytes + 1, np.uint8)
    reader = zstandard.ZstdDecompressor().stream_reader(data)
    return out[: reader.readinto(out.data)]
