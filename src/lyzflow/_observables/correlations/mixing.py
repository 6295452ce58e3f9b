"""The pairs that the acceptance alone would give: those of different events.

All such pairs are the cross-correlation of the two maps, less the pairs within one event. Leaving
out all pairs within one subsample does that too, and needs no further sum. Events are mixed only
within a narrow class and a bin of `mix-by`, and each such cell is scaled to its own real pairs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from lyzflow._checks.distortions import TOLERANCE
from lyzflow._common.text import counted
from lyzflow._common.types import Array
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.status import Doubt
from lyzflow._observables.correlations.maps import Grid, Maps
from lyzflow._sums import Tables

FEWEST_EVENTS = 10  # in a cell, for it to be mixed
_FEWEST_SUBSAMPLES = 3  # so that each replica has two
ROUNDING = 1e-10  # of the largest number of pairs. The transform leaves less where there are none
UNREACHED = Doubt("no_mixed_pairs", "no pair of mixed events lies here, so nothing corrects it")
_REMEDY = "Use wider bins in mix-by, or join the classes"


@dataclass(frozen=True)
class Mixed:
    """The arrays are [replica, bin of the first particle, ...]."""

    pairs: Array  # [..., Δη, Δφ], by the differences of the rows and of the columns
    deta: Array  # the centre of each difference of rows
    triggers: Array  # Σ g u of the first particles
    unit: Array  # the mean weight of a pair
    unmixed_events: int  # those of the cells that have too few, and take the others' acceptance
    unmixed_share: float  # of the pairs

    @property
    def at_full_acceptance(self) -> Array:
        """Return the pairs in one cell at Δη = 0, or at their maximum if that lies elsewhere.

        They have a cusp at 0, where no cell may be centred. So it is found from both flanks.
        """
        profile = self.pairs.mean(axis=-1)
        highest = profile.max(axis=-1)
        if len(self.deta) == 1:
            return np.asarray(highest)
        distance = abs(self.deta) / (self.deta[1] - self.deta[0])
        near = distance < 1.9
        to_the_cusp = np.linalg.pinv(np.vander(distance[near], 2))[1]
        return np.asarray(np.fmax(highest, profile[..., near] @ to_the_cusp))

    def doubt(self) -> Doubt | None:
        if not self.unmixed_share > TOLERANCE:
            return None
        text = f"{self.unmixed_share:.0%} of the pairs are in bins with too few events to mix"
        return Doubt("few_events", f"{text}. {_REMEDY}")

    def warning(self, title: str) -> list[str]:
        text = (
            f"{title}: {counted(self.unmixed_events, 'event')} cannot be mixed, since their bin "
            f"has under {FEWEST_EVENTS}. The other events give their acceptance. {_REMEDY}."
        )
        return [text] if self.unmixed_events else []


class Cell(NamedTuple):
    """One narrow class in one bin of `mix-by`. The arrays are by subsample."""

    firsts: Array
    seconds: Array
    pairs: Array
    events: float

    def can_be_mixed(self) -> bool:
        subsamples = np.count_nonzero(self.seconds.any(axis=(1, 2, 3)))
        return bool(self.events >= FEWEST_EVENTS and subsamples >= _FEWEST_SUBSAMPLES)


def mixed(maps: Maps, narrow_classes: Sequence[Tables], jackknife: Jackknife) -> Mixed:
    """The first dimension of all tables is the subsample."""
    first, second = (Grid.of(narrow_classes[0].layout[key]) for key in (maps.first, maps.second))
    shape = 2 * first.rows - 1, first.columns  # padded in η, which does not wrap around
    totals = [each.named(maps.totals, each[maps.totals]) for each in narrow_classes]
    whole = {
        name: jackknife.replicas(np.sum([of_one[name].sum(axis=1) for of_one in totals], axis=0))
        for name in totals[0]
    }
    spectrum = np.zeros((*whole["pairs"].shape, shape[0], shape[1] // 2 + 1), complex)
    unmixed_events = 0
    for k in range(maps.mixing_bins.size):
        cells = [
            Cell(
                each[maps.first][:, k],
                each[maps.second][:, k, None],
                x["pairs"][:, k],
                x["events"][:, k, 0].sum(),
            )
            for each, x in zip(narrow_classes, totals, strict=True)
        ]
        # Those with too few events are mixed with each other.
        sparse = [cell for cell in cells if not cell.can_be_mixed()]
        cells = [cell for cell in cells if cell.can_be_mixed()]
        cells += [Cell._make(map(sum, zip(*sparse, strict=True)))] if sparse else []
        for cell in cells:
            if cell.can_be_mixed():
                transform = _between_subsamples(cell.firsts, cell.seconds, shape)
                spectrum += _scaled(transform, jackknife.replicas(cell.pairs))
            elif cell.pairs.any():
                unmixed_events += round(cell.events)

    unmixed_share = 1 - spectrum[0, :, 0, 0].real.sum() / whole["pairs"][0].sum()
    pairs = fft.fftshift(fft.irfft2(_scaled(spectrum, whole["pairs"]), shape), axes=-2)
    pairs[abs(pairs) <= ROUNDING * abs(pairs[:1]).max(axis=(2, 3), keepdims=True)] = 0
    rows_apart = np.arange(1 - first.rows, first.rows)
    deta = second.eta_start - first.eta_start + first.eta_width * rows_apart
    unit = whole["pairs"] / whole["count"]
    return Mixed(pairs, deta, whole["triggers"], unit, unmixed_events, float(unmixed_share))


def _between_subsamples(firsts: Array, seconds: Array, shape: tuple[int, int]) -> Array:
    """Return the Fourier transform of their pairs, by replica."""
    a, b = fft.rfft2(firsts, shape).conj(), fft.rfft2(seconds, shape)
    with_the_others = a * (b.sum(axis=0) - b)  # the pairs whose first is from this subsample
    others_with = (a.sum(axis=0) - a) * b  # and those whose second is
    every = with_the_others.sum(axis=0, keepdims=True)
    return np.concatenate([every, every - with_the_others - others_with])


def _scaled(spectrum: Array, pairs: Array) -> Array:
    """Give it so many pairs in all. Its term of frequency zero is their number."""
    total = spectrum[..., 0, 0].real
    has_pairs = abs(total) > ROUNDING * abs(total[:1])
    return np.asarray(spectrum * np.where(has_pairs, pairs / total, 0)[..., None, None])
