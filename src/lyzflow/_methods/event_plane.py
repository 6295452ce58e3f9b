"""The standard event-plane method (Poskanzer and Voloshin), with random subevents."""

from collections.abc import Mapping

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.records import OK, PlaneEstimate, finite
from lyzflow._estimates.status import Doubt, failed
from lyzflow._kernels import plane
from lyzflow._methods import roots
from lyzflow._methods.base import ClassSums, Method
from lyzflow._methods.differential import Bins, with_bins
from lyzflow._paper import equations
from lyzflow._settings.config import Config
from lyzflow._sums import EventSums, Norm, Vector


class EventPlane(Method):
    recentred = True

    def tables(self, config: Config) -> dict[str, tuple[int, ...]]:
        # Σ cos n(Ψ_a − Ψ_b) of the subevents, and Σ w cos n(φ − Ψ) of the reference tracks.
        bins = {f"ep_bins{k}": (m.size,) for k, m in enumerate(config._measurements)}
        return {"ep_subevents": (1,), "ep": (1,), **bins}

    def fill(self, sums: EventSums, tables: Mapping[str, Array]) -> None:
        tracks, total, g = sums.block.tracks, sums.total(Norm(1)), sums.event_weight
        shifts = sums.corrected.shifts
        shifts = np.zeros((len(g), 2, 0)) if shifts is None else shifts
        terms, vector = sums.track_terms(1 / total), sums.total(Vector(1)) / total
        q = np.array([vector.real, vector.imag])
        half = plane.random_half(tracks.starts, tracks.stops, tracks.phi, terms)
        cosine = (plane.directions(half, shifts) * plane.directions(q - half, shifts)).sum(axis=0)
        # Weighted by tracks, as the numerators are.
        sums.add(tables["ep_subevents"], [g * total * cosine])

        one_bin = np.zeros(len(tracks.phi), np.int32)
        jobs = [(tables["ep"], g * total, tracks, terms, terms, one_bin)]
        for k, bins in enumerate(sums.bins):
            own, vectors = bins.part_in_q(terms), bins.object_vectors(np.ones(len(g)))
            jobs.append((tables[f"ep_bins{k}"], g, bins.objects, own, vectors, bins.index))
        for out, weight, objects, own, vectors, index in jobs:
            plane.add_against_plane(
                out,
                sums.group,
                weight,
                q,
                shifts,
                objects.starts,
                objects.stops,
                own,
                vectors,
                index,
            )

    def estimate(self, sums: ClassSums) -> PlaneEstimate:
        sample = sums.sample
        correlation = sums.replicas("ep_subevents")[:, 0] / sample.track_weight
        if not correlation[0] > 0:
            cause = Doubt("wrong_sign", "the planes of the two subevents are not correlated")
            return with_bins(failed(PlaneEstimate(status=OK), cause), sums, lambda _: Bins())
        chi = np.sqrt(2) * equations.chi_of(np.sqrt(correlation))  # with twice the tracks
        resolution = equations.resolution(chi)
        flow = sums.replicas("ep")[:, 0] / sample.track_weight / resolution
        spread = float(sums.jackknife.error(correlation))
        noise = (2 * sample.effective_events) ** -0.5
        estimate = PlaneEstimate(
            status=OK,
            value=float(flow[0]),
            error=finite(sums.jackknife.error(flow)),
            chi=float(chi[0]),
            resolution=float(resolution[0]),
        )
        estimate = roots.against_noise(
            estimate, sums, correlation[0], spread, noise, estimate.error or 0
        )

        def measure(k: int) -> Bins:
            return Bins(sums.replicas(f"ep_bins{k}") / sample.bins[k].weight / resolution[:, None])

        return with_bins(estimate, sums, measure)
