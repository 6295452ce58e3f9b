"""A `hist.Hist` of means, whose bins join by averaging where those of a histogram would add."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import hist
import numpy as np

from lyzflow._common.types import Array
from lyzflow._estimates.watching import note_read, watching

T = TypeVar("T")


class _Unwritten(Generic[T]):
    """An attribute that is copied and pickled with a histogram, but stays out of UHI's formats.

    Their metadata cannot hold arrays. boost-histogram leaves out a key that begins with "@".
    """

    def __set_name__(self, kind: type, name: str) -> None:
        self._key = f"@{name}"

    def __get__(self, histogram: Any, kind: type | None = None) -> T:
        if histogram is None or self._key not in vars(histogram):
            raise AttributeError(self._key[1:])
        value: T = vars(histogram)[self._key]
        return value

    def __set__(self, histogram: Any, value: T) -> None:
        vars(histogram)[self._key] = value


class MeanHist(hist.Hist, family=hist):  # type: ignore[type-arg]
    """Rebinning, projecting and summing give the weighted mean, with its correlated error.

    An empty bin takes no part. Any other bin that is NaN makes the mean NaN.
    """

    mean_weights = _Unwritten[Array]()
    # [row, bin...]: the products of two bins' columns sum to their correlation.
    mean_correlations = _Unwritten[Array]()
    made_for_call = _Unwritten[int]()  # as `_call` of the bins that it shows, if it shows any

    def weighted(self, weights: Array, deviations: Array) -> "MeanHist":
        """`deviations` are as from `jackknife.deviations`."""
        length = np.sqrt((deviations**2).sum(axis=0))
        self.mean_weights = weights
        with np.errstate(all="ignore"):
            self.mean_correlations = np.where(length > 0, deviations / length, 0)
        return self

    def view(self, flow: bool = False) -> Any:
        _note_read_of(self)
        return super().view(flow)

    def variances(self, flow: bool = False) -> Any:
        with watching(None):  # `derive` holds all errors fixed, wherever they come from
            return super().variances(flow)

    # All arithmetic between histograms ends in these four, which do not ask for a view.
    def __iadd__(self, other: Any) -> Any:  # type: ignore[misc]
        _note_read_of(other)
        return super().__iadd__(other)

    def __isub__(self, other: Any) -> Any:  # type: ignore[misc]
        _note_read_of(other)
        return super().__isub__(other)

    def __imul__(self, other: Any) -> Any:  # type: ignore[misc]
        _note_read_of(other)
        return super().__imul__(other)

    def __itruediv__(self, other: Any) -> Any:  # type: ignore[misc]
        _note_read_of(other)
        return super().__itruediv__(other)

    def __getitem__(self, index: Any) -> Any:
        return self._reduced(lambda plain: plain[index])

    def project(self, *args: Any, **options: Any) -> Any:
        return self._reduced(lambda plain: plain.project(*args, **options))

    def sum(self, flow: bool = False) -> Any:
        return self._reduced(lambda plain: plain.sum(flow))

    def _reduced(self, reduce: Callable[[Any], Any]) -> Any:
        """A smaller histogram notes its own reads, so only a reduction to numbers is one."""
        with watching(None):
            reduced = self._averaged(reduce)
        if not isinstance(reduced, MeanHist):
            _note_read_of(self)
        elif hasattr(self, "made_for_call"):
            reduced.made_for_call = self.made_for_call
        return reduced

    def _averaged(self, reduce: Callable[[Any], Any]) -> Any:
        """Apply a reduction to plain histograms of the weighted sums, and divide."""
        plain = hist.Hist(self)
        reduced = reduce(plain)
        if not hasattr(self, "mean_weights") or isinstance(reduced, list):
            return reduced
        blank: hist.Hist[Any] = hist.Hist(*self.axes)

        def total(values: Array) -> Array:
            blank[...] = values
            found = reduce(blank)
            return np.array(found.values() if isinstance(found, hist.Hist) else found)

        def summed(values: Array) -> Array:
            return total(np.where(self.mean_weights != 0, self.mean_weights * values, 0))

        joins = total(np.ones(self.shape)).max(initial=0) > 1
        if not (joins or isinstance(reduced, hist.Hist)):
            return reduced
        has_errors = self.storage_type is hist.storage.Weight
        errors = np.sqrt(np.asarray(self.variances())) if has_errors else np.zeros(self.shape)
        # A bin whose error is not from resampling is taken to be independent of the others.
        alone = ~self.mean_correlations.any(axis=0)
        weights = summed(np.ones(self.shape))
        with np.errstate(all="ignore"):
            values = summed(self.values()) / weights
            rows = [summed(row * errors) / weights for row in self.mean_correlations]
            deviations = np.array(rows).reshape(len(rows), *weights.shape)
            variances = summed(alone * self.mean_weights * errors**2) / weights**2
            variances = variances + (deviations**2).sum(axis=0)
        if not isinstance(reduced, hist.Hist):
            return type(reduced)(float(values), float(variances)) if has_errors else float(values)
        if joins:
            reduced[...] = np.stack([values, variances], axis=-1) if has_errors else values
        return MeanHist(reduced).weighted(weights, deviations)


def _note_read_of(histogram: Any) -> None:
    if hasattr(histogram, "made_for_call"):
        note_read(histogram.made_for_call)
