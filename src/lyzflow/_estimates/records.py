"""What the methods return. Reporting reads these and nothing else."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lyzflow._common.types import Array
from lyzflow._plan import Analysis
from lyzflow._reading.account import Account
from lyzflow._reading.provenance import Provenance
from lyzflow._settings.config import Config
from lyzflow._settings.variations import NOMINAL

OK, MARGINAL, UNDETERMINED = "ok", "marginal", "undetermined"
_HIDDEN = {"hidden": True}  # for fields that are no part of the JSON
_PART = {"part": True}  # for those that only some measurements have


Replicas = Mapping[str, Array]  # of the fields that have any, as `Jackknife` lays them out


@dataclass(frozen=True, eq=False)
class Shift:
    """A variation's value less the nominal one, with the statistical error of that difference."""

    source: str | None
    status: Any  # of the variation's own value. In bins, this and the next two are arrays
    value: Any
    error: Any


@dataclass(frozen=True, kw_only=True, eq=False)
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
    error_systematic: Array
    error_systematic_significant: Array  # from only the shifts that exceed their noise
    cumulant: Array
    flags: Array  # a tuple for each bin
    shifts: Mapping[str, Shift] = field(default_factory=dict)  # by variation
    signal: "Signal | None" = field(default=None, metadata=_PART)
    sine: "Differential | None" = field(default=None, metadata=_PART)
    in_plane: "Differential | None" = field(default=None, metadata=_PART)
    out_of_plane: "Differential | None" = field(default=None, metadata=_PART)
    _weight: Array = field(metadata=_HIDDEN, repr=False)  # of the objects behind each value
    _replicas: Replicas = field(metadata=_HIDDEN, repr=False)
    _quantity: str | None = field(default=None, metadata=_HIDDEN, repr=False)  # if it is not v_n


@dataclass(frozen=True, eq=False)
class FitCurves:
    """The arrays have the other axes of the measurement, and then that of the fit."""

    axis: str
    edges: Array
    total: Array
    variance: Array
    signal: Array
    background: Array
    flow: Array
    background_flow: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Signal(Differential):
    """The flow of a fitted peak, over the other axes. `count` is the fitted number of objects."""

    peak: Array
    width: Array
    p_yield: Array  # the p-values of the two fits
    p_flow: Array
    _curves: FitCurves = field(metadata=_HIDDEN, repr=False)


def parts_of(bins: Differential) -> dict[str, Differential]:
    """Return the further results that a fit or pairs give, by the names of their fields."""
    names = (f.name for f in dataclasses.fields(bins) if f.metadata.get("part"))
    return {name: part for name in names if (part := getattr(bins, name)) is not None}


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimate:
    """One method's result for one event class."""

    status: str
    reason: str | None = None
    flags: tuple[str, ...] = ()
    value: float | None = None
    error: float | None = None
    error_analytic: float | None = None
    error_systematic: float | None = None
    error_systematic_significant: float | None = None  # from only the shifts beyond their noise
    shifts: Mapping[str, Shift] = field(default_factory=dict)  # by variation
    averaged: bool = False  # over narrower classes
    differential: Mapping[str, Differential] = field(default_factory=dict)
    _replicas: Replicas = field(default_factory=dict, metadata=_HIDDEN, repr=False)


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
    correlators: Mapping[str, Estimate]
    recommended: str | None  # the method that suits this class, by the paper's advice on χ
    advice: str
    warnings: tuple[str, ...]
    _q_lengths: Distribution = field(metadata=_HIDDEN, repr=False)  # |Q|, in logarithmic bins
    _azimuths: Distribution = field(metadata=_HIDDEN, repr=False)  # of reference tracks, as read
    _replicas: Replicas = field(metadata=_HIDDEN, repr=False)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Summary:
    """All that an analysis found, and what it was made from."""

    config: Config
    classes: tuple[ClassResult, ...]
    warnings: tuple[str, ...]
    cut_flow: Mapping[str, Any]
    source: str | None  # of systematic error, for a variation that has one
    _analysis: Analysis
    _provenance: Provenance

    @property
    def harmonic(self) -> int:
        return self._analysis.harmonic

    @property
    def variation(self) -> str | None:
        """None for the nominal settings."""
        return None if self._analysis.variation == NOMINAL else self._analysis.variation

    @property
    def analyses(self) -> tuple["Summary", ...]:
        return (self,)

    @property
    def _account(self) -> Account:
        return self._provenance.accounts[self._analysis.variation]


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


def finite(value: Any) -> float | None:
    """Return a plain float, or None for NaN and infinity."""
    return float(value) if math.isfinite(value) else None
