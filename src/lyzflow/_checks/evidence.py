"""All that the checks know of one class, and the values that they are asked about."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from lyzflow._calibration import Calibration
from lyzflow._checks import sums as summed
from lyzflow._checks.offsets import Offsets
from lyzflow._checks.slices import Slices
from lyzflow._common.types import Array
from lyzflow._estimates.records import CumulantEstimate, Estimate, ZeroEstimate
from lyzflow._methods import METHODS
from lyzflow._methods.base import ClassSums
from lyzflow._methods.sample import Sample
from lyzflow._settings.config import Config, Measurement

Found = TypeVar("Found")


class Evidence:
    def __init__(self, sums: ClassSums, calibration: Calibration, class_index: int) -> None:
        self.sums, self.config, self.sample = sums, sums.config, sums.sample
        self.calibration, self.class_index = calibration, class_index
        self.offsets = Offsets(self.sample, self.table("check_runs"))
        self._found: dict[Callable[..., Any], Any] = {}

    def once(self, find: Callable[["Evidence"], Found]) -> Found:
        """Find something once, however many values are held against it."""
        if find not in self._found:
            self._found[find] = find(self)
        return cast(Found, self._found[find])

    def table(self, name: str) -> Array:
        """Return a table, summed over its subsamples if it has any."""
        return np.asarray(self.sums.tables[name].sum(axis=0))

    @cached_property
    def slicings(self) -> list[Slices]:
        table = self.table("check_slices")
        return [Slices(table, span, self.offsets) for span in summed.slicings(self.config)]

    @cached_property
    def by_multiplicity(self) -> dict[str, Array]:
        table = self.table("check_slices")[: summed.MULTIPLICITY_SLICES]
        return summed.named(summed.SLICE_FIELDS, table)

    @property
    def untested_events(self) -> int:
        """The events that come from a state of format 1."""
        return int(self.sample.events - round(self.by_multiplicity["events"].sum()))

    def bin_means(self, k: int, side: int = 0) -> dict[str, Array]:
        """Return the sums of a measurement's bins, each over the weight of all their objects."""
        table = self.table(f"check_bins{k}")
        means = np.nan_to_num(table / table[0], posinf=0, neginf=0)
        whole, sides = np.split(means, [len(summed.BIN_FIELDS)])
        if not side:
            return summed.named(summed.BIN_FIELDS, whole, 0)
        return summed.named(summed.BIN_SIDE_FIELDS, np.split(sides, 2)[side > 0], 0)

    def following(self, k: int) -> Array:
        """Return by what multiple of the reference's offset each bin's changes between runs."""
        offsets, means = self.offsets, self.bin_means(k)
        if not offsets.variance():
            return np.ones(1)
        sums = summed.named(summed.BIN_SIDE_FIELDS, self.table(f"check_runs_bins{k}"), 1)
        own = sums["ux"] + 1j * sums["uy"] - sums["u"] * (means["ux"] + 1j * means["uy"])
        reference = offsets.deviations[0] * summed.FOLD_SIGN[offsets.groups]
        products = (reference.conj() @ own[summed.FOLD[offsets.groups]]).real
        return np.asarray(products / self.table(f"check_bins{k}")[0] / offsets.variance())

    def with_q(self, k: int) -> Array:
        """Return each bin's mean of z·Q/Σ|w|, less what the offsets give."""
        means, offset = self.bin_means(k), self.offsets.pooled[0]
        return np.asarray(means["uzq"] - means["ux"] * offset.real - means["uy"] * offset.imag)


@dataclass(frozen=True)
class Subject:
    """One method's integrated value, or its bins of one measurement."""

    evidence: Evidence
    method: str
    estimate: Estimate
    flow: float  # the integrated value
    value: Array  # the values in question, in one row
    bins: int | None = None  # the number of the measurement

    @property
    def config(self) -> Config:
        return self.evidence.config

    @property
    def sample(self) -> Sample:
        return self.evidence.sample

    @property
    def measurement(self) -> Measurement | None:
        return None if self.bins is None else self.config._measurements[self.bins]

    @property
    def zeros(self) -> bool:
        return isinstance(self.estimate, ZeroEstimate)

    @property
    def order(self) -> int:
        return METHODS[self.method].order

    @property
    def gapped(self) -> bool:
        """Whether it correlates the two sides in η with each other."""
        return isinstance(self.estimate, CumulantEstimate) and self.estimate.eta_gap is not None
