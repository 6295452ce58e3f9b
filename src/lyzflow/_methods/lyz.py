"""Lee-Yang zeros with the sum generating function (Bilandzic et al., Appendix A), in one pass."""

from lyzflow._estimates.records import ZeroEstimate
from lyzflow._methods import kept_points, lattice
from lyzflow._methods.base import ClassSums, Method
from lyzflow._methods.differential import RawFlow, with_bins
from lyzflow._methods.zeros import add_to_lattice, find_zero, zero_tables
from lyzflow._paper import equations
from lyzflow._plan import Analysis
from lyzflow._plan.layout import (
    Table,
)
from lyzflow._sums import BlockSums, Tables


class SumZeros(Method):
    takes_vectors = True

    def tables(self, analysis: Analysis) -> list[Table]:
        """G is Σ e^{irQ_θ}, and each bin has Σ cos n(φ − θ) e^{irQ_θ}."""
        return zero_tables("lyz", analysis)

    def fill(self, sums: BlockSums, tables: Tables) -> None:
        binned = [(tables["lyz", b.number], b.sums.vectors(b.number)) for b in sums.bins]
        if (kept := sums.corrected.kept) is None:
            add_to_lattice(sums, sums.q, [(tables["lyz"], None), *binned])
            return
        add_to_lattice(sums, sums.q, [(tables["lyz"], None)])
        if binned:  # starting higher on the lattice is the same as stretching Q
            r = lattice.points(sums.analysis)
            add_to_lattice(sums, sums.q * (r / r[0])[kept[sums.block.class_index]], binned)

    def estimate(self, sums: ClassSums) -> ZeroEstimate:
        estimate, zero = find_zero(sums, sums.tables["lyz"])
        near = zero.on(sums.kept) if zero and sums.kept is not None else zero

        def measure(k: int) -> RawFlow:
            if near is None:
                return RawFlow(failure=kept_points.OUTSIDE if zero else None)
            sample = sums.sample.bins[k]
            return RawFlow(
                near.flow(sums.tables["lyz", k], sample.weight),
                equations.differential_error(
                    near.chi, sums.analysis.angles, sample.effective_count
                ),
            )

        return with_bins(estimate, sums, measure)
