"""Pick a class, a method or a measurement from a result, or say what there is to pick from."""

import numbers
from collections.abc import Iterable, Mapping, Sequence

from lyzflow._common.errors import InputError, did_you_mean
from lyzflow._estimates.records import ClassResult, Curve, Summary, ZeroEstimate
from lyzflow._plan.analysis import Key
from lyzflow._reporting.recommendation import recommendation
from lyzflow._reporting.series import every_bins

Methods = Sequence[str] | Mapping[int, Sequence[str]] | None  # for all harmonics, or for each


def analysis(
    available: Iterable[Key], current: Key, harmonic: int | None, variation: str | None
) -> Key:
    variations, harmonics = (dict.fromkeys(column) for column in zip(*available, strict=True))
    if harmonic is not None and not (
        isinstance(harmonic, numbers.Integral) and harmonic in harmonics
    ):
        raise InputError(
            f"this result has no harmonic {harmonic!r}. It has {', '.join(map(str, harmonics))}."
        )
    return one_of("variation", variation or current[0], variations), harmonic or current[1]


def harmonics(summary: Summary) -> list[Summary]:
    """Return the analyses that a report shows in full: of several, the nominal ones."""
    return [each for each in summary.analyses if each.variation == summary.variation]


def prefix(summary: Summary, each: Summary) -> str:
    """Return what sets apart the names of a further harmonic's files."""
    return "" if each.harmonic == summary.harmonic else f"v{each.harmonic}_"


def class_at(count: int, index: int | None) -> int:
    if index is None and count == 1:
        return 0
    if not (isinstance(index, numbers.Integral) and -count <= index < count):
        raise InputError(f"give a class_index from 0 to {count - 1}.")
    return int(index) % count


def method(summary: Summary, name: str | None) -> str:
    return one_of("method", name, summary._analysis.methods)


def methods(summary: Summary, given: Sequence[str] | None) -> list[str]:
    """All are the default."""
    names = given.split(",") if isinstance(given, str) else given or summary._analysis.methods
    return list(dict.fromkeys(method(summary, str(name).strip()) for name in names))


def analyses(
    summary: Summary, wanted: Sequence[int] | None, given: Methods
) -> list[tuple[Summary, list[str]]]:
    """Return some harmonics with their methods. By default that is the recommended one."""
    family = {each._analysis.key: each for each in summary._harmonics}
    if wanted is None:
        wanted = list(given) if isinstance(given, Mapping) else [n for _, n in family]
    found = []
    for n in list(wanted if isinstance(wanted, Iterable) else [wanted]) or [summary.harmonic]:
        each = family[analysis(family, summary._analysis.key, n, None)]
        own = given.get(n) if isinstance(given, Mapping) else given
        found.append((each, methods(each, own or recommendation(each).shown)))
    return found


def measurements(entry: ClassResult) -> list[str]:
    """Return their names, with those of their further results."""
    return list(every_bins(next(iter(entry.methods.values()))))


def measurement(summary: Summary, name: str | None) -> str:
    return one_of("differential result (bins)", name, measurements(summary.classes[0]))


def fit(summary: Summary, name: str | None) -> str:
    return one_of("fit", name, (each.name for each in summary._analysis.measurements if each.fit))


def correlator(summary: Summary, name: str | None) -> str:
    return one_of("correlator", name, summary._analysis.correlators)


def zeros(summary: Summary, name: str | None, class_index: int | None) -> ZeroEstimate:
    methods = summary.classes[class_at(len(summary.classes), class_index)].methods
    found = {key: value for key, value in methods.items() if isinstance(value, ZeroEstimate)}
    return found[one_of("Lee-Yang-zeros method", name, found)]


def curve(estimate: ZeroEstimate) -> Curve:
    if estimate._curve is None:
        raise InputError(f"this class has no generating function: {estimate.reason}.")
    return estimate._curve


def one_of(kind: str, name: str | None, available: Iterable[str]) -> str:
    """The first is the default."""
    names = list(available)
    if not names:
        raise InputError(f"this result has no {kind}. Run again with one.")
    if name is not None and name not in names:
        hint = did_you_mean(str(name), names) or f" It has {', '.join(names)}."
        raise InputError(f'this result has no {kind} "{name}".{hint}')
    return name or names[0]
