"""How to decode a branch, where uproot's own way gives wrong numbers or none."""

import math
import re
from typing import Any

import awkward as ak
import numpy as np
from uproot import AsDouble32, AsDtype, AsFloat16, AsJagged

_RANGE = re.compile(r"\[([^\[\],]*),([^\[\],]*)(?:,([^\[\],]*))?\]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
# ROOT looks for these words in a limit, in this order, and does no other arithmetic.
_TURNS = {"2pi": 2.0, "2*pi": 2.0, "twopi": 2.0, "pi/2": 0.5, "pi/4": 0.25, "pi": 1.0}
_DOUBLE32, _FLOAT16 = 9, 19  # ROOT's numbers for these types; arrays add a multiple of 20
_MOST_MANTISSA_BITS, _FLOAT16_BITS = 14, 12
_LEAF_TYPES = dict(zip("OBSILGFD", ["?", "i1", "i2", "i4", "i8", "i8", "f4", "f8"], strict=True))


def interpretation(branch: Any) -> Any:
    """Return uproot's interpretation of a branch, corrected. Raises if there is none."""
    leaves = branch.member("fLeaves")
    if branch.classname == "TBranch" and len(leaves) > 1:
        return _leaf_list(leaves)
    usual = branch.interpretation
    inner = usual.content if isinstance(usual, AsJagged) else usual
    if len(leaves) != 1 or not isinstance(inner, AsDtype | AsDouble32 | AsFloat16):
        return usual
    if leaves[0].classname in ("TLeafD32", "TLeafF16"):
        half, title = leaves[0].classname == "TLeafF16", leaves[0].member("fTitle")
    elif leaves[0].classname == "TLeafElement" and (kind := _packing(leaves[0])):
        half, title = kind == _FLOAT16, getattr(branch.streamer, "title", "")
    else:
        return usual
    packed = _packed(title, half, inner.to_dtype.shape)
    return AsJagged(packed, usual.header_bytes) if isinstance(usual, AsJagged) else packed


def form_of(branch: Any) -> Any:
    """Return the awkward form of a branch's entries, or None if they cannot be decoded."""
    try:
        found = interpretation(branch)
        if type(found) is AsDtype and found.to_dtype.names:
            return ak.from_numpy(np.zeros(0, found.to_dtype)).layout.form
        return found.awkward_form(branch.file)
    except Exception:  # uproot has many ways to say that it cannot read a class
        return None


def packed_members(file: Any) -> set[str]:
    """Name the members with a range, which uproot ignores inside an object that is not split."""
    return {
        element.name
        for versions in file.streamers.values()
        for streamer in versions.values()
        for element in streamer.elements
        if _packing(element) and _RANGE.search(element.title)
    }


def is_misread(title: str) -> bool:
    """Whether uproot, left to itself, takes the wrong range from a branch with this title."""
    found = _RANGE.search(title)
    after_a_length = re.search(r"\]/[df]\[", title)
    return bool(found and (after_a_length or re.search(r"/[df]\[.*2pi", title)))


def _packing(item: Any) -> int | None:
    kind = int(item.member("fType"))
    return kind % 20 if 0 < kind < 60 and kind % 20 in (_DOUBLE32, _FLOAT16) else None


def _limit(text: str) -> float:
    text = text.lower().replace(" ", "")
    for word, turns in _TURNS.items():
        if word in text:
            return math.pi * (-turns if "-" in text else turns)
    return float(found[0]) if (found := _NUMBER.match(text)) else 0.0


def _packed(title: str, half: bool, shape: tuple[int, ...]) -> Any:
    """Read `[low, high, bits]` as ROOT does: the first bracket with a comma, after any lengths."""
    low, high, bits = 0.0, 0.0, 32
    if found := _RANGE.search(title):
        low, high, bits = _limit(found[1]), _limit(found[2]), int(_limit(found[3] or "32"))
        bits = bits if 2 <= bits <= 32 else 32
    kind = AsFloat16 if half else AsDouble32
    if low < high:
        return kind(low, high, bits, shape)
    if bits <= _MOST_MANTISSA_BITS or half:
        return kind(0, 0, bits if bits <= _MOST_MANTISSA_BITS else _FLOAT16_BITS, shape)
    return AsDtype(np.dtype((">f4", shape)), np.dtype(("f8", shape)))


def _leaf_list(leaves: Any) -> Any:
    fields = []
    for leaf in leaves:
        if leaf.member("fLeafCount") is not None:
            raise ValueError("a leaf list with arrays of varying length")
        code = _LEAF_TYPES[leaf.classname.removeprefix("TLeaf")]
        code = code.replace("i", "u") if leaf.member("fIsUnsigned") else code
        shape = tuple(map(int, re.findall(r"\[(\d+)\]", leaf.member("fTitle"))))
        fields.append((leaf.member("fName"), f">{code}", shape))
    return AsDtype(np.dtype(fields), np.dtype(fields).newbyteorder("="))
