"""Pick a class, a method or a measurement from a result, or say what there is to pick from."""

import numbers
from collections.abc import Iterable

from lyzflow._common.errors import InputError, did_you_mean
from lyzflow._estimates.records import Curve, Summary, ZeroEstimate
from lyzflow._settings.config import Config


def class_at(config: Config, index: int | None) -> int:
    count = config._class_count
    if index is None and count == 1:
        return 0
    if not (isinstance(index, numbers.Integral) and -count <= index < count):
        raise InputError(f"give a class_index from 0 to {count - 1}.")
    return int(index) % count


def method(summary: Summary, name: str | None) -> str:
    return _one_of("method", name, summary.config.methods)


def measurement(summary: Summary, name: str | None) -> str:
    return _one_of("differential result (bins)", name, summary.config.bins)


def zeros(summary: Summary, name: str | None, class_index: int | None) -> ZeroEstimate:
    methods = summary.classes[class_at(summary.config, class_index)].methods
    found = {key: value for key, value in methods.items() if isinstance(value, ZeroEstimate)}
    return found[_one_of("Lee-Yang-zeros method", name, found)]


def curve(estimate: ZeroEstimate) -> Curve:
    if estimate._curve is None:
        raise InputError(f"this class has no generating function: {estimate.reason}.")
    return estimate._curve


def _one_of(kind: str, name: str | None, available: Iterable[str]) -> str:
    """The first is the default."""
    names = list(available)
    if not names:
        raise InputError(f"this result has no {kind}. Run again with one.")
    if name is not None and name not in names:
        hint = did_you_mean(str(name), names) or f" It has {', '.join(names)}."
        raise InputError(f'this result has no {kind} "{name}".{hint}')
    return name or names[0]
