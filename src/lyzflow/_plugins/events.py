"""What a user's observable can ask of the events."""

import numbers
import re
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._expression import parse

REFERENCE, POI = "reference", "poi"  # all reference tracks, and the particles of interest
MOST_PARTICLES, HIGHEST = 12, 100  # in a tuple; and of the harmonics
_MOST_OF_INTEREST = 2  # in a tuple. They lie in the same bin
_GROUP = re.compile(r"([^\W\d][\w.]*)\s*\{([^{}]+)\}|([^\s,]+)")
_PARTICLE = re.compile(r"(?:\((?:[^()]|\([^()]*\))*\)|[^\s,])+")  # a value may have brackets


class Slot(NamedTuple):
    """One particle of a tuple, as a user names it."""

    subevent: str
    harmonic: int
    value: str = ""

    @property
    def of_interest(self) -> bool:
        return self.subevent.partition(".")[0] == POI

    @property
    def among(self) -> str:
        """Its subevent. For "poi.left" that is left, and for "poi" the reference stands in."""
        return (self.subevent.partition(".")[2] or REFERENCE) if self.of_interest else self.subevent

    def __str__(self) -> str:
        return f"{self.subevent}{{{self.harmonic}{f':{self.value}' if self.value else ''}}}"


Slots = tuple[Slot, ...]


def written_out(text: str) -> list[tuple[str, str]]:
    """Return the subevent and the text of each particle in "left{2 0:pt} right{-2}" or "2 -2"."""
    groups = _GROUP.findall(text.replace("−", "-").replace("–", "-"))
    return [
        (name or REFERENCE, word)
        for name, inside, bare in groups
        for word in _PARTICLE.findall(inside or bare)
    ]


class Events(ABC):
    """Some selected events, as `Observable.sums` gets them. ``len(events)`` is their number.

    Every array has an entry for each event. The cuts, the weights and any acceptance correction
    have been applied.

    Examples
    --------
    >>> def sums(self, events):
    ...     return {"q2": abs(events.q("reference", 2)) ** 2, "vz": events.column("vz")}
    """

    def q(self, subevent: str, harmonic: int, power: int = 1, value: str | None = None) -> Any:
        """Return Σ w^power · value · e^{ihφ}. It is real for the harmonic 0, and else complex.

        Parameters
        ----------
        subevent
            One of ``subevents``; "reference", "backward" or "forward"; or "poi". "poi.left" are
            the particles of interest that pass the selection of the subevent "left".
        harmonic
            h.
        power
            Of the weight w. With 0, the particles count alike.
        value
            An expression that each particle carries, such as "pt".

        Examples
        --------
        >>> def sums(self, events):
        ...     return {"pt": events.q("reference", 0, value="pt"), "w": events.q("reference", 0)}
        """
        if not (isinstance(power, numbers.Integral) and 0 <= power <= MOST_PARTICLES):
            raise InputError(f"power must be a whole number from 0 to {MOST_PARTICLES}.")
        return self._single(_slot(subevent, harmonic, value or ""), int(power))

    def correlate(self, spec: str) -> tuple[Any, Any]:
        """Return the sum over the tuples of distinct particles, and the sum of their weights.

        Their ratio is the event's correlator. Both are 0 where it has too few particles.

        Parameters
        ----------
        spec
            The harmonics by subevent, as in "left{2} right{-2}" or "4 -2 -2". A particle may carry
            a value, as in "middle{0:pt}", which enters only the first sum.

        Examples
        --------
        >>> def sums(self, events):
        ...     triplets, weight = events.correlate("reference{2 -2 0:pt}")
        ...     return {"triplets": triplets.real, "weight": weight}
        """
        slots = []
        for subevent, word in written_out(str(spec)):
            harmonic, _, value = word.partition(":")
            is_whole = re.fullmatch(r"[-+]?[0-9]{1,3}", harmonic)
            slots.append(_slot(subevent, int(harmonic) if is_whole else word, value))
        if not 1 <= len(slots) <= MOST_PARTICLES:
            raise InputError(f'"{spec}" has {len(slots)} particles. Give 1 to {MOST_PARTICLES}.')
        if sum(slot.of_interest for slot in slots) > _MOST_OF_INTEREST:
            raise InputError(f'"{spec}" has too many particles of interest. Give at most two.')
        return self._tuples(tuple(sorted(slots)))

    def column(self, expression: str) -> Array:
        """Return one number for each event.

        Parameters
        ----------
        expression
            As in ``event_cut``, such as "vz", "multiplicity" or "mean(pt)". One over the tracks
            sees all of them, before the cuts.

        Examples
        --------
        >>> def sums(self, events):
        ...     return {"tracks": events.column("multiplicity")}
        """
        parse(str(expression))
        return self._column(str(expression))

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def _single(self, slot: Slot, power: int) -> Any: ...

    @abstractmethod
    def _tuples(self, slots: Slots) -> tuple[Any, Any]: ...

    @abstractmethod
    def _column(self, expression: str) -> Array: ...


def _slot(subevent: str, harmonic: Any, value: str) -> Slot:
    if not (isinstance(harmonic, numbers.Integral) and abs(int(harmonic)) <= HIGHEST):
        raise InputError(
            f'{harmonic!r} is no harmonic from 0 to ±{HIGHEST}. Write a tuple as "left{{2}} '
            'right{-2}", or with a value as "middle{0:pt}".'
        )
    if value:
        parse(value)
    return Slot(str(subevent), int(harmonic), value)
