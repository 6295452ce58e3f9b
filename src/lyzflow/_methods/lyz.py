"""Lee-Yang zeros with the sum generating function (Bilandzic et al., Appendix A), in one pass."""

from collections.abc import Mapping

from lyzflow._common.types import Array
from lyzflow._estimates.records import ZeroEstimate
from lyzflow._kernels.lattice import add_lattice
from lyzflow._methods import lattice
from lyzflow._methods.base import ClassSums, Method
from lyzflow._methods.differential import Bins, rows, with_bins
from lyzflow._methods.zeros import find_zero
from lyzflow._paper import equations
from lyzflow._settings.config import Config
from lyzflow._sums import EventSums


class SumZeros(Method):
    def tables(self, config: Config) -> dict[str, tuple[int, ...]]:
        # Row 0 is Σ e^{irQ_θ}, and the others are Σ cos n(φ − θ) e^{irQ_θ} for each bin.
        return {"lyz": (config.angles, 1 + config._bin_count, 2, len(lattice.points(config)))}

    def fill(self, sums: EventSums, tables: Mapping[str, Array]) -> None:
        table = tables["lyz"]
        add_lattice(
            table.reshape(*table.shape[:3], -1),
            sums.group,
            sums.order,
            sums.q,
            sums.bin_vectors,
            sums.weight,
            sums.event_weight,
            lattice.directions(sums.config.angles),
            lattice.points(sums.config)[: lattice.STEPS],
        )

    def estimate(self, sums: ClassSums) -> ZeroEstimate:
        table = sums.tables["lyz"]
        estimate, zero = find_zero(sums, table[:, :, 0])

        def measure(k: int) -> Bins:
            if zero is None:
                return Bins()
            sample = sums.sample.bins[k]
            return Bins(
                zero.flow(table[:, :, rows(sums, k)], sample.weight),
                equations.differential_error(zero.chi, sums.config.angles, sample.effective_count),
            )

        return with_bins(estimate, sums, measure)
