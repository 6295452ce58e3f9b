"""The method `distribution`. It sums the length of each event's Q, and that of its noise alone.

The noise is the difference between two halves of the event, in which the flow cancels. With a gap
in η they are its two sides, and short-range nonflow then counts as noise. Otherwise each track goes
to one of them at random.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lyzflow._checks import wide
from lyzflow._checks.distortions import TOLERANCE
from lyzflow._checks.evidence import Subject
from lyzflow._checks.slices import Slices
from lyzflow._common.types import Array
from lyzflow._estimates.class_sums import ClassSums
from lyzflow._estimates.labels import Label
from lyzflow._estimates.records import OK, DistributionEstimate, finite
from lyzflow._estimates.significance import sigmas_needed
from lyzflow._estimates.status import POOR_FIT, Doubt, doubted_throughout, failed
from lyzflow._observables.distribution.fit import Fit, fitted
from lyzflow._observables.distribution.models import Model, Tracks
from lyzflow._observables.method import Method
from lyzflow._plan import Analysis
from lyzflow._plan.layout import Numbered, Table, fields
from lyzflow._plan.terms import ALL, COIN, SIDES, Particle, Term, norm, term
from lyzflow._settings.values import BESSEL_GAUSSIAN
from lyzflow._sums import BlockSums, Tables
from lyzflow._sums.tuples import for_counting, terms_behind

_OF_TRACKS = "distribution_tracks"
# The bins are even in √|Q|, up to |Q| = 1. At |Q| = 0.05 one is 0.0004 wide.
_BINS = 1024
_LENGTHS = ((np.arange(_BINS) + 0.5) / _BINS) ** 2
_FEW_EVENTS = 100  # with fewer, the covariance of the points is itself too vague
# Both models have a variance of v between 0 and this share of ⟨v²⟩. The fit says nothing of the
# shape unless that range is so many times its error.
_WIDEST, _RESOLVED = 1 - np.pi / 4, 6.0
_KNOWN = 2.0  # σ by which a parameter must differ from a limit in which it is lost


class Half(NamedTuple):
    """Its Σ w e^{inφ}, Σ|w| and Σw² in each event."""

    vector: Array
    weight: Array
    squares: Array


def _terms(analysis: Analysis, subevent: str, tossed: bool = False) -> list[Term]:
    """Return those of a `Half`. If they are `tossed`, each track has a random sign in them."""
    plain = (analysis.particle(subevent),), norm(1, subevent), norm(2, subevent)
    value = COIN if tossed else ""
    return [term(first._replace(value=value), *others) for first, *others in plain]


def _triplet(analysis: Analysis) -> Term:
    back = analysis.particle(ALL, -1)
    return term(Particle(ALL, 2 * analysis.harmonic), back, back)


def _halves(sums: BlockSums) -> list[Half]:
    analysis = sums.analysis
    if analysis.eta_gap is not None:
        return [Half(*map(sums.total, _terms(analysis, side))) for side in SIDES]
    totals = [sums.total(each) for each in _terms(analysis, ALL)]
    differences = [sums.total(each) for each in _terms(analysis, ALL, tossed=True)]
    pairs = list(zip(totals, differences, strict=True))
    return [Half(*((whole + sign * part) / 2 for whole, part in pairs)) for sign in (1, -1)]


class Distribution(Method):
    name, label = "distribution", Label("p(v)", "#44AA99", "h", "includes", 9)
    takes_the_gap = True
    has_bins = False

    def terms(self, analysis: Analysis) -> list[Term]:
        triplet = _triplet(analysis)
        needed = [*terms_behind(triplet), *terms_behind(for_counting(triplet))]
        if analysis.eta_gap is not None:
            return [*needed, *(each for side in SIDES for each in _terms(analysis, side))]
        return [*needed, *_terms(analysis, ALL), *_terms(analysis, ALL, tossed=True)]

    def tables(self, analysis: Analysis) -> list[Table]:
        return [
            Table(self.name, (fields("Q", "noise"), Numbered("length", _BINS)), since=3),
            Table(_OF_TRACKS, (fields("1/M", "triplets", "weight of triplets"),), False, since=3),
        ]

    def fill(self, sums: BlockSums, tables: Tables) -> None:
        a, b = _halves(sums)
        total = a.weight + b.weight
        # An empty half is left with rounding errors.
        usable = np.flatnonzero(np.minimum(a.weight, b.weight) > 1e-9 * abs(total))
        a, b = (Half(*(values[usable] for values in half)) for half in (a, b))
        q = (a.vector + b.vector) / total[usable]
        variance_of_q = (a.squares + b.squares) / total[usable] ** 2
        difference = a.vector / a.weight - b.vector / b.weight
        variance_of_difference = a.squares / a.weight**2 + b.squares / b.weight**2
        noise = difference * np.sqrt(variance_of_q / variance_of_difference)

        group = tables.placed(self.name, sums.group[usable])
        for field, vector in enumerate((q, noise)):
            place = np.minimum(np.sqrt(abs(vector)) * _BINS, _BINS - 1).astype(np.int64)
            np.add.at(tables[self.name], (group, field, place), sums.weight[usable])  # type: ignore[arg-type]
        triplets, weight, _ = sums.correlated(_triplet(sums.analysis))
        of_tracks = {
            "1/M": sums.weight[usable] * variance_of_q,
            "triplets": (sums.event_weight * triplets.real)[usable],
            "weight of triplets": (sums.event_weight * weight)[usable],
        }
        tables.add(_OF_TRACKS, sums.block.class_index[usable], of_tracks)

    def estimate(self, sums: ClassSums) -> DistributionEstimate:
        settings = sums.analysis.settings
        estimate = DistributionEstimate(
            status=OK, model=settings.distribution_model, eta_gap=settings.eta_gap
        )
        histograms = sums.replicas(self.name)
        shares = histograms / histograms.sum(axis=-1, keepdims=True)
        if why := _why_not(sums, histograms[0, 0].sum(), shares):
            return failed(estimate, why)
        events = sums.sample.effective_events * histograms[0, 0].sum() / sums.sample.weight[0]
        free = 2 if settings.distribution_model == BESSEL_GAUSSIAN else 3
        of_tracks = sums.tables.total(_OF_TRACKS)
        triplets = np.nan_to_num(of_tracks["triplets"] / of_tracks["weight of triplets"])
        tracks = Tracks(float(of_tracks["1/M"] / histograms[0, 0].sum()), float(triplets))
        fit = fitted(_LENGTHS, shares, events, tracks, free)
        moments = fit.replicas(Model.moments)
        estimate = _with_moments(estimate, sums, moments)
        values, errors = _parameters(sums, fit)
        estimate = replace(
            estimate,
            parameters=values,
            parameter_errors=errors,
            p_fit=finite(fit.p_value),
            _curves=fit.curves,
        )
        return doubted_throughout(estimate, list(_doubts(sums, fit, moments)))

    def in_a_wide_class(self, subject: Subject, slices: Slices) -> Iterator[wide.Model]:
        """The mean of a mixture is the mean of its parts. Only the width grows."""
        return iter(())

    def doubts(self, subject: Subject) -> Iterator[Doubt | None]:
        yield from super().doubts(subject)
        yield _too_wide(subject)

    def pairs_copies(self, analysis: Analysis) -> bool:
        return analysis.eta_gap is None


def _why_not(sums: ClassSums, weight: float, shares: Array) -> Doubt | None:
    """Return why there is nothing to fit."""
    if not sums.sample.weight[0] > 0:
        return Doubt("no_events", "no events")
    if not weight > 0:
        return Doubt("no_tuples", "no event has reference tracks in both of its halves")
    if sums.sample.effective_events * weight / sums.sample.weight[0] < _FEW_EVENTS:
        return Doubt("few_events", f"a distribution takes {_FEW_EVENTS} events or more")
    square = (shares[:, 0] - shares[:, 1]) @ _LENGTHS**2  # ⟨v²⟩
    if not square[0] > sigmas_needed(sums) * sums.jackknife.error(square):
        return Doubt(
            "insignificant", "Q is not clearly longer than its noise, so nothing is fitted"
        )
    return None


def _with_moments(
    estimate: DistributionEstimate, sums: ClassSums, moments: Array
) -> DistributionEstimate:
    """The width is a root, so near zero its error is how far one σ of the variance moves it."""
    mean, variance, third = moments.T
    width = np.sqrt(variance[0])
    spread = float(sums.jackknife.error(variance))
    slope = (np.sqrt(variance[0] + spread) - np.sqrt(max(variance[0] - spread, 0))) / (2 * spread)
    slope = max(slope, (np.sqrt(variance[0] + spread) - width) / spread)
    replicas = {"value": mean, "width": width + slope * (variance - variance[0])}
    # Without a width there is no skewness.
    if variance[0] > sigmas_needed(sums) * spread:
        replicas["skewness"] = third / variance**1.5
    numbers = {name: finite(rows[0]) for name, rows in replicas.items()}
    errors = {name: finite(sums.jackknife.error(rows)) for name, rows in replicas.items()}
    return replace(
        estimate,
        value=numbers["value"],
        error=errors["value"],
        width=numbers["width"],
        width_error=errors["width"],
        skewness=numbers.get("skewness"),
        skewness_error=errors.get("skewness"),
        _replicas=replicas,
    )


def _parameters(
    sums: ClassSums, fit: Fit
) -> tuple[dict[str, float | None], dict[str, float | None]]:
    """Return their values and errors. Those that the data do not determine are None."""
    is_known = fit.numbers[0] > _KNOWN * sums.jackknife.error(fit.numbers)
    is_wide = 1 - fit.numbers[0, 1] > _KNOWN * sums.jackknife.error(fit.numbers[:, 1])
    if len(is_known) == 2:
        known = {"v0": is_known[1], "sigma": is_wide}
        replicas = fit.replicas(lambda model: np.array([model.v0, model.sigma]))
    else:
        is_bent = is_known[2] and is_wide
        known = {"kappa": is_bent, "alpha": is_bent, "epsilon0": is_bent and is_known[1]}
        replicas = fit.replicas(_of_the_elliptic_power)
    values, errors = (
        {name: finite(x) if known[name] else None for name, x in zip(known, row, strict=True)}
        for row in (replicas[0], sums.jackknife.error(replicas))
    )
    return values, errors


def _of_the_elliptic_power(model: Model) -> Array:
    kappa = 1 / np.sqrt(model.bend)
    return np.array([kappa, kappa**2 / (2 * model.sigma**2), model.v0 / kappa])


def _too_wide(subject: Subject) -> Doubt | None:
    """The mean flow of a slice of the class is taken to go as its v{2}."""
    estimate, between = subject.estimate, 0.0
    assert isinstance(estimate, DistributionEstimate)
    for slices in (each for each in subject.evidence.slicings if each.varies):
        flows = np.sqrt(slices.correlation)
        flows *= subject.flow / wide.mean_of_slices(flows, slices.tracks)
        between = max(
            between, float(wide.mean_of_slices((flows - subject.flow) ** 2, slices.tracks))
        )
    width = estimate.width or 0.0
    excess = width - np.sqrt(max(width**2 - between, 0))
    if excess <= max(TOLERANCE * width, estimate.width_error or 0):
        return None
    text = f"the flow changes across this class, which adds about {excess:.2g} to the width"
    return Doubt("wide_class", f"{text}. {wide.NARROWER}")


def _doubts(sums: ClassSums, fit: Fit, moments: Array) -> Iterator[Doubt]:
    is_simplest = len(fit.numbers[0]) == 2
    if not fit.has_converged:
        yield Doubt("poor_fit", "the fit of p(v) did not converge")
    if fit.p_value < POOR_FIT:
        remedy = "Try the elliptic power" if is_simplest else "Use narrower classes"
        yield Doubt("poor_fit", f"the model does not describe G (p = {fit.p_value:.1g}). {remedy}")
    is_resolved = _RESOLVED * sums.jackknife.error(moments[:, 1]) < _WIDEST * fit.unit
    if not (is_resolved and np.isfinite(fit.p_value)):
        simpler = "" if is_simplest else ", or the Bessel-Gaussian"
        text = f"the data hardly constrain the shape of p(v). That takes more events{simpler}"
        yield Doubt("unconstrained", text)
