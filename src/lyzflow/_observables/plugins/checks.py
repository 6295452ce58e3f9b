"""The assumptions that any observable is held to, although its formula is not known."""

from collections.abc import Iterable

import numpy as np

from lyzflow._checks import azimuths, distortions, event_shape, objects, pile_up
from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Evidence
from lyzflow._estimates.records import Estimate
from lyzflow._estimates.status import Doubt, doubted_at
from lyzflow._observables.correlators import checks as correlators
from lyzflow._observables.plugins.acceptance import AcceptanceCheck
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
    if (longest := max(map(len, [*moments, *plugin.needs.tuples]), default=0)) > 1 or moments:
        shifts += pile_up.of_a_correlator(evidence, value, longest)
    if not evidence.analysis.settings.signed_weights:
        share = objects.signed_share(evidence, None) ** longest
        shifts.append(objects.by_magnitude(evidence.analysis, value, share))
    errors = distortions.IN_BINS if bins else distortions.INTEGRATED
    shifted = list(distortions.doubts(shifts, value, error, _ORDER, errors))
    doubts = [evidence.once(azimuths.fixed_plane) if moments else None]
    doubts += [correlators.of_the_events(evidence), _autocorrelation(evidence, plugin, k)]
    with_azimuths = (slot.among for slot in plugin.needs.slots if slot.harmonic)
    doubts.append(event_shape.doubt(evidence, with_azimuths))
    shifted += [(at, doubt) for doubt in filter(None, doubts) for at in range(len(value))]
    return doubted_at(estimate, plugin.bins, shifted)


def _autocorrelation(evidence: Evidence, plugin: Plugin, k: int | None) -> Doubt | None:
    moments = [
        tuple((s.subevent, s.harmonic) for s in slots if not s.of_interest)
        for slots in plugin.needs.tuples
    ]
    measurement = None if k is None else evidence.analysis.measurements[k]
    if measurement and measurement.separate and measurement.daughters is None and any(moments):
        text = "these objects may be made of the tracks that they are correlated with"
        return Doubt("autocorrelation", f"{text}. Name their daughters, with [] for none")
    return correlators.of_channels(evidence, moments)
