"""The assumptions that any observable is held to, although its formula is not known."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lyzflow._checks import azimuths, correlators, distortions, pile_up
from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Evidence
from lyzflow._checks.false_flow import causes
from lyzflow._checks.wide import NARROWER
from lyzflow._common.types import Array
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.records import Estimate
from lyzflow._estimates.status import Doubt, doubted_bins, doubted_throughout
from lyzflow._methods.base import weighted_mean
from lyzflow._methods.plugins import SLICE_WEIGHT, Own
from lyzflow._plugins.events import POI, REFERENCE
from lyzflow._settings.correlators import Moment

_ORDER = 2  # it may be off by as much as a square of the flow
_MOST = 2.0  # times its value or its error: a larger shift says no more


def judged(evidence: Evidence, own: Own) -> Estimate:
    estimate = own.estimate(evidence.sums, [part.sums for part in evidence.parts])
    bins = estimate.differential.get(own.plugin.bins or "")
    if not (bins or estimate)._replicas.keys() & {"value"}:
        return estimate
    value, error = (
        np.ravel(np.array(x, float)) for x in ((bins or estimate).value, (bins or estimate).error)
    )
    moments, size = _moments(own), np.fmax(abs(value), error)
    shifts = [*_uneven(evidence, moments, size), *_wide(evidence, own, estimate)]
    if moments:
        shifts += pile_up.of_a_correlator(evidence, value, max(map(len, moments)))
    errors = distortions.IN_BINS if bins else distortions.INTEGRATED
    shifted = list(distortions.doubts(shifts, value, error, _ORDER, errors))
    doubts = [evidence.once(azimuths.fixed_plane) if moments else None]
    doubts += [correlators.of_the_events(evidence), _autocorrelation(evidence, own)]
    if not bins:
        return doubted_throughout(estimate, [*(doubt for _, doubt in shifted), *doubts])
    known = np.flatnonzero(np.isfinite(value)).tolist()
    shifted += [(k, doubt) for doubt in filter(None, doubts) for k in known]
    return replace(estimate, differential={str(own.plugin.bins): doubted_bins(bins, shifted)})


def _moments(own: Own) -> list[Moment]:
    """Return the correlations of azimuths that it may be made of. A Q stands for Q Q*."""
    pairs = [(slot, slot._replace(harmonic=-slot.harmonic)) for slot, _ in own.needs.singles]
    found = (
        tuple((REFERENCE if name == POI else name, h) for name, h, _ in slots if h)
        for slots in (*own.needs.tuples, *pairs)
    )
    return [moment for moment in dict.fromkeys(found) if moment]


def _uneven(evidence: Evidence, moments: list[Moment], size: Array) -> Iterator[Distortion]:
    """It is taken to move by as large a share as the correlation that moves most."""
    for cause in causes(evidence) if moments else ():
        shares = [cause.added(moment) / cause.without(moment) for moment in moments]
        share = np.fmin(np.nan_to_num(shares, posinf=_MOST).max(), _MOST)
        yield Distortion(cause.flag, share * size, cause.text, cause.remedy, bound=True)


def _autocorrelation(evidence: Evidence, own: Own) -> Doubt | None:
    moments = [
        tuple((s.subevent, s.harmonic) for s in slots if s.subevent != POI)
        for slots in own.needs.tuples
    ]
    measurement = None if own.bins is None else evidence.analysis.measurements[own.bins]
    if measurement and measurement.separate and measurement.daughters is None and any(moments):
        text = "these objects may be made of the tracks that they are correlated with"
        return Doubt("autocorrelation", f"{text}. Name their daughters, with [] for none")
    return correlators.of_channels(evidence, moments)


def _wide(evidence: Evidence, own: Own, estimate: Estimate) -> Iterator[Distortion]:
    """Set the value against the mean of narrow slices of the multiplicity."""
    if own.bins is not None or not own.is_a_mean(own.replicas(evidence.sums)):
        return
    values, weights = [], []
    for part in evidence.parts or [evidence]:
        tables, sums = part.sums.tables, part.sums.fields(own.slices)
        filled = tables.named(own.slices, tables[own.slices])[SLICE_WEIGHT] != 0
        for k in np.flatnonzero(filled.sum(axis=0) > 2).tolist():
            narrow = own.values({name: rows[:, k] for name, rows in sums.items()})
            values.append(Jackknife(filled[:, k]).unbiased(narrow))
            weights.append(sums[SLICE_WEIGHT][:, k] * np.isfinite(narrow).all())
    if values:
        change = estimate._replicas["value"] - weighted_mean(values, weights)
        if abs(change[0]) > evidence.sigmas(resampled=True) * evidence.sums.jackknife.error(change):
            yield Distortion("wide_class", change[:1], "it changes across this class", NARROWER)
