"""Any function of one or more results, with the errors that resampling gives it."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._estimates import probing, resampling
from lyzflow._estimates.jackknife import deviations
from lyzflow._estimates.records import MARGINAL, OK, UNDETERMINED, Shift, Summary
from lyzflow._estimates.resampling import Change
from lyzflow._estimates.systematics import systematic_error
from lyzflow._estimates.watching import NO_CALL, watched, watching
from lyzflow._results.evaluation import Evaluator, sources_of
from lyzflow._results.samples import Sample, samples_of

if TYPE_CHECKING:
    from lyzflow._results.result import Result

_NO_VALUE = "the function gives no finite number, or a value that it uses is undetermined"
_NO_ERROR = (
    "its error is not known: it uses a field that is not resampled, or has no value once a "
    "subsample is left out"
)
_NOT_OK = 'it uses a value that is not "ok"'
_OUTSIDE = (
    "the function reads a value that does not come from its arguments, so that value's error is "
    "left out. Give it every result that it needs, as in lyzflow.derive(function, a, b)"
)
_DOMAIN = (
    f"the function leaves its domain within {probing.REACH}σ of its inputs, as does the root of "
    "a number that may be negative. Quote that number itself"
)
_POLE = (
    f"the function has a pole within {probing.REACH}σ of its inputs, as has a ratio whose "
    "denominator may be zero. Quote the two parts, or their difference"
)

Doubts = Mapping[str, Any]  # by reason: where it applies


@watched("value", "shifts")
@dataclass(frozen=True, kw_only=True, eq=False)
class Derived:
    """What `derive` returns. Each field has the shape of the function's value.

    What is not known is NaN.

    Attributes
    ----------
    value
        The function of the results.
    error
        Its statistical error.
    error_systematic, error_systematic_significant
        As for an `Estimate`, from the function of each variation.
    status
        "undetermined" where the value is NaN, and "marginal" where it or its error is in doubt.
    reason
        Why it is not "ok", in words. It is None where it is.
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
    reason: Any
    shifts: Mapping[str, Shift] = field(repr=False)
    _deviations: Array = field(repr=False)
    _call: int = field(default=NO_CALL, repr=False)  # see `watching`

    @property
    def covariance(self) -> Any:
        """The statistical covariance of every two values, so with twice the dimensions."""
        return np.tensordot(self._deviations, self._deviations, (0, 0))[()]


def derive(function: Callable[..., Any], /, *results: "Result") -> Derived:
    """Return a function of several results, with errors that include those of all of them.

    Independent samples are resampled one at a time, so their variances add. Results that hold the
    same events are resampled together. A variation with a source is made at once in all results
    that have one of that name.

    Parameters
    ----------
    function
        Takes one result for each that is given, and returns a number or an array. It must take
        every value from its arguments.
    *results
        Each as `Accumulator.result` returns it.

    Examples
    --------
    >>> toy = lyzflow.simulate(events=500, flow={2: 0.1}, seed=2)
    >>> other = lyzflow.Accumulator(lyzflow.Config(methods="qc2")).fill(toy).result()
    >>> def ratio(a, b):
    ...     return a.classes[1].methods["qc2"].value / b.classes[0].methods["qc2"].value
    >>> found = lyzflow.derive(ratio, result, other)
    >>> found.value, found.error, found.status, found.reason
    """
    return derived(function, results)


def derived(function: Callable[..., Any], results: Sequence["Result"]) -> Derived:
    """Do the work of `derive` and `Result.derive`, whose caller a warning points at."""
    _check_arguments(function, results)
    samples = samples_of(results)
    evaluate = Evaluator(function, results, None)
    with np.errstate(all="ignore"), watching(None):
        nominal = _resampled(evaluate, samples)
        troubles = _troubles(evaluate, samples, nominal)
        status, reason = _judged(evaluate, nominal, troubles)
        shifts = {
            name: _shift(Evaluator(function, results, name), source, samples, nominal, troubles)
            for name, source in _sources(results).items()
        }
        value, error = nominal.value, nominal.error
        # A function that is being derived may call derive on its own arguments.
        calls = {result._family.call for result in results}
        quantity = Derived(
            value=value[()],
            error=error[()],
            error_systematic=(systematic_error(shifts.values()) + 0 * value)[()],
            error_systematic_significant=(systematic_error(shifts.values(), True) + 0 * value)[()],
            status=status[()],
            reason=reason[()],
            shifts=shifts,
            _deviations=nominal.deviations + 0 * error,
            _call=calls.pop() if len(calls) == 1 and not evaluate.read_outside else NO_CALL,
        )
    if evaluate.read_outside:
        warnings.warn(f"derive: {_OUTSIDE}.", UserWarning, stacklevel=3)
    return quantity


def _check_arguments(function: Any, results: Sequence[Any]) -> None:
    if not callable(function):
        raise InputError(f"derive takes a function of a result, not a {type(function).__name__}.")
    if not results:
        raise InputError("derive was given no result. Write lyzflow.derive(function, a, b).")
    for place, result in enumerate(results, 1):
        if not isinstance(result, Summary):
            raise InputError(
                f"derive: result {place} is a {type(result).__name__}. Give each result by "
                "itself, as state.result() returns it."
            )
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # some compiled functions do not tell
        return
    try:
        signature.bind(*results)
    except TypeError as error:
        raise InputError(
            f"derive: the function cannot take {len(results)} result(s): {error}. Give it one "
            "argument for each result."
        ) from None


def _sources(results: Sequence["Result"]) -> dict[str, str]:
    """Return the variations to make. Where results differ in one's source, the first decides."""
    sources: dict[str, str] = {}
    for result in results:
        for name, source in () if result.variation else sources_of(result).items():
            sources.setdefault(name, source)
    return sources


