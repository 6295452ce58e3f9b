"""Call the function of `derive` on results that hold other numbers, and take what it returns."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._estimates import resampling
from lyzflow._estimates.records import ClassResult
from lyzflow._estimates.resampling import Change, Record
from lyzflow._estimates.watching import Call, watching
from lyzflow._settings.variations import NOMINAL

if TYPE_CHECKING:
    from lyzflow._results.result import Result

_MAY_BE_NONE = (
    "value",
    "error",
    "cumulant",
    "V",
    "bias",
    "chi",
    "resolution",
    "width",
    "skewness",
    "scale",
)


def sources_of(result: "Result") -> dict[str, str]:
    """Return the source of each variation of a result's run that has one, by its name."""
    members = result._family.members.values()
    return {str(member.variation): member.source for member in members if member.source}


class Evaluator:
    """The function and its results, with the nominal settings or a variation in their place."""

    def __init__(
        self, function: Callable[..., Any], results: Sequence["Result"], variation: str | None
    ) -> None:
        self._function, self.results, self._variation = function, results, variation
        self._varied = [variation in sources_of(result) for result in results]
        self.read_outside = False  # whether any call read a value that was not given to it

    def __call__(self, changes: Mapping[int, Change]) -> Array:
        """`changes` holds what to do to each class, by the place of its result."""
        try:
            returned = self._called(changes, keep_none=True)
        except TypeError:  # most likely it met a None, and NaN passes through arithmetic
            returned = self._called(changes, keep_none=False)
        with suppress(TypeError, ValueError):
            if np.iscomplexobj(returned) and (
                changes or self._variation
            ):  # a negative number's root
                returned = np.where(np.imag(returned), np.nan, np.real(returned))
            if not (isinstance(returned, str) or np.iscomplexobj(returned)):
                return np.array(returned, np.float64)
        raise InputError(
            "derive: the function must return a number, or an array or list of real numbers, not "
            f"a {type(returned).__name__}."
        )

    def _called(self, changes: Mapping[int, Change], keep_none: bool) -> Any:
        call, arguments = Call(), []
        for place, result in enumerate(self.results):
            change = partial(_prepared, changes.get(place), call.number, keep_none)
            variation = self._variation if self._varied[place] else None
            arguments.append(result._changed(change, variation, call.number))
        with watching(call):
            returned = self._function(*arguments)
            returned = (
                returned.values()
                if hasattr(returned, "axes") and callable(returned.values)
                else returned
            )
        self.read_outside |= call.read_outside
        for argument, varied in zip(arguments, self._varied, strict=True):
            if varied and any(name != NOMINAL for name, _ in argument._family._made):
                raise LookupError("two variations at once were not run")
        return returned


def _prepared(change: Change | None, call: int, keep_none: bool, entry: ClassResult) -> ClassResult:
    """Change a class, and mark its records as those of one call."""

    def changes(record: Record) -> dict[str, Any]:
        unknown = () if keep_none else _MAY_BE_NONE
        nans = {name: np.nan for name in unknown if getattr(record, name, 0) is None}
        return nans | {"_call": call}

    return resampling.changed(change(entry) if change else entry, changes)
