"""Pick a class, an estimate or a measurement from a result, or say what there is to pick from."""

import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence

from lyzflow._common.errors import InputError, did_you_mean
from lyzflow._estimates.details import analysis_of, curve_of, harmonics_of
from lyzflow._estimates.records import Curve, Summary, ZeroEstimate
from lyzflow._plan.analysis import Key
from lyzflow._reporting import series
from lyzflow._reporting.recommendation import recommendation
from lyzflow._reporting.series import Measured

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


def methods(summary: Summary, given: Sequence[str] | None) -> list[Measured]:
    """All are the default."""
    available = series.measured(summary, "methods")
    return _picked(available, given) if given else available


def binned(summary: Summary, given: Sequence[str] | None) -> list[Measured]:
    """As `methods`, but any other estimate that has bins can be named too."""
    available = [each for each in series.measured(summary) if each.harmonic or each.measurements]
    if given:
        return _picked(available, given)
    return [each for each in methods(summary, None) if each.measurements] or methods(summary, None)


def _picked(available: Sequence[Measured], given: Sequence[str]) -> list[Measured]:
    by_name = {each.name: each for each in available}
    listed = given.split(",") if isinstance(given, str) else given
    names = dict.fromkeys(one_of("method", str(name).strip(), by_name) for name in listed)
    return [by_name[name] for name in names]


def analyses(
    summary: Summary,
    wanted: Sequence[int] | None,
    given: Methods,
    pick: Callable[[Summary, Sequence[str]], list[Measured]] = methods,
) -> list[tuple[Summary, list[Measured]]]:
    """Return some harmonics with their methods. By default that is the recommended one."""
    family = {analysis_of(each).key: each for each in harmonics_of(summary)}
    if wanted is None:
        wanted = list(given) if isinstance(given, Mapping) else _having(family.values(), given)
    found, seen = [], set[str]()
    for n in list(wanted if isinstance(wanted, Iterable) else [wanted]) or [summary.harmonic]:
        each = family[analysis(family, analysis_of(summary).key, n, None)]
        names = given.get(n) if isinstance(given, Mapping) else given
        picked = pick(each, names or recommendation(each).shown)
        # What is no v_n is the same for every n, and is taken once.
        if new := [one for one in picked if one.harmonic or one.name not in seen]:
            found.append((each, new))
        seen |= {one.name for one in picked}
    return found


def _having(family: Iterable[Summary], given: Sequence[str] | None) -> list[int]:
    """Return the harmonics that have some methods, which `restrict` may have kept from others."""
    listed = given.split(",") if isinstance(given, str) else given or ()
    names = {str(name).strip() for name in listed}
    return [each.harmonic for each in family if names <= {m.name for m in series.measured(each)}]


def measurement(summary: Summary, name: str | None, estimates: Sequence[Measured] = ()) -> str:
    """Return bins that all these estimates have. By default they are the first one's first."""
    available = series.measurements([*estimates, *series.measured(summary)])
    name = one_of("differential result (bins)", name, available)
    for each in estimates:
        if name not in each.measurements:
            has = ", ".join(each.measurements) or "none"
            raise InputError(f'{each.name} has no bins "{name}". It has {has}.')
    return name


def fit(summary: Summary, name: str | None) -> str:
    measurements = analysis_of(summary).measurements
    return one_of("fit", name, (each.name for each in measurements if each.fit))


def observable(summary: Summary, name: str | None) -> Measured:
    """Return a correlator or an observable that has a value by class."""
    others = {each.name: each for each in series.measured(summary) if not each.harmonic}
    integrated = [key for key, each in others.items() if each.is_integrated]
    if name in others and name not in integrated:
        raise InputError(
            f'{name} has values only in bins. Draw it with differential(result, methods="{name}").'
        )
    return others[one_of("correlator, observable or derived value", name, integrated)]


def zeros(summary: Summary, name: str | None, class_index: int | None) -> ZeroEstimate:
    methods = summary.classes[class_at(len(summary.classes), class_index)].methods
    found = {key: value for key, value in methods.items() if isinstance(value, ZeroEstimate)}
    return found[one_of("Lee-Yang-zeros method", name, found)]


def curve(estimate: ZeroEstimate) -> Curve:
    if (found := curve_of(estimate)) is None:
        raise InputError(f"this class has no generating function: {estimate.reason}.")
    return found


def one_of(kind: str, name: str | None, available: Iterable[str]) -> str:
    """The first is the default."""
    names = list(available)
    if not names:
        raise InputError(f"this result has no {kind}. Run again with one.")
    if name is not None and name not in names:
        hint = did_you_mean(str(name), names) or f" It has {', '.join(names)}."
        raise InputError(f'this result has no {kind} "{name}".{hint}')
    return name or names[0]
