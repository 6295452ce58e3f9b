"""Correlators as users write them: `4 -2 -2`, `left{3 2} right{-3 -2}` or `sc(3, 2)`."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from lyzflow._common.errors import InputError, did_you_mean
from lyzflow._plugins.events import HIGHEST, MOST_PARTICLES, REFERENCE, written_out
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


def correlator(name: str, text: str, subevents: Mapping[str, Subevent]) -> Correlator:
    where = f'correlator "{name}"'
    try:
        found = parsed(text)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    for moment in found.moments:
        for own, harmonic in moment:
            part = named_one(subevents, own, where)
            once = sum(other == own for other, _ in moment) == 1
            if part.kind == "vector" and not (once and abs(harmonic) == part.harmonic):
                raise InputError(
                    f'{where}: "{own}" is a stored Q-vector, which can stand for one particle, '
                    f"with the harmonic ±{part.harmonic}."
                )
    return found


def parsed(text: str) -> Correlator:
    text = text.replace("−", "-").replace("–", "-").strip()
    call = re.fullmatch(r"(\w+)\s*\((.*)\)", text)
    found = _named(call[1].lower(), call[2].replace(",", " ").split()) if call else _plain(text)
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
    if m == n:
        raise InputError("a symmetric cumulant needs two different harmonics. For one, use qc4.")
    first, second = ((a, m), (b, -m)), ((a, n), (b, -n))
    return Correlator((_moment(*first, *second), _moment(*first), _moment(*second)), 1)


def _normalised(m: int, n: int, a: str = REFERENCE, b: str = REFERENCE) -> Correlator:
    return Correlator(_symmetric(m, n, a, b).moments, 1, (1, 2))


def _three_subevents(n: int, a: str, b: str, c: str) -> Correlator:
    first, second = ((b, n), (a, -n)), ((b, n), (c, -n))
    return Correlator((_moment(*first, *second), _moment(*first), _moment(*second)), 2)


def _against_a_plane(m: int, n: int, a: str = REFERENCE, b: str = REFERENCE) -> Correlator:
    if m % n:
        raise InputError(f"v{m} cannot be measured against the plane of harmonic {n}.")
    plane = [(b, -n)] * (m // n)
    return Correlator(
        (_moment((a, m), *plane), _moment(*[(a, n)] * len(plane), *plane)), 0, (1,), True
    )


# What makes each, its number of harmonics, its numbers of subevents, and how it is written.
_NAMED: dict[str, tuple[Callable[..., Correlator], int, tuple[int, ...], str]] = {
    "sc": (_symmetric, 2, (0, 2), "sc(3, 2) or sc(3, 2, left, right)"),
    "nsc": (_normalised, 2, (0, 2), "nsc(3, 2) or nsc(3, 2, left, right)"),
    "c4": (_three_subevents, 1, (3,), "c4(2, left, middle, right)"),
    "vpsi": (_against_a_plane, 2, (0, 2), "vpsi(4, 2) or vpsi(4, 2, left, right)"),
}


def _named(name: str, words: list[str]) -> Correlator:
    if name not in _NAMED:
        hint = did_you_mean(name, _NAMED) or f" There are {', '.join(_NAMED)}."
        raise InputError(f'there is no named correlator "{name}".{hint}')
    make, harmonics, subevents, example = _NAMED[name]
    numbers, names = words[:harmonics], words[harmonics:]
    if len(words) - harmonics not in subevents or not all(map(str.isdecimal, numbers)):
        raise InputError(f"write it as in {example}.")
    return make(*map(_harmonic, numbers), *names)
