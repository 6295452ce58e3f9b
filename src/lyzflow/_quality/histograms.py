"""Make the `hist.Hist` of a quality plot."""

from collections.abc import Iterable, Sequence
from typing import Any

import hist
import numpy as np

from lyzflow._common.tallies import Tally
from lyzflow._common.types import Array
from lyzflow._quality import rounding
from lyzflow._reporting.quality import RUN, STEP

Histogram = hist.Hist[Any]


def steps(names: Iterable[str]) -> Any:
    return named(STEP, names)


def runs(numbers: Array) -> Any:
    """They are texts, since a run's number may be too large for an axis of integers."""
    return named(RUN, (str(int(number)) for number in numbers))


def named(name: str, labels: Iterable[str]) -> Any:
    return hist.axis.StrCategory(list(labels), name=name, label=name, flow=False)


def even(name: str, label: str, bins: int, low: float, high: float, flow: bool = False) -> Any:
    return hist.axis.Regular(bins, low, high, name=name, label=label, flow=flow)


def channels(count: int) -> Any:
    return hist.axis.Integer(0, count, name="channel", label="channel", flow=False)


def filled(axes: Sequence[Any], label: str, values: Array, variances: Array | None) -> Histogram:
    """The arrays include the bins of underflow and overflow, on the axes that have them."""
    storage = hist.storage.Double() if variances is None else hist.storage.Weight()
    histogram: Histogram = hist.Hist(*axes, storage=storage, label=label)
    view: Any = histogram.view(flow=True)
    if variances is None:
        view[...] = values
    else:
        view.value, view.variance = values, variances
    return histogram


def axis_for(name: str, label: str, tallies: Iterable[Tally], with_tails: bool = False) -> Any:
    """Return an axis that suits some tallies of rounded values."""
    samples = [(rounding.values_of(tally.keys), tally.sums[:, 0]) for tally in tallies]
    edges = rounding.even_edges(samples, with_tails)
    return even(name, label, len(edges) - 1, edges[0], edges[-1], flow=True)


def place_on(axis: Any, keys: Array) -> Array:
    """Return the bins of rounded values, from 0 for the underflow."""
    width = 2.0 ** np.rint(np.log2(axis.widths[0]))
    edges = np.rint(2 * axis.edges / width) * width / 2  # the axis' own have rounding errors
    return np.searchsorted(edges, rounding.values_of(keys), side="right")


def of_values(
    name: str, label: str, counted: str, tallies: dict[str, Tally], with_tails: bool = False
) -> Histogram:
    """Return a distribution at each step. What is not finite lies in the overflow."""
    axis = axis_for(name, label, tallies.values(), with_tails)
    sums = np.zeros((2, len(tallies), axis.extent))
    for k, tally in enumerate(tallies.values()):
        place = place_on(axis, tally.keys)
        sums[:, k] = [np.bincount(place, tally.sums[:, field], axis.extent) for field in (0, -1)]
    return filled([steps(tallies), axis], counted, *sums)
