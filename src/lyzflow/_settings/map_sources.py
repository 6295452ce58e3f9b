"""Where a map comes from: a ROOT file, a correctionlib file, or a histogram in Python.

Settings are plain data, so a histogram in Python becomes a text that holds its content.
"""

import base64
import hashlib
import json
import re
import zlib
from typing import Any

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array

AXES = "xyzuvw"  # their names in a calibration
_HELD = "histogram:"  # how a text with the content begins
_CONTENT = re.compile(rf"{_HELD}([A-Za-z0-9+/=]+)")
_JSON = (".json", ".json.gz")


def source_of(value: Any) -> str:
    """Return a source in its standard form."""
    if hasattr(value, "axes") and hasattr(value, "values"):
        return _as_text(value)
    path, _, name = str(value).strip().rpartition(":")
    if not (isinstance(value, str) and path and name) or name.endswith((".root", *_JSON)):
        raise InputError(f'write {value!r} as "FILE.root:HISTOGRAM" or "FILE.json:CORRECTION".')
    if is_a_correction(value.strip()) and "{run}" in name:
        raise InputError("a correction takes the run as one of its inputs. Leave out {run}.")
    return value.strip()


def is_a_correction(source: str) -> bool:
    return source.rpartition(":")[0].partition("?")[0].lower().endswith(_JSON)


def file_of(source: str) -> str | None:
    return None if _CONTENT.fullmatch(source) else source.rpartition(":")[0]


def content_of(source: str) -> list[Array]:
    """Return the values of a histogram that was given in Python, and then each axis' edges."""
    try:
        text = zlib.decompress(base64.b64decode(source.removeprefix(_HELD)))
        return [np.array(each, np.float64) for each in json.loads(text)]
    except (ValueError, zlib.error):
        raise InputError("its content is cut short. Give the histogram itself again.") from None


def abbreviated(text: str) -> str:
    """Put a short mark for the content of each histogram in a text."""

    def mark(match: re.Match[str]) -> str:
        return f"<histogram {hashlib.sha256(match[1].encode()).hexdigest()[:6]}>"

    return _CONTENT.sub(mark, text)


def _as_text(histogram: Any) -> str:
    if not callable(histogram.values) or not 0 < len(histogram.axes) <= len(AXES):
        raise InputError(f"give a histogram with 1 to {len(AXES)} axes, such as a hist.Hist.")
    values, edges = np.asarray(histogram.values(), np.float64), []
    for k, axis in enumerate(histogram.axes):
        bins = list(axis)
        if all(isinstance(each, str) for each in bins):
            raise InputError("one of its axes has names. Choose among those first, as by h[name].")
        if axis.traits.discrete:
            values, own = _by_number(values, k, np.array(bins, np.float64))
        else:
            own = np.array([*(low for low, _ in bins), bins[-1][1]], np.float64)
        if axis.traits.circular:  # it gets a turn on each side
            period = own[-1] - own[0]
            own = np.concatenate([own[:-1] - period, own, own[1:] + period])
            values = np.concatenate([values] * 3, axis=k)
        if not np.all(np.diff(own) > 0):
            raise InputError("the edges of its axes must rise.")
        edges.append(own.tolist())
    text = json.dumps([values.tolist(), *edges])
    return _HELD + base64.b64encode(zlib.compress(text.encode())).decode()


def _by_number(values: Array, axis: int, numbers: Array) -> tuple[Array, Array]:
    """Give each whole number, such as a run, a bin of its own. Those between have no value."""
    edges = np.union1d(numbers, numbers + 1)
    spread = np.full((len(edges) - 1, *np.delete(values.shape, axis)), np.nan)
    spread[np.searchsorted(edges, numbers)] = np.moveaxis(values, axis, 0)
    return np.moveaxis(spread, 0, axis), edges
