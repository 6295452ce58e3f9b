"""`restrict`: keep a method, the bins or the acceptance correction to some harmonics or classes."""

from collections.abc import Mapping
from typing import Any

from lyzflow._common.errors import InputError, did_you_mean
from lyzflow._settings.axes import among, named, parse_axis
from lyzflow._settings.values import METHOD_NAMES, harmonics, known_keys

BINS, ACCEPTANCE = "bins", "acceptance"
HARMONIC, CLASSES = KEYS = "harmonic", "classes"
_NAMES = (*METHOD_NAMES, BINS, ACCEPTANCE)

Settings = Mapping[str, Any]
Restrictions = dict[str, dict[str, Any]]


def tidy_restrictions(given: Any) -> Restrictions:
    found: Restrictions = {}
    for key, table in named("restrict", given, "TABLE").items():
        name = key.lower().replace("_", "-")
        if name not in _NAMES:
            hint = did_you_mean(name, _NAMES) or " It takes a method, bins or acceptance."
            raise InputError(f'restrict: "{key}" cannot be restricted.{hint}')
        if name in found:
            raise InputError(f'restrict: "{key}" is given twice. Keep one.')
        try:
            found[name] = _tidy_one(table)
        except InputError as error:
            raise InputError(f"restrict {name}: {error}") from None
    return found


def _tidy_one(table: Any) -> dict[str, Any]:
    if not (isinstance(table, Mapping) and table):
        raise InputError(
            f'expected a table such as {{harmonic = 2, classes = "0:80:8"}}, not {table!r}.'
        )
    found = known_keys(table, KEYS)
    if HARMONIC in found:
        is_empty = isinstance(found[HARMONIC], list | tuple) and not found[HARMONIC]
        found[HARMONIC] = () if is_empty else harmonics(found[HARMONIC])
    edges = found.get(CLASSES)
    if isinstance(edges, Mapping) or (isinstance(edges, str) and "=" in edges):
        by_column = named(CLASSES, edges, "EDGES").items()
        found[CLASSES] = {column: parse_axis(column, own).edges for column, own in by_column}
    elif CLASSES in found:
        found[CLASSES] = parse_axis(CLASSES, edges).edges
    return found


def _in_use(settings: Settings) -> list[str]:
    corrected = settings["acceptance"] != "none"
    return [*settings["methods"], *[BINS] * bool(settings["bins"]), *[ACCEPTANCE] * corrected]


def _harmonics(table: Mapping[str, Any]) -> tuple[int, ...]:
    return (table[HARMONIC],) if isinstance(table[HARMONIC], int) else tuple(table[HARMONIC])


def is_kept(settings: Settings, name: str, harmonic: int) -> bool:
    table = settings["restrict"].get(name, {})
    return HARMONIC not in table or harmonic in _harmonics(table)


def classes_of(settings: Settings, name: str) -> dict[str, tuple[float, ...]]:
    """Return the edges of its classes. What lies beyond those that were given is a class too."""
    edges = dict(settings["classes"])
    given = settings["restrict"].get(name, {}).get(CLASSES)
    if given is None:
        return edges
    if not edges:
        raise InputError(f"restrict {name}: the run has no classes. Give it narrow ones.")
    by_column = given if isinstance(given, Mapping) else {next(iter(edges)): given}
    for column, wanted in by_column.items():
        if column not in edges:
            raise InputError(
                f'restrict {name}: the classes are in {", ".join(edges)}, not "{column}".'
            )
        own = edges[column]
        inner = among(f'restrict {name}: the classes "{column}"', wanted, own)
        edges[column] = tuple(sorted({own[0], *inner, own[-1]}))
    return edges


def check_restrictions(settings: Settings, run: tuple[int, ...]) -> None:
    """`run` holds the harmonics."""
    for name, table in settings["restrict"].items():
        if name not in _in_use(settings):
            raise InputError(f"restrict: these settings have no {name}. Add that, or leave it out.")
        if HARMONIC in table and (others := set(_harmonics(table)) - set(run)):
            raise InputError(
                f"restrict {name}: the run has no harmonic {min(others)}. It has "
                f"{', '.join(map(str, run))}."
            )
        classes_of(settings, name)
    for harmonic in run:
        methods = (name for name in settings["methods"] if is_kept(settings, name, harmonic))
        if all(classes_of(settings, name) != dict(settings["classes"]) for name in methods):
            raise InputError(
                f"restrict leaves v{harmonic} without any method in the run's own classes. Keep "
                "one, or give the run itself fewer harmonics or wider classes."
            )
    in_bins = [name for name, plugin in settings["observables"].items() if plugin.bins]
    in_bins += [
        name for name, given in settings["correlators"].items() if not isinstance(given, str)
    ]
    if in_bins and len(run) > 1 and not is_kept(settings, BINS, run[0]):
        raise InputError(
            f'restrict bins: "{in_bins[0]}" is summed with the first harmonic, and '
            f"needs its bins there. Keep them for v{run[0]}."
        )


def of_those_in_use(settings: Settings) -> Restrictions:
    return {
        name: table for name, table in settings["restrict"].items() if name in _in_use(settings)
    }


def of_harmonic(settings: Settings, harmonic: int) -> Restrictions:
    """Return those of a run of one harmonic. An empty list of harmonics leaves a thing out."""
    return {
        name: {**table, HARMONIC: harmonic if is_kept(settings, name, harmonic) else ()}
        if HARMONIC in table
        else table
        for name, table in of_those_in_use(settings).items()
    }


def without_classes(restrictions: Mapping[str, Mapping[str, Any]]) -> Restrictions:
    tables = restrictions.items()
    return {name: {HARMONIC: table[HARMONIC]} for name, table in tables if HARMONIC in table}
