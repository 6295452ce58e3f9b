"""Text files as people save them, and numbers as people write them."""

import codecs
from pathlib import Path

from lyzflow._common.errors import InputError
from lyzflow._common.paths import local


def read_text(path: str | Path) -> str:
    """Read UTF-8, UTF-16 or Windows text, with any line ends and with or without a mark."""
    try:
        data = local(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif len(data) > 1 and 0 in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path}: this is not a text file. Save it as UTF-8.")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
