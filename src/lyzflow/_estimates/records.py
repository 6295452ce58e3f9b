"""What the methods return. Reporting reads these and nothing else."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from lyzflow._common.types import Array
from lyzflow._estimates.labels import Label, Name
from lyzflow._estimates.watching import NO_CALL, watched
from lyzflow._plan import Analysis
from lyzflow._reading.provenance import Provenance
from lyzflow._settings.config import Config
from lyzflow._settings.variations import NOMINAL

OK, MARGINAL, UNDETERMINED = "ok", "marginal", "undetermined"
ONLY_BINS = "it has values only in its bins"
_HIDDEN = {"hidden": True}  # for fields that are no part of the JSON
_PART = {"part": True}  # for those that only some measurements have


Replicas = Mapping[str, Array]  # of the fields that have any, as `Jackknife` lays them out


@dataclass(frozen=True, eq=False)
class Shift:
    """What one variation does to a value. In bins, all but `source` are arrays.

    Attributes
    ----------
    source
        The variation's source of systematic error, or None.
    status
        That of the variation's own value.
    value
        The variation's value less the nominal one.
    error
        The statistical error of that difference, free of the noise that the two share.

    Examples
    --------
    >>> found = result.classes[1].methods["qc2"]
    >>> found.shifts["tight"].value, found.shifts["tight"].error
    """

    source: str | None
    status: Any
    value: Any
    error: Any


@watched("value", "cumulant", "shifts")
@dataclass(frozen=True, kw_only=True, eq=False)
class Differential:
    """Flow in bins. The arrays have one dimension for each axis, and NaN where undetermined.

    Attributes
    ----------
    harmonic
        n.
    axes, edges
        The name of each axis, and its edges.
    means
        For each axis, its mean in each bin, such as ⟨pT⟩. Pairs and profiles have none.
    count
        The objects in each bin.
    status, reason, flags
        For each bin, as for an `Estimate`.
    value, error, error_analytic
        Likewise.
    error_systematic, error_systematic_significant, shifts
        Likewise.
    cumulant
        The differential cumulant, for the methods that have one.
    signal
        With a fit: the flow of the peak, as a `Signal`.
    sine
        The mean sin n(φ − Ψ), for pairs and where ``sine`` asks for it.
    in_plane, out_of_plane
        For pairs: the yields per trigger in and out of the plane.
    in_plane_flow, out_of_plane_flow
        For pairs with ``mix_by``: those yields if only flow correlated as many pairs.

    Examples
    --------
    >>> bins = result.classes[1].methods["qc2"].differential["pt"]
    >>> bins.edges[0], bins.value[bins.status == "ok"]
    """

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
    error_systematic_significant: Array
    cumulant: Array
    flags: Array
    means: tuple[Array, ...] = ()
    shifts: Mapping[str, Shift] = field(default_factory=dict)
    signal: "Signal | None" = field(default=None, metadata=_PART)
    sine: "Differential | None" = field(default=None, metadata=_PART)
    in_plane: "Differential | None" = field(default=None, metadata=_PART)
    out_of_plane: "Differential | None" = field(default=None, metadata=_PART)
    in_plane_flow: "Differential | None" = field(default=None, metadata=_PART)
    out_of_plane_flow: "Differential | None" = field(default=None, metadata=_PART)
    _weight: Array = field(metadata=_HIDDEN, repr=False)  # of the objects behind each value
    _replicas: Replicas = field(metadata=_HIDDEN, repr=False)
    _quantity: str | None = field(default=None, metadata=_HIDDEN, repr=False)  # if it is not v_n
    _call: int = field(default=NO_CALL, metadata=_HIDDEN, repr=False)  # see `watching`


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
    """The flow of a fitted peak, over the other axes of its measurement.

    It is a `Differential`, whose `count` is the fitted number of objects.

    Attributes
    ----------
    peak, width
        The fitted position and width.
    p_yield, p_flow
        The p-values of the two fits.

    Examples
    --------
    >>> signal = result.classes[1].methods["qc2"].differential["k0s"].signal
    >>> signal.value, signal.error, signal.peak
    """

    peak: Array
    width: Array
    p_yield: Array
    p_flow: Array
    _curves: FitCurves = field(metadata=_HIDDEN, repr=False)


_PARTS = [each.name for each in dataclasses.fields(Differential) if each.metadata.get("part")]


def parts_of(bins: Differential) -> dict[str, Differential]:
    """Return the further results that a fit or pairs give, by the names of their fields."""
    return {name: part for name in _PARTS if (part := getattr(bins, name)) is not None}


@watched("value", "shifts")
@dataclass(frozen=True, kw_only=True, eq=False)
class Estimate:
    """The result of a method, a correlator or an observable for one event class.

    What is not known is None.

    Attributes
    ----------
    status
        "ok", "marginal" or "undetermined". "ok" means that the tests found nothing against it.
    reason, flags
        Why it is not ok: in words, and in codes for programs.
    value
        The v_n of the reference tracks.
    error
        The statistical error to quote, from resampling.
    error_analytic
        That from the paper's formulas, which assume independent tracks.
    error_systematic
        The largest shift within each source, added in quadrature over the sources.
    error_systematic_significant
        The same from only the shifts that exceed twice their own error.
    shifts
        A `Shift` for each variation, by its name.
    averaged
        Whether it is an average over narrower classes.
    differential
        A `Differential` for each measurement, by its name.

    Examples
    --------
    >>> found = result.classes[1].methods["qc2"]
    >>> found.status, found.value, found.error, found.error_systematic
    """

    status: str
    reason: str | None = None
    flags: tuple[str, ...] = ()
    value: float | None = None
    error: float | None = None
    error_analytic: float | None = None
    error_systematic: float | None = None
    error_systematic_significant: float | None = None
    shifts: Mapping[str, Shift] = field(default_factory=dict)
    averaged: bool = False
    differential: Mapping[str, Differential] = field(default_factory=dict)
    _replicas: Replicas = field(default_factory=dict, metadata=_HIDDEN, repr=False)
    _call: int = field(default=NO_CALL, metadata=_HIDDEN, repr=False)  # see `watching`


@dataclass(frozen=True, eq=False)
class Curve:
    """G_θ(r) as [angle, r], at the centres of even bins in r."""

    edges: Array
    values: Array


@watched("V", "chi", "r_theta", "d_theta")
@dataclass(frozen=True, kw_only=True, eq=False)
class ZeroEstimate(Estimate):
    """The `Estimate` of a Lee-Yang-zeros method.

    Attributes
    ----------
    V
        The flow of Q. It equals `value` unless Q is normalised otherwise.
    bias
        By how much `value` is expected to be high at this multiplicity. It is not subtracted.
    chi
        The resolution χ. The zeros need about 0.8 or more.
    r_theta, d_theta
        For each angle θ: the zero, and the denominator D_θ of the differential flow.
    g_at_zero, noise_floor
        The magnitude of G at each zero, and what noise alone gives.
    significance
        How far G goes below zero after its minimum, in σ.

    Examples
    --------
    >>> zeros = result.classes[1].methods["lyz"]
    >>> zeros.chi, zeros.r_theta, zeros.significance
    """

    V: float | None = None
    bias: float | None = None
    chi: float | None = None
    r_theta: tuple[float, ...] | None = None
    d_theta: tuple[complex, ...] | None = None
    g_at_zero: tuple[float, ...] | None = None
    noise_floor: float | None = None
    significance: float | None = None
    _bessel_norm: float | None = field(default=None, metadata=_HIDDEN, repr=False)
    _curve: Curve | None = field(default=None, metadata=_HIDDEN, repr=False)


@watched("cumulant", "interval")
@dataclass(frozen=True, kw_only=True, eq=False)
class CumulantEstimate(Estimate):
    """The `Estimate` of a cumulant, or of the scalar product, which is one of second order.

    Attributes
    ----------
    cumulant, cumulant_error
        c_n{k}, which is known even where its root is not.
    eta_gap
        The gap that was used.
    interval
        The range of v_n for a cumulant within 3.6σ. It starts at 0 unless that is excluded.

    Examples
    --------
    >>> four = result.classes[1].methods["qc4"]
    >>> four.cumulant, four.cumulant_error, four.interval
    """

    cumulant: float | None = None
    cumulant_error: float | None = None
    eta_gap: float | None = None
    interval: tuple[float, float] | None = None
    # In an average: how many narrow classes lie under each root.
    _groups: tuple[int, ...] = field(default=(), metadata=_HIDDEN, repr=False)


@watched("scale")
@dataclass(frozen=True, kw_only=True, eq=False)
class CorrelationEstimate(CumulantEstimate):
    """The v_n of the first particles of a correlation. Its `cumulant` is V_nΔ.

    Attributes
    ----------
    scale
        Where nonflow is subtracted: k, which is the class's nonflow over that of the template.
    p_fit
        The p-value of the template's fit.

    Examples
    --------
    >>> ridge = {"deta": "-2:2:10", "gap": 0.8}
    >>> own = lyzflow.Config(methods="qc2", correlations={"ridge": ridge})
    >>> toy = lyzflow.simulate(events=300, flow={2: 0.1}, seed=1)
    >>> entry = lyzflow.Accumulator(own).fill(toy).result().classes[0]
    >>> entry.correlations["ridge"]["raw"]["v2"].cumulant
    """

    scale: float | None = None
    p_fit: float | None = None
    # As yields by Δφ: the scaled template with the pedestal, and the ridge.
    _parts: Array | None = field(default=None, metadata=_HIDDEN, repr=False)


@watched("chi", "resolution")
@dataclass(frozen=True, kw_only=True, eq=False)
class PlaneEstimate(Estimate):
    """The `Estimate` of the standard event-plane method, or of sp against a named plane.

    Attributes
    ----------
    chi
        The plane's resolution parameter χ.
    resolution
        What the raw correlation was divided by.

    Examples
    --------
    >>> toy = lyzflow.simulate(events=500, flow={2: 0.1}, seed=1)
    >>> plain = lyzflow.Accumulator(lyzflow.Config(methods="ep")).fill(toy).result()
    >>> plain.classes[0].methods["ep"].resolution
    """

    chi: float | None = None
    resolution: float | None = None
    # −1 if the plane is the product of two subevents that point opposite ways, as two ZDCs do.
    _sign: float = field(default=1.0, metadata=_HIDDEN, repr=False)


@dataclass(frozen=True, eq=False)
class TransformCurves:
    """G/N at some r with its error, the fit on a finer grid, and the p(v) of that."""

    r: Array
    ratio: Array
    error: Array
    fine_r: Array
    fit: Array
    v: Array
    density: Array


@watched("width", "skewness", "parameters")
@dataclass(frozen=True, kw_only=True, eq=False)
class DistributionEstimate(Estimate):
    """The `Estimate` of the method distribution. Its `value` is the mean of p(v_n).

    Attributes
    ----------
    width, width_error
        The standard deviation of v_n between events, and its statistical error.
    skewness, skewness_error
        Likewise the third central moment of v_n, over the cube of the width.
    model
        "elliptic-power" or "bessel-gaussian".
    parameters, parameter_errors
        "kappa", "alpha" and "epsilon0"; or "v0" and "sigma". One that the data do not determine is
        None.
    p_fit
        The p-value of the fit.
    eta_gap
        The gap between the halves of the event, if they are its sides in η.

    Examples
    --------
    >>> toy = lyzflow.simulate(events=2000, flow={2: 0.1}, flow_fluctuation=0.3, seed=1)
    >>> own = lyzflow.Accumulator(lyzflow.Config(methods="distribution")).fill(toy).result()
    >>> own.classes[0].methods["distribution"].width
    """

    width: float | None = None
    width_error: float | None = None
    skewness: float | None = None
    skewness_error: float | None = None
    model: str
    parameters: Mapping[str, float | None] = field(default_factory=dict)
    parameter_errors: Mapping[str, float | None] = field(default_factory=dict)
    p_fit: float | None = None
    eta_gap: float | None = None
    _curves: TransformCurves | None = field(default=None, metadata=_HIDDEN, repr=False)


@dataclass(frozen=True, eq=False)
class Distribution:
    """A histogram for a control plot."""

    edges: Array
    counts: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class ClassResult:
    """All methods' results for one event class.

    Attributes
    ----------
    edges
        The class's two ends on the first axis of the classes, or None if there are no classes.
    where
        Its two ends on every axis, by the name of the column.
    means
        The mean of each of those columns over its events.
    events, tracks
        The events that have a reference track, and those tracks.
    methods, correlators, observables, derived
        An `Estimate` for each, by its name.
    correlations
        By name, a dict. Its "yield" and "projection" are each a `Differential`. Its "raw",
        "peripheral" and "template" each hold a `CorrelationEstimate` as "v2", "v3" and "v4".
    recommended, advice
        The method that is the most free of nonflow here, and how each `ok` one stands to that.
    warnings
        Those of the result's warnings that are about this class.

    Examples
    --------
    >>> for entry in result.classes:
    ...     print(entry.edges, entry.events, entry.methods["qc2"].value)
    """

    edges: tuple[float, float] | None
    where: Mapping[str, tuple[float, float]]
    means: Mapping[str, float] = field(default_factory=dict)
    events: int
    tracks: int
    methods: Mapping[str, Estimate]
    correlators: Mapping[str, Estimate]
    observables: Mapping[str, Estimate]
    derived: Mapping[str, Estimate] = field(default_factory=dict)
    correlations: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    recommended: str | None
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
    _labels: Mapping[Name, Label]  # of every estimate that a class has
    _provenance: Provenance

    @property
    def harmonic(self) -> int:
        """n."""
        return self._analysis.harmonic

    @property
    def variation(self) -> str | None:
        """The variation's name, or None for the nominal settings."""
        return None if self._analysis.variation == NOMINAL else self._analysis.variation

    @property
    def analyses(self) -> tuple["Summary", ...]:
        return (self,)

    @property
    def _harmonics(self) -> Sequence["Summary"]:
        """All harmonics of the run, in the same variation."""
        return (self,)


def finite(value: Any) -> float | None:
    """Return a plain float, or None for NaN and infinity."""
    return float(value) if math.isfinite(value) else None
