"""The scalar product and the standard event plane, against a named subevent.

They differ in one thing: the event plane keeps only the direction of each Q.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lyzflow._checks import copies, offset_sums
from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Subject
from lyzflow._common.types import Array
from lyzflow._estimates.class_sums import ClassSums
from lyzflow._estimates.differential import RawFlow, with_bins
from lyzflow._estimates.records import OK, PlaneEstimate, finite
from lyzflow._estimates.significance import against_noise
from lyzflow._estimates.status import Doubt, doubted, failed
from lyzflow._kernels import plane as kernels
from lyzflow._observables.averaging import CLEAR, Flows, mean_flows
from lyzflow._observables.method import Method
from lyzflow._observables.planes import checks, detector_sums
from lyzflow._observables.planes.resolution import Pair, Resolution
from lyzflow._plan import Analysis
from lyzflow._plan.layout import BINS, Labels, Table, TableKey, fields, for_bins
from lyzflow._plan.terms import Term, norm, term, weight_in_bins
from lyzflow._plugins.events import REFERENCE
from lyzflow._settings.subevents import Subevent
from lyzflow._sums import BlockSums, Tables, daughters
from lyzflow._sums.q_vectors import QVectors
from lyzflow._sums.tuples import for_counting

_MEAN = fields("product", "weight")
_OVERLAP = Doubt(
    "autocorrelation",
    "two of the plane's and the resolution's subevents have objects in common, which distorts the "
    "resolution. Keep them apart",
)


class AgainstAPlane(Method):
    def __init__(self, of_the_tracks: Method, directions: bool) -> None:
        """`of_the_tracks` is the same method without a named plane."""
        self.name, self.label = of_the_tracks.name, of_the_tracks.label
        self._models = of_the_tracks.in_a_wide_class
        self._directions = directions
        self._resolution = Resolution(self.name, directions)

    def terms(self, analysis: Analysis) -> list[Term]:
        plane, tracks = analysis.planes[0], analysis.subevents[REFERENCE]
        needed = detector_sums.terms(analysis)
        for a, b in [*self._resolution.pairs(analysis), (tracks, plane)]:
            pair = term(analysis.particle(a.name), analysis.particle(b.name, -1))
            needed += [norm(1, a.name), for_counting(pair)]
            if self._subtracts(a, b):
                needed.append(pair)
        return needed

    def tables(self, analysis: Analysis) -> list[Table]:
        pairs = Labels(
            "pair",
            tuple(
                f"{k}: {a.name}, {b.name}"
                for k, (a, b) in enumerate(self._resolution.pairs(analysis))
            ),
        )
        vectors = ["the tracks", "the plane", *(subevent.name for subevent in analysis.planes)]
        vectors += [
            f"{subevent.name}, at its own harmonic"
            for subevent in self._resolution.raised(analysis)
        ]
        return [
            Table(self.name, (_MEAN,)),
            Table(f"{self.name}_resolution", (pairs, fields("product", "weight", "overlap"))),
            offset_sums.table(f"check_{self.name}", vectors),
            *detector_sums.tables(analysis, self.name, len(self._resolution.pairs(analysis))),
            *for_bins(analysis.measurements, self.name, (_MEAN, BINS)),
        ]

    def fill(self, sums: BlockSums, tables: Tables) -> None:
        analysis, first = sums.analysis, sums.analysis.planes[0]
        vectors = {subevent.name: self._vector(sums, subevent) for subevent in analysis.planes}
        plane = self.plane(sums)
        tracks = sums.vector() / sums.weight_of()
        by_name = {REFERENCE: tracks} | vectors
        pairs = self._resolution.pairs(analysis)
        products = [by_name[a.name] * by_name[b.name].conj() for a, b in pairs]
        rows = [self._of_a_pair(sums, *each) for each in zip(pairs, products, strict=True)]
        tables.add(f"{self.name}_resolution", sums.group, *rows)
        unraised = [
            self._q_or_direction(sums, subevent) for subevent in self._resolution.raised(analysis)
        ]
        offset_sums.fill(
            sums, tables, f"check_{self.name}", [tracks, plane, *vectors.values(), *unraised]
        )
        detector_sums.fill(
            sums, tables, self.name, [plane, vectors[analysis.planes[1].name]], products
        )
        if self._directions and first.kind == "tracks":
            self._without_each_track(sums, tables)
        else:
            self._against(sums, tables)

    def _subtracts(self, a: Subevent, b: Subevent) -> bool:
        """Whether a track's product with itself is taken out of the product of two subevents."""
        return not self._directions and a.kind == b.kind == "tracks"

    def _q_or_direction(self, sums: QVectors, subevent: Subevent) -> Array:
        q = sums.q_of(subevent)
        return sums.direction(subevent.name, q) if self._directions else q

    def _vector(self, sums: QVectors, subevent: Subevent) -> Array:
        q = self._q_or_direction(sums, subevent)
        n = sums.analysis.harmonic
        return (
            q
            if self._resolution.takes_both(sums.analysis)
            else q ** (n // (subevent.harmonic or n))
        )

    def _of_a_pair(self, sums: BlockSums, pair: Pair, product: Array) -> dict[str, Array]:
        a, b = pair
        totals = sums.weight_of(a.name) * sums.weight_of(b.name)
        weight = sums.event_weight * sums.weight_of() * (totals > 0)
        product = product.real
        totals = np.where(totals > 0, totals, 1)
        shared = sums.shared_weight(a.name, b.name) / totals
        if not self._subtracts(a, b):
            return {"product": weight * product, "weight": weight, "overlap": abs(weight * shared)}
        product = product - sums.own_square(a.name, b.name) / totals
        return {"product": weight * product, "weight": weight * (1 - shared), "overlap": 0 * weight}

    def plane(self, sums: QVectors) -> Array:
        """Return the vector that an object is set against."""
        first, second, *_ = sums.analysis.planes
        plane = self._vector(sums, first)
        return (
            plane * self._vector(sums, second)
            if self._resolution.takes_both(sums.analysis)
            else plane
        )

    def _factors(self, sums: QVectors) -> tuple[Array, Array, Array]:
        """Return each event's factors for a track's vector, weight, and part in the plane's Q."""
        subevent = sums.analysis.planes[0]
        plane = self.plane(sums)
        total = sums.weight_of(subevent.name)
        g = sums.event_weight * (
            plane != 0 if self._resolution.takes_both(sums.analysis) else total > 0
        )
        return g * plane.conj(), g, -g / np.where(total > 0, total, 1)

    def _against(self, sums: BlockSums, tables: Tables) -> None:
        subevent = sums.analysis.planes[0]
        along, g, less = self._factors(sums)
        whole = {"product": (sums.vector() * along).real, "weight": g * sums.weight_of()}
        if self._subtracts(subevent, subevent):
            whole["product"] += less * sums.own_square(REFERENCE, subevent.name)
            whole["weight"] += less * sums.shared_weight(REFERENCE, subevent.name)
        tables.add(self.name, sums.group, whole)
        of_interest = sums.analysis.of_interest()
        with_itself = term(of_interest, sums.analysis.particle(subevent.name, -1))
        for rest, measurements in sums.views():
            along, g, less = self._factors(rest)
            products = [(term(of_interest), along)]
            weights = [(weight_in_bins(), g)]
            if self._subtracts(subevent, subevent):
                products.append((with_itself, less))
                weights.append((for_counting(with_itself), less))
            for bins in measurements:
                bins.add(tables, self.name, rest.group, {"product": products, "weight": weights})

    def _without_each_track(self, sums: BlockSums, tables: Tables) -> None:
        """A track that is part of the plane's Q is set against the direction of the rest."""
        subevent, g, tracks = sums.analysis.planes[0], sums.event_weight, sums.block.tracks
        analysis = sums.analysis
        of_interest = sums.analysis.of_interest()
        terms = sums.track_terms(
            analysis.particle(subevent.name), 1 / sums.weight_of(subevent.name)
        )
        q, one = sums.q_of(subevent), np.ones(len(g))
        rows = np.array([q.real, q.imag])
        shifts = sums.shifts(subevent.name)
        tables.add(self.name, sums.group, {"product": 0 * g, "weight": g * sums.weight_of()})
        jobs = [
            (
                tables[self.name][:, :1],
                tables.placed(self.name, sums.group),
                tracks,
                terms,
                sums.track_terms(analysis.particle(), one),
                np.zeros(len(tracks.phi), np.int32),
            )
        ]
        for joint in sums.joint:
            joint.add(tables, self.name, sums.group, {"weight": [(weight_in_bins(), g)]})
        for bins in sums.bins:
            out = tables[self.name, bins.number][:, 0]
            group = tables.placed((self.name, bins.number), sums.group)
            if bins.measurement.pairs:
                along = g * sums.direction(subevent.name, q).conj()
                bins.sums.add(tables, self.name, sums.group, {"product": [((of_interest,), along)]})
                continue
            part_in_q = daughters.own_part(bins, terms)
            jobs.append(
                (
                    out,
                    group,
                    bins.objects,
                    part_in_q,
                    bins.object_vectors(of_interest, one),
                    bins.index,
                )
            )
        for out, group, objects, part_in_q, vectors, index in jobs:
            cosines = np.zeros(out.shape)
            span = (objects.starts, objects.stops)
            kernels.add_against_plane(
                cosines, group, g, rows, shifts, *span, part_in_q, vectors, index
            )
            out += cosines

    def estimate(self, sums: ClassSums) -> PlaneEstimate:
        if not self._resolution.square(sums.analysis, self._resolution.correlations(sums))[0] > 0:
            cause = Doubt("wrong_sign", "the subevents that give the resolution are not correlated")
            return with_bins(failed(PlaneEstimate(status=OK), cause), sums, lambda _: RawFlow())
        return self._judged(sums, *self._flows(sums))

    def averaged(self, sums: ClassSums, narrow_classes: Sequence[ClassSums]) -> PlaneEstimate:
        """Dividing by a noisy resolution would bias the mean, so such classes are pooled."""
        narrow_classes = [each for each in narrow_classes if each.sample.events]
        if not narrow_classes or not all(
            self._significance(each) > CLEAR for each in narrow_classes
        ):
            return self.estimate(sums)
        return replace(
            self._judged(sums, *mean_flows(narrow_classes, list(map(self._flows, narrow_classes)))),
            averaged=True,
        )

    def distortions(self, subject: Subject) -> Iterator[Distortion]:
        yield from checks.distortions(subject, self._models, self._resolution)
        if self.pairs_copies(subject.analysis):
            yield from copies.copied_tracks(subject, is_rough=True)

    def doubts(self, subject: Subject) -> Iterator[Doubt | None]:
        return checks.doubts(subject)

    def pairs_copies(self, analysis: Analysis) -> bool:
        return analysis.planes[0].kind == "tracks"

    def _significance(self, sums: ClassSums) -> float:
        """Return by how many σ the weakest of the correlations behind the resolution is from 0."""
        correlations = self._resolution.correlations(sums)
        if not self._resolution.square(sums.analysis, correlations)[0] > 0:
            return 0.0
        correlations = correlations[:, : 1 if len(sums.analysis.planes) == 2 else None]
        return float(np.min(abs(correlations[0]) / sums.jackknife.error(correlations)))

    def _flows(self, sums: ClassSums) -> Flows:
        correlations = self._resolution.correlations(sums)
        square = self._resolution.square(sums.analysis, correlations)
        resolution = (
            np.sqrt(square[0]) * (1 + square / square[0]) / 2
        )  # a replica's may be negative
        if self._resolution.takes_both(sums.analysis):
            resolution = correlations[:, 0]
        measurements = range(len(sums.analysis.measurements))
        binned = [_mean(sums, (self.name, k)) / resolution[:, None] for k in measurements]
        return {"value": _mean(sums, self.name) / resolution, "resolution": abs(resolution)}, binned

    def _judged(
        self, sums: ClassSums, whole: dict[str, Array], binned: list[Array]
    ) -> PlaneEstimate:
        is_a_product = self._resolution.takes_both(sums.analysis)
        is_opposite = is_a_product and self._resolution.correlations(sums)[0, 0] < 0
        estimate = PlaneEstimate(
            status=OK,
            value=float(whole["value"][0]),
            error=finite(sums.jackknife.error(whole["value"])),
            resolution=float(whole["resolution"][0]),
            _replicas=whole,
            _sign=-1.0 if is_opposite else 1.0,
        )
        sigmas = self._significance(sums)
        estimate = against_noise(estimate, sums, sigmas, 1 + 0 * sigmas, 0, estimate.error or 0)
        overlap = sums.tables.total(f"{self.name}_resolution")["overlap"]
        shared = overlap[: 1 if len(sums.analysis.planes) == 2 else None].any()
        estimate = doubted(estimate, _OVERLAP if shared else None)
        return with_bins(estimate, sums, lambda k: RawFlow(binned[k]))


def _mean(sums: ClassSums, key: TableKey) -> Array:
    table = sums.fields(key)
    return np.asarray(table["product"] / table["weight"])
