"""Find the Lee-Yang zero, and judge whether it is one, and whether it is flow."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from lyzflow._common.text import counted
from lyzflow._common.types import Array
from lyzflow._estimates.class_sums import ClassSums
from lyzflow._estimates.differential import RawFlow
from lyzflow._estimates.records import OK, ZeroEstimate, finite
from lyzflow._estimates.sample import FEW_EVENTS
from lyzflow._estimates.status import Doubt, doubted, failed
from lyzflow._observables.zeros import lattice
from lyzflow._observables.zeros.generating import GeneratingFunction
from lyzflow._observables.zeros.kernels.grid import add_by_grid
from lyzflow._observables.zeros.kernels.lattice import add_lattice
from lyzflow._paper import equations
from lyzflow._paper.equations import J01, MAX_FLOW
from lyzflow._plan import Analysis
from lyzflow._plan.layout import (
    BINS,
    RE_IM,
    Table,
    TableKey,
    for_bins,
)
from lyzflow._sums import BlockSums, Tables

# G is scanned in t = r σ_θ, with σ_θ the spread of Q_θ, which makes the angles alike even for an
# uneven acceptance. The zero is at t = 1.7 for χ → ∞, at 2.1 for χ = 1, and at 3.4 for χ = 0.4.
_SCAN = np.arange(0.5, 10, 0.025)
_LATEST_START = 1.6  # the lattice has to start below the earliest zero
_LOBE = 1.7  # the negative lobe of J0 is deepest at 1.59 times its first zero
# How far, in σ, G must go below zero. Noise alone hardly ever reaches the first.
# Between the two, the samples that pass are those whose noise helped, so V tends to be high.
_SEEN, SURE = 3.5, 5.0
# M tracks without flow give V M = 1, or 2 if each is split in two.
_NOT_FLOW, _CLEARLY_FLOW = 3.0, 5.0
# One object that is heavy in every event gives a zero at V equal to its own part of Q.
_ABOVE_HEAVIEST = 1.5
# A dead sector of 60° spreads r_θ by 13% about its mean.
_ANGLE_SPREAD = 0.35
_OVERHANG = 2  # lattice points that a stencil may lack on one side and still give 1e-5


@dataclass(frozen=True)
class Zero:
    """A zero that can be used, with r_θ and D_θ as [replica, angle]."""

    function: GeneratingFunction
    stencil: lattice.Stencil
    r: Array
    d: Array
    chi: float

    def numerators(self, table: Array, first: int = 0) -> Array:
        """Return them as [replica, angle, bin]. The table begins at a point of the lattice."""
        return self.function.numerators(table, first, self.stencil, self.r)

    def flow(self, numerators: Array, weight: Array, multiple: int) -> Array:
        """Return the mean over θ of Re[numerator / D_θ], as [replica, bin]."""
        divisor = equations.higher_harmonic(multiple) * self.d[..., None]
        result: Array = (numerators / divisor).real.mean(axis=1) / weight
        return result

    def in_bins(self, sums: ClassSums, numerators: Array, k: int, multiple: int) -> RawFlow:
        """Return the flow of a measurement, at a multiple of the harmonic of Q."""
        bins, angles = sums.sample.bins[k], sums.analysis.angles
        flow = self.flow(numerators, bins.weight, multiple)
        error = equations.differential_error(self.chi, angles, bins.effective_count, multiple)
        return RawFlow(flow, error)


def zero_tables(name: str, analysis: Analysis) -> list[Table]:
    """Return the tables of a generating function, and of its numerators in bins."""
    angle = lattice.angle_axis(analysis)
    r = lattice.r_axis(analysis)
    return [
        Table(name, (angle, RE_IM, r)),
        *for_bins(analysis.measurements, name, (angle, BINS, RE_IM, r)),
    ]


def add_to_lattice(
    sums: BlockSums, tables: Tables, q: Array, vectors: Mapping[TableKey, Array | None]
) -> None:
    """Add to a table of G, and to those of numerators, which come with their vectors by group."""
    analysis, order = sums.analysis, sums.order
    inputs = (
        q.take(order, axis=1),
        (sums.weight[order], sums.event_weight[order]),
        (
            lattice.directions(analysis.angles),
            lattice.directions(analysis.angles, analysis.plane_multiple),
        ),
        lattice.points(analysis),
    )
    for _, alike in groupby(vectors, tables.classes_of):
        keys = list(alike)
        outputs = [(tables[key], vectors[key]) for key in keys]
        left = add_by_grid(outputs, sums.spans(tables, keys[0]), *inputs)
        if len(left):
            add_lattice(outputs, left, *inputs)


def find_zero(sums: ClassSums, table: Array, growth: float = 0) -> tuple[ZeroEstimate, Zero | None]:
    """Estimate V_n from G, given as [subsample, angle, (real, imaginary), r]."""
    sample, angles = sums.sample, sums.analysis.angles
    estimate = ZeroEstimate(status=OK, noise_floor=finite(sample.effective_events**-0.5))
    if not sample.weight[0] > 0:
        return estimate, None  # `with_bins` gives the reason
    function = GeneratingFunction(sums, table, growth)
    if not np.all(function.spread > 1e-6 * np.sqrt(sample.self_variance)):
        same = Doubt("few_events", f"Q does not vary over {counted(sample.events, 'event')}")
        return failed(estimate, same), None
    hopeless = _few_tracks(sums) if sample.multiplicity * MAX_FLOW < _NOT_FLOW else None
    # The spread of a few events is too vague to say where a zero would lie.
    enough = sample.events >= FEW_EVENTS
    if enough and function.lattice[0] * function.spread.max() > _LATEST_START:
        return failed(estimate, hopeless or _outside(sums)), None

    scan = function.smooth(_SCAN[:, None] / function.spread)[0]
    significance = _significance(sums, function, scan.real.mean(axis=1))
    estimate = replace(estimate, significance=significance, _curve=function.curve())
    size = abs(scan)
    rising = (size[1:] > size[:-1]) & (size[1:] < size[0])
    if significance < _SEEN or not rising.any(axis=0).all():
        unseen = enough and np.isnan(scan[_SCAN < 5]).any()
        cause = _outside(sums) if unseen else _no_zero(sums, estimate)
        return failed(estimate, hopeless or cause), None

    start = _SCAN[rising.argmax(axis=0)] / function.spread
    stencil = lattice.Stencil(function.lattice, start)
    r, g, d = function.minimum(stencil, start)
    flow = equations.integrated_flow(r)
    if objection := _not_flow(sums, flow[0]):
        return failed(estimate, objection), None
    if np.any(abs(stencil.overhang) > _OVERHANG):
        return failed(estimate, _outside(sums)), None

    chis = equations.resolution_parameter(flow, sample.q_variances)
    chi = float(chis[0])
    value = flow / sample.flow_unit
    error = finite(sums.jackknife.error(value))
    analytic = finite(value[0] * equations.integrated_error(chi, angles, sample.effective_events))
    doubt = _doubt(sums, significance, chi, r[0], error)
    estimate = replace(
        doubted(estimate, doubt),
        value=float(value[0]),
        error=analytic if error is None else error,
        error_analytic=analytic,
        V=float(flow[0]),
        bias=finite(value[0] * equations.relative_bias(value[0], chi)),
        chi=finite(chi),
        r_theta=tuple(r[0].tolist()),
        d_theta=tuple(d[0].tolist()),
        g_at_zero=tuple(abs(g[0]).tolist()),
        _replicas={"value": value, "V": flow, "chi": chis, "r_theta": r},
        _bessel_norm=float(d[0].imag.mean()),  # over θ, Q_θ e^{irQ_θ} averages to i Q J1(rQ)
    )
    return estimate, Zero(function, stencil, r, d, chi)


def _significance(sums: ClassSums, function: GeneratingFunction, mean: Array) -> float:
    """Return the depth of the first negative lobe of Re H, averaged over θ, in units of noise."""
    if not np.any(mean < 0):
        return 0.0
    crossing = _SCAN[np.argmax(mean < 0)]
    deepest = np.nanargmin(np.where(_LOBE * crossing >= _SCAN, mean, np.nan))
    t = _SCAN[deepest]
    chi = 0.5 / np.sqrt(max((crossing / J01) ** 2 - 0.5, 1e-6))  # from σ² = V²(1 + 1/χ²)/2
    events = sums.sample.effective_events
    expected = equations.noise(chi, sums.analysis.angles, events, J01 * t / crossing)
    # Repeated events are fewer than they seem, which only the resampling can tell.
    seen = sums.jackknife.error(function.smooth(t / function.spread, slice(None)).real.mean(axis=1))
    return float(-mean[deepest] / np.fmax(expected, seen))


def _no_zero(sums: ClassSums, estimate: ZeroEstimate) -> Doubt:
    sample = sums.sample
    events = counted(sums.sample.events, "event")
    if sample.effective_events < sample.events / 2:
        events += f", whose weights make them count as {sample.effective_events:,.0f}"
    depth = np.floor(10 * (estimate.significance or 0)) / 10
    return Doubt(
        "no_zero",
        f"no significant zero: with {events}, G goes only {depth:.1f}σ below "
        f"zero, where {_SEEN}σ is needed",
    )


def _few_tracks(sums: ClassSums) -> Doubt:
    return Doubt(
        "few_tracks",
        f"too few tracks: with M = {sums.sample.multiplicity:.3g} in an event, any zero comes "
        "from single tracks, not from flow",
    )


def _outside(sums: ClassSums) -> Doubt:
    # This puts a zero at χ = 1 in the middle of the lattice.
    middle = np.sqrt(lattice.points(sums.analysis)[[0, -1]].prod()) * sums.analysis.settings.scale
    scale = middle * np.sqrt(sums.sample.q_variance / 2) / J01
    change = "with --scale" if sums.analysis.settings.scale == 1 else "with the scale changed to"
    text = f"any zero lies outside the lattice of r. Run again {change} {scale:.1g}"
    return Doubt("outside_lattice", text)


def _not_flow(sums: ClassSums, flow: float) -> Doubt | None:
    sample = sums.sample
    if flow < _NOT_FLOW * (grain := sample.grain(flow)):
        return Doubt(
            "few_tracks",
            f"the zero comes from too few tracks, not from flow: "
            f"M = {sample.flow_unit[0] / grain:.3g} "
            f"tracks an event give one with no flow at all. Flow needs v M ≫ 1, and here it is "
            f"{flow / grain:.1f}",
        )
    if flow < _ABOVE_HEAVIEST * sample.heaviest:
        return Doubt(
            "few_tracks",
            "the zero comes from too few tracks, not from flow: the heaviest track of an event "
            "is as large as V. Cap the weight, as in min(pt, 2)",
        )
    if flow > sample.max_flow * sample.flow_unit[0]:
        return Doubt(
            "too_large",
            "the zero is too strong for flow: the tracks lie along one axis, as in two jets",
        )
    return None


def _doubt(
    sums: ClassSums, significance: float, chi: float, r: Array, error: float | None
) -> Doubt | None:
    sample = sums.sample
    flow = float(equations.integrated_flow(r))
    spread = np.max(abs(r / np.median(r) - 1))
    tracks = np.divide(flow, sample.grain(flow))
    # All two-particle correlation together bounds the flow, unless it is plainly negative nonflow.
    if sample.correlation > flow**2 / 2:
        chi = min(chi, np.sqrt(sample.correlation / sample.self_variance))
    expected = equations.expected_significance(chi, sums.analysis.angles, sample.effective_events)
    if min(significance, expected) < SURE:
        return Doubt(
            "weak_zero",
            f"G goes {significance:.1f}σ below zero, and for this flow {expected:.1f}σ is "
            f"expected. Unless both reach {SURE:g}σ, the value may be high and its error too small",
        )
    if spread > _ANGLE_SPREAD:
        return Doubt("angles_disagree", f"the angles disagree on the zero by {spread:.0%}")
    if tracks < _CLEARLY_FLOW:
        return Doubt("few_tracks", f"v M is only {tracks:.1f}, so single tracks shift the zero")
    return Doubt("few_events", "the events are too alike to resample") if error is None else None
