"""HepMC2 and HepMC3 as text."""

import re

import numpy as np

from lyzflow._common.types import Array
from lyzflow._reading.text.lines import Columns, Entry, Format, IncompleteError, Lines

_STARTS = {"hepmc::io_genevent-start_event_listing": 2, "hepmc::asciiv3-start_event_listing": 3}
_MOMENTA = ("px", "py", "pz", "energy", "mass")
_PER_GEV = {"gev": 1.0, "mev": 1000.0}
_E, _H, _P, _V = b"EHPV"
_INCOMING, _OUTGOING = 6, 7  # where a vertex of HepMC2 counts the lines that follow it
_SEARCH = 2**12  # lines that are searched at first for an event's end


class HepMC(Format):
    name, of_events = "HepMC", ("event", "generator_weight", "b", "reaction_plane", "per_gev")
    skip, exact, lists_every_status = 1, False, True

    def __init__(self, version: int) -> None:
        super().__init__()
        self._version, self.columns = version, ("",) * (version - 1) + ("pdg", *_MOMENTA, "status")

    @classmethod
    def of(cls, head: Lines) -> Format | None:
        """The line of the version says which library wrote it, and only the next which format."""
        if not head.words(0)[0].startswith("hepmc::"):
            return None
        for k in range(min(head.size, 2)):
            if version := _STARTS.get(head.words(k)[0]):
                return cls(version)
        raise head.fault(min(head.size - 1, 1), "expected the start of IO_GenEvent or of Asciiv3")

    def event(self, lines: Lines, k: int) -> tuple[list[Entry], int]:
        words = lines.words(k)
        if _STARTS.get(words[0], self._version) != self._version:
            raise lines.fault(k, "this is another version than at the start of the file")
        if words[0] == "hepmc::version" and words[1:]:
            self.check_version(words[1].partition(".")[0])
        if words[0] != "e":
            if not re.fullmatch(r"hepmc::.*|[want]", words[0]):
                raise lines.fault(k, "expected the E that begins an event")
            return [], k + 1
        end = _end(lines, k)
        initials, values = lines.initials[k:end], {"generator_weight": 1.0, "per_gev": 1.0}
        rows = k + np.flatnonzero(initials == _P)
        try:
            for other in (k + np.flatnonzero((initials != _P) & (initials != _V))).tolist():
                values |= self._values(lines, other, lines.words(other))
            whole = self._is_whole(lines, words, rows, k + np.flatnonzero(initials == _V))
        except (IndexError, KeyError, ValueError):
            if end == lines.size:
                raise IncompleteError from None
            raise lines.fault(k, "a line of this event lacks some of its fields") from None
        if not whole and end == lines.size:
            raise IncompleteError
        if not whole:
            raise lines.fault(
                k, "this event has other numbers of particles or vertices than it says"
            )
        return [Entry(rows, values)], end

    def _values(self, lines: Lines, k: int, words: list[str]) -> dict[str, float]:
        names, given = list[str](), list[str]()
        if words[0] == "u":
            return {"per_gev": _PER_GEV[words[1]]}
        if words[0] == "e":
            names, given = ["event", "generator_weight"], [words[1]]
            if self._version == 2:  # the weights follow a list of random states
                given += words[13 + int(words[11]) :][: min(int(words[12 + int(words[11])]), 1)]
        elif words[0] == "w":
            names, given = ["generator_weight"], words[1:2]
        elif words[0] == "h" or words[:3] == ["a", "0", "genheavyion"]:
            fields = words[1 if words[0] == "h" else 3 :]
            names, given = ["b", "reaction_plane"], self._geometry(fields)
        return dict(zip(names, lines.numbers(k, given), strict=False))

    def _geometry(self, fields: list[str]) -> list[str]:
        """Return the impact parameter and the plane of a heavy-ion line, if it has them."""
        version = fields[0] if fields[0].startswith("v") else ""
        if (first := self.facts["impact_parameter"].get(version)) is None:
            self.cautions.add(
                f"lyzflow does not know GenHeavyIon {version}, so b and reaction_plane are missing."
            )
            return []
        was_filled = any(map(float, fields[bool(version) :]))  # HepMC2 starts with all zeros
        return fields[first : first + 2] if was_filled else []

    def _is_whole(self, lines: Lines, header: list[str], particles: Array, vertices: Array) -> bool:
        """In HepMC2, each vertex counts the particles that follow it."""
        if self._version == 3:
            return len(particles) == int(header[3])
        if len(vertices) != int(header[8]):
            return False
        numbers = lines.columns(vertices, _OUTGOING + 1, skip=1, of="a vertex")
        announced = np.append(0, np.cumsum(numbers[_INCOMING] + numbers[_OUTGOING]))
        before = np.append(np.searchsorted(particles, vertices), len(particles))
        return np.array_equal(before, announced)

    def complete(self, block: Columns) -> None:
        particles, unit = block.particles, block.spread("per_gev")
        particles |= {name: particles[name] / unit for name in _MOMENTA}


def _end(lines: Lines, k: int) -> int:
    """Return the line at which the next event begins, or the listing ends."""
    start, length = k + 1, _SEARCH
    while start < lines.size:
        initials = lines.initials[start : start + length]
        for found in (start + np.flatnonzero((initials == _E) | (initials == _H))).tolist():
            if lines.words(found)[0] != "h":
                return int(found)
        start, length = start + length, 2 * length
    if not lines.final:
        raise IncompleteError
    return lines.size
