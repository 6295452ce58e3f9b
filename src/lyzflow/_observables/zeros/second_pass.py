"""The second pass: what it sums, its means corrected for acceptance, and their statuses.

W is the event's W_R e^{inΦ_EP}, z an object's e^{inφ}, u its weight times the event's, and a and b
are the offset and the elongation that the calibration found in the event's run.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lyzflow._calibration import centres
from lyzflow._checks import distortions, objects, remedies, wide
from lyzflow._checks.distortions import Distortion
from lyzflow._common.types import Array
from lyzflow._estimates import chance
from lyzflow._estimates.differential import Population, RawFlow, differential
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.records import OK, Differential, Estimate
from lyzflow._estimates.status import Doubt, doubted_bins
from lyzflow._kernels import combine
from lyzflow._kernels.phase import unit_vectors
from lyzflow._observables.signals import Yields
from lyzflow._observables.zeros.kernels import second_pass as kernel
from lyzflow._plan import Analysis
from lyzflow._plan.layout import RE_IM, BinAxes, Table, fields
from lyzflow._settings.axes import Axis
from lyzflow._sums import Tables
from lyzflow._sums.batches import Batch

_MEANS = ("count", "weight", "cos", "sin")
# These are complex, and take two rows each.
_MOMENTS = kernel.MOMENTS[1:]  # the first is the cosine and the sine
_OF_EVENTS: tuple[str, ...] = ("count", "M", "g", "gM", "gA", "gMqq*", "gw", "gwzW*")
_OF_EVENTS += ("gW", "ga", "gWa*", "gaa*", "gWQ", "gb", "gWQb*", "gbb*")
_NOT_RECENTRED = 3.0  # such objects are off by this times |a|²: 8% for a dead sector of 60°


def tables(measurements: Mapping[str, Sequence[Axis]]) -> list[Table]:
    """Each measurement is given by how the names of its tables end."""
    outputs = [Table("profile_events", (fields(*_OF_EVENTS), RE_IM))]
    for suffix, axes in measurements.items():
        outputs.append(Table(f"profile{suffix}", (fields(*_MEANS), BinAxes(tuple(axes)))))
        outputs.append(
            Table(f"profile_moments{suffix}", (fields(*_MOMENTS), RE_IM, BinAxes(tuple(axes))))
        )
    return outputs


@dataclass(frozen=True)
class PlaneEvents:
    """Events that have a plane. Each array but the first has one entry for each."""

    valid: Array  # which of the block's events they are
    group: Array
    weight: Array
    plane: Array
    q: Array  # per track
    multiplicity: Array
    divisor: Array  # of Q, times the multiplicity over Σ|w|
    total: Array  # Σ|w| of the reference tracks
    vector: Array  # and their Σ w z
    offset: Array
    elongation: Array


def add_events(out: Tables, events: PlaneEvents) -> None:
    g, w, m, q = events.weight, events.plane, events.multiplicity, events.q
    rows = [np.ones(len(g)), m, g, g * m, g * events.divisor, g * m * abs(q) ** 2]
    rows += [g * events.total, g * events.vector * w.conj()]
    for y, x in ((w, events.offset), (w * q, events.elongation)):
        rows += [g * y, g * x, g * y * x.conj(), g * abs(x) ** 2]
    table = out["profile_events"].reshape(len(out["profile_events"]), -1)
    re_im = [part for row in rows for part in (row.real, row.imag)]
    combine.add_rows(table, events.group, np.array(re_im, np.float64))


def add_objects(
    out: Tables, suffix: str, analysis: Analysis, events: PlaneEvents, batch: Batch
) -> None:
    groups, _, bins = out[f"profile{suffix}"].shape
    sums = np.zeros((groups, bins, len(kernel.MOMENTS)), complex)
    used = events.valid[batch.event]
    z = unit_vectors(batch.objects.phi[batch.which[used]], analysis.harmonic)
    vectors = np.column_stack([events.plane, events.q, events.offset, events.elongation])
    event = (np.cumsum(events.valid) - 1)[batch.event[used]]
    index = batch.index[used].astype(np.int64)
    kernel.add_moments(
        sums, events.group, events.weight, vectors, event, index, z, batch.weights[used]
    )
    moments = dict(zip(kernel.MOMENTS, np.moveaxis(sums, -1, 0), strict=True))
    total = moments["u" if analysis.settings.signed_weights else "|u|"].real
    means = [moments["count"].real, total, *_re_im(moments["uzW*"], 0)]
    out[f"profile{suffix}"][...] += np.stack(means, axis=1)
    out[f"profile_moments{suffix}"][...] += _re_im(sums[..., 1:].transpose(0, 2, 1), 2)


def _re_im(values: Array, axis: int) -> Array:
    return np.stack([values.real, values.imag], axis=axis)


class Means:
    """The sums of one class, as [replica, bin], and what follows from them."""

    def __init__(self, analysis: Analysis, tables: Tables, suffix: str) -> None:
        counts = tables.named(f"profile{suffix}", tables[f"profile{suffix}"])["count"]
        self._analysis = analysis
        self._jackknife = Jackknife(counts.sum(axis=1))
        self._means, moments, events = (
            tables.named(name, self._jackknife.replicas(tables[name]))
            for name in (f"profile{suffix}", f"profile_moments{suffix}", "profile_events")
        )
        self._moments = {name: re_im[:, 0] + 1j * re_im[:, 1] for name, re_im in moments.items()}
        self._events = {name: re_im[:, :1] + 1j * re_im[:, 1:] for name, re_im in events.items()}
        self._counts = np.rint(self._means["count"]).astype(np.int64)
        self.count = self._counts[0]
        # A profile of format 1 has no moments.
        self._complete = np.array_equal(self.count, self._moments["count"][0])
        self._raw = (self._means["cos"] + 1j * self._means["sin"]) / self._means["weight"]

    def bins(self, axes: Sequence[Axis], sine: bool = False) -> Differential:
        """Return the mean cosine or sine."""
        corrected = self._complete and self._analysis.acceptance != "none"
        mean = self._recentred if corrected else self._raw
        weight = self._means["weight"][0]
        effective = weight**2 / self._moments["uu"][0].real if self._complete else self.count
        population = Population(self._counts, weight, effective)
        flow = RawFlow(mean.imag if sine else mean.real)
        return differential(
            axes, self._analysis.harmonic, population, self._jackknife, Estimate(status=OK), flow
        )

    def checked(
        self, bins: Differential, zero: Estimate, flow: float, offset: float
    ) -> tuple[Differential, list[Doubt]]:
        """Hold the mean cosine to its assumptions, given V and the offset that was removed.

        Return the new doubts too.
        """
        value, error = bins.value.ravel(), bins.error.ravel()
        doubts = list(distortions.doubts(self.shifts(value, zero, flow, offset), value, error))
        return doubted_bins(bins, doubts), [doubt for _, doubt in doubts]

    def shifts(self, value: Array, zero: Estimate, flow: float, offset: float) -> list[Distortion]:
        if not self._complete:
            return self._of_format_1(value, offset)
        return [*self._of_other_events(value, zero), *self._shifts(value, flow)]

    def _of_other_events(self, value: Array, zero: Estimate) -> list[Distortion]:
        """Against these planes, the reference tracks must have the flow that gave the zeros."""
        flow = (self._events["gwzW*"] / self._events["gw"]).real[:, 0]
        error = np.hypot(
            Jackknife(self._events["count"][0].real - self._events["count"][1:, 0].real).error(
                flow
            ),
            zero.error or 0,
        )
        if not (zero.value and abs(flow[0] - zero.value) > self._sigmas(1) * error):
            return []
        cause = (
            f"these events are unlike those of the zeros: against their planes the reference "
            f"tracks give {flow[0]:.3g}, and not {zero.value:.3g}"
        )
        size = abs(flow[0] / zero.value - 1) * np.fmax(abs(value), abs(zero.value))
        remedy = "Take the zeros from events with the same flow, acceptance and gains"
        return [Distortion("other_events", size, cause, remedy, bound=True)]

    def _sigmas(self, tests: int) -> float:
        return chance.sigmas(tests * self._analysis.class_count)

    def yields(self) -> Yields:
        return Yields(
            self._means["weight"], self._moments["uu"][0].real, self.count, self._jackknife
        )

    def _of_format_1(self, value: Array, offset: float) -> list[Distortion]:
        cause = "a profile of format 1 cannot recentre its objects"
        size = _NOT_RECENTRED * offset**2 * value * (self._analysis.acceptance != "none")
        return [Distortion("uneven_acceptance", size, cause, "Fill it again", bound=True)]

    def _shifts(self, value: Array, flow: float) -> list[Distortion]:
        analysis, moments, events = self._analysis, self._moments, self._events
        tracks = (events["gM"] / events["g"])[0].real
        flow = flow / tracks.item() if not analysis.normalized else flow
        # Over the events that gave the zero, the mean of W·Q is V.
        response = (moments["|u|WQ*"] / moments["|u|"]).real / flow
        differs = abs(response[0] - 1) > self._sigmas(len(value)) * self._jackknife.error(response)
        differs &= analysis.plane_harmonic == analysis.harmonic
        shifts = [wide.event_weighting(np.where(differs, value * (1 - 1 / response[0]), 0))]
        if analysis.acceptance == "none":
            size = (self._raw - self._recentred)[0].real
            cause = "the acceptance is uneven"
            shifts.append(
                Distortion("uneven_acceptance", size, cause, remedies.recentring(analysis))
            )
        if not analysis.plane:
            unit = (events["gM"] / events["gA"])[0].real.item() if analysis.divisor else 1
            pairs = (events["gMqq*"] / events["gM"])[0].real / unit**2 - 1 / tracks
            share = (moments["uzQ*"] / moments["|u|"])[0].real / unit - value * pairs / (
                flow / unit
            )
            error = self._jackknife.error(self._raw.real)
            heavy = np.maximum(share, 0), 1 / tracks.item(), flow / unit
            shifts.append(objects.in_q(analysis, *heavy, value, error))
        if not analysis.settings.signed_weights:
            signed = (moments["u"] / moments["|u|"])[0].real
            shifts.append(objects.by_magnitude(analysis, value, signed))
        return shifts

    @cached_property
    def _recentred(self) -> Array:
        """Return the mean of A⁻¹(z − ⟨z⟩) W*, in which A x = p x + b x* is twice the covariance."""
        sums, weight = self._moments, self._means["weight"]
        mean, square = np.zeros((2, len(self.count)), complex)
        by_bin = np.array([sums[name][0] for name in ("count", "|u|", "|u|z", "|u|zz")])
        # The weight of a bin varies between the subsamples by its events' own share.
        share = np.nan_to_num(self._jackknife.error(sums["|u|"].real) / by_bin[1].real) ** 2
        for count, total, first, second in (by_bin.sum(axis=1, keepdims=True), by_bin):
            first, second = first / total, second / total
            determinant = (1 - abs(first) ** 2) ** 2 - abs(second - first**2) ** 2
            usable = centres.measurable(count.real, determinant)
            usable = usable & (self._events["count"][0].real >= centres.FEW_EVENTS)
            usable = usable & (len(count) < len(share) or share <= centres.LARGEST_SHARE)
            mean, square = np.where(usable, first, mean), np.where(usable, second, square)
        kept = np.where(usable & (share > centres.NOT_RESTORED), 1 - share, 1)
        p, b = 1 - abs(mean) ** 2, square - mean**2
        # A run's mean W follows its offset, as does its mean z if the objects share the hole.
        common = self._slope("W", "a") * (sums["uza*"] - mean * sums["ua"].conj())
        against = self._raw * weight - mean * sums["uW"].conj() - common
        along = sums["uzW"] - mean * sums["uW"]
        # Likewise, a run's planes are best along the axis that its objects' flow shows least in.
        shared = self._slope("WQ", "b") * (sums["uzzb*"] - square * sums["ub"].conj()).real
        gain = 1 if self._analysis.plane else 1 + shared / sums["|u|WQ*"].real
        stretched = (p * against - b * along.conj()) / (p**2 - abs(b) ** 2)
        return np.asarray(stretched / weight / gain / kept)

    def _slope(self, y: str, x: str) -> Array:
        """Return how y changes with x over the events, or zero if x is the same in all."""
        g, first, second = (self._events[name] for name in ("g", f"g{y}", f"g{x}"))
        variance = (self._events[f"g{x}{x}*"] - abs(second) ** 2 / g).real
        if not variance[0] > 1e-12 * abs(g[0]):
            return np.zeros(1)
        return np.asarray((self._events[f"g{y}{x}*"] - first * second.conj() / g).real / variance)
