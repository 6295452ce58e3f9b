"""UrQMD's file 14, and file 13, which has further columns."""

import re

import numpy as np

from lyzflow._common.types import Array
from lyzflow._reading.text.lines import Entry, Format, IncompleteError, Lines

_NAMED = ["r0", "rx", "ry", "rz", "p0", "px", "py", "pz", "m", "ityp", "2i3", "chg", "lcl#", "ncl"]
_HEADER = re.compile(
    r"impact_parameter\S*: ?(-?\d+\.\d\d|\*+).* event# ?(\d+)"
    r".* total_time\S*: ?(\d+) delta\S*: ?([\d.]+)"
)
_LONGEST_HEADER = 100  # lines
# By ityp: the PDG codes of its multiplet, by rising third component of the isospin.
_MULTIPLETS = {
    1: (2112, 2212),
    17: (1114, 2114, 2214, 2224),
    27: (3122,),
    40: (3112, 3212, 3222),
    41: (3114, 3214, 3224),
    49: (3312, 3322),
    50: (3314, 3324),
    55: (3334,),
    100: (22,),
    101: (-211, 111, 211),
    102: (221,),
    103: (223,),
    104: (-213, 113, 213),
    106: (311, 321),
    107: (331,),
    108: (313, 323),
    109: (333,),
}
_FROM_PYTHIA = 1000  # such a particle's ityp is its PDG code, this much farther from zero


class Urqmd(Format):
    name, of_events = "UrQMD", ("event", "step", "time", "b")
    columns = (
        "t",
        "x",
        "y",
        "z",
        "energy",
        "px",
        "py",
        "pz",
        "mass",
        "ityp",
        "iso3",
        "charge",
        "",
        "ncl",
    )
    exact, widths = False, (11, 3, 3, 9, 5)

    @classmethod
    def of(cls, head: Lines) -> Format | None:
        return cls() if head.words(0)[0] == "uqmd" else None

    def event(self, lines: Lines, k: int) -> tuple[list[Entry], int]:
        """Each time has a line with its particles and that time, and one that counts collisions."""
        start, (values, last, k) = k, _header(lines, k)
        entries: list[Entry] = []
        while k < lines.size or not lines.final:
            if lines.words(k)[0] == "uqmd":
                if (
                    not entries
                    or entries[-1].values["time"] >= last
                    or _header(lines, k)[0] != values
                ):
                    break
                k = _header(lines, k)[2]  # some versions repeat it for each time
            if len(words := lines.words(k)) != 2:
                raise lines.fault(k, "expected the number of particles and the time")
            count, time = lines.numbers(k, words)
            rows = lines.span(k, k + 2, count)
            entries.append(Entry(rows, values | {"step": len(entries), "time": time}))
            k = rows.stop
        early = bool(entries) and entries[-1].values["time"] < last
        if k == lines.size and (early or not entries):
            raise IncompleteError
        if early:
            raise lines.fault(start, "this event lacks its last time, and may be cut off")
        return entries or [Entry(range(0), values | {"step": 0})], k

    def completed(
        self, particles: dict[str, Array], events: dict[str, Array], counts: Array
    ) -> Array:
        kind, sign = abs(particles["ityp"]), np.sign(particles["ityp"])
        codes, third = (
            np.where(kind > _FROM_PYTHIA, kind - _FROM_PYTHIA, 0),
            sign * particles["iso3"],
        )
        for ityp in _MULTIPLETS.keys() & set(np.unique(kind).tolist()):
            for k, code in enumerate(multiplet := _MULTIPLETS[ityp]):
                codes[(kind == ityp) & (third == 2 * k + 1 - len(multiplet))] = code
        particles["pdg"] = sign * codes
        return super().completed(particles, events, counts)


def _header(lines: Lines, k: int) -> tuple[dict[str, float], float, int]:
    """Return its values, the time that the event must reach, and the line after it."""
    start, words = k, list[str]()
    while (own := lines.words(k))[0] != "pvec:":
        words, k = words + own, k + 1
        if words[0] != "uqmd" or words.count("uqmd") > 1 or k - start > _LONGEST_HEADER:
            raise lines.fault(start, "expected the header of an event, from UQMD to pvec")
    if own[1 : len(_NAMED) + 1] != _NAMED:
        raise lines.fault(k, f"expected the columns {' '.join(_NAMED)}")
    if not (found := _HEADER.search(" ".join(words))):
        raise lines.fault(start, "this header lacks the impact parameter, the number or the times")
    b, event, total, between = lines.numbers(start, list(found.groups()))
    return {"event": event, "b": b}, total - 1 if between < total else -np.inf, k + 1
