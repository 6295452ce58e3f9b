"""Lee-Yang zeros with the sum generating function (Bilandzic et al., Appendix A), in one pass."""

from collections.abc import Iterator
from dataclasses import replace

from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Subject
from lyzflow._common.types import Array
from lyzflow._estimates.class_sums import ClassSums
from lyzflow._estimates.differential import RawFlow, with_bins
from lyzflow._estimates.labels import Label
from lyzflow._estimates.records import ZeroEstimate
from lyzflow._estimates.status import Doubt
from lyzflow._observables.planes import checks as plane_checks
from lyzflow._observables.zeros import kept_points, named_plane
from lyzflow._observables.zeros.base import Zeros
from lyzflow._observables.zeros.finding import add_to_lattice, find_zero, zero_tables
from lyzflow._plan import Analysis
from lyzflow._plan.layout import (
    Table,
    TableKey,
)
from lyzflow._plan.terms import Term
from lyzflow._sums import BlockSums, Tables


class SumZeros(Zeros):
    """Q is that of the reference tracks, or of the subevent that is named as the plane."""

    name, label = "lyz", Label("LYZ", "#0072B2", "o", "removes", 0)
    takes_the_plane = True
    takes_vectors = True

    def terms(self, analysis: Analysis) -> list[Term]:
        return named_plane.terms(analysis) if analysis.plane else []

    def tables(self, analysis: Analysis) -> list[Table]:
        """G is Σ e^{irQ_θ}, and each bin has Σ cos n(φ − θ) e^{irQ_θ}."""
        of_the_plane = named_plane.tables(analysis) if analysis.plane else []
        return [*zero_tables("lyz", analysis), *of_the_plane]

    def fill(self, sums: BlockSums, tables: Tables) -> None:
        whole: dict[TableKey, Array | None] = {"lyz": None}
        if sums.analysis.plane:
            whole["lyz_tracks"] = named_plane.reference_as_a_bin(sums)
            named_plane.fill(sums, tables)
        binned: dict[TableKey, Array] = {
            ("lyz", b.number): b.sums.vectors(b.number) for b in sums.bins
        }
        if sums.corrected.spreads is None:
            add_to_lattice(sums, tables, sums.plane_q, {**whole, **binned})
        else:
            add_to_lattice(sums, tables, sums.plane_q, whole)
            kept_points.fill(sums, tables, binned)

    def estimate(self, sums: ClassSums) -> ZeroEstimate:
        plane, multiple = sums.analysis.plane, sums.analysis.plane_multiple
        behind_q = named_plane.make_up(sums) if plane else sums.sample
        estimate, zero = find_zero(replace(sums, sample=behind_q), sums.tables["lyz"])
        if zero is None:
            return with_bins(estimate, sums, lambda _: RawFlow())
        if plane:
            estimate = named_plane.flow_of_the_reference(sums, estimate, zero)

        def measure(k: int) -> RawFlow:
            numerators = kept_points.numerators(sums, zero, ("lyz", k))
            if numerators is None:
                return RawFlow(failure=kept_points.OUTSIDE)
            return zero.in_bins(sums, numerators, k, multiple)

        return with_bins(estimate, sums, measure)

    def distortions(self, subject: Subject) -> Iterator[Distortion]:
        if subject.analysis.plane:
            return plane_checks.distortions(subject, self.in_a_wide_class, None)
        return super().distortions(subject)

    def doubts(self, subject: Subject) -> Iterator[Doubt | None]:
        return plane_checks.doubts(subject) if subject.analysis.plane else super().doubts(subject)
