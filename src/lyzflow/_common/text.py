"""Text files as people save them, and numbers as people write them."""

import codecs
from collections.abc import Sequence
from pathlib import Path

from lyzflow._common.errors import InputError
from lyzflow._common.paths import local


def read_text(path: str | Path) -> str:
    """Read UTF-8, UTF-16 or Windows text, with any line ends and with or without a mark."""
    try:
        data = local(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    text = decoder_for(data).decode(data, final=True)
    if "\0" in text or "\N{REPLACEMENT CHARACTER}" in text:
        raise InputError(f"{path}: this is not a text file. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def decoder_for(start: bytes) -> codecs.IncrementalDecoder:
    """Return one for the text that begins so. It marks what it cannot decode, and goes on."""
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif len(start) > 1 and 0 in start[:2]:
        encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
    else:
        try:
            codecs.getincrementaldecoder(encoding := "utf-8-sig")().decode(start)
        except UnicodeDecodeError:
            encoding = "cp1252"
    return codecs.getincrementaldecoder(encoding)("replace")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def in_a_row(words: Sequence[str]) -> str:
    """Return "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
