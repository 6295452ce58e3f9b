"""JAM's phase.dat. Its lines that begin with # hold only numbers."""

import re

from lyzflow._reading.text.lines import Entry, Format, Lines

_NUMBER = r" [-+.\de]+"
# The number of events, then the rapidity and the Lorentz factors of the beams, and the frame.
_FILE = re.compile(rf"# ?\d+({_NUMBER}){{3,4}}")
# The event's number, its particles, two counts that differ by version, b and the participants.
_EVENT = re.compile(rf"# ?(\d+) (\d+) \d+ \d+({_NUMBER}) (-?\d+)({_NUMBER})+")


class Jam(Format):
    name, of_events = "JAM", ("event", "b", "participants")
    columns = ("ks", "pdg", "ncoll", "mass", "px", "py", "pz", "energy", "x", "y", "z", "t")
    exact = False  # the time of formation may follow

    @classmethod
    def of(cls, head: Lines) -> Format | None:
        first = [" ".join(head.words(k)) for k in range(min(head.size, 2))]
        is_jam = _FILE.fullmatch(first[0]) and _EVENT.fullmatch(first[-1])
        return cls() if is_jam else None

    def event(self, lines: Lines, k: int) -> tuple[list[Entry], int]:
        text = " ".join(lines.words(k))
        if _FILE.fullmatch(text):
            return [], lines.span(k, k, 2).stop - 1  # at the very end, it is an event cut short
        if not (header := _EVENT.fullmatch(text)):
            raise lines.fault(k, "expected the # and the seven or more numbers that begin an event")
        event, count, b, participants = lines.numbers(k, list(header.groups()[:4]))
        rows = lines.span(k, k + 1, count)
        return [Entry(rows, {"event": event, "b": b, "participants": participants})], rows.stop
