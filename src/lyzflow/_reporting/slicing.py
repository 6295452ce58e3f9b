"""Cut one series out of a measurement: along one axis, at one bin of each of the others."""

import numbers
from collections.abc import Mapping, Sequence

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._reporting import choices, words
from lyzflow._reporting.series import Binned, Measured, Series
from lyzflow._reporting.words import Axes

At = Mapping[str, float] | Sequence[int] | None


def sliced(
    measured: Measured, name: str, along: str | None, at: At, class_index: int | None
) -> tuple[Series, int | None]:
    """Return the series, and its class unless it runs along the classes.

    Their axes count as further ones, which can be the abscissa or be picked by value.
    """
    axes = Binned.of(measured.measurements[name]).axes
    classes = _class_axes(measured, axes)
    along = choices.one_of("axis", along, [*axes, *classes])
    if along in classes and class_index is not None:
        raise InputError(f"along {along} shows all classes. Leave out class_index.")
    for axis in at if isinstance(at, Mapping) else ():
        choices.one_of("axis", axis, [*axes, *classes])
    if along in axes:
        class_index, at = picked_class(measured, axes, at, class_index)
        values = Binned.of(measured.bins(class_index)[name])
    else:
        by_class = [Binned.of(measured.bins(k)[name]) for k in range(len(measured.estimates))]
        values = Binned.over_classes(classes, by_class, measured.class_means)
    others = {axis: edges for axis, edges in values.axes.items() if axis != along}
    return values.series(along, bin_numbers(others, at)), class_index


def _class_axes(measured: Measured, axes: Axes) -> Axes:
    """If the measurement has an axis of the same name as one, a class is known only by number."""
    return {} if measured.classes.keys() & axes.keys() else measured.classes


def picked_class(measured: Measured, axes: Axes, at: At, index: int | None) -> tuple[int, At]:
    """Return the class, and what is left of `at`."""
    classes = _class_axes(measured, axes)
    if not (isinstance(at, Mapping) and classes.keys() & at.keys()):
        return choices.class_at(len(measured.estimates), index), at
    names = " and ".join(classes)
    if index is not None:
        raise InputError(f"give the class once: by class_index, or by {names} in at.")
    if classes.keys() - at.keys():
        raise InputError(f"to pick a class, give at a value of each of {names}.")
    index = 0
    for name, edges in classes.items():  # the last axis runs fastest
        index = index * (len(edges) - 1) + _bin_at(name, edges, at[name])
    return index, {name: value for name, value in at.items() if name not in classes}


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


def _bin_at(name: str, edges: Sequence[float], value: float) -> int:
    if not (isinstance(value, numbers.Real) and edges[0] <= value < edges[-1]):
        inside = words.interval(name, edges[0], edges[-1])
        raise InputError(f"at: no bin holds {name} = {value!r}. Give a number with {inside}.")
    return int(np.searchsorted(edges, value, side="right")) - 1
