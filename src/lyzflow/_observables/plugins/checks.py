"""The assumptions that any observable is held to, although its formula is not known."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from lyzflow._checks import azimuths, distortions, pile_up
from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Evidence
from lyzflow._estimates.records import Estimate
from lyzflow._estimates.status import Doubt, doubted_bins, doubted_throughout
from lyzflow._observables.correlators import checks as correlators
from lyzflow._observables.plugins.acceptance import AcceptanceCheck
from lyzflow._plugins.events import POI
from lyzflow._plugins.plugin import Plugin

_ORDER = 2  # it may be off by as much as a square of the flow


def checked(
    evidence: Evidence,
    plugin: Plugin,
    k: int | None,
    acceptance: AcceptanceCheck,
    estimate: Estimate,
    from_formula: Iterable[Distortion],
) -> Estimate:
    """`k` is the number of its measurement. `from_formula` are the distortions already known."""
    bins = estimate.differential.get(plugin.bins or "")
    if not (bins or estimate)._replicas.keys() & {"value"}:
        return estimate
    value, error = (
        np.ravel(np.array(x, float)) for x in ((bins or estimate).value, (bins or estimate).error)
    )
    moments = acceptance.moments()
    size = np.fmax(abs(value), error)
    shifts = [*acceptance.distortions(evidence, size), *from_formula]
    if moments:
        shifts += pile_up.of_a_correlator(evidence, value, max(map(len, moments)))
    errors = distortions.IN_BINS if bins else distortions.INTEGRATED
    shifted = list(distortions.doubts(shifts, value, error, _ORDER, errors))
    doubts = [evidence.once(azimuths.fixed_plane) if moments else None]
    doubts += [correlators.of_the_events(evidence), _autocorrelation(evidence, plugin, k)]
    if not bins:
        return doubted_throughout(estimate, [*(doubt for _, doubt in shifted), *doubts])
    with_a_value = np.flatnonzero(np.isfinite(value)).tolist()
    shifted += [(at, doubt) for doubt in filter(None, doubts) for at in with_a_value]
    return replace(estimate, differential={str(plugin.bins): doubted_bins(bins, shifted)})


def _autocorrelation(evidence: Evidence, plugin: Plugin, k: int | None) -> Doubt | None:
    moments = [
        tuple((s.subevent, s.harmonic) for s in slots if s.subevent != POI)
        for slots in plugin.needs.tuples
    ]
    measurement = None if k is None else evidence.analysis.measurements[k]
    if measurement and measurement.separate and measurement.daughters is None and any(moments):
        text = "these objects may be made of the tracks that they are correlated with"
        return Doubt("autocorrelation", f"{text}. Name their daughters, with [] for none")
    return correlators.of_channels(evidence, moments)
