"""What the methods return. Reporting reads these and nothing else."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lyzflow._common.types import Array
from lyzflow._reading.provenance import Provenance
from lyzflow._settings.config import Config

OK, MARGINAL, UNDETERMINED = "ok", "marginal", "undetermined"
_HIDDEN = {"hidden": True}  # for fields that are no part of the JSON


@dataclass(frozen=True, eq=False)
class Differential:
    """Flow in bins. The arrays have one dimension for each axis, and NaN where undetermined."""

    harmonic: int
    axes: tuple[str, ...]
    edges: tuple[tuple[float, ...], ...]
    count: Array
    status: Array
    reason: Array
    value: Array
    error: Array
    error_analytic: Array
    cumulant: Array
    flags: Array  # a tuple for each bin
    _weight: Array = field(metadata=_HIDDEN, repr=False)  # of the objects behind each value
    _deviations: Array = field(metadata=_HIDDEN, repr=False)  # see `Jackknife.deviations`


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimate:
    """One method's result for one event class."""

    status: str
    reason: str | None = None
    flags: tuple[str, ...] = ()
    value: float | None = None
    error: float | None = None
    error_analytic: float | None = None
    differential: Mapping[str, Differential] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Curve:
    """G_θ(r) as [angle, r], at the centres of even bins in r."""

    edges: Array
    values: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class ZeroEstimate(Estimate):
    """The result of a Lee-Yang-zeros method."""

    V: float | None = None
    bias: float | None = None  # by how much `value` is expected to be high, at this multiplicity
    chi: float | None = None
    r_theta: tuple[float, ...] | None = None
    d_theta: tuple[complex, ...] | None = None
    g_at_zero: tuple[float, ...] | None = None  # |G_θ(r_θ)|, to compare with the noise floor
    noise_floor: float | None = None
    significance: float | None = None  # how far G goes below zero after its minimum, in σ
    _bessel_norm: float | None = field(default=None, metadata=_HIDDEN, repr=False)
    _curve: Curve | None = field(default=None, metadata=_HIDDEN, repr=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class CumulantEstimate(Estimate):
    """The result of a cumulant, or of the scalar product, which is one of second order."""

    cumulant: float | None = None
    cumulant_error: float | None = None
    eta_gap: float | None = None
    interval: tuple[float, float] | None = None  # of v; it starts at 0 unless that is excluded


@dataclass(frozen=True, kw_only=True, eq=False)
class PlaneEstimate(Estimate):
    """The result of the standard event-plane method."""

    chi: float | None = None
    resolution: float | None = None


@dataclass(frozen=True, eq=False)
class Distribution:
    """A histogram for a control plot."""

    edges: Array
    counts: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class ClassResult:
    """All methods' results for one event class."""

    edges: tuple[float, float] | None
    events: int
    tracks: int
    methods: Mapping[str, Estimate]
    recommended: str | None  # the method that suits this class, by the paper's advice on χ
    advice: str
    warnings: tuple[str, ...]
    _q_lengths: Distribution = field(metadata=_HIDDEN, repr=False)  # |Q|, in logarithmic bins
    _azimuths: Distribution = field(metadata=_HIDDEN, repr=False)  # of reference tracks, as read


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Summary:
    """All that an analysis found, and what it was made from."""

    config: Config
    classes: tuple[ClassResult, ...]
    warnings: tuple[str, ...]
    cut_flow: Mapping[str, Any]
    _provenance: Provenance


def plain(value: Any) -> Any:
    """Turn estimates into strict JSON data: null for NaN, and [real, imaginary] for complex."""
    if dataclasses.is_dataclass(value):
        names = [f.name for f in dataclasses.fields(value) if not f.metadata.get("hidden")]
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


def finite(value: Any) -> float | None:
    """Return a plain float, or None for NaN and infinity."""
    return float(value) if math.isfinite(value) else None
