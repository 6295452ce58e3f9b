"""Q-cumulants (Bilandzic, Snellings, Voloshin), with events weighted by their number of tuples.

With an η gap, the tracks that enter as z come from one side and those as z* from the other.
With the acceptance correction on, the moments with unequal numbers of z and z* are summed too:
they are the cumulants' acceptance terms.
"""

from collections.abc import Mapping
from math import factorial

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.records import CumulantEstimate
from lyzflow._estimates.status import Doubt, doubted, failed
from lyzflow._methods import correlators, roots
from lyzflow._methods.base import ClassSums, Method
from lyzflow._methods.correlators import count, count_with_object, grid, tuples, with_object
from lyzflow._methods.differential import Bins, with_bins
from lyzflow._settings.config import Config
from lyzflow._sums import EventSums, Norm, Term, Vector

# Where no event has enough tracks, the count of tuples is rounding error, far below this share of
# (Σ|w|)^order. A single event with just enough tracks, 8, gives 2e-3.
_NO_TUPLES = 1e-11
# Where one track holds most of Σ|w|, so that (Σ|w|)^order is many times the count of tuples, the
# sums lose this share of it for each permutation.
_ROUNDING, _DOMINATED = 1e-13, 100

Moments = dict[tuple[int, int], Array]


def _sides(config: Config) -> tuple[int, ...]:
    return (0,) if config.eta_gap is None else (-1, 1)


def _pairs(config: Config, k: int) -> list[tuple[int, int]]:
    """The reference moments that order 2k adds to the orders below."""
    return [p for p in grid(k, k) if max(p) == k] if config._corrects_acceptance else [(k, k)]


def _own_pairs(config: Config, k: int) -> list[tuple[int, int]]:
    """The same for the tuples that go with an object of interest."""
    if not config._corrects_acceptance:
        return [(k - 1, k)]
    return [(a, b) for a, b in grid(k - 1, k) if a == k - 1 or b == k]


