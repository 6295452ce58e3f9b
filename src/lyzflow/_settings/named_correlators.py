"""From a correlator with a name, values or bins to the observable that measures it."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, Literal, NamedTuple

from lyzflow._common.errors import InputError, did_you_mean
from lyzflow._named import factorisation, mean_pt, mixed_harmonics, three_subevents
from lyzflow._named.means import Mean
from lyzflow._plugins.events import HIGHEST, written_out
from lyzflow._plugins.observable import Observable
from lyzflow._plugins.plugin import Plugin
from lyzflow._plugins.trial import needs_of

SPEC, BINS = "spec", "bins"  # the keys of a correlator that is a table
Given = str | Mapping[str, str]


class Named(NamedTuple):
    """It is called with some whole numbers, and then with the names of subevents."""

    observable: Callable[..., Observable]
    numbers: int
    subevents: tuple[int, ...]  # how many it may have
    example: str
    in_bins: Literal["never", "also", "only"] = "also"


NAMED = {
    "sc": Named(mixed_harmonics.SymmetricCumulant, 2, (0, 2), "sc(3, 2) or sc(3, 2, left, right)"),
    "nsc": Named(
        mixed_harmonics.NormalisedSymmetricCumulant,
        2,
        (0, 2),
        "nsc(3, 2) or nsc(3, 2, left, right)",
    ),
    "vpsi": Named(
        mixed_harmonics.AgainstALowerPlane, 2, (0, 2), "vpsi(4, 2) or vpsi(4, 2, left, right)"
    ),
    "chi422": Named(mixed_harmonics.Chi422, 0, (0, 2), "chi422() or chi422(left, right)"),
    "c4": Named(three_subevents.FourCumulant, 1, (3,), "c4(2, left, middle, right)"),
    "vn4": Named(three_subevents.FourFlow, 1, (3,), "vn4(2, left, middle, right)"),
    "rho": Named(mean_pt.Rho, 1, (3,), "rho(2, left, right, middle)", "never"),
    "pt_cumulant": Named(mean_pt.PtCumulant, 1, (0, 1), "pt_cumulant(2, middle)", "never"),
    "v0": Named(mean_pt.RadialFlow, 0, (2,), "v0(left, right)", "only"),
    "r_eta": Named(factorisation.AlongEta, 1, (3,), "r_eta(2, far, near, forward)", "only"),
    "r_pt": Named(
        factorisation.InPt,
        1,
        (2, 4),
        "r_pt(2, left, right) or r_pt(2, left, right, left_partners, right_partners)",
        "only",
    ),
}

# How papers write them. A number in angle brackets stands for that one of the call.
_SYMBOLS = {
    "sc": "SC(<0>, <1>)",
    "nsc": "NSC(<0>, <1>)",
    "vpsi": r"$v_{<0>}${$\Psi_{<1>}$}",
    "chi422": r"$\chi_{4,22}$",
    "c4": "$c_{<0>}${4, 3-sub}",
    "vn4": "$v_{<0>}${4, 3-sub}",
    "rho": r"$\rho(v_{<0>}^2, [p_\mathrm{T}])$",
    "pt_cumulant": r"$\kappa_{<0>}([p_\mathrm{T}])$",
    "v0": "$v_0$",
    "r_eta": r"$r_{<0>}(\eta)$",
    "r_pt": r"$r_{<0>}(p_\mathrm{T})$",
}


class Call(NamedTuple):
    name: str
    numbers: tuple[int, ...]
    subevents: tuple[str, ...]


def spec_and_bins(given: Given) -> tuple[str, str | None]:
    return (given, None) if isinstance(given, str) else (given[SPEC], given[BINS])


def call_in(spec: str) -> Call | None:
    """Read a correlator that is given by name."""
    if not (match := re.fullmatch(r"(\w+)\s*\((.*)\)|(chi422)", spec.strip())):
        return None
    name, words = (match[1] or match[3]).lower(), (match[2] or "").replace(",", " ").split()
    if name not in NAMED:
        hint = did_you_mean(name, NAMED) or f" There are {', '.join(NAMED)}."
        raise InputError(f'there is no named correlator "{name}".{hint}')
    named = NAMED[name]
    texts, subevents = words[: named.numbers], words[named.numbers :]
    if len(words) - named.numbers not in named.subevents or not all(map(str.isdecimal, texts)):
        raise InputError(f"write it as in {named.example}.")
    for text in (text for text in texts if len(text) > 3 or not 0 < int(text) <= HIGHEST):
        raise InputError(f'"{text[:30]}" is no harmonic or order from 1 to {HIGHEST}.')
    call = Call(name, tuple(map(int, texts)), tuple(subevents))
    _check_harmonics(call)
    return call


def symbol_of(spec: str) -> str:
    """Return that of a named correlator, in matplotlib's mathtext, or nothing for any other."""
    if not (call := call_in(spec)):
        return ""
    return re.sub(r"<(\d)>", lambda k: str(call.numbers[int(k[1])]), _SYMBOLS.get(call.name, ""))


def _check_harmonics(call: Call) -> None:
    if call.name in ("sc", "nsc") and call.numbers[0] == call.numbers[1]:
        raise InputError("a symmetric cumulant needs two different harmonics. For one, use qc4.")
    if call.name == "vpsi" and call.numbers[0] % call.numbers[1]:
        m, n = call.numbers
        raise InputError(f"v{m} cannot be measured against the plane of harmonic {n}.")


@lru_cache(maxsize=256)
def plugin_for(spec: str, bins: str | None) -> Plugin:
    """Its arguments are spelt alike for all the ways to write the same correlator."""
    if call := call_in(spec):
        observable, arguments = _by_name(call, bins), repr(call)
    else:
        observable, arguments = Mean(spec, bins), repr(sorted(written_out(spec)))
    kind = type(observable).__name__
    return Plugin(kind, arguments, None, bins, needs_of(observable), observable)


def _by_name(call: Call, bins: str | None) -> Observable:
    named = NAMED[call.name]
    if bins and named.in_bins == "never":
        raise InputError(f"{call.name} has no bins. Choose its particles by its subevents.")
    if not bins and named.in_bins == "only":
        example = named.example.partition(" or ")[0]
        raise InputError(f'{call.name} needs bins, as in {{ spec = "{example}", bins = "NAME" }}.')
    options: dict[str, Any] = {BINS: bins} if bins else {}
    return named.observable(*call.numbers, *call.subevents, **options)
