"""The standard event-plane method (Poskanzer and Voloshin), with random subevents."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lyzflow._checks import wide
from lyzflow._checks.evidence import Subject
from lyzflow._checks.slices import Slices
from lyzflow._checks.wide import mean_of_slices
from lyzflow._common.types import Array
from lyzflow._estimates.class_sums import ClassSums
from lyzflow._estimates.differential import RawFlow, with_bins
from lyzflow._estimates.labels import Label
from lyzflow._estimates.records import OK, PlaneEstimate, finite
from lyzflow._estimates.significance import against_noise
from lyzflow._estimates.status import Doubt, failed
from lyzflow._kernels import plane
from lyzflow._observables.averaging import CLEAR, mean_flows
from lyzflow._observables.method import Method
from lyzflow._paper import equations
from lyzflow._plan import Analysis
from lyzflow._plan.layout import (
    BINS,
    Table,
    TableKey,
    fields,
    for_bins,
)
from lyzflow._plan.terms import (
    ALL,
    Particle,
    Term,
)
from lyzflow._selection import Objects
from lyzflow._sums import BlockSums, Tables, daughters


class EventPlane(Method):
    name, label = "ep", Label("EP", "#E69F00", "v", "includes", 2)
    recentred = takes_the_plane = True

    def terms(self, analysis: Analysis) -> list[Term]:
        return [(Particle(ALL, analysis.harmonic, recentred=True),)]

    def tables(self, analysis: Analysis) -> list[Table]:
        """Σ cos n(Ψ_a − Ψ_b) of the subevents, and Σ w cos n(φ − Ψ) of tracks and objects."""
        whole = [Table(name, (fields("cos"),)) for name in ("ep_subevents", "ep")]
        return [*whole, *for_bins(analysis.measurements, "ep", (BINS,))]

    def fill(self, sums: BlockSums, tables: Tables) -> None:
        tracks = sums.block.tracks
        total = sums.weight_of()
        g = sums.event_weight
        shifts = sums.shifts(ALL)
        track = Particle(ALL, sums.analysis.harmonic, recentred=True)
        of_interest = track._replace(of_interest=True)
        terms = sums.track_terms(track, 1 / total)
        vector = sums.total((track,)) / total
        q = np.array([vector.real, vector.imag])
        half = plane.random_half(tracks.starts, tracks.stops, tracks.phi, terms)
        cosine = (plane.directions(half, shifts) * plane.directions(q - half, shifts)).sum(axis=0)
        # Weighted by tracks, as the numerators are.
        tables.add("ep_subevents", sums.group, {"cos": g * total * cosine})

        one_bin = np.zeros(len(tracks.phi), np.int32)
        jobs: list[tuple[TableKey, Array, Objects, Array, Array, Array]] = [
            ("ep", g * total, tracks, terms, terms, one_bin)
        ]
        for k, bins in enumerate(sums.bins):
            if bins.measurement.pairs:
                along = g * sums.direction(ALL, vector).conj()
                bins.sums.add_rows(tables, "ep", sums.group, [[((of_interest,), along)]])
                continue
            part_in_q = daughters.own_part(bins, terms)
            vectors = bins.object_vectors(of_interest, np.ones(len(g)))
            jobs.append((("ep", k), g, bins.objects, part_in_q, vectors, bins.index))
        for key, weight, objects, part_in_q, vectors, index in jobs:
            plane.add_against_plane(
                tables[key],
                tables.placed(key, sums.group),
                weight,
                q,
                shifts,
                objects.starts,
                objects.stops,
                part_in_q,
                vectors,
                index,
            )

    def estimate(self, sums: ClassSums) -> PlaneEstimate:
        correlation = _correlation(sums)
        if not correlation[0] > 0:
            cause = Doubt("wrong_sign", "the planes of the two subevents are not correlated")
            return with_bins(failed(PlaneEstimate(status=OK), cause), sums, lambda _: RawFlow())
        return _judged(sums, correlation, *_flows(sums))

    def averaged(self, sums: ClassSums, narrow_classes: Sequence[ClassSums]) -> PlaneEstimate:
        """Dividing by a noisy resolution would bias the mean, so such classes are pooled."""
        narrow_classes = [each for each in narrow_classes if each.sample.events]
        if not narrow_classes or not all(map(_is_resolved, narrow_classes)):
            return self.estimate(sums)
        whole, binned = mean_flows(narrow_classes, [_flows(each) for each in narrow_classes])
        return replace(_judged(sums, _correlation(sums), whole, binned), averaged=True)

    def in_a_wide_class(self, subject: Subject, slices: Slices) -> Iterator[wide.Model]:
        flow = np.sqrt(slices.correlation)
        chi = flow * np.sqrt(slices.multiplicity)
        halves = mean_of_slices(equations.resolution(chi / np.sqrt(2)) ** 2, slices.tracks)
        resolution = equations.resolution(np.sqrt(2) * equations.chi_of(np.sqrt(halves)))
        seen = flow * equations.resolution(chi) / resolution
        yield (
            float(mean_of_slices(seen, slices.tracks)),
            flow,
            lambda counts: mean_of_slices(seen, counts),
        )

    def pairs_copies(self, analysis: Analysis) -> bool:
        return True


def _correlation(sums: ClassSums) -> Array:
    return np.asarray(sums.fields("ep_subevents")["cos"] / sums.sample.track_weight)


def _is_resolved(sums: ClassSums) -> bool:
    correlation = _correlation(sums)
    return bool(correlation[0] > CLEAR * sums.jackknife.error(correlation))


def _flows(sums: ClassSums) -> tuple[dict[str, Array], list[Array]]:
    """Return the replicas of the integrated numbers, and of each measurement's flow."""
    chi = np.sqrt(2) * equations.chi_of(np.sqrt(_correlation(sums)))  # with twice the tracks
    resolution = equations.resolution(chi)
    value = sums.fields("ep")["cos"] / sums.sample.track_weight / resolution
    binned = [
        sums.replicas(("ep", k)) / bins.weight / resolution[:, None]
        for k, bins in enumerate(sums.sample.bins)
    ]
    return {"value": value, "chi": chi, "resolution": resolution}, binned


def _judged(
    sums: ClassSums, correlation: Array, whole: dict[str, Array], binned: list[Array]
) -> PlaneEstimate:
    estimate = PlaneEstimate(
        status=OK,
        value=float(whole["value"][0]),
        error=finite(sums.jackknife.error(whole["value"])),
        chi=float(whole["chi"][0]),
        resolution=float(whole["resolution"][0]),
        _replicas=whole,
    )
    spread = float(sums.jackknife.error(correlation))
    noise = (2 * sums.sample.effective_events) ** -0.5
    estimate = against_noise(estimate, sums, correlation[0], spread, noise, estimate.error or 0)
    return with_bins(estimate, sums, lambda k: RawFlow(binned[k]))