class Cumulant(Method):
    def __init__(self, order: int) -> None:
        self.order, self._k = order, order // 2
        self.builds_on = tuple(f"qc{lower}" for lower in range(2, order, 2))

    def terms(self, config: Config) -> tuple[list[Term], list[Term]]:
        k, whole, binned = self._k, list[Term](), list[Term]()
        minus, size = (k, 2 * k) if config.eta_gap is None else (0, k)
        for side in _sides(config):
            whole += [Vector(i, j, side) for i, j in grid(k, minus) if i]
            whole += [Norm(i + 1, side=side) for i in range(size)]
            binned += [Vector(i, j, side) for i, j in grid(k - 1, minus)]
            binned += [Norm(i, side=side) for i in range(size)]
        return whole, binned

    def tables(self, config: Config) -> dict[str, tuple[int, ...]]:
        # The last rows are real part, imaginary part and count; for the reference, a bound on it.
        name = f"qc{self.order}"
        shapes: dict[str, tuple[int, ...]] = {name: (len(_pairs(config, self._k)), 4)}
        rows = (len(_sides(config)), len(_own_pairs(config, self._k)), 3)
        for k, measurement in enumerate(config._measurements):
            shapes[f"{name}_bins{k}"] = (*rows, measurement.size)
        return shapes

    def fill(self, sums: EventSums, tables: Mapping[str, Array]) -> None:
        config, g, name = sums.config, sums.event_weight, f"qc{self.order}"
        rows = []
        for a, b in _pairs(config, self._k):
            if config.eta_gap is None:
                moment, number = tuples(sums, a, b, 0), count(sums, a + b, 0)
                bound = sums.total(Norm(1)) ** (a + b)
            else:
                moment = tuples(sums, a, 0, -1) * tuples(sums, 0, b, 1)
                number = count(sums, a, -1) * count(sums, b, 1)
                bound = sums.total(Norm(1, side=-1)) ** a * sums.total(Norm(1, side=1)) ** b
            # For an even acceptance the imaginary part is only noise, which its square would add.
            imaginary = g * moment.imag * config._corrects_acceptance
            rows += [g * moment.real, imaginary, g * number, abs(g) * bound]
        sums.add(tables[name], rows)
        if not sums.bins:
            return

        combinations = []
        for side in _sides(config):
            for a, b in _own_pairs(config, self._k):
                if side:
                    real = with_object(sums, a, 0, side, g * tuples(sums, 0, b, -side))
                    weights = count_with_object(sums, a, side, g * count(sums, b, -side))
                else:
                    real = with_object(sums, a, b, 0, g)
                    weights = count_with_object(sums, a + b, 0, g)
                imag = [(t, -1j * f) for t, f in real] if config._corrects_acceptance else []
                combinations += [real, imag, weights]
        for k, bins in enumerate(sums.bins):
            table = tables[f"{name}_bins{k}"]
            bins.add(table.reshape(len(table), -1, table.shape[-1]), sums.group, combinations)

    def estimate(self, sums: ClassSums) -> CumulantEstimate:
        moments = self._moments(sums)
        cumulant = correlators.cumulant(moments, self._k)
        gap = sums.config.eta_gap
        estimate = self._with_rounding(
            sums, roots.flow_from_cumulant(sums, cumulant, self.order, gap)
        )

        def measure(k: int) -> Bins:
            own = self._differential_cumulant(sums, k, moments)
            flow = roots.differential_flow(estimate, own, cumulant, self.order)
            return Bins(flow, cumulant=own[0], gapped=gap is not None)

        return with_bins(estimate, sums, measure)

    def _with_rounding(self, sums: ClassSums, estimate: CumulantEstimate) -> CumulantEstimate:
        """Sums over distinct tuples are differences, in which one huge weight leaves no digits."""
        config, sample = sums.config, sums.sample
        *_, number, bound = sums.tables[f"qc{self.order}"][:, -1].sum(axis=0)
        weighted = config.weight or config.track_weight or config.phi_weights
        if not (weighted and bound > 0 and sample.tracks >= self.order * sample.events):
            return estimate
        doubt = Doubt(
            "rounding",
            "a track is so much heavier than the rest of its event that rounding errors swamp the "
            f"sums over {self.order} tracks. Cap the weight, as in min(w, 10), or cut such tracks",
        )
        if estimate.cumulant is None:
            return failed(estimate, doubt)
        lost = _ROUNDING * factorial(self.order) * bound / abs(number)
        swamped = bound > _DOMINATED * abs(number) and lost > (estimate.cumulant_error or np.inf)
        return doubted(estimate, doubt if swamped else None)

    def _moments(self, sums: ClassSums) -> Moments:
        moments: Moments = {}
        for k in range(1, self._k + 1):
            table = sums.replicas(f"qc{2 * k}").transpose(1, 2, 0)
            for pair, (real, imag, number, bound) in zip(
                _pairs(sums.config, k), table, strict=True
            ):
                moments[pair] = np.where(
                    abs(number) > _NO_TUPLES * bound[0], (real + 1j * imag) / number, np.nan
                )
        return moments

    def _differential_cumulant(self, sums: ClassSums, index: int, moments: Moments) -> Array:
        """Average, by their numbers of tuples, the cumulants of the objects on each side."""
        total = weight = np.zeros(1)
        # Rounding error in a bin's count of tuples scales with its objects and with (Σ|w|)^(2k−1).
        bound = sums.tables[f"qc{self.order}"][:, -1, 3].sum() / abs(sums.sample.event_weight)
        floor = _NO_TUPLES * bound ** (1 - 1 / self.order) * sums.sample.bins[index].weight[0]
        for place, side in enumerate(_sides(sums.config)):
            own: Moments = {}
            for k in range(1, self._k + 1):
                table = sums.replicas(f"qc{2 * k}_bins{index}")[:, place].transpose(1, 2, 0, 3)
                for pair, (real, imag, number) in zip(
                    _own_pairs(sums.config, k), table, strict=True
                ):
                    own[pair] = (real + 1j * imag) / number
            # Seen from the other side, z and z* change places.
            seen = {(b, a): m.conj() for (a, b), m in moments.items()} if side > 0 else moments
            columns = {pair: moment[:, None] for pair, moment in seen.items()}
            cumulant = correlators.differential_cumulant(own, columns, self._k)
            present = abs(number) > abs(floor)
            total = total + np.where(present, number * cumulant, 0)
            weight = weight + np.where(present, number, 0)
        result: Array = total / weight
        return result
