"""How numbers, classes and columns are written, the same in every report."""

import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from lyzflow._estimates.details import analysis_of, definitions_of, provenance_of
from lyzflow._estimates.labels import Kind
from lyzflow._estimates.records import (
    CumulantEstimate,
    DistributionEstimate,
    Estimate,
    Summary,
)
from lyzflow._settings.config import Config

Axes = Mapping[str, Sequence[float]]  # the edges, by name

# Symbol and unit. The units are the usual ones; the data cannot confirm them.
_COLUMNS = {
    "pt": (r"p_\mathrm{T}", "GeV/c"),
    "p": ("p", "GeV/c"),
    "eta": (r"\eta", ""),
    "rapidity": ("y", ""),
    "phi": (r"\varphi", "rad"),
    "dphi": (r"\Delta\varphi", "rad"),
    "deta": (r"\Delta\eta", ""),
    "mass": ("m", "GeV/c²"),
    "cent": (r"\mathrm{centrality}", "%"),
    "centrality": (r"\mathrm{centrality}", "%"),
}
_LONG_LIST = 36  # characters. Beyond them, classes are counted and not named
_SURELY_MEV = 1000  # no flow is binned up to a TeV


def with_error(value: float | None, error: float | None, systematic: float | None = None) -> str:
    """Round to two digits of the statistical error."""
    if value is None or not math.isfinite(value):
        return "–"
    if error is None or not 0 < error < math.inf:
        return f"{value:.3g}"
    digits = min(max(1 - math.floor(math.log10(float(f"{error:.1e}"))), 0), 12)
    known = [systematic] if systematic is not None and math.isfinite(systematic) else []
    return " ± ".join(f"{number:z.{digits}f}" for number in (value, error, *known))


def in_brackets(text: str) -> str:
    """Shorten 0.0512 ± 0.0013 to 0.0512(13)."""
    value, *errors = text.split(" ± ")
    digits = (e if float(e) >= 1 else e.replace(".", "").lstrip("0") or "0" for e in errors)
    return value + "".join(f"({each})" for each in digits)


def in_powers(value: float | None, error: float | None, systematic: float | None) -> str:
    """Write a small number with a power of ten."""
    size = max(abs(value or 0), error or 0)
    if not (value and error and size < 1e-3):
        return with_error(value, error, systematic)
    unit = 10.0 ** (power := math.floor(math.log10(size)))
    return f"({with_error(value / unit, error / unit, systematic and systematic / unit)})e{power}"


def flow(estimate: Estimate) -> str:
    """Write an integrated value, or the range that it lies in where that includes zero."""
    if isinstance(estimate, CumulantEstimate) and estimate.interval and not estimate.interval[0]:
        return f"0 to {estimate.interval[1]:.2g}"
    return with_error(estimate.value, estimate.error, estimate.error_systematic)


def moments(estimate: DistributionEstimate) -> dict[str, str]:
    """Write those of a distribution, by name."""
    return {
        "mean": with_error(estimate.value, estimate.error),
        "width": with_error(estimate.width, estimate.width_error),
        "skewness": with_error(estimate.skewness, estimate.skewness_error),
    }


def interval(name: str, low: float, high: float) -> str:
    return f"{low:.10g} ≤ {name} < {high:.10g}"


def intervals(where: Mapping[str, tuple[float, float]]) -> str:
    """Name a class in full."""
    return listed(*(interval(name, *ends) for name, ends in where.items())) or "all events"


def bins(axes: Axes, place: Mapping[str, int]) -> str:
    """Name one bin of each axis in `place`."""
    return listed(*(interval(name, *axes[name][k : k + 2]) for name, k in place.items()))


def listed(*parts: str | None, by: str = ", ") -> str:
    return by.join(filter(None, parts))


def span(low: float, high: float) -> str:
    return f"{low:.10g}{' to ' if low < 0 else '–'}{high:.10g}"


