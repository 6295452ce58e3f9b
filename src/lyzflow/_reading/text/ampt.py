"""AMPT's ampt.dat, which has no header but that of each event."""

import re

from lyzflow._reading.text.lines import Entry, Format, Lines

_HEADER = re.compile(r"\d+ \d+ \d+ [-+.\ded]+( -?\d+){6}( [-+.\ded]+)*")


class Ampt(Format):
    name, of_events = "AMPT", ("event", "ensemble", "b", "participants", "reaction_plane")
    columns = ("pdg", "px", "py", "pz", "mass", "x", "y", "z", "t")

    @classmethod
    def of(cls, head: Lines) -> Format | None:
        words = head.words(0)
        if not _HEADER.fullmatch(" ".join(words)):
            return None
        empty = head.size < 2 or not int(words[2])
        return cls() if empty or len(head.words(1)) <= len(cls.columns) else None

    def event(self, lines: Lines, k: int) -> tuple[list[Entry], int]:
        if not _HEADER.fullmatch(" ".join(words := lines.words(k))):
            raise lines.fault(k, "expected the ten or more numbers that begin an event")
        event, ensemble, count, b, projectile, target, *rest = lines.numbers(k, words)
        values = {"event": event, "ensemble": ensemble, "b": b, "participants": projectile + target}
        values |= {"reaction_plane": rest[4]} if len(rest) > 4 else {}
        return [Entry(rows := lines.span(k, k + 1, count), values)], rows.stop
