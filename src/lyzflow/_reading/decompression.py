"""Faster ways for uproot to decompress baskets."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import uproot
import zstandard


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


def _unzstd(data: Any, uncompressed_bytes: int) -> bytes:
    """A damaged frame could ask for any amount of memory. One without a size gives −1."""
    if zstandard.frame_content_size(data) not in (uncompressed_bytes, -1):
        raise ValueError("a compressed block has another size than its header says")
    return zstandard.ZstdDecompressor().decompress(data, max_output_size=uncompressed_bytes)