def spans(axes: Axes, indices: Sequence[int]) -> str:
    """Name some classes, for each bin of the further axes. Neighbours on the first are joined."""
    if not axes:
        return "all events"
    (_, edges), *further = axes.items()
    chosen = np.zeros([len(each) - 1 for each in axes.values()], bool)
    chosen.flat[indices] = True
    parts = []
    for at in np.ndindex(chosen.shape[1:]):
        # Each run of neighbours begins at one such edge, and ends at the next.
        ends = np.flatnonzero(np.diff(chosen[:, *at], prepend=False, append=False))
        own = ", ".join(span(edges[low], edges[high]) for low, high in ends.reshape(-1, 2))
        where = bins(axes, dict(zip(dict(further), at, strict=True)))
        parts.append(f"{own} at {where}" if own and where else own)
    if len(text := listed(*parts, by="; ")) <= _LONG_LIST * (1 + len(further)):
        return text
    places = np.nonzero(chosen)[0]
    return f"{len(indices)} classes in {span(edges[places[0]], edges[places[-1] + 1])}"


def singular(kind: Kind) -> str:
    return kind.removesuffix("s")


def analysis_name(summary: Summary) -> str:
    variation = f', variation "{summary.variation}"' if summary.variation else ""
    return f"v{summary.harmonic}{variation}"


def source_of(summary: Summary) -> str:
    """Name a result by how the names of its files begin, or else by their folder."""
    paths = [PurePath(path) for path in provenance_of(summary).paths.values()]
    start = os.path.commonprefix([path.name.partition(".")[0] for path in paths])  # noqa: RUF071
    if len(paths) > 1:
        start = start.rstrip("0123456789_- ")
    return start if len(start) > 1 or not paths else paths[0].parent.name


def short_class_name(summary: Summary, index: int, joint: str = ", ") -> str:
    """Return a name such as 20–30%, or none if there are no classes."""
    edges, parts = analysis_of(summary).classes.edges, []
    for name, (low, high) in summary.classes[index].where.items():
        percent = unit(name, edges[name]) == "%"
        parts.append(f"{low:.10g}–{high:.10g}%" if percent else interval(name, low, high))
    return joint.join(parts)


def unit(name: str, edges: Sequence[float]) -> str:
    usual = _COLUMNS.get(name, ("", ""))[1]
    if usual == "%" and not 1 < edges[-1] <= 100:
        return ""
    return usual.replace("GeV", "MeV") if edges[-1] >= _SURELY_MEV else usual


def symbol(name: str) -> str | None:
    if (inner := re.fullmatch(r"abs\((\w+)\)", name)) and inner[1] in _COLUMNS:
        return f"|{symbol(inner[1])}|"
    return _COLUMNS[name][0] if name in _COLUMNS else None


def label(name: str, edges: Sequence[float]) -> str:
    return f"{name} [{units}]" if (units := unit(name, edges)) else name


def cut_flow(flow: Mapping[str, Any]) -> Iterator[tuple[str, str, int]]:
    """Yield the section, the step and the count."""
    for section, counts in flow.items():
        yield section, "read", counts["read"]
        yield from ((section, f"dropped: {why}", n) for why, n in counts["dropped"].items())
        yield from (
            (section, key, n) for key, n in counts.items() if key not in ("read", "dropped")
        )


def changed_settings(config: Config) -> dict[str, Any]:
    default = Config().to_dict()
    return {key: value for key, value in config.to_dict().items() if value != default[key]}


def definitions(summary: Summary) -> list[str]:
    return [f"{k} = {' or '.join(texts)}" for k, texts in definitions_of(summary).items()]


def file_name(name: str, taken: set[str]) -> str:
    """Return a name of plain letters that has not been taken yet, and take it."""
    unique = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:60] or "bins"
    while unique.lower() in taken:
        unique += f"_{len(taken)}"
    taken.add(unique.lower())
    return unique
