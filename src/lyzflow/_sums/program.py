"""How each term is built from the rows of the track kernel.

Here z is e^{inφ}, w the weight in Q (zero for a track that is not in Q), and u the track weight.
"""

from dataclasses import dataclass

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.sums import COS, EXTRA, MEMBER, MODULUS, ONE, SIN, WEIGHT
from lyzflow._plan.terms import ALL, Q


def weight_row(subevent: str, magnitude: bool) -> str:
    return f"|w| of {subevent}" if magnitude else f"w of {subevent}"


def member_row(subevent: str) -> str:
    return f"in {subevent}"


@dataclass(frozen=True)
class Place:
    """Where a sum is found among the kernel's slots. A part that is None is zero."""

    real: int | None
    imag: int | None = None
    sign: int = 1  # of the imaginary part


class Program:
    """Compiles terms into steps of `track_sums`, computing equal rows only once."""

    def __init__(
        self,
        harmonic: int,
        extra: list[str],
        *,
        weighted: bool,
        masked: bool,
        in_q: bool,
        signed: bool,
    ) -> None:
        """`extra` names the caller's rows; `in_q` is whether these objects can be part of Q."""
        self._extra = {name: EXTRA + k for k, name in enumerate(extra)}
        self._weighted, self._masked, self._in_q = weighted, masked, in_q
        self._harmonic, self._signed = harmonic, signed
        self._steps: dict[tuple[int, ...], int] = {}
        self._slots: dict[bool, dict[int, int]] = {False: {}, True: {}}

    def place(self, term: Q, *, binned: bool, all_in_q: bool = False) -> Place:
        """Return the slots of a term. `all_in_q`: every object in a bin is a reference track."""
        power, is_norm = term.power, term.kind != "vector"
        if power and not self._in_q:
            return Place(None)
        factors = []
        if isinstance(term.subevent, str) and term.subevent != ALL:
            factors.append(self._extra[member_row(term.subevent)])
        if isinstance(term.subevent, tuple):
            factors += [self._extra[weight_row(name, is_norm)] for name in term.subevent]
        elif self._weighted:
            factors += [MODULUS if is_norm else WEIGHT] * power
        elif power and self._masked and not all_in_q:
            factors.append(MEMBER)
        if binned and "u" in self._extra:
            factors += [self._extra["|u|"]] * term.object_power if is_norm else [self._extra["u"]]
        if is_norm:
            odd = (power + binned * term.object_power) % 2
            if odd and (self._signed or term.kind == "signed") and "sign" in self._extra:
                factors.append(self._extra["sign"])
            return Place(self._slot(self._product(factors), binned))
        real, imag, sign = self._phase(term, binned, factors)
        scalar = self._product(factors)
        return Place(
            self._slot(self._product([scalar, real]), binned),
            None if imag is None else self._slot(self._product([scalar, imag]), binned),
            sign,
        )

    def arrays(self) -> tuple[Array, Array, Array]:
        """Return the steps, the rows to sum and the rows to scatter."""
        return (
            np.array(list(self._steps), np.int64).reshape(-1, 5),
            np.array(list(self._slots[False]), np.int64),
            np.array(list(self._slots[True]), np.int64),
        )

    def _phase(self, term: Q, binned: bool, factors: list[int]) -> tuple[int, int | None, int]:
        harmonic, rest = divmod(term.harmonic, self._harmonic)
        assert not rest
        if not ({"x", "own x"} & self._extra.keys()):  # z z* is one
            harmonic += binned
            return *self._power(COS, SIN, abs(harmonic)), -1 if harmonic < 0 else 1
        # Corrected for acceptance, z is no unit vector, and the objects in bins have their own.
        real, imag, sign = ONE, None, -1 if harmonic < 0 else 1
        if term.power:
            x, y = self._extra["x"], self._extra["y"]
            if pairs := (term.power - abs(harmonic)) // 2:
                factors += [self._step(x, x, 1, y, y)] * pairs
            real, imag = self._power(x, y, abs(harmonic))
        if not binned:
            return real, imag, sign
        x, y = self._extra["own x"], self._extra["own y"]
        if imag is None:
            return x, y, 1
        return self._step(x, real, -sign, y, imag), self._step(y, real, sign, x, imag), 1

    def _power(self, x: int, y: int, exponent: int) -> tuple[int, int | None]:
        if exponent == 0:
            return ONE, None
        real, imag = x, y
        for _ in range(exponent - 1):
            real, imag = self._step(real, x, -1, imag, y), self._step(real, y, 1, imag, x)
        return real, imag

    def _product(self, factors: list[int]) -> int:
        row = ONE
        for factor in sorted(factors):
            row = factor if row == ONE else self._step(row, factor, 0, 0, 0)
        return row

    def _step(self, *step: int) -> int:
        return self._steps.setdefault(step, EXTRA + len(self._extra) + len(self._steps))

    def _slot(self, row: int, binned: bool) -> int:
        slots = self._slots[binned]
        return slots.setdefault(row, len(slots))
