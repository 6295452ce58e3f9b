"""Any function of a result, with the errors that resampling gives it."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._estimates import resampling
from lyzflow._estimates.jackknife import Jackknife, deviations
from lyzflow._estimates.records import MARGINAL, OK, UNDETERMINED, ClassResult, Shift
from lyzflow._estimates.resampling import Record
from lyzflow._estimates.systematics import systematic_error

Change = Callable[[ClassResult], ClassResult]
_PROBE = 1e-4  # the relative change that tells whether a function depends on a number


class Evaluate(Protocol):
    """Calls the function on the result with each class changed, or with a variation as nominal."""

    def __call__(self, change: Change | None, variation: str | None = None) -> Any: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class Derived:
    """What `Result.derive` returns. Each field has the shape of the function's value.

    What is not known is NaN.

    Attributes
    ----------
    value
        The function of the result.
    error
        Its statistical error.
    error_systematic, error_systematic_significant
        As for an `Estimate`, from the function of each variation.
    status
        "marginal" where a value that is not "ok" was used, and "undetermined" where this is
        NaN.
    shifts
        A `Shift` for each variation that has a source.

    Examples
    --------
    >>> found = result.derive(lambda r: r.classes[1].methods["qc2"].value ** 2)
    >>> found.value, found.error, found.status
    """

    value: Any
    error: Any
    error_systematic: Any
    error_systematic_significant: Any
    status: Any
    shifts: Mapping[str, Shift] = field(repr=False)
    _deviations: Array = field(repr=False)

    @property
    def covariance(self) -> Any:
        """The statistical covariance of every two values, so with twice the dimensions."""
        return np.tensordot(self._deviations, self._deviations, (0, 0))[()]


def derive(evaluate: Evaluate, jackknife: Jackknife, sources: Mapping[str, str]) -> Derived:
    with np.errstate(all="ignore"):
        replicas = _replicas(evaluate, jackknife, None)
        value, shifts = replicas[0], {}
        for name, source in sources.items():
            change, status = (
                np.full_like(replicas, np.nan),
                np.full(value.shape, UNDETERMINED, object),
            )
            with suppress(ValueError, LookupError):  # it may not suit the variation
                varied = _replicas(evaluate, jackknife, name).reshape(replicas.shape)
                change, status = varied - replicas, _status(evaluate, varied, name)
            shifts[name] = Shift(source, status[()], change[0][()], _error(change)[()])
        error, status = _error(replicas), _status(evaluate, replicas, None)
    return Derived(
        value=value[()],
        error=error[()],
        error_systematic=(systematic_error(shifts.values()) + 0 * value)[()],
        error_systematic_significant=(systematic_error(shifts.values(), True) + 0 * value)[()],
        status=status[()],
        shifts=shifts,
        _deviations=deviations(replicas[1:]) + 0 * error,
    )


def _status(evaluate: Evaluate, replicas: Array, variation: str | None) -> Array:
    value, probed = replicas[0], _numbers(evaluate, _probed, variation)
    doubted = ~np.isfinite(_error(replicas)) | (probed.shape != np.shape(value) or probed != value)
    return np.where(np.isfinite(value), np.where(doubted, MARGINAL, OK), UNDETERMINED).astype(
        object
    )


def _error(replicas: Array) -> Array:
    return Jackknife(np.ones(len(replicas) - 1)).error(replicas)


def _replicas(evaluate: Evaluate, jackknife: Jackknife, variation: str | None) -> Array:
    changes = [
        partial(resampling.replica, row=int(row), jackknife=jackknife) for row in jackknife.rows
    ]
    found = [_numbers(evaluate, change, variation) for change in (None, *changes)]
    if len({values.shape for values in found}) > 1:
        raise InputError("derive: the function must return as many numbers for every replica.")
    return np.array(found)


def _numbers(evaluate: Evaluate, change: Change | None, variation: str | None) -> Array:
    try:
        found = evaluate(change, variation)
    except TypeError:  # most likely it met a None, and NaN passes through arithmetic
        found = evaluate(partial(_without_none, change), variation)
    found = found.values() if hasattr(found, "axes") and callable(found.values) else found
    with suppress(TypeError, ValueError):
        if np.iscomplexobj(found) and (change or variation):  # Python's root of a negative number
            found = np.where(np.imag(found), np.nan, np.real(found))
        if not (isinstance(found, str) or np.iscomplexobj(found)):
            return np.array(found, np.float64)
    raise InputError(
        f"derive: the function must return a number, or an array or list of real numbers, not a "
        f"{type(found).__name__}."
    )


def _without_none(first: Change | None, entry: ClassResult) -> ClassResult:
    def changes(record: Record) -> dict[str, Any]:
        numbers = ("value", "error", "cumulant", "V", "bias", "chi", "resolution")
        return {name: np.nan for name in numbers if getattr(record, name, 0) is None}

    return resampling.changed(first(entry) if first else entry, changes)


def _probed(entry: ClassResult) -> ClassResult:
    """Move each number that is in doubt, each by its own amount, so that none cancels another."""

    def changes(record: Record) -> dict[str, Any]:
        found, doubted = {}, np.asarray(record.status != OK)
        for name in record._replicas.keys() - {"count", "r_theta"}:
            if (values := getattr(record, name)) is not None:
                step = _PROBE * (2 + np.sin(1e6 * np.asarray(values)))
                found[name] = (values * (1 + doubted * step))[()]
        return found

    return resampling.changed(entry, changes)
