"""A number for each event and bin, which is too large to be made, and so is kept as a sum."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array

_ONLY_LINEAR = (
    "a sum that holds poi can be added to another, and multiplied or divided by a number for each "
    "event. Do that first, and then take its .real or .imag"
)


@dataclass(frozen=True, eq=False)
class InBins:
    """Σ factor × term, with a factor for each event. If it `is_real`, it is the real part."""

    parts: Sequence[tuple[Hashable, Array]]
    is_real: bool

    __array_ufunc__ = None  # so that an array on the left leaves the product to this class

    @property
    def real(self) -> "InBins":
        return InBins(self.parts, True)

    @property
    def imag(self) -> "InBins":
        return self.__mul__(0 if self.is_real else -1j).real

    def __mul__(self, factor: Any) -> "InBins":
        if isinstance(factor, InBins) or (self.is_real and np.iscomplexobj(factor)):
            raise InputError(_ONLY_LINEAR)
        return InBins([(term, own * np.asarray(factor)) for term, own in self.parts], self.is_real)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "InBins":
        if isinstance(divisor, InBins):
            raise InputError(_ONLY_LINEAR)
        return self.__mul__(1 / np.asarray(divisor))

    def __neg__(self) -> "InBins":
        return self * -1

    def __add__(self, other: Any) -> "InBins":
        if not isinstance(other, InBins) or other.is_real != self.is_real:
            raise InputError(_ONLY_LINEAR)
        return InBins([*self.parts, *other.parts], self.is_real)

    def __sub__(self, other: Any) -> "InBins":
        return self.__add__(-other)