@dataclass(frozen=True)
class _Resampled:
    """The function's value, and for each sample its values without one subsample at a time."""

    value: Array
    replicas: list[Array]

    @property
    def deviations(self) -> Array:
        """Each sample has rows of its own, so the covariances of the samples add."""
        return np.concatenate([deviations(rows) for rows in self.replicas])

    @property
    def error(self) -> Array:
        if min(map(len, self.replicas)) < 2:
            return np.full(self.value.shape, np.nan)
        return np.asarray(np.sqrt((self.deviations**2).sum(axis=0)))


def _resampled(evaluate: Evaluator, samples: Sequence[Sample]) -> _Resampled:
    value, replicas = evaluate({}), []
    for sample in samples:
        rows = np.empty((len(sample.rows), *value.shape))
        for k, row in enumerate(sample.rows):
            changes = _in_sample(evaluate, sample, partial(resampling.replica, row=row))
            replica = _or_nan(evaluate, changes, value.shape)
            if replica.shape != value.shape:
                raise InputError(
                    "derive: the function must return as many numbers for every replica."
                )
            rows[k] = replica
        replicas.append(rows)
    return _Resampled(value, replicas)


def _in_sample(
    evaluate: Evaluator, sample: Sample, change: Callable[..., Any]
) -> dict[int, Change]:
    """Make the same change in each result of a sample."""
    return {
        place: partial(change, jackknife=evaluate.results[place]._family.jackknife)
        for place in sample.places
    }


def _or_nan(evaluate: Evaluator, changes: Mapping[int, Change], shape: tuple[int, ...]) -> Array:
    """Where NumPy gives NaN, the module math raises an error."""
    try:
        return evaluate(changes)
    except InputError:
        raise
    except (ValueError, ArithmeticError):
        return np.full(shape, np.nan)


def _troubles(evaluate: Evaluator, samples: Sequence[Sample], nominal: _Resampled) -> Doubts:
    """Follow the function along lines, each of which stretches one replica of every sample."""
    value, error = nominal.value, nominal.error
    if not np.isfinite(error).any():
        return {}
    lines = np.arange(max(len(sample.rows) for sample in samples))
    # A stretch of 1 is then a typical fluctuation, whatever the number of subsamples.
    scales = [math.sqrt(len(sample.rows) - 1) for sample in samples]
    moves = np.zeros((len(lines), *value.shape))
    for rows, scale in zip(nominal.replicas, scales, strict=True):
        moves += scale * (rows - rows.mean(axis=0))[lines % len(rows)]

    @cache
    def on_a_line(reach: float, line: int, stretch: float) -> Array:
        changes: dict[int, Change] = {}
        for sample, scale in zip(samples, scales, strict=True):
            row = sample.rows[line % len(sample.rows)]
            change = partial(resampling.stretched, row=row, stretch=scale * stretch, reach=reach)
            changes |= _in_sample(evaluate, sample, change)
        with suppress(Exception):  # a root, a fit or a look-up: each fails in its own way
            return evaluate(changes).reshape(value.size)
        return np.full(value.size, np.nan)

    def within(reach: float, lines: Sequence[int], stretch: float) -> Array:
        return np.array([on_a_line(reach, line, stretch) for line in lines])

    probed = probing.troubles(within, moves.reshape(len(lines), -1), error.ravel())
    return {
        _DOMAIN: probed.leaves_domain.reshape(value.shape),
        _POLE: probed.passes_pole.reshape(value.shape),
    }


def _judged(evaluate: Evaluator, resampled: _Resampled, troubles: Doubts) -> tuple[Array, Array]:
    """Return the status and the reason of each value."""
    value = resampled.value
    everywhere = range(len(evaluate.results))
    nudged = _or_nan(evaluate, dict.fromkeys(everywhere, resampling.nudged), value.shape)
    doubts = {
        _OUTSIDE: evaluate.read_outside,
        _NOT_OK: nudged.shape != value.shape or nudged != value,
        _NO_ERROR: ~np.isfinite(resampled.error),
        **troubles,
    }
    status = np.full(value.shape, OK, object)
    reason = np.full(value.shape, None, object)
    applies = {text: np.broadcast_to(where, value.shape) for text, where in doubts.items()}
    for at in np.ndindex(value.shape):
        if not np.isfinite(value[at]):
            status[at], reason[at] = UNDETERMINED, _NO_VALUE
        elif texts := [text for text, where in applies.items() if where[at]]:
            status[at], reason[at] = MARGINAL, ". Also, ".join(texts)
    return status, reason


def _shift(
    evaluate: Evaluator,
    source: str,
    samples: Sequence[Sample],
    nominal: _Resampled,
    troubles: Doubts,
) -> Shift:
    """The search for poles takes many calls, so the nominal `troubles` stand for a variation's."""
    shape = nominal.value.shape
    with suppress(ValueError, LookupError):  # the function may not suit the variation
        resampled = _resampled(evaluate, samples)
        pairs = zip(resampled.replicas, nominal.replicas, strict=True)
        change = _Resampled(
            np.asarray(resampled.value.reshape(shape) - nominal.value),
            [varied.reshape(rows.shape) - rows for varied, rows in pairs],
        )
        status, _ = _judged(evaluate, resampled, troubles)
        return Shift(source, status[()], change.value[()], change.error[()])
    status = np.full(shape, UNDETERMINED, object)
    return Shift(source, status[()], np.full(shape, np.nan)[()], np.full(shape, np.nan)[()])
