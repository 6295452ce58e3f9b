"""Q-cumulants (Bilandzic, Snellings, Voloshin), with events weighted by their number of tuples.

With an η gap, the tracks that enter as z come from one side and those as z* from the other.
With the acceptance correction on, the moments with unequal numbers of z and z* are summed too:
they are the cumulants' acceptance terms.
"""

from collections.abc import Iterator
from math import factorial

import numpy as np

from lyzflow._checks import wide
from lyzflow._checks.acceptance import SeenOffsets, shift_of_correlations
from lyzflow._checks.evidence import Subject
from lyzflow._checks.slices import Slices
from lyzflow._common.types import Array
from lyzflow._estimates.class_sums import ClassSums
from lyzflow._estimates.labels import Label
from lyzflow._estimates.moments import cumulant_of, differential_cumulant_of, grid
from lyzflow._estimates.records import CumulantEstimate
from lyzflow._estimates.status import Doubt, doubted, failed
from lyzflow._observables.cumulants import wide_class
from lyzflow._observables.cumulants.roots import RootOfCumulant
from lyzflow._plan import Analysis
from lyzflow._plan.layout import (
    BINS,
    Labels,
    Table,
    fields,
    for_bins,
)
from lyzflow._plan.terms import ALL, FORWARD, OPPOSITE, SIDES, Term, term
from lyzflow._sums import BlockSums, Tables
from lyzflow._sums.noted import Combination
from lyzflow._sums.q_vectors import NO_TUPLES, QVectors
from lyzflow._sums.tuples import ROUNDING, for_counting, terms_behind

# Where one track holds most of Σ|w|, (Σ|w|)^order is so many times the count of tuples.
_DOMINATED = 100
_LABELS = {
    2: Label("2", "#D55E00", "s", "includes", 1),
    4: Label("4", "#009E73", "^", "suppresses", 0),
    6: Label("6", "#666666", "<", "suppresses", 1),
    8: Label("8", "#332288", ">", "suppresses", 2),
    10: Label("10", "#882255", "P", "suppresses", 3),
}

Moments = dict[tuple[int, int], Array]


def _sides(analysis: Analysis) -> tuple[str, ...]:
    return (ALL,) if analysis.eta_gap is None else SIDES


def _pairs(analysis: Analysis, k: int) -> list[tuple[int, int]]:
    """The reference moments that order 2k adds to the orders below."""
    return [p for p in grid(k, k) if max(p) == k] if analysis.corrects_acceptance else [(k, k)]


def _differential_pairs(analysis: Analysis, k: int) -> list[tuple[int, int]]:
    """The moments that order 2k adds, of the tracks that go with a particle of interest."""
    if not analysis.corrects_acceptance:
        return [(k - 1, k)]
    return [(a, b) for a, b in grid(k - 1, k) if a == k - 1 or b == k]


def _labels(pairs: list[tuple[int, int]]) -> Labels:
    """Name each moment by its tracks: + for z, and - for z*."""
    return Labels("moment", tuple("+" * a + "-" * b or "none" for a, b in pairs))


def _tuple(analysis: Analysis, a: int, b: int, side: str | None = None) -> Term:
    """Return a tracks that enter as z, from one side, and b as z*, from the other."""
    side = side or _sides(analysis)[0]
    return term(
        *[analysis.particle(side)] * a, *[analysis.particle(OPPOSITE.get(side, ALL), -1)] * b
    )


def _of_events(sums: QVectors, a: int, b: int) -> dict[str, Array]:
    g = sums.event_weight
    tracks = _tuple(sums.analysis, a, b)
    moment = sums.tuples(tracks)
    number = sums.tuples(for_counting(tracks))
    bound = sums.bound(tracks)
    # For an even acceptance the imaginary part is only noise, which its square would add.
    imaginary = g * moment.imag * sums.analysis.corrects_acceptance
    return {
        "real": g * moment.real,
        "imaginary": imaginary,
        "tuples": g * number,
        "bound": abs(g) * bound,
    }


def _of_objects(sums: QVectors, a: int, b: int, side: str, counted: bool) -> dict[str, Combination]:
    g = sums.event_weight
    of_interest = sums.analysis.of_interest(side)
    tracks = _tuple(sums.analysis, a, b, side)
    real = sums.tuples_in_bins(of_interest, tracks, g)
    number = sums.tuples_in_bins(of_interest.counted(), for_counting(tracks), g) if counted else []
    imaginary = [(t, -1j * f) for t, f in real] if sums.analysis.corrects_acceptance else []
    return {"real": real, "imaginary": imaginary, "tuples": number}


def _mean(sums: dict[str, Array]) -> Array:
    mean = np.empty(sums["real"].shape, complex)
    mean.real, mean.imag = sums["real"] / sums["tuples"], sums["imaginary"] / sums["tuples"]
    return mean


