"""OSCAR2013, as SMASH writes it, and OSC1997A."""

import re

import numpy as np

from lyzflow._reading.text.lines import Columns, Entry, Format, IncompleteError, Lines

_NAMES = {"p0": "energy", "e": "energy", "m": "mass"}
_MOMENTA = ("energy", "mass", "px", "py", "pz")
_EVENT = re.compile(r"# ?event (\d+)(?: ensemble (\d+))? (in|out|end)\b ?(.*)")


class Oscar2013(Format):
    name, of_events = "OSCAR2013", ("event", "ensemble", "step", "time", "b")

    def __init__(self, head: Lines) -> None:
        super().__init__()
        self._header = head.words(0)
        if self._header[1:2] != ["particle_lists"]:
            raise head.fault(0, "only particle_lists holds whole events")
        names = (re.sub(r"\W", "_", word) for word in self._header[2:])
        self.columns = tuple(_NAMES.get(name, name) for name in names)
        if not {"px", "py"} <= set(self.columns) or len(set(self.columns)) < len(self.columns):
            raise head.fault(0, "it must name each column once, with px and py among them")
        units = head.words(1) if head.size > 1 else []
        units = units[2:] if units[:2] == ["#", "units:"] else []
        self._in_mev = [
            name for name, unit in zip(self.columns, units, strict=False) if unit == "mev"
        ]

    @classmethod
    def of(cls, head: Lines) -> Format | None:
        return cls(head) if head.words(0)[0].startswith(("#!oscar2013", "#!ascii")) else None

    def event(self, lines: Lines, k: int) -> tuple[list[Entry], int]:
        """It lasts until each ensemble that has begun has its end line."""
        entries, number = list[Entry](), None
        begun: dict[int, list[tuple[str, range]]] = {}
        while True:
            words = lines.words(k)
            if not words[0].startswith("#"):
                raise lines.fault(k, "there are more particles than their block announces")
            found, starts = _EVENT.fullmatch(" ".join(words)), words[0].startswith("#!")
            if begun and (starts or (found and found[1] != number)):
                raise lines.fault(
                    k, f"event {number} before it has no end line, and may be cut off"
                )
            if starts and words != self._header:
                raise lines.fault(k, "these are other columns than at the start of the file")
            if not found and "event" in words[:2]:
                raise lines.fault(k, 'expected "# event N out PARTICLES", or its end')
            k += 1
            if found and found[3] == "end":
                rest = found[4].split()
                b = (
                    lines.numbers(k - 1, rest[rest.index("impact") + 1 :][:1])
                    if "impact" in rest
                    else []
                )
                for ensemble in [int(found[2])] if found[2] else list(begun) or [0]:
                    values = {"event": int(found[1]), "ensemble": ensemble, "b": [*b, np.nan][0]}
                    entries += _steps(begun.pop(ensemble, []), values)
                k = _after_copies(lines, k, words)
            elif found:
                rows = lines.span(k - 1, k, [*lines.numbers(k - 1, found[4].split()[:1]), -1][0])
                begun.setdefault(int(found[2] or 0), []).append((found[3], rows))
                number, k = found[1], rows.stop
            if not begun:
                return entries, k

    def complete(self, block: Columns) -> None:
        particles, counts = block.particles, block.counts
        for name in set(self._in_mev) & set(_MOMENTA):
            particles[name] /= 1000
        if "t" in particles:
            firsts = np.cumsum(counts) - counts
            block.events["time"][counts > 0] = particles["t"][firsts[counts > 0]]


def _after_copies(lines: Lines, k: int, end: list[str]) -> int:
    """Pass over repeats of an end line, each of which would be taken for an empty event."""
    while k < lines.size and lines.words(k) == end:
        k += 1
    if k == lines.size and not lines.final:
        raise IncompleteError
    return k


def _steps(blocks: list[tuple[str, range]], values: dict[str, float]) -> list[Entry]:
    """Without an out block the event is empty, and its in block is not its end."""
    rows = [own for _, own in blocks] + [range(0)] * (not blocks or blocks[-1][0] == "in")
    return [Entry(own, values | {"step": step}) for step, own in enumerate(rows)]


class Oscar1997(Format):
    name, of_events = "OSC1997A", ("event", "step", "b", "reaction_plane")
    columns, exact = ("", "pdg", "px", "py", "pz", "energy", "mass", "x", "y", "z", "t"), False

    def __init__(self, head: Lines) -> None:
        super().__init__()
        self._is_urqmd = head.size > 2 and "urqmd" in head.words(2)[0]

    @classmethod
    def of(cls, head: Lines) -> Format | None:
        return cls(head) if head.words(0) == ["osc1997a"] else None

    def complete(self, block: Columns) -> None:
        if self._is_urqmd:
            super().complete(block)

    def event(self, lines: Lines, k: int) -> tuple[list[Entry], int]:
        """For a film, UrQMD adds to each header the number of steps and the present one."""
        if lines.words(k) == ["osc1997a"]:
            if lines.words(k + 1) != ["final_id_p_x"]:
                raise lines.fault(k + 1, "only final_id_p_x holds whole events")
            return [], lines.span(k, k, 3).stop
        entries: list[Entry] = []
        while not (entries and k == lines.size and lines.final):
            if entries and lines.words(k) == ["osc1997a"]:
                break
            if len(words := lines.words(k)) not in (4, 6):
                raise lines.fault(k, "expected an event: its number, particles, b and plane")
            event, count, b, plane, *film = lines.numbers(k, words)
            step = film[1] if film else 0
            if entries and (
                event != entries[-1].values["event"] or step <= entries[-1].values["step"]
            ):
                break
            values = {"event": event, "step": step, "b": b, "reaction_plane": plane}
            entries.append(Entry(rows := lines.span(k, k + 1, count), values))
            k = rows.stop
            if not film:
                break
        return entries, k
