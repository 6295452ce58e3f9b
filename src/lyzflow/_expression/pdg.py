"""Charge and mass from a PDG code, by the tables of the `particle` package."""

from collections.abc import Callable
from functools import cache

import numpy as np

from lyzflow._common.types import Array

_NUCLEON = 0.931494  # GeV: the atomic mass unit, for nuclei that the tables lack


def charge(codes: Array) -> Array:
    """Return the charge in units of e, or NaN for an unknown code."""
    return _looked_up(_charge, codes)


def mass(codes: Array) -> Array:
    """Return the mass in GeV, or NaN for an unknown code."""
    return _looked_up(_mass, codes)


def is_particle(codes: Array) -> Array:
    """Return whether each is a code of the PDG's scheme, other than of a fourth generation."""
    return np.asarray(_looked_up(_is_particle, codes) == 1)


@cache
def _is_particle(code: int) -> float:
    from particle import pdgid

    return float(pdgid.is_valid(code) and abs(code) not in (7, 8, 9, 10, 17, 18, 19, 20))


def _looked_up(find: Callable[[int], float], codes: Array) -> Array:
    kinds = np.unique(codes)
    found = [
        find(int(code)) if 0 < abs(code) < 2**31 and code % 1 == 0 else np.nan for code in kinds
    ]
    return np.asarray(np.array(found, np.float64)[np.searchsorted(kinds, codes)])


@cache
def _charge(code: int) -> float:
    from particle import pdgid

    found = pdgid.charge(code) if pdgid.is_valid(code) else None
    return np.nan if found is None else float(found)


@cache
def _mass(code: int) -> float:
    from particle import InvalidParticle, Particle, ParticleNotFound, pdgid

    try:
        found = Particle.from_pdgid(code).mass
    except (InvalidParticle, ParticleNotFound):
        found = None
    if found is not None:
        return float(found) / 1000
    if abs(code) in (12, 14, 16):
        return 0.0
    return (pdgid.A(code) or np.nan) * _NUCLEON
