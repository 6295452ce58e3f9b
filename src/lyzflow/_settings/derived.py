"""The formulas of the setting `derived`, and what each name in them stands for."""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from lyzflow._common.errors import InputError, did_you_mean
from lyzflow._expression import parse
from lyzflow._expression.operations import is_elementwise
from lyzflow._expression.tree import NAME, NUMBER, QUOTED
from lyzflow._settings.correlations import all_result_names
from lyzflow._settings.values import METHOD_NAMES

VALUE = "value"
# The other numbers of an estimate that are resampled.
FIELDS = ("cumulant", "V", "chi", "resolution", "width", "skewness", "scale")
_PARTS = r"(\.sine)?(\.signal)?|\.(in|out_of)_plane(_flow)?"  # that may follow a measurement


class Known(NamedTuple):
    """What one result has."""

    harmonics: Collection[int]
    methods: Collection[str]
    others: Collection[str]  # the correlators, the observables and the derived values
    bins: Collection[str]


class Operand(NamedTuple):
    """It is written [RESULT.]vN.METHOD or [RESULT.]NAME, then perhaps .MEASUREMENT or .FIELD."""

    result: str  # "" for the one that gets the derived value
    harmonic: int | None  # of a method
    name: str
    bins: str | None = None
    field: str = VALUE


def operands_of(name: str, formula: str, known: Mapping[str, Known]) -> dict[str, Operand]:
    """Return them by their texts. `known` is by the names of the results."""
    try:
        if name in (*known[""].others, *METHOD_NAMES):
            raise InputError("another result has this name. Choose a new one.")
        whole = parse(formula)
        for node in whole.walk():
            if node.op not in (NAME, QUOTED, NUMBER) and not is_elementwise(node):
                raise InputError(f'"{node.canonical[:60]}" is no arithmetic on single values.')
        if not whole.names:
            raise InputError('it uses no result. Write it as in "v2.qc4 / v2.qc2".')
        return {text: _operand(text, known) for text in whole.names}
    except InputError as error:
        raise InputError(f'derived "{name}": {error}') from None


def _operand(text: str, known: Mapping[str, Known]) -> Operand:
    first, _, rest = text.partition(".")
    result, rest = (first, rest) if first in known and rest else ("", text)
    own = known[result]
    spellings = {
        f"v{n}.{spelling}": (n, method)
        for n in own.harmonics
        for method in own.methods
        for spelling in (method, method.replace("-", "_"))
    }
    estimates: dict[str, tuple[int | None, str]] = {
        **spellings,
        **{k: (None, k) for k in own.others},
    }
    starts = [start for start in estimates if f"{rest}.".startswith(f"{start}.")]
    if not starts:
        names = [each for each in estimates if each in own.others or "-" not in each]
        hint = did_you_mean(rest, names) or f" There are {', '.join(names)}."
        raise InputError(f'"{text}" is no result of these settings.{hint}')
    start = max(starts, key=len)
    operand, ending = Operand(result, *estimates[start]), rest[len(start) + 1 :]
    if not ending:
        return operand
    if any(re.fullmatch(f"{re.escape(bins)}({_PARTS})", ending) for bins in own.bins):
        return operand._replace(bins=ending)
    if ending in FIELDS:
        return operand._replace(field=ending)
    if set(ending.split(".")) & set(FIELDS) and set(ending.split(".")) & set(own.bins):
        raise InputError(
            f'"{text}" has both a measurement and a field. Give the field alone, which is then '
            "taken in all bins too."
        )
    hint = did_you_mean(ending, [*own.bins, *FIELDS])
    raise InputError(f'"{ending}" in "{text}" is no measurement, nor a field like cumulant.{hint}')


def check_derived(settings: Mapping[str, Any], harmonics: Collection[int]) -> None:
    """Each may use those before it."""
    others = [*settings["correlators"], *settings["observables"], *all_result_names(settings)]
    for name, formula in settings["derived"].items():
        known = Known(harmonics, settings["methods"], others, settings["bins"])
        operands_of(name, formula, {"": known})
        others = [*others, name]
