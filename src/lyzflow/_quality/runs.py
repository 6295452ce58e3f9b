"""The trends by run, and the runs that differ from the others."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from lyzflow._common.tallies import Tallies
from lyzflow._common.types import Array
from lyzflow._expression import parse
from lyzflow._kernels.phase import TURN
from lyzflow._plan.terms import ALL
from lyzflow._quality import histograms, names
from lyzflow._quality.inputs import PHI_LABEL, SAMPLE
from lyzflow._quality.kernels.sample import MAP_PHI_BINS
from lyzflow._quality.names import BY_RUN
from lyzflow._reporting.quality import Panel, Sheet
from lyzflow._settings.values import MULTIPLICITY

MOST_RUNS = 10_000  # every tally has room for so many
# A run is outlying if it is so far from the median of the runs. σ is its own error and the runs'
# scatter together. Chance then names under one in 30,000 runs that are alike.
_SIGMAS = 5
_FEW_RUNS, _FEW_EVENTS, _FEW_TRACKS = 3, 50, 25  # the last in one bin of φ
_SIGMA_PER_MAD = 1.4826  # a Gaussian's width over its median absolute deviation
_MEDIAN_PER_MEAN = 1.2533  # the error of a median, over that of a mean
_NOISE_OF_A_MAD = 2.33  # over √runs, the relative error of its square. That much is no scatter
_MANY_RUNS = 20
# The least differences that are worth naming: relative ones, and those in units of the spread.
_LEAST = {MULTIPLICITY: 0.03, names.PT: 0.005, names.PHI: 0.05}
_LEAST |= {names.VECTORS: 0.02, names.VERTEX: 0.2}


@dataclass(frozen=True)
class _Trend:
    """Values as [run] or as [run, bin]. A run whose error is NaN is not judged."""

    values: Array
    errors: Array

    def median(self) -> Array:
        return _median(np.where(np.isfinite(self.errors), self.values, np.nan))

    def pulls(self) -> Array:
        is_judged = np.isfinite(self.errors)
        deviations = np.where(is_judged, self.values - self.median(), np.nan)
        errors = np.hypot(self.errors, _scatter(deviations, self.errors))
        of_the_median = _MEDIAN_PER_MEAN * np.sqrt(is_judged.sum(axis=0)) / np.nansum(1 / errors, 0)
        pulls = deviations / np.hypot(errors, of_the_median)
        return np.where(is_judged.sum(axis=0) >= _FEW_RUNS, pulls, np.nan)

    def outliers(self, least: Array | float) -> Array:
        return np.asarray(
            (abs(self.pulls()) > _SIGMAS) & (abs(self.values - self.median()) > least)
        )


def _scatter(deviations: Array, errors: Array) -> Array:
    """Return how much the runs really differ: what their errors lack to explain the deviations.

    Short runs would hide that in their noise. So of many runs, the more precise half tell it.
    """
    if len(errors) >= _MANY_RUNS:
        deviations = np.where(errors <= _median(errors), deviations, np.nan)
    # Each run has the scatter at which it would lie one median absolute deviation out.
    chance = 1 + _NOISE_OF_A_MAD / np.sqrt(np.isfinite(deviations).sum(axis=0))
    excess = (_SIGMA_PER_MAD * deviations) ** 2 - chance * errors**2
    return np.asarray(np.sqrt(np.maximum(_median(excess), 0)))


def _median(values: Array) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # where no run has a value
        return np.asarray(np.nanmedian(values, axis=0))


class Runs:
    def __init__(self, tallies: Tallies) -> None:
        self._tallies = tallies
        events = tallies.by_name[BY_RUN, names.EVENTS]
        self.are_too_many = len(events.keys) > MOST_RUNS
        self.numbers = events.keys[:MOST_RUNS]
        self.axis = histograms.runs(self.numbers)
        self._events = events.sums[:MOST_RUNS]
        self._has_enough = self._events[:, 1] >= _FEW_EVENTS
        self._findings = defaultdict[Any, list[str]](list)  # by the run's place

    def sheets(self) -> Iterator[Sheet]:
        """Judge the runs on the way."""
        axes = histograms.steps([names.BEFORE, names.AFTER]), self.axis
        events = histograms.filled(axes, "events", self._events.T, self._events.T)
        panels = [Panel("runs/events", events)]
        mean, error, _ = names.mean_and_error(self.sums_of(BY_RUN, MULTIPLICITY))
        panels.append(self._of_a_mean(MULTIPLICITY, "mean multiplicity", mean, error))
        sums = self.sums_of(BY_RUN, names.PHI)
        if sums[:, MAP_PHI_BINS].any():
            tracks, first, second = sums[:, MAP_PHI_BINS:].T
            mean = first / tracks
            error = np.sqrt((second / tracks - mean**2) / (tracks - 1))
            panels.append(self._of_a_mean(names.PT, "mean pT", mean, error))
        if (BY_RUN, names.VERTEX) in self._tallies.by_name:
            panels.append(self._vertex())
        panels.append(self._azimuths(sums[:, :MAP_PHI_BINS]))
        yield Sheet(
            "runs", f"The events that were used, and their tracks, by run. {SAMPLE}", panels
        )

    def sums_of(self, *name: str) -> Array:
        return self._tallies.by_name[name].at(self.numbers)

    def judge_q(self, subevent: str, n: str, steps: list[str]) -> None:
        """The tracks are judged as they come. A detector's offsets always differ by run."""
        step = steps[0 if subevent == ALL else -1]
        found = [
            names.mean_and_error(self.sums_of(names.VECTORS, subevent, n, step, part, BY_RUN))
            for part in (names.X, names.Y)
        ]
        means, errors, spreads = np.transpose(found, (1, 2, 0))
        trend = _Trend(means, np.where(self._has_enough[:, None], errors, np.nan))
        is_outlying = trend.outliers(_LEAST[names.VECTORS] * _median(spreads)).any(axis=1)
        distance = np.hypot(*(means - trend.median()).T)
        whose = "its tracks" if subevent == ALL else subevent
        for k in np.flatnonzero(is_outlying):
            self._findings[k].append(f"⟨Q{n}⟩ of {whose} is off by {distance[k]:.2g}")

    def outlying(self) -> dict[int, str]:
        return {int(self.numbers[k]): "; ".join(self._findings[k]) for k in sorted(self._findings)}

    def cut(self) -> str | None:
        column = self._tallies.labels[BY_RUN]
        column = column.strip("`") if column.strip("`").isidentifier() else column
        column = f"({column})" if parse(column).args else column
        return f"{column} not in {list(self.outlying())}" if self._findings else None

    def _of_a_mean(self, name: str, label: str, mean: Array, error: Array) -> Panel:
        trend = _Trend(mean, np.where(self._has_enough, error, np.nan))
        for k in np.flatnonzero(trend.outliers(_LEAST[name] * abs(trend.median()))):
            self._findings[k].append(f"its {label} is {_relative(mean[k] / trend.median())}")
        histogram = histograms.filled([self.axis], label, mean, error**2)
        return Panel(f"runs/{name}", histogram, are_means=True)

    def _vertex(self) -> Panel:
        mean, error, spread = names.mean_and_error(self.sums_of(BY_RUN, names.VERTEX))
        trend = _Trend(mean, np.where(self._has_enough, error, np.nan))
        for k in np.flatnonzero(trend.outliers(_LEAST[names.VERTEX] * _median(spread))):
            self._findings[k].append(f"its mean vertex is off by {mean[k] - trend.median():.2g}")
        histogram = histograms.filled([self.axis], "mean vertex", mean, error**2)
        return Panel("runs/vertex", histogram, are_means=True)

    def _azimuths(self, counts: Array) -> Panel:
        """Each run is scaled by its typical bin, so that a hole does not raise the others."""
        shares = counts / counts.mean(axis=1, keepdims=True)
        is_fit = self._has_enough & (counts.mean(axis=1) >= _FEW_TRACKS)
        usual = _median(np.where(is_fit[:, None], shares, np.nan))
        expected = usual * _median((counts / np.where(usual > 0, usual, np.nan)).T)[:, None]
        is_judged = is_fit[:, None] & (expected >= _FEW_TRACKS)
        trend = _Trend(counts / expected, np.where(is_judged, expected**-0.5, np.nan))
        is_outlying, pulls = trend.outliers(_LEAST[names.PHI]), np.nan_to_num(trend.pulls())
        for k in np.flatnonzero(is_outlying.any(axis=1)):
            sector = _sector(pulls[k], int(np.argmax(abs(pulls[k]) * is_outlying[k])))
            ratio = counts[k, sector].sum() / expected[k, sector].sum()
            low, high = np.array([sector[0], sector[-1] + 1]) * TURN / MAP_PHI_BINS
            text = f"its yield from φ = {low:.2f} to {high:.2f} is {_relative(ratio)}"
            self._findings[k].append(text)
        phi = histograms.even(names.PHI, PHI_LABEL, MAP_PHI_BINS, 0, TURN)
        histogram = histograms.filled([self.axis, phi], "tracks / their mean", shares, None)
        return Panel("runs/phi", histogram, are_means=True, limits=(0.6, 1.4))


def _sector(pulls: Array, peak: int) -> list[int]:
    """Return the bins around a peak that are at least half as far out."""
    is_inside = pulls / pulls[peak] > 0.5
    sector = [peak]
    while len(sector) < len(pulls) and is_inside[(sector[0] - 1) % len(pulls)]:
        sector.insert(0, (sector[0] - 1) % len(pulls))
    while len(sector) < len(pulls) and is_inside[(sector[-1] + 1) % len(pulls)]:
        sector.append((sector[-1] + 1) % len(pulls))
    return sector


def _relative(ratio: float) -> str:
    percent = 100 * abs(ratio - 1)
    return f"{percent:.{0 if percent >= 10 else 1}f}% {'higher' if ratio > 1 else 'lower'}"
