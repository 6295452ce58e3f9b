"""The mean of e^{inφ}, which an even acceptance makes zero: in the event, on each side, by run."""

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates import chance
from lyzflow._estimates.sample import FEW_EVENTS, Sample
from lyzflow._plan.terms import ALL, SIDES


def of_vectors(sums: dict[str, Array], classes: int) -> tuple[Array, list[complex], list[Array]]:
    """Return the runs' shares and, for each vector of a table, its offset and their deviations."""
    groups = sums["gW"].sum(axis=1) > 0
    shares = sums["gW"][groups, 0] / sums["gW"][groups, 0].sum()
    by_vector = (
        {name: values[groups, k] for name, values in sums.items()}
        for k in range(sums["gW"].shape[1])
    )
    offsets = [by_run(of_vector, shares, classes * sums["gW"].shape[1]) for of_vector in by_vector]
    return shares, [pooled for pooled, _ in offsets], [deviations for _, deviations in offsets]


class Offsets:
    """Offsets by subevent: of the whole event, and of its two sides. Noise is set to zero."""

    def __init__(self, sample: Sample, sums: dict[str, Array], classes: int) -> None:
        """`sums` are [run, subevent]."""
        self.groups = np.flatnonzero(sums["gW"][:, 0] > 0)
        weights = sums["gW"][self.groups, 0]
        any_run = bool(len(self.groups))
        whole = complex(*sample.mean_q) / sample.flow_unit[0] if sample.offset else 0j
        self.pooled = dict.fromkeys((ALL, *SIDES), whole)
        # Each run's share of the tracks, and how far its offset is from the pooled one.
        self.shares = weights / weights.sum() if any_run else np.ones(1)
        self.deviations = dict.fromkeys(self.pooled, np.zeros(len(self.shares), complex))
        for k, subevent in enumerate(list(self.pooled)[: sums["gW"].shape[1]]):
            of_subevent = {name: values[self.groups, k] for name, values in sums.items()}
            mean, self.deviations[subevent] = by_run(
                of_subevent, self.shares, classes * len(self.pooled)
            )
            if subevent != ALL and any_run:
                self.pooled[subevent] = mean if sample.events >= FEW_EVENTS else 0j
        self._variances = {k: float(self.shares @ abs(x) ** 2) for k, x in self.deviations.items()}

    def variance(self, subevent: str = ALL) -> float:
        """Return the mean over runs of the squared deviation."""
        return self._variances[subevent]

    def square(self, subevent: str = ALL) -> float:
        """Return what the offsets add to the correlation of two tracks of one subevent."""
        return abs(self.pooled[subevent]) ** 2 + self.variance(subevent)


def by_run(sums: dict[str, Array], shares: Array, tests: int) -> tuple[complex, Array]:
    """Return the offset of all runs, and each one's deviation from it, unless they are noise."""
    weight, q = sums["gW"], sums["gQx"] + 1j * sums["gQy"]
    mean, run_means = q.sum() / weight.sum(), q / weight
    # Σ g²|Q − aW|²: what a run's events add to its squared deviation, each by itself.
    noise = sums["ggQQ"] - (2 * (run_means * mean.conjugate()).real - abs(mean) ** 2) * sums["ggWW"]
    squares = abs(q - mean * weight) ** 2
    pairs = weight**2 - sums["ggWW"]
    usable = (pairs > 1e-9 * weight**2) & (noise > 0)
    pooled = mean if abs(q.sum()) ** 2 > chance.over_noise(tests) * np.nansum(noise) else 0j

    runs = usable.sum()
    no_deviations = np.zeros(len(shares), complex)
    if not (squares / noise)[usable].sum() > runs * chance.over_noise(tests, runs):
        return pooled, no_deviations
    excess = np.where(usable, (squares - noise) / pairs, 0)
    if not (variance := shares @ excess) > 0:
        return pooled, no_deviations
    kept = np.maximum(excess, 0)
    size = np.sqrt(kept * variance / (shares @ kept))
    return pooled, size * np.exp(1j * np.angle(np.nan_to_num(run_means - mean)))
