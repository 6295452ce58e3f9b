"""Refuse a guess that the values contradict."""

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._reading import plausible
from lyzflow._reading.names import UNITS, Scope
from lyzflow._reading.prefixes import stored
from lyzflow._reading.samples import first_values, sample

_CHECKED = ("pdg", "charge", "energy", "p", "mass")
_TELLING = ("charge", "mass")  # a column with such a name is no guess


def verify(scope: Scope, text: str) -> None:
    """Look at the first values of each column that an expression takes for a quantity."""
    found = scope.guesses(text)
    for quantity, column in found:
        guessed = quantity in _CHECKED and not any(word in column.lower() for word in _TELLING)
        if guessed and (objection := _objection(scope, quantity, column, text)):
            raise InputError(f'{scope.table.origin}: "{column}" {objection}')
    if (UNITS, "") in found and (scope.knows("px") or scope.knows("pt")):
        pt = first_values(scope, "hypot(px, py)" if scope.knows("px") else "pt")
        if how := plausible.units_differ(pt, first_values(scope, "mass")):
            raise InputError(
                f'{scope.table.origin}: {how}, and "{text}" needs both in one unit. Define the '
                'mass in the unit of px, py and pz, as in --define "mass=1000*pdg_mass(pdg)" or '
                '"mass=m/1000".'
            )


def _objection(scope: Scope, quantity: str, column: str, text: str) -> str | None:
    values = sample(scope, column)
    if quantity == "pdg" and len(odd := plausible.not_pdg(values, "pdg" in column.lower())):
        return (
            f"holds {', '.join(f'{code:g}' for code in odd[:5])}: these are no PDG "
            f"codes of tracks, but perhaps GEANT3's or a generator's own, and \"{text}\" needs "
            f"those. Cut on `{column}` itself, or use --define for charge and mass. If they "
            f"are PDG codes, say so with --define 'pdg=`{column}`'."
        )
    if quantity == "charge" and not (
        plausible.is_charge(values) and _fits(scope, quantity, values)
    ):
        return (
            f'does not hold charges in units of e, which "{text}" needs. Name them '
            "with --define charge=EXPR."
        )
    if quantity == "energy" and not plausible.is_energy(values, _momentum(scope, len(values))):
        return (
            "is often below the momentum, so it is not the energy that "
            f"\"{text}\" needs. Say what it is, as in --define 'mass=`{column}`', and define "
            "energy if you use it."
        )
    if quantity == "p" and not plausible.is_energy(values, _momentum(scope, len(values), "p")):
        return (
            f'is often negative or below pt, so it is not the momentum that "{text}" needs. Name '
            "that with --define p=EXPR."
        )
    if quantity == "mass" and not (
        plausible.may_be_masses(values) and _fits(scope, quantity, values)
    ):
        return (
            f'does not hold masses, which "{text}" needs, but perhaps their squares, or the '
            "indices of mothers. Name them with --define mass=EXPR."
        )
    return None


def _fits(scope: Scope, quantity: str, values: Array) -> bool:
    codes = stored(scope.table, scope.prefix, "pdg")
    if not codes or scope.table.dimensions(codes) is None:
        return True
    return plausible.fits_the_codes(quantity, values, sample(scope, codes))


def _momentum(scope: Scope, size: int, without: str = "") -> Array:
    """Return as much of the first momenta as the stored components give."""
    table = scope.table
    for names in (("px", "py", "pz"), ("pt", "eta"), ("p",), ("pt",)):
        found = [stored(table, scope.prefix, name) for name in names if name != without]
        parts = [sample(scope, column) for column in found if column]
        if len(parts) == len(names) and all(len(part) == size for part in parts):
            if "eta" in names:
                return np.asarray(parts[0] * np.cosh(np.clip(parts[1], -20, 20)))
            return np.asarray(np.sqrt(sum(part**2 for part in parts)))
    return np.zeros(size)