class Cumulant(RootOfCumulant):
    counts_tuples = True

    def __init__(self, order: int) -> None:
        self.order = order
        self._k = order // 2
        self.name = f"qc{order}"
        self.label = _LABELS[order]
        self.builds_on = tuple(f"qc{lower}" for lower in range(2, order, 2))

    def terms(self, analysis: Analysis) -> list[Term]:
        tuples = (_tuple(analysis, self._k, self._k, side) for side in _sides(analysis))
        return [
            t
            for tracks in tuples
            for product in (tracks, for_counting(tracks))
            for t in terms_behind(product)
        ]

    def tables(self, analysis: Analysis) -> list[Table]:
        """`bound` is an upper limit on the tuples, which tells rounding errors from a count."""
        whole = _labels(_pairs(analysis, self._k)), fields("real", "imaginary", "tuples", "bound")
        sides = Labels("subevent", _sides(analysis))
        moments = _labels(_differential_pairs(analysis, self._k))
        binned = sides, moments, fields("real", "imaginary", "tuples"), BINS
        in_bins = for_bins(analysis.measurements, self.name, binned, common=("tuples",))
        return [Table(self.name, whole), *in_bins]

    def fill(self, sums: BlockSums, tables: Tables) -> None:
        analysis = sums.analysis
        rows = [_of_events(sums, a, b) for a, b in _pairs(analysis, self._k)]
        tables.add(self.name, sums.group, *rows)
        pairs = _differential_pairs(analysis, self._k)
        counted = "tuples" in tables.field_names((self.name, 0))  # or else by another harmonic
        for rest, measurements in sums.views():
            binned = [
                _of_objects(rest, a, b, side, counted)
                for side in _sides(analysis)
                for a, b in pairs
            ]
            for bins in measurements:
                bins.add(tables, self.name, rest.group, *binned)

    def cumulants(self, sums: ClassSums) -> tuple[Array, list[Array]]:
        moments = self._moments(sums)
        whole = cumulant_of(moments, self._k)
        if not sums.analysis.measurements:
            return whole, []
        return whole, sums.by_measurement(self._differential_cumulant(sums, moments))

    def checked(self, sums: ClassSums, estimate: CumulantEstimate) -> CumulantEstimate:
        """Sums over distinct tuples are differences, in which one huge weight leaves no digits."""
        analysis, sample = sums.analysis, sums.sample
        number, bound = (sums.tables.total(self.name)[name][-1] for name in ("tuples", "bound"))
        weighted = (
            analysis.settings.weight
            or analysis.settings.track_weight
            or analysis.settings.phi_weights
        )
        if not (weighted and bound > 0 and sample.tracks >= self.order * sample.events):
            return estimate
        doubt = Doubt(
            "rounding",
            "a track is so much heavier than the rest of its event that rounding errors swamp the "
            f"sums over {self.order} tracks. Cap the weight, as in min(w, 10), or cut such tracks",
        )
        if estimate.cumulant is None:
            return failed(estimate, doubt)
        lost = ROUNDING * factorial(self.order) * bound / abs(number)
        swamped = bound > _DOMINATED * abs(number) and lost > (estimate.cumulant_error or np.inf)
        return doubted(estimate, doubt if swamped else None)

    def in_a_wide_class(self, subject: Subject, slices: Slices) -> Iterator[wide.Model]:
        if self.order == 2:
            yield wide.two_particles(subject, slices, slices.total)
            return
        for flows in wide.candidates(slices, subject.flow):
            yield wide_class.model(subject, slices, flows)

    def shift_by_offsets(self, subject: Subject, offsets: SeenOffsets) -> Array:
        return shift_of_correlations(subject, offsets, subject.analysis.corrects_acceptance)

    def pairs_copies(self, analysis: Analysis) -> bool:
        return analysis.eta_gap is None

    def _moments(self, sums: ClassSums) -> Moments:
        moments: Moments = {}
        for k in range(1, self._k + 1):
            table = sums.fields(f"qc{2 * k}")
            present = abs(table["tuples"]) > NO_TUPLES * table["bound"][0]
            means = np.where(present, _mean(table), np.nan)
            moments |= zip(_pairs(sums.analysis, k), means.T, strict=True)
        return moments

    def _differential_cumulant(self, sums: ClassSums, moments: Moments) -> Array:
        """Average, by their numbers of tuples, the cumulants of the objects on each side."""
        total = weight = np.zeros(1)
        # Rounding error in a bin's count of tuples scales with its objects and with (Σ|w|)^(2k−1).
        bound = sums.tables.total(self.name)["bound"][-1] / abs(sums.sample.event_weight)
        objects = np.concatenate([bins.weight[0] for bins in sums.sample.bins])
        floor = NO_TUPLES * bound ** (1 - 1 / self.order) * objects
        by_order = {k: sums.fields_of_all_bins(f"qc{2 * k}") for k in range(1, self._k + 1)}
        for place, side in enumerate(_sides(sums.analysis)):
            differential_moments: Moments = {}
            for k, table in by_order.items():
                means = _mean({name: x[:, place] for name, x in table.items()}).swapaxes(0, 1)
                differential_moments |= zip(
                    _differential_pairs(sums.analysis, k), means, strict=True
                )
            number = by_order[self._k]["tuples"][:, place, -1]
            # Seen from the other side, z and z* change places.
            seen = (
                {(b, a): m.conj() for (a, b), m in moments.items()} if side == FORWARD else moments
            )
            columns = {pair: moment[:, None] for pair, moment in seen.items()}
            cumulant = differential_cumulant_of(differential_moments, columns, self._k)
            present = abs(number) > abs(floor)
            total = total + np.where(present, number * cumulant, 0)
            weight = weight + np.where(present, number, 0)
        result: Array = total / weight
        return result
