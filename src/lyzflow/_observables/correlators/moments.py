"""Any correlator: the mean of exp(i Σ h φ) over distinct tuples, and what is made of such means."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import prod

import numpy as np

from lyzflow._checks import offset_sums
from lyzflow._common.types import Array
from lyzflow._estimates.class_sums import ClassSums, weighted_mean
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.records import OK, Estimate, finite
from lyzflow._estimates.significance import against_noise, too_few_events
from lyzflow._estimates.status import Doubt, doubted, failed
from lyzflow._plan import Analysis
from lyzflow._plan.layout import Labels, Numbered, Table, fields
from lyzflow._plan.terms import Particle, Term, term
from lyzflow._settings.correlators import Correlator, Moment, text_of
from lyzflow._sums import BlockSums, Tables
from lyzflow._sums.q_vectors import QVectors
from lyzflow._sums.tuples import for_counting, terms_behind

# To test for a wide class, the sums are also kept in half octaves of the multiplicity.
_SLICES_PER_OCTAVE, SLICES = 2, Numbered("slice", 32)


def slice_of(sums: QVectors) -> Array:
    """Return each event's group and slice as one number."""
    multiplicity = sums.block.multiplicity[sums.events]
    place = np.minimum(np.log2(multiplicity) * _SLICES_PER_OCTAVE, SLICES.size - 1)
    return np.asarray(sums.group * SLICES.size + place.astype(np.int64))


def terms(analysis: Analysis) -> list[Term]:
    recentred = analysis.acceptance != "none"
    tuples = (_particles(moment, recentred) for moment in [*analysis.moments, *_pairs(analysis)])
    return [
        t
        for particles in tuples
        for product in (particles, for_counting(particles))
        for t in terms_behind(product)
    ]


def _particles(moment: Moment, recentred: bool) -> Term:
    return term(*(Particle(name, harmonic, recentred=recentred) for name, harmonic in moment))


def _pairs(analysis: Analysis) -> list[Moment]:
    return [((name, -h), (name, h)) for name, h in analysis.singles]


def tables(analysis: Analysis) -> list[Table]:
    """The offset and the flow of each subevent serve the checks of the users' observables too."""
    moments = Labels("moment", tuple(map(text_of, analysis.moments)))
    labels = tuple(text_of((single,)) for single in analysis.singles)
    of_moments = [
        Table("correlators", (moments, fields("real", "tuples", "bound"))),
        Table("check_correlators", (SLICES, moments, fields("real", "tuples", "tracks"))),
    ]
    pairs = Labels("subevent", labels), fields("real", "tuples")
    of_subevents = [
        offset_sums.table("check_correlators_runs", labels),
        Table("check_correlators_pairs", pairs, resampled=False),
    ]
    return (of_moments if analysis.moments else []) + (of_subevents if labels else [])


def fill(sums: BlockSums, tables: Tables) -> None:
    analysis, g, recentred = sums.analysis, sums.event_weight, sums.corrected.of_tuples

    def summed(moment: Moment) -> dict[str, Array]:
        particles = _particles(moment, recentred)
        total, weight, _ = sums.correlated(particles)
        row = {"real": g * total.real, "tuples": g * weight, "tracks": g * sums.weight_of()}
        return row | {"bound": abs(g * sums.bound(particles))}

    if rows := list(map(summed, analysis.moments)):
        tables.add("correlators", sums.group, *rows)
        tables.add("check_correlators", slice_of(sums), *rows)
    if analysis.singles:
        tables.add(
            "check_correlators_pairs", sums.block.class_index, *map(summed, _pairs(analysis))
        )
        vectors = [
            (sums.total(_particles(((name, h),), recentred)), sums.weight_of(name))
            for name, h in analysis.singles
        ]
        offset_sums.fill_sums(sums, tables, "check_correlators_runs", vectors)


def fraction(correlator: Correlator, means: Sequence[Array]) -> tuple[Array, Array]:
    """Return its numerator and its divisor, before any root, from the means of its moments."""
    products = correlator.products * means[1] * means[2] if correlator.products else 0
    return means[0] - products, prod((means[k] for k in correlator.divisor), start=1 + 0 * means[0])


def value_of(correlator: Correlator, numerator: Array, divisor: Array) -> Array:
    return np.asarray(numerator / (np.sqrt(divisor) if correlator.root else divisor))


def means_of(analysis: Analysis, correlator: Correlator, sums: Mapping[str, Array]) -> list[Array]:
    """`sums` are the fields of a table whose last dimension is the moment."""
    means = np.where(sums["tuples"] != 0, sums["real"] / sums["tuples"], np.nan)
    return [means[..., analysis.moments.index(moment)] for moment in correlator.moments]


def mean_fraction(
    analysis: Analysis,
    correlator: Correlator,
    narrow_classes: Sequence[tuple[Mapping[str, Array], Jackknife]],
    weights: Sequence[Array],
) -> list[Array]:
    """Average the numerator and the divisor over narrow classes, given their sums by replica."""
    fractions = [
        list(map(jackknife.unbiased, fraction(correlator, means_of(analysis, correlator, sums))))
        for sums, jackknife in narrow_classes
    ]
    return [
        weighted_mean([pair[k] + 0 * pair[1 - k] for pair in fractions], weights) for k in (0, 1)
    ]


def estimate(
    correlator: Correlator, sums: ClassSums, narrow_classes: Sequence[ClassSums]
) -> Estimate:
    """Return its value in a class, or the average over `narrow_classes`."""
    analysis = sums.analysis
    result = Estimate(status=OK, averaged=bool(narrow_classes))
    numerator, divisor = fraction(
        correlator, means_of(analysis, correlator, sums.fields("correlators"))
    )
    if narrow_classes:
        narrow = [(each.fields("correlators"), each.jackknife) for each in narrow_classes]
        numerator, divisor = mean_fraction(
            analysis, correlator, narrow, [each.sample.track_weight for each in narrow_classes]
        )
    if not sums.sample.weight[0] > 0:
        return failed(result, Doubt("no_events", "no events"))
    if not np.isfinite(numerator[0] + divisor[0]):
        return failed(
            result, Doubt("no_tuples", "no event has enough particles in these subevents")
        )
    if not divisor[0] > 0:
        return failed(
            result, Doubt("wrong_sign", "what it is divided by has the wrong sign for flow")
        )
    # This is linear in each replica's divisor, which may be negative.
    value = value_of(correlator, numerator[0], divisor[0])
    change = (divisor / divisor[0] - 1) / (2 if correlator.root else 1)
    replicas = value_of(correlator, numerator, divisor[0]) - value * change
    error = finite(sums.jackknife.error(replicas))
    result = replace(result, value=float(value), error=error, _replicas={"value": replicas})
    if correlator.divisor and error is not None:
        return against_noise(
            result, sums, divisor[0], float(sums.jackknife.error(divisor)), 0, error
        )
    return doubted(result, too_few_events(sums, error))
