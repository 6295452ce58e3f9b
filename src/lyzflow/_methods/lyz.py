"""Lee-Yang zeros with the sum generating function (Bilandzic et al., Appendix A), in one pass."""

from lyzflow._estimates.records import ZeroEstimate
from lyzflow._kernels.lattice import add_lattice, rows_of
from lyzflow._methods import lattice
from lyzflow._methods.base import ClassSums, Method
from lyzflow._methods.differential import RawFlow, with_bins
from lyzflow._methods.zeros import find_zero, zero_tables
from lyzflow._paper import equations
from lyzflow._plan import Analysis
from lyzflow._plan.layout import (
    Table,
)
from lyzflow._sums import EventSums, Tables


class SumZeros(Method):
    def tables(self, analysis: Analysis) -> list[Table]:
        """G is Σ e^{irQ_θ}, and each bin has Σ cos n(φ − θ) e^{irQ_θ}."""
        return zero_tables("lyz", analysis)

    def fill(self, sums: EventSums, tables: Tables) -> None:
        add_lattice(
            rows_of([tables["lyz"], *(tables["lyz", bins.number] for bins in sums.bins)]),
            len(lattice.points(sums.analysis)),
            sums.group,
            sums.order,
            sums.q,
            sums.bin_vectors,
            sums.weight,
            sums.event_weight,
            lattice.directions(sums.analysis.angles),
            lattice.directions(sums.analysis.angles),
            lattice.points(sums.analysis)[: lattice.STEPS],
        )

    def estimate(self, sums: ClassSums) -> ZeroEstimate:
        estimate, zero = find_zero(sums, sums.tables["lyz"])

        def measure(k: int) -> RawFlow:
            if zero is None:
                return RawFlow()
            sample = sums.sample.bins[k]
            return RawFlow(
                zero.flow(sums.tables["lyz", k], sample.weight),
                equations.differential_error(
                    zero.chi, sums.analysis.angles, sample.effective_count
                ),
            )

        return with_bins(estimate, sums, measure)
