"""UrQMD's file 14, and file 13, which has further columns."""

import re

import numpy as np

from lyzflow._common.types import Array
from lyzflow._reading.text.lines import Columns, Entry, Format, IncompleteError, Lines

_NAMED = ["r0", "rx", "ry", "rz", "p0", "px", "py", "pz", "m", "ityp", "2i3", "chg", "lcl#", "ncl"]
_HEADER = re.compile(
    r"impact_parameter\S*: ?(-?\d+\.\d\d|\*+).* event# ?(\d+)"
    r".* total_time\S*: ?(\d+) delta\S*: ?([\d.]+)"
)
_LONGEST_HEADER = 100  # lines
_FROM_PYTHIA = 1000  # such a particle's ityp is its PDG code, this much farther from zero
_FIRST_NUCLEUS = 200  # its ityp
_FOUR_VECTORS = ("t", "x", "y", "z", "energy", "px", "py", "pz")
# File 13 goes on with those at freeze-out. Under cto 68, an index and four of daughters follow.
_FREEZE_OUT, _WITH_DAUGHTERS = slice(15, 23), 27  # the last of which may touch its neighbour


class Urqmd(Format):
    name, of_events = "UrQMD", ("event", "step", "time", "b", "version")
    columns = (*_FOUR_VECTORS, "mass", "ityp", "iso3", "charge", "", "ncl")
    exact, widths = False, (11, 3, 3, 9, 5)

    @classmethod
    def of(cls, head: Lines) -> Format | None:
        return cls() if head.words(0)[0] == "uqmd" else None

    def event(self, lines: Lines, k: int) -> tuple[list[Entry], int]:
        """Each time has a line with its particles and that time, and one that counts collisions."""
        start, (values, last, k) = k, _header(lines, k)
        self.check_version(f"{values['version']:.0f}")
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
            (count, time), first = lines.numbers(k, words), k + 2
            rows, k = _particles(lines, k, count)
            at_this_time = values | {"step": len(entries), "time": time}
            entries.append(Entry(rows, at_this_time, left_out=k - first - len(rows)))
        early = bool(entries) and entries[-1].values["time"] < last
        if k == lines.size and (early or not entries):
            raise IncompleteError
        if early:
            raise lines.fault(start, "this event lacks its last time, and may be cut off")
        return entries or [Entry(range(0), values | {"step": 0})], k

    def complete(self, block: Columns) -> None:
        particles, versions = block.particles, block.spread("version")
        kind, sign = abs(particles["ityp"]), np.sign(particles["ityp"])
        third = sign * particles["iso3"]
        codes = np.where(kind > _FROM_PYTHIA, kind - _FROM_PYTHIA, 0)
        for version in np.unique(versions):
            multiplets = self._multiplets(version)
            for ityp in multiplets.keys() & set(np.unique(kind).tolist()):
                members = (kind == ityp) & (versions == version)
                for k, code in enumerate(multiplet := multiplets[ityp]):
                    codes[members & (third == 2 * k + 1 - len(multiplet))] = code
        particles["pdg"] = sign * codes

        # A nucleus that was made by coalescence has zeros, but for its columns of freeze-out.
        nuclei = np.flatnonzero((kind >= _FIRST_NUCLEUS) & (particles["energy"] == 0))
        numbers = block.lines.columns(block.rows[nuclei], _FREEZE_OUT.stop, of="a nucleus")
        for name, values in zip(_FOUR_VECTORS, numbers[_FREEZE_OUT], strict=True):
            particles[name][nuclei] = values

    def _multiplets(self, version: float) -> dict[int, list[int]]:
        tables = [table for since, table in self.facts["ityp"].items() if int(since) <= version]
        return {int(ityp): codes for table in tables for ityp, codes in table.items()}


def _particles(lines: Lines, k: int, count: float) -> tuple[range | Array, int]:
    """Return the lines of the particles that line k announces, and the line after them all.

    Under cto 68, the resonances that have decayed stand among them, and are not announced.
    """
    rows = lines.span(k, k + 2, count)
    if not rows or len(lines.words(rows[0])) < _WITH_DAUGHTERS:
        return rows, rows.stop
    end = rows.stop
    while (end < lines.size or not lines.final) and len(lines.words(end)) >= _FREEZE_OUT.stop:
        end += 1
    listed = range(rows.start, end)
    final = [row for row in listed if not "".join(lines.words(row)[-4:]).strip("0")]
    if len(final) < count and end == lines.size:
        raise IncompleteError
    if len(final) != count:
        raise lines.fault(k, f"{len(final):,} particles without daughters follow")
    return np.array(final), end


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
    (version,) = lines.numbers(start, words[2:3])
    values = {"event": event, "b": b, "version": version}
    return values, total - 1 if between < total else -np.inf, k + 1
