"""All that the checks know of one class, and the values that they are asked about."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from lyzflow._calibration.description import Recentring
from lyzflow._checks import sums as summed
from lyzflow._checks import vertex
from lyzflow._checks.offsets import Offsets, of_vectors
from lyzflow._checks.outliers import Outliers
from lyzflow._checks.slices import Slices
from lyzflow._common.types import Array
from lyzflow._estimates import chance
from lyzflow._estimates.class_sums import ClassSums
from lyzflow._estimates.records import Estimate, ZeroEstimate
from lyzflow._estimates.sample import Sample
from lyzflow._plan import Analysis
from lyzflow._plan.layout import TableKey
from lyzflow._plan.terms import ALL
from lyzflow._settings.measurements import Measurement
from lyzflow._settings.values import MULTIPLICITY
from lyzflow._sums import Tables

Finding = TypeVar("Finding")


@dataclass(frozen=True)
class Run:
    """All the narrow classes of one analysis."""

    analysis: Analysis
    tables: Tables
    joined_bins: Sequence[bool] = ()  # by measurement: whether a bin is made of several summed ones
    template: "Run | None" = None  # another sample, if that gives the correlations their nonflow
    _findings: dict[Hashable, Any] = field(default_factory=dict)

    def once(self, key: Hashable, find: Callable[[], Finding]) -> Finding:
        """Find something once for all classes."""
        if key not in self._findings:
            self._findings[key] = find()
        return cast(Finding, self._findings[key])


class Evidence:
    def __init__(
        self,
        sums: ClassSums,
        recentring: Recentring,
        copies: float,
        narrow_classes: Sequence["Evidence"],
        run: Run,
        members: Array,
    ) -> None:
        """`narrow_classes` are those that the methods may average over.

        `copies` is how many a track has in all classes together, which tell that much better.
        `members` are the classes of the `run` that make up this one.
        """
        self.sums, self.analysis, self.sample = sums, sums.analysis, sums.sample
        self.recentring, self.copies, self.narrow_classes = recentring, copies, narrow_classes
        self.run, self.members = run, members
        self._findings: dict[Hashable, Any] = {}

    @cached_property
    def offsets(self) -> Offsets:
        return Offsets(self.sample, self.fields("check_runs"), self.analysis.class_count)

    def offsets_of(self, table: str) -> tuple[Array, list[complex], list[Array]]:
        return of_vectors(self.fields(table), self.analysis.class_count)

    @cached_property
    def variance_by_vertex(self) -> float:
        """The variance of the offset between vertices, beyond that between runs."""
        sums = self.fields("check_vertex")
        by_run = self.offsets.variance()
        return vertex.variance(sums, by_run, self.analysis.class_count)

    @cached_property
    def outliers(self) -> Outliers:
        """Classes of the multiplicity have none: their pile-up has gone to another class."""
        sums = self.fields("check_multiplicity")
        by_multiplicity = MULTIPLICITY in self.analysis.settings.classes
        return Outliers.of({name: values * (not by_multiplicity) for name, values in sums.items()})

    def sigmas(self, resampled: bool = False, tests: int = 1) -> float:
        """Return the σ that a sign of trouble needs, if each class has so many tests for it."""
        subsamples = self.sums.jackknife.size if resampled else None
        return chance.sigmas(tests * self.analysis.class_count, subsamples)

    def selects_events(self, k: int) -> bool:
        """Whether a column of the event chooses the objects of a measurement, or their bins."""
        return bool(self.fields(("check_uses_event", k))["events"])

    def once(self, find: Callable[["Evidence"], Finding], key: Hashable = None) -> Finding:
        """Find something once, however many values are held against it."""
        if (key := key or find) not in self._findings:
            self._findings[key] = find(self)
        return cast(Finding, self._findings[key])

    def table(self, key: TableKey) -> Array:
        """Return a table, summed over its subsamples if it has any."""
        return self.once(
            lambda evidence: np.asarray(evidence.sums.tables[key].sum(axis=0)), ("table", key)
        )

    def fields(self, key: TableKey) -> dict[str, Array]:
        return self.once(lambda evidence: evidence.sums.tables.total(key), ("fields", key))

    @cached_property
    def slicings(self) -> list[Slices]:
        first, *others = summed.slicings(self.analysis)
        spans = slice(first.start, self._end_of_the_bulk), *others
        sums = self.fields("check_slices")
        return [Slices(sums, span, self.offsets, self.sigmas()) for span in spans]

    @cached_property
    def events_by_multiplicity(self) -> Array:
        """The number of events in each slice of the multiplicity, without the outliers."""
        return self.fields("check_slices")["events"][: self._end_of_the_bulk]

    @property
    def _end_of_the_bulk(self) -> int:
        limit = self.outliers.limit if self.outliers.events else np.inf
        end = np.round(np.log2(limit) * summed.SLICES_PER_OCTAVE)
        return int(min(end, summed.MULTIPLICITY_SLICES))

    @property
    def untested_events(self) -> int:
        """The events that come from a state of format 1."""
        tested = self.fields("check_slices")["events"][: summed.MULTIPLICITY_SLICES]
        return int(self.sample.events - round(tested.sum()))

    def bin_means(self, k: int, side: str = ALL) -> dict[str, Array]:
        """Return the sums of a measurement's bins, each over the weight of all their objects."""
        means = self._bin_means[k]
        return (
            means if side == ALL else {name: means[f"{name} {side}"] for name in summed.OF_A_SIDE}
        )

    @cached_property
    def _bin_means(self) -> list[dict[str, Array]]:
        tables = (self.fields(("check_objects", k)) for k in range(len(self.sample.bins)))
        return [{k: np.where(t["u"], total / t["u"], 0) for k, total in t.items()} for t in tables]

    def offset_slopes(self, k: int) -> Array:
        """Return by what multiple of the reference's offset each bin's changes between runs."""
        offsets, means = self.offsets, self.bin_means(k)
        if not offsets.variance():
            return np.ones(1)
        sums = self.fields(("check_runs", k))
        bin_deviations = sums["ux"] + 1j * sums["uy"] - sums["u"] * (means["ux"] + 1j * means["uy"])
        reference = offsets.deviations[ALL] * summed.FOLD_SIGN[offsets.groups]
        products = (reference.conj() @ bin_deviations[summed.FOLD[offsets.groups]]).real
        return np.asarray(products / self.fields(("check_objects", k))["u"] / offsets.variance())

    def correlation_with_q(self, k: int) -> Array:
        """Return each bin's mean of z·Q/Σ|w|, less what the offsets give."""
        means = self.bin_means(k)
        offset = self.offsets.pooled[ALL]
        return np.asarray(means["uzq"] - means["ux"] * offset.real - means["uy"] * offset.imag)


@dataclass(frozen=True)
class Subject:
    """One method's integrated value, or its bins of one measurement."""

    evidence: Evidence
    method: str
    order: int  # the number of tracks that it correlates, unless it is a method of zeros
    recentred: bool  # whether it is so even without an acceptance correction
    estimate: Estimate
    flow: float  # the integrated value
    value: Array  # the values in question, in one row
    measurement_number: int | None = None  # None for the integrated value

    @property
    def analysis(self) -> Analysis:
        return self.evidence.analysis

    @property
    def sample(self) -> Sample:
        return self.evidence.sample

    @property
    def measurement(self) -> Measurement | None:
        k = self.measurement_number
        return None if k is None else self.analysis.measurements[k]

    @property
    def uses_zeros(self) -> bool:
        return isinstance(self.estimate, ZeroEstimate)

    @property
    def gapped(self) -> bool:
        """Whether it correlates the two sides in η with each other."""
        return getattr(self.estimate, "eta_gap", None) is not None
