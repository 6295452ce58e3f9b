"""JETSCAPE's final states. Their columns are named after a |, in the first line or an event's."""

import math

from lyzflow._reading.text.lines import Entry, Format, Lines

_NAMES = {"pid": "pdg", "status": "status", "e": "energy", "px": "px", "py": "py", "pz": "pz"}
_KEYS = {"event": "event", "weight": "generator_weight", "epangle": "reaction_plane"}
_KEYS |= {"centrality": "generator_centrality", "pt_hat": "hard_pt"}
_TITLE = "jetscape_final_state"
_SAME_AZIMUTH = 0.99  # the cosine of the difference, for numbers with few digits


class Jetscape(Format):
    name, of_events = "JETSCAPE", tuple(_KEYS.values())

    def __init__(self, head: Lines) -> None:
        super().__init__()
        self._heading = _parted(head.words(0))[1]
        self.columns = tuple(_NAMES.get(word, "") for word in self._heading)
        if not set(_NAMES.values()) <= set(self.columns):
            raise head.fault(0, "expected a list of particles, with pid, status, E, Px, Py and Pz")
        if self._has_eta_and_phi_too(head):
            self.columns += ("", "")

    @classmethod
    def of(cls, head: Lines) -> Format | None:
        words, heading = _parted(head.words(0))
        is_an_event = words[:2] == ["#", "event"] and "epangle" in words and heading
        return cls(head) if words[:2] == ["#", _TITLE] or is_an_event else None

    def _has_eta_and_phi_too(self, head: Lines) -> bool:
        """Some writers add them to each particle, and not to the heading."""
        particles = (k for k in range(head.size) if not head.words(k)[0].startswith("#"))
        k = next(particles, 0)
        if not k or len(head.words(k)) != len(self.columns) + 2:
            return False
        *named, _, phi = head.numbers(k, head.words(k))
        first = dict(zip(self.columns, named, strict=True))
        return math.cos(phi - math.atan2(first["py"], first["px"])) > _SAME_AZIMUTH

    def event(self, lines: Lines, k: int) -> tuple[list[Entry], int]:
        words, heading = _parted(lines.words(k))
        if not words or not words[0].startswith("#"):
            raise lines.fault(k, "there are more particles than their event announces")
        if heading and heading != self._heading:
            raise lines.fault(k, "these are other columns than at the start of the file")
        if words[1:2] == [_TITLE] and words[2:]:
            self.check_version(words[2])
        if words[1:2] != ["event"]:
            return [], k + 1
        given = dict(zip(words[1::2], lines.numbers(k, words[2::2]), strict=False))
        rows = lines.span(k, k + 1, given.get("n_hadrons", given.get("n_partons", -1)))
        values = {name: given[key] for key, name in _KEYS.items() if key in given}
        return [Entry(rows, {"generator_weight": 1} | values)], rows.stop


def _parted(words: list[str]) -> tuple[list[str], list[str]]:
    """Return the words before a |, and the names of the columns after it."""
    bar = words.index("|") if "|" in words else len(words)
    return words[:bar], words[bar + 1 :]
