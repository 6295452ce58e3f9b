"""Charge and mass from a PDG code, by the tables of the `particle` package."""

from collections.abc import Callable
from functools import cache

import numpy as np

from lyzflow._common.types import Array

_NUCLEON = 0.931494  # GeV: the atomic mass unit, for nuclei that the tables lack

_OF_GENERATORS = range(81, 101)  # strings, clusters and the like
_BEYOND_HADRONS = 1_000_000  # nuclei, and states whose last digits follow other rules
_NEUTRAL_KAONS = (130, 310)  # the only codes with a spin digit of 0
_TOP = 6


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

    found = pdgid.charge(code) if _is_known(code) else None
    return np.nan if found is None else float(found)


def _is_known(code: int) -> bool:
    """Whether its digits name a particle. `particle` accepts some that name no quarks too."""
    from particle import pdgid

    size = abs(code)
    if not _is_particle(code) or size in _OF_GENERATORS:
        return False
    if size < 100 or size >= _BEYOND_HADRONS or size in _NEUTRAL_KAONS:
        return True
    *quarks, spin = map(int, f"{size % 10_000:04}")
    return spin > 0 and max(quarks) <= _TOP and (pdgid.is_hadron(code) or pdgid.is_diquark(code))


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
