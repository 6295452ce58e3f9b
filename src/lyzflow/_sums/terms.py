"""How each term is built from the rows of the track kernel.

Here z is e^{inφ}, w the weight in Q (zero for a track that is not in Q), and u the track weight.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.cells import width_of
from lyzflow._kernels.rows import MODULUS, ONE, PLUS, SIGN
from lyzflow._plan.terms import ALL, SIDES, Q
from lyzflow._sums.in_bins import InBins
from lyzflow._sums.program import Cells, Program, Vector

REGIONS = (ALL, *SIDES)


class Place(NamedTuple):
    """Where a sum is found among the kernel's slots. A part that is None is zero."""

    real: int | None
    imag: int | None = None
    sign: int = 1  # of the imaginary part


class Traits(NamedTuple):
    """All that a program needs to know of the objects."""

    harmonic: int
    in_q: bool = True  # whether they can be part of Q
    cut: bool = False  # whether some are not used
    all_in_q: bool = True  # whether those that are used all are reference tracks
    weighted: bool = False
    negative_weights: bool = False
    track_weighted: bool = False
    negative_track_weights: bool = False
    one_weight: bool = False  # whether w is u for a reference track
    signed: bool = False
    recentred: bool = False
    mixed: bool = False  # whether those in bins are recentred at another harmonic
    by_cell: bool = False  # whether their maps are applied to the sums of each side and bin
    sided: bool = False  # whether those sums are made for each side
    layers: int = 0  # the arrays that number their bins


class Compiled(NamedTuple):
    program: Program
    totals: dict[Q, Place]
    binned: dict[Q, Place]
    slots: int  # in each bin
    width: int  # of a cell


@lru_cache(maxsize=256)
def compiled(traits: Traits, whole: tuple[Q, ...], binned: tuple[Q, ...]) -> Compiled:
    """Return the program that sums some terms over each event, and others in each bin."""
    program, places, slots = Program(), dict[Q, Place](), dict[int, int]()
    terms, rows = _Terms(program, traits), list[int]()
    totals = {term: terms.total(term) for term in whole}
    for layer in range(traits.layers):  # all have the same places in the cells
        cells = InBins(program)
        for term in binned:
            *parts, sign = terms.in_bins(term, layer, cells)
            found = (x if x is None else slots.setdefault(x, len(slots)) for x in parts)
            places[term] = Place(next(found), next(found), sign or 1)
        side, rows = "side" if traits.sided else None, list(cells.scattered)
        program.scatter("table", Cells(None, side, ("layer", layer), "cells"), rows)
        program.collect(len(REGIONS) if traits.sided else 1, len(rows), list(slots))
    return Compiled(program, totals, places, len(slots), width_of(len(rows)))


def totals_of(places: Mapping[Q, Place], totals: Array) -> dict[Q, Array]:
    def found(place: Place) -> Array:
        if place.imag is None:
            return np.asarray(totals[place.real])
        number = np.empty(totals.shape[1], complex)
        number.real, number.imag = totals[place.real], totals[place.imag] * place.sign
        return number

    once = {place: found(place) for place in set(places.values())}
    return {term: once[place] for term, place in places.items()}


class _Terms:
    def __init__(self, program: Program, traits: Traits) -> None:
        self._program, self._traits = program, traits

    def total(self, term: Q) -> Place:
        program, factors = self._program, self._factors(term, binned=False)
        real, imag, sign = (ONE, None, 1) if term.kind != "vector" else self._phase(term, factors)
        if term.subevent in SIDES:
            factors.append(program.load(None, term.subevent))
        scalar = program.product(factors)
        return Place(
            program.total(scalar, real), None if imag is None else program.total(scalar, imag), sign
        )

    def in_bins(self, term: Q, layer: int, cells: InBins) -> tuple[int | None, int | None, int]:
        """Return the rows of both parts, and the sign of the second."""
        program, traits = self._program, self._traits
        if term.power and not traits.in_q:
            return None, None, 1
        factors, sign = self._factors(term, binned=True), 1
        regions = range(len(REGIONS) if traits.sided else 1)
        if term.subevent in SIDES:
            regions = range(first := REGIONS.index(str(term.subevent)), first + 1)
        found: list[Sequence[int]]
        if term.kind == "vector" and traits.by_cell:
            weight, back = program.product(factors), term.harmonic < 0
            found = [
                cells.twice_mapped(weight, k, back) if term.power else cells.mapped(weight, k)
                for k in regions
            ]
        else:
            real, imag, sign = (
                (ONE, None, 1) if term.kind != "vector" else self._phase(term, factors, layer)
            )
            weight = program.product(factors)
            rows = [program.product([weight, part]) for part in (real, imag) if part is not None]
            found = [[cells.summed(row, k) for row in rows] for k in regions]
        real, *rest = map(cells.added, zip(*found, strict=True))
        return real, rest[0] if rest else None, sign

    def _factors(self, term: Q, binned: bool) -> list[int]:
        program, traits, is_norm = self._program, self._traits, term.kind != "vector"
        used = "used" if traits.cut else None
        factors = []
        if isinstance(term.subevent, tuple):
            factors += [program.load((name, is_norm)) for name in term.subevent]
        elif term.power:
            source = ("u" if traits.one_weight else "w") if traits.weighted else None
            w = program.load(source, used if traits.all_in_q else "reference")
            w = program.step(MODULUS, w) if is_norm and traits.negative_weights else w
            factors += [w] * (term.power if traits.weighted else 1)
        if binned and traits.track_weighted:
            u = program.load("u", used)
            u = program.step(MODULUS, u) if is_norm and traits.negative_track_weights else u
            factors += [u] * (term.object_power if is_norm else 1)
        if binned and not factors:
            factors.append(program.load(None, used))
        odd = is_norm and (term.power + binned * term.object_power) % 2
        if odd and (traits.signed or term.kind == "signed") and traits.negative_track_weights:
            factors.append(program.step(SIGN, program.load("u", used)))
        return factors

    def _phase(
        self, term: Q, factors: list[int], layer: int | None = None
    ) -> tuple[int, int | None, int]:
        """With a layer, the objects' own z is a further factor."""
        program, traits = self._program, self._traits
        harmonic, rest = divmod(term.harmonic, traits.harmonic)
        assert not rest
        if not traits.recentred:  # z z* is one
            harmonic += layer is not None
            power = self._power(program.angle("n"), abs(harmonic)) if harmonic else None
            return (*power, -1 if harmonic < 0 else 1) if power else (ONE, None, 1)
        # Corrected for acceptance, z is no unit vector, and the objects in bins have their own.
        found: Vector | None = None
        if term.power:
            cells = Cells("first", "region", "sign of w", "signs")
            x, y = z = program.mapped(program.angle("n"), "maps", cells)
            if pairs := (term.power - abs(harmonic)) // 2:
                factors += [program.step(PLUS, x, x, y, y)] * pairs
            found = self._power(z, abs(harmonic)) if harmonic else None
        if layer is None:
            return (*found, -1 if harmonic < 0 else 1) if found else (ONE, None, 1)
        own = Cells("first", "region", ("layer", layer), "cells")
        z = program.mapped(program.angle("own n" if traits.mixed else "n"), "own maps", own)
        return *(program.times(z, found, harmonic < 0) if found else z), 1

    def _power(self, z: Vector, exponent: int) -> Vector:
        found = z
        for _ in range(exponent - 1):
            found = self._program.times(found, z)
        return found
