"""Correlators of azimuths alone, which share their moments: `4 -2 -2` or `sc(3, 2)`.

Those with values or bins, and the other named ones, are observables. See `named_correlators`.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from lyzflow._common.errors import InputError
from lyzflow._plugins.events import HIGHEST, MOST_PARTICLES, POI, REFERENCE, written_out
from lyzflow._settings.named_correlators import Given, call_in, plugin_for, spec_and_bins
from lyzflow._settings.subevents import Subevent, named_one

# The subevent and the harmonic of each particle of a tuple, sorted.
Moment = tuple[tuple[str, int], ...]


@dataclass(frozen=True)
class Correlator:
    """With m the moments' means, its value is (m0 − products m1 m2) over a divisor."""

    moments: tuple[Moment, ...]
    products: int = 0
    divisor: tuple[int, ...] = ()  # the places of the moments whose product that is
    root: bool = False  # whether the divisor is the square root of that product


def text_of(moment: Moment) -> str:
    names = dict.fromkeys(name for name, _ in moment)
    return " ".join(
        f"{name}{{{' '.join(str(h) for own, h in moment if own == name)}}}" for name in names
    )


@contextmanager
def naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f'correlator "{name}": {error}') from None


def is_of_azimuths(given: Given) -> bool:
    spec, bins = spec_and_bins(given)
    if call := call_in(spec):
        return not bins and call.name in _NAMED
    return not (bins or any(re.match(r"[-+]?0+$|[^:]*:", word) for _, word in written_out(spec)))


def definition_of(given: Given) -> str:
    return spec_and_bins(given)[0]


def meaning_of(given: Given) -> object:
    """Return what is equal for all the ways to write the same correlator."""
    spec, bins = spec_and_bins(given)
    return parsed(spec) if is_of_azimuths(given) else (plugin_for(spec, bins).arguments, bins)


def correlators_of(
    given: Mapping[str, Given], subevents: Mapping[str, Subevent]
) -> dict[str, Correlator]:
    """Return those that are of azimuths alone."""
    found = {}
    for name, each in given.items():
        with naming(name):
            if is_of_azimuths(each):
                found[name] = parsed(definition_of(each))
    for name, correlator in found.items():
        _check_subevents(f'correlator "{name}"', correlator, subevents)
    return found


def _check_subevents(where: str, found: Correlator, subevents: Mapping[str, Subevent]) -> None:
    for moment in found.moments:
        for own, harmonic in moment:
            if own.partition(".")[0] == POI and own not in subevents:
                raise InputError(f'{where}: poi needs bins, as in {{ spec = "…", bins = "pt" }}.')
            part = named_one(subevents, own, where)
            once = sum(other == own for other, _ in moment) == 1
            if part.kind == "vector" and not (once and abs(harmonic) == part.harmonic):
                raise InputError(
                    f'{where}: "{own}" is a stored Q-vector, which can stand for one particle, '
                    f"with the harmonic ±{part.harmonic}."
                )


def parsed(text: str) -> Correlator:
    call = call_in(text)
    found = _NAMED[call.name](*call.numbers, *call.subevents) if call else _plain(text)
    for moment in found.moments:
        if not 1 <= len(moment) <= MOST_PARTICLES:
            raise InputError(
                f'"{text[:60]}" has {len(moment)} particles. Give 1 to {MOST_PARTICLES}.'
            )
    return found


def _harmonic(word: str) -> int:
    if not (re.fullmatch(r"[-+]?[0-9]{1,3}", word) and 0 < abs(int(word)) <= HIGHEST):
        raise InputError(
            f'"{word[:30]}" is no harmonic from ±1 to ±{HIGHEST}. Write a correlator as '
            '"4 -2 -2", "left{2} right{-2}" or "sc(3, 2)".'
        )
    return int(word)


def _plain(text: str) -> Correlator:
    return Correlator((_moment(*((name, _harmonic(h)) for name, h in written_out(text))),))


def _moment(*slots: tuple[str, int]) -> Moment:
    return tuple(sorted(slots))


def _symmetric(m: int, n: int, a: str = REFERENCE, b: str = REFERENCE) -> Correlator:
    first, second = ((a, m), (b, -m)), ((a, n), (b, -n))
    return Correlator((_moment(*first, *second), _moment(*first), _moment(*second)), 1)


def _normalised(m: int, n: int, a: str = REFERENCE, b: str = REFERENCE) -> Correlator:
    return Correlator(_symmetric(m, n, a, b).moments, 1, (1, 2))


def _three_subevents(n: int, a: str, b: str, c: str) -> Correlator:
    first, second = ((b, n), (a, -n)), ((b, n), (c, -n))
    return Correlator((_moment(*first, *second), _moment(*first), _moment(*second)), 2)


def _against_a_plane(m: int, n: int, a: str = REFERENCE, b: str = REFERENCE) -> Correlator:
    plane = [(b, -n)] * (m // n)
    return Correlator(
        (_moment((a, m), *plane), _moment(*[(a, n)] * len(plane), *plane)), 0, (1,), True
    )


_NAMED: dict[str, Callable[..., Correlator]] = {
    "sc": _symmetric,
    "nsc": _normalised,
    "c4": _three_subevents,
    "vpsi": _against_a_plane,
}
