"""What the checks and the warnings need to know of a calibration."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lyzflow._calibration import detectors, flattening, map_sets, outdated
from lyzflow._calibration.centres import FEW_EVENTS
from lyzflow._calibration.corrections import (
    CELL_FIELDS,
    CELLS,
    GAINS,
    RUNS,
    SHARE_FIELDS,
    SHARES,
    UNCORRECTED,
    Corrections,
    share_name,
)
from lyzflow._calibration.map_sets import CENTRES, OF_TUPLES
from lyzflow._common.types import Array
from lyzflow._settings.axes import Axis

_ALL = slice(None)
_MANY_UNCORRECTED = 0.01  # the share of the objects that is worth a warning


@dataclass(frozen=True)
class Recentring:
    """What the checks need to know of how a class was recentred."""

    made: bool
    cells: dict[str, float]  # by `CELL_FIELDS` and `SHARE_FIELDS`; zero where it is not known
    shares_of_bins: list[float]  # the events' own share, by measurement
    unrestored_share: float  # what an outdated calibration may have beyond the own share
    typical_offset: float
    relative_offsets: list[Array]  # of each bin, as a multiple of the reference's; by measurement
    # The offsets of the correlators' subevents, by name and harmonic, if they were recentred.
    removed: Mapping[tuple[str, int], float] | None = None


class Description:
    def __init__(self, corrections: Corrections) -> None:
        self._corrections = corrections
        self._analysis, self._arrays = corrections.analysis, corrections.arrays
        self._recentrings: dict[bytes, Recentring] = {}

    @property
    def _uncorrected_share(self) -> float:
        """The share of the objects that were too few to be recentred."""
        shares = (a.max() for name, a in self._arrays.items() if name.endswith(UNCORRECTED))
        return float(max(shares, default=0))

    def faults(self) -> Iterator[str]:
        """Say so if it may have the fault of formats 1 and 2."""
        analysis = self._analysis
        most = max([self._uncounted(analysis.acceptance_axes), *self._uncounted_in_bins()])
        if most:
            axes = (axis for each in analysis.measurements for axis in each.own_axes)
            yield outdated.warning(
                outdated.event_axes(analysis, [*analysis.acceptance_axes, *axes]), most
            )

    def _uncounted_in_bins(self, classes: Array | slice = _ALL) -> list[float]:
        axes = self._analysis.acceptance_axes
        return [self._uncounted([*axes, *m.own_axes], classes) for m in self._analysis.measurements]

    def _uncounted(self, axes: Sequence[Axis], classes: Array | slice = _ALL) -> float:
        """Return the own share that an outdated calibration may have in the bins of some axes."""
        if self._corrections.has(SHARES) or not self._corrections.has(CENTRES):
            return 0.0
        # Format 1 does not tell its own share, but took cells of down to a hundred events.
        own_share = (
            self._arrays[CELLS][classes, 0].max()
            if self._corrections.has(CELLS)
            else 1 / FEW_EVENTS
        )
        bins = math.prod(axis.size for axis in outdated.event_axes(self._analysis, axes))
        share = float(own_share * (bins - 1))
        return share if share > outdated.NEGLIGIBLE else 0.0

    def warnings(self) -> Iterator[str]:
        yield from self.faults()
        if self._uncorrected_share > _MANY_UNCORRECTED and self._analysis.acceptance != "none":
            yield (
                f"{self._uncorrected_share:.0%} of the tracks or objects were not corrected for "
                "acceptance: they are too few to measure it, or cover too little of φ."
            )
        yield from self._unshifted()
        runs = self._arrays.get(RUNS) if self._analysis.settings.acceptance_run else None
        for subevent in (
            detectors.with_channels(self._analysis) if self._corrections.has(GAINS) else ()
        ):
            yield from detectors.dead_channels(
                subevent.name, self._arrays[f"{GAINS}/{subevent.name}"], runs
            )

    def _unshifted(self) -> Iterator[str]:
        analysis = self._analysis
        if analysis.plane and (series := self._corrections.flattenings()):
            is_shifted = np.asarray(series[analysis.plane.name].any(axis=(0, 2, 3)))
            if count := np.count_nonzero(~is_shifted & (self._arrays[SHARES][:, 0] > 0)):
                yield (
                    f"plane-shift leaves {count} of {len(is_shifted)} classes as they are, since "
                    f"each has under {flattening.FEW_EVENTS:,} events. Under [restrict], "
                    "acceptance can have wider classes."
                )

    def recentring(self, members: Array) -> Recentring:
        """Describe some classes of the run as one."""
        classes = self._corrections.calibrated(members)
        if (key := classes.tobytes()) not in self._recentrings:
            self._recentrings[key] = self._recentring(classes)
        return self._recentrings[key]

    def _recentring(self, classes: Array) -> Recentring:
        def mean(name: str, *shape: int) -> Array:
            rows = (
                self._arrays[name][classes]
                if self._corrections.has(name)
                else np.zeros((1, *shape))
            )
            return np.asarray(rows.mean(axis=0))

        fields = dict(zip(CELL_FIELDS, mean(CELLS, len(CELL_FIELDS)).tolist(), strict=True))
        fields |= dict(zip(SHARE_FIELDS, mean(SHARES, len(SHARE_FIELDS)).tolist(), strict=True))
        fields["events"] *= len(classes)
        of_bins = map_sets.of_the_bins(self._analysis)
        shares = [mean(share_name(each.name)) for each in of_bins]
        shares = np.add(shares, self._uncounted_in_bins(classes)).tolist()
        if not self._corrections.has(CENTRES):
            ones = [np.ones(each.kinds - 1) for each in of_bins]
            return Recentring(False, fields, shares, 0.0, 0.0, ones)
        reference = self._corrections.unevenness_by_cell[0][:, classes].ravel()
        power = (abs(reference) ** 2).sum()
        relative = []
        for particles in of_bins:
            offsets = self._corrections.stored(particles).offsets(classes)[..., :-1]
            products = reference.conj() @ offsets.reshape(len(reference), offsets.shape[-1])
            with np.errstate(all="ignore"):
                relative.append(products.real / power)
        typical = float(np.sqrt(power / max(len(reference), 1)))
        unrestored = self._uncounted(self._analysis.acceptance_axes, classes)
        return Recentring(
            True, fields, shares, unrestored, typical, relative, self._removed(classes)
        )

    def _removed(self, classes: Array) -> dict[tuple[str, int], float] | None:
        if not self._corrections.has(OF_TUPLES):
            return None
        offsets = {}
        for particles in self._corrections.map_sets():
            if particles.subevent:
                squares = (
                    self._corrections.stored(particles).of_runs(_ALL)[:, classes, ..., :2] ** 2
                ).sum(-1)
                mean = squares.sum() / max(np.count_nonzero(squares), 1)
                offsets[particles.subevent, particles.harmonic] = mean**0.5
        return offsets
