"""Cut one series out of a measurement: along one axis, at one bin of each of the others."""

import numbers
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._estimates.records import Differential, Summary
from lyzflow._reporting import choices, words
from lyzflow._reporting.series import Series, every_bins

At = Mapping[str, float] | Sequence[int] | None
Axes = Mapping[str, Sequence[float]]  # the edges, by name


class Slice(NamedTuple):
    series: Series
    bins: Differential
    class_index: int | None  # None if the series runs along the classes


def sliced(
    summary: Summary, method: str, name: str, along: str | None, at: At, class_index: int | None
) -> Slice:
    """The classes count as one more axis, which can be the abscissa or be picked by value."""
    found = [every_bins(entry.methods[method])[name] for entry in summary.classes]
    axes = dict(zip(found[0].axes, found[0].edges, strict=True))
    classes = class_axis(summary, axes)
    along = choices.one_of("axis", along, [*axes, *classes])
    if along in classes and class_index is not None:
        raise InputError(f"along {along} shows all classes. Leave out class_index.")
    for axis in at if isinstance(at, Mapping) else ():
        choices.one_of("axis", axis, [*axes, *classes])
    index = None
    if along in axes:
        index, at = picked_class(summary, axes, at, class_index)
    place = bin_numbers({k: edges for k, edges in axes.items() if k != along}, at)
    key = tuple(place.get(axis, slice(None)) for axis in axes)
    value, error, status, systematic = (
        np.array([getattr(bins, field)[key] for bins in found])[... if index is None else index]
        for field in ("value", "error", "status", "error_systematic")
    )
    edges = np.array({**classes, **axes}[along])
    series = Series(along, edges, value, error, status, systematic, in_words(axes, place))
    return Slice(series, found[0], index)


def class_axis(summary: Summary, axes: Axes) -> Axes:
    """A measurement's own axis of the same name hides it."""
    axis = summary._analysis.class_axis
    return {axis.name: axis.edges} if axis and axis.name not in axes else {}


def picked_class(summary: Summary, axes: Axes, at: At, index: int | None) -> tuple[int, At]:
    """Return the class, and what is left of `at`."""
    for name, edges in class_axis(summary, axes).items():
        if isinstance(at, Mapping) and name in at:
            if index is not None:
                raise InputError(f"give the class once: by class_index, or by {name} in at.")
            index, at = _bin_at(name, edges, at[name]), {k: v for k, v in at.items() if k != name}
    return choices.class_at(len(summary.classes), index), at


def bin_numbers(axes: Axes, at: At) -> dict[str, int]:
    """An axis that is left out gets its first bin."""
    if at is None or isinstance(at, Mapping):
        if unknown := [name for name in at or () if name not in axes]:
            rest = f"It can pick {', '.join(axes)}" if axes else "No other axis is left to pick"
            raise InputError(f'at cannot pick "{unknown[0]}" here. {rest}.')
        return {k: _bin_at(k, e, at[k]) if at and k in at else 0 for k, e in axes.items()}
    sizes = tuple(len(edges) - 1 for edges in axes.values())
    if not np.iterable(at) or tuple(at) not in np.ndindex(sizes):
        raise InputError(
            f"at must hold a bin number for each of the axes {tuple(axes)}, or else map their "
            "names to values."
        )
    return dict(zip(axes, map(int, at), strict=True))


def in_words(axes: Axes, place: Mapping[str, int]) -> str:
    return ", ".join(words.interval(k, axes[k][i], axes[k][i + 1]) for k, i in place.items())


def _bin_at(name: str, edges: Sequence[float], value: float) -> int:
    if not (isinstance(value, numbers.Real) and edges[0] <= value < edges[-1]):
        inside = words.interval(name, edges[0], edges[-1])
        raise InputError(f"at: no bin holds {name} = {value!r}. Give a number with {inside}.")
    return int(np.searchsorted(edges, value, side="right")) - 1
