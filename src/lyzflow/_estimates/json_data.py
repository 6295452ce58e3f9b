"""The records as JSON. Their fields say whether they are hidden, or only there if they are used."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """Turn estimates into strict JSON data: null for NaN, and [real, imaginary] for complex."""
    if dataclasses.is_dataclass(value):
        shown = (f for f in dataclasses.fields(value) if not f.metadata.get("hidden"))
        names = [f.name for f in shown if not f.metadata.get("part") or getattr(value, f.name)]
        names.sort(key=lambda name: name == "differential")
        return {name: plain(getattr(value, name)) for name in names}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return plain([value.real, value.imag])
    return None if isinstance(value, float) and not math.isfinite(value) else value
