"""What can be summed over tracks, and how each sum is built from the kernel's rows.

Here z is e^{inφ}, w the weight in Q (zero for a track that is not in Q), and u the track weight.
"""

from dataclasses import dataclass

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.sums import COS, EXTRA, MEMBER, MODULUS, ONE, SIN, WEIGHT


@dataclass(frozen=True)
class Vector:
    """Σ (w z)^plus (w z*)^minus. Summed by bin, it has the further factor u z."""

    plus: int = 0
    minus: int = 0
    side: int = 0  # -1 or +1 for one subevent alone


@dataclass(frozen=True)
class Norm:
    """Σ |w|^power. Summed by bin, it has the further factor |u|^own.

    If it is `signed`, as all are under signed-weights, each factor has the sign of u.
    """

    power: int = 0
    own: int = 1
    side: int = 0
    signed: bool = False


Term = Vector | Norm


@dataclass(frozen=True)
class Place:
    """Where a sum is found among the kernel's slots. A part that is None is zero."""

    real: int | None
    imag: int | None = None
    sign: int = 1  # of the imaginary part


class Program:
    """Compiles terms into steps of `track_sums`, computing equal rows only once."""

    def __init__(
        self, extra: list[str], *, weighted: bool, masked: bool, in_q: bool, signed: bool
    ) -> None:
        """`extra` names the caller's rows; `in_q` is whether these objects can be part of Q."""
        self._extra = {name: EXTRA + k for k, name in enumerate(extra)}
        self._weighted, self._masked, self._in_q = weighted, masked, in_q
        self._signed = signed
        self._steps: dict[tuple[int, ...], int] = {}
        self._slots: dict[bool, dict[int, int]] = {False: {}, True: {}}

    def place(self, term: Term, *, binned: bool, all_in_q: bool = False) -> Place:
        """Return the slots of a term. `all_in_q`: every object in a bin is a reference track."""
        power = term.power if isinstance(term, Norm) else term.plus + term.minus
        if power and not self._in_q:
            return Place(None)
        factors = [self._extra[f"side{term.side:+d}"]] if term.side else []
        if self._weighted:
            factors += [MODULUS if isinstance(term, Norm) else WEIGHT] * power
        elif power and self._masked and not all_in_q:
            factors.append(MEMBER)
        if binned and "u" in self._extra:
            own = [self._extra["|u|"]] * term.own if isinstance(term, Norm) else [self._extra["u"]]
            factors += own
        if isinstance(term, Norm):
            odd = (power + binned * term.own) % 2
            if odd and (self._signed or term.signed) and "sign" in self._extra:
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

    def _phase(self, term: Vector, binned: bool, factors: list[int]) -> tuple[int, int | None, int]:
        harmonic = term.plus - term.minus
        if not ({"x", "own x"} & self._extra.keys()):  # z z* is one
            harmonic += binned
            return *self._power(COS, SIN, abs(harmonic)), -1 if harmonic < 0 else 1
        # Corrected for acceptance, z is no unit vector, and the objects in bins have their own.
        real, imag, sign = ONE, None, -1 if harmonic < 0 else 1
        if term.plus or term.minus:
            x, y = self._extra["x"], self._extra["y"]
            if pairs := min(term.plus, term.minus):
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
