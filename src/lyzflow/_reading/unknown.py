"""Say what a file is that no reader knows, and how to get to one that does."""

import re

from lyzflow._common.text import decoder_for

FORMATS = (
    "ROOT, Parquet, OSCAR2013, OSC1997A, AMPT, UrQMD's .f13 and .f14, JAM, JETSCAPE, HepMC and "
    "plain tables"
)
_UNPACK = "compressed with {}, and lyzflow inflates only gzip. Unpack it"
_SPREADSHEET = "a spreadsheet or an archive. Save the sheet as CSV, or unpack it"
_BY_THEIR_START = {
    b"BZh": _UNPACK.format("bzip2"),
    b"\xfd7zXZ": _UNPACK.format("xz"),
    b"\x28\xb5\x2f\xfd": _UNPACK.format("zstd"),
    b"PK\x03\x04": _SPREADSHEET,
    b"\xd0\xcf\x11\xe0": _SPREADSHEET,
    b"\x89HDF": "HDF5. Read its arrays in Python, and give them to Accumulator.fill_flat",
}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?", re.I)


def may_be_a_list(head: bytes) -> bool:
    """Whether the first lines may name files. Those of events are mostly numbers."""
    text = decoder_for(head).decode(head)
    words = re.sub(r"#.*", "", text).replace(",", " ").replace(";", " ").split()
    return "\0" not in text and 2 * len(list(filter(_NUMBER.fullmatch, words))) <= len(words)


def explained(path: str, head: bytes) -> str:
    for start, text in _BY_THEIR_START.items():
        if head.startswith(start):
            return f"this is not a ROOT file, but {text}."
    remedy = (
        'Write the tracks as a table with a heading, such as "event px py pz", and a row for each; '
        "or read them in Python, and give them to Accumulator.fill_flat."
    )
    if may_be_a_list(head) and re.search(r"\S\.\w+\s*$|://", decoder_for(head).decode(head), re.M):
        remedy = f"If it is a list of files, write @{path}."
    return f"this is not a ROOT file, nor any other that lyzflow reads: {FORMATS}. {remedy}"
