"""The mean flow of narrow classes, from their cumulants.

A root exists only where the cumulant has the right sign, so a mean of noisy roots would show flow
where there is none. Neighbouring classes therefore average their cumulants until those are clear,
and only such groups average their roots. The weights are the tracks or, for a bin, its objects.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.class_sums import ClassSums, weighted_mean
from lyzflow._estimates.jackknife import Jackknife

CLEAR = 5.0  # σ; the noise of such a correlation biases its root by at most 0.5%

Flows = tuple[dict[str, Array], list[Array]]  # a method's integrated numbers and bins, by replica


def mean_flows(narrow_classes: Sequence[ClassSums], flows: Sequence[Flows]) -> Flows:
    """Average values that need no root."""
    tracks = [each.sample.track_weight for each in narrow_classes]
    whole = {
        name: weighted_mean([integrated[name] for integrated, _ in flows], tracks)
        for name in flows[0][0]
    }
    return whole, [
        weighted_mean(
            [bins[k] for _, bins in flows], [each.sample.bins[k].weight for each in narrow_classes]
        )
        for k in range(len(flows[0][1]))
    ]


@dataclass(frozen=True)
class Narrow:
    """The cumulants of one class or of a group, by replica."""

    whole: Array
    noise: float  # the spread that `whole` has without flow
    tracks: Array
    pairs: list[tuple[Array, Array]]  # each measurement's cumulants, and those to divide them by
    objects: list[Array]
    groups: tuple[int, ...] = (1,)  # how many classes lie under each root

    @classmethod
    def of(
        cls, sums: ClassSums, whole: Array, in_bins: Mapping[int, Array], noise: float
    ) -> "Narrow":
        """A bias of order 1/N would stay in the mean while its error shrinks, so it is removed.

        `in_bins` holds the cumulants of some measurements, by their numbers.
        """
        whole = sums.jackknife.unbiased(whole)
        binned = list(map(sums.jackknife.unbiased, in_bins.values()))
        # Where either of a pair is not known, neither counts.
        pairs = [
            (cumulants + 0 * whole[:, None], whole[:, None] + 0 * cumulants) for cumulants in binned
        ]
        tracks = np.where(np.isfinite(whole), sums.sample.track_weight, 0)
        objects = [
            np.where(np.isfinite(cumulants), sums.sample.bins[k].weight, 0)
            for (cumulants, _), k in zip(pairs, in_bins, strict=True)
        ]
        return cls(whole, noise, tracks, pairs, objects)

    def __add__(self, other: "Narrow") -> "Narrow":
        tracks = self.tracks + other.tracks
        noises = np.nan_to_num([each.noise * each.tracks[0] / tracks[0] for each in (self, other)])
        pairs = []
        objects = list(zip(self.objects, other.objects, strict=True))
        for (a, b), (c, d), weights in zip(self.pairs, other.pairs, objects, strict=True):
            pairs.append((weighted_mean([a, c], weights), weighted_mean([b, d], weights)))
        whole = weighted_mean([self.whole, other.whole], [self.tracks, other.tracks])
        noise, classes = float(np.hypot(*noises)), sum(self.groups + other.groups)
        return Narrow(whole, noise, tracks, pairs, [a + b for a, b in objects], (classes,))


def averaged(narrow: Sequence[Narrow], jackknife: Jackknife, order: int, factor: int) -> Narrow:
    """Return the cumulants whose roots are the mean flow. `factor` is c over v^order."""

    def is_clear(group: Narrow) -> bool:
        spread = np.fmax(jackknife.error(group.whole), group.noise)
        return bool(group.whole[0] * np.sign(factor) > CLEAR * spread)

    groups = [narrow[0]]
    for narrow_class in narrow[1:]:
        if is_clear(groups[-1]):
            groups.append(narrow_class)
        else:
            groups[-1] = groups[-1] + narrow_class
    while len(groups) > 1 and not is_clear(groups[-1]):
        groups.append(groups.pop() + groups.pop())
    total = sum(groups[1:], groups[0])
    if len(groups) == 1:
        return total

    def root(cumulant: Array) -> Array:
        return np.asarray((cumulant / factor) ** (1 / order))

    def flow_in_bins(group: Narrow, k: int) -> Array:
        of_bins, partner = group.pairs[k]
        # A few objects may all come from classes whose own cumulant is mere noise.
        partner = np.where((partner / factor > 0).all(axis=0), partner, group.whole[:, None])
        return np.asarray(of_bins / partner * root(partner))

    flow = weighted_mean([root(group.whole) for group in groups], [g.tracks for g in groups])
    whole, pairs = factor * flow**order, []
    for k in range(len(total.pairs)):
        binned = weighted_mean([flow_in_bins(g, k) for g in groups], [g.objects[k] for g in groups])
        pairs.append((binned * (whole / flow)[:, None], whole[:, None]))
    # The noise goes with the cumulant, so that this is as significant as their plain mean.
    noise = total.noise * whole[0] / total.whole[0]
    sizes = tuple(size for group in groups for size in group.groups)
    return replace(total, whole=whole, noise=noise, pairs=pairs, groups=sizes)
