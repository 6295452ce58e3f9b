"""Binned columns, and the ways in which users write their edges."""

import math
from bisect import bisect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from lyzflow._common.errors import InputError

# Far above any real binning, and small enough that a slip of the keyboard is refused at once.
MAX_BINS = 100_000

Edges = str | Iterable[float]


@dataclass(frozen=True)
class Axis:
    """Half-open bins, [low, high), in one column or expression."""

    name: str
    edges: tuple[float, ...]

    @property
    def size(self) -> int:
        return len(self.edges) - 1

    @property
    def centres(self) -> list[float]:
        return [(low + high) / 2 for low, high in pairwise(self.edges)]


def parse_axis(name: str, edges: Any) -> Axis:
    """Read `0.1,0.5,1`, `START:STOP:BINS` or a sequence of numbers."""
    try:
        values = _from_text(edges) if isinstance(edges, str) else [float(x) for x in edges]
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name}: cannot read the edges {edges!r}. Write them as 0.1,0.5,1,2 or as "
            f"START:STOP:BINS, with 1 to {MAX_BINS} bins."
        ) from None
    if not 2 <= len(values) <= MAX_BINS + 1:
        raise InputError(f"{name}: give from 2 to {MAX_BINS + 1} edges, not {len(values)}.")
    if not all(map(math.isfinite, values)):
        raise InputError(f"{name}: edges must be finite. Close an open bin with a large number.")
    for low, high in pairwise(values):
        if not low < high:
            raise InputError(
                f"{name}: edges must increase, but {high:g} follows {low:g}. Sort them, and "
                "write decimals with a point."
            )
    return Axis(name, tuple(values))


def _from_text(text: str) -> list[float]:
    text = text.replace("−", "-").replace("–", "-")
    if ":" not in text:
        return [float(part) for part in text.strip().strip("[]").split(",")]
    first, last, count = text.split(":")
    start, stop, bins = float(first), float(last), int(count)
    if not 1 <= bins <= MAX_BINS:
        raise ValueError(text)
    # Rounding makes 0:1:10 the very edges that 0,0.1,0.2,... spells out.
    inner = [float(f"{(start * (bins - i) + stop * i) / bins:.14g}") for i in range(1, bins)]
    return [start, *inner, stop]


def among(what: str, wanted: Iterable[float], edges: tuple[float, ...]) -> tuple[float, ...]:
    """Return the run's own edges, of which the wanted ones may differ in the last digits."""
    slack = 1e-6 * min(high - low for low, high in pairwise(edges))
    nearest = []
    for edge in wanted:
        place = bisect(edges, edge)
        near = min(edges[max(place - 1, 0) : place + 1], key=lambda own: abs(own - edge))
        if abs(edge - near) > slack:
            raise InputError(
                f"{what} have no edge at {edge:g}; the nearest is {near:g}. Only the run's own "
                "edges can be joined."
            )
        nearest.append(near)
    return tuple(nearest)


def named(setting: str, value: Any, form: str) -> dict[str, Any]:
    """Read a mapping, or `NAME=VALUE` texts as the flags give them."""
    if value is None:
        return {}
    if isinstance(value, Mapping):
        pairs = list(value.items())
    else:
        pairs = []
        for item in value if isinstance(value, list | tuple) else [value]:
            if not isinstance(item, str) or "=" not in item:
                raise InputError(f"{setting}: expected NAME={form}, but found {item!r}.")
            # The name of a binned column can hold a further "=", and so can any other value.
            name, text = item.rsplit("=", 1) if form == "EDGES" else item.split("=", 1)
            pairs.append((name, text))
    result: dict[str, Any] = {}
    for name, item in pairs:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"{setting}: expected a name before {item!r}.")
        if name.strip() in result:
            raise InputError(f'{setting}: "{name.strip()}" is given twice. Keep one.')
        result[name.strip()] = item
    return result
