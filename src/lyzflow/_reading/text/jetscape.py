"""JETSCAPE's final states."""

from lyzflow._reading.text.lines import Entry, Format, Lines

_NAMES = {"pid": "pdg", "status": "status", "e": "energy", "px": "px", "py": "py", "pz": "pz"}
_KEYS = {"event": "event", "weight": "generator_weight", "epangle": "reaction_plane"}
_KEYS |= {"centrality": "generator_centrality", "pt_hat": "hard_pt"}


class Jetscape(Format):
    name, of_events = "JETSCAPE", tuple(_KEYS.values())

    def __init__(self, head: Lines) -> None:
        words = head.words(0)
        self.columns = (
            tuple(_NAMES.get(word, "") for word in words[words.index("|") + 1 :])
            if "|" in words
            else ()
        )
        if not set(_NAMES.values()) <= set(self.columns):
            raise head.fault(0, "expected a list of particles, with pid, status, E, Px, Py and Pz")

    @classmethod
    def of(cls, head: Lines) -> Format | None:
        return cls(head) if head.words(0)[:2] == ["#", "jetscape_final_state"] else None

    def event(self, lines: Lines, k: int) -> tuple[list[Entry], int]:
        words = lines.words(k)
        if not words[0].startswith("#"):
            raise lines.fault(k, "there are more particles than their event announces")
        if (
            words[1:2] == ["jetscape_final_state"]
            and words[4:]
            and len(words) - 4 != len(self.columns)
        ):
            raise lines.fault(k, "these are other columns than at the start of the file")
        if words[1:2] != ["event"]:
            return [], k + 1
        given = dict(zip(words[1::2], lines.numbers(k, words[2::2]), strict=False))
        rows = lines.span(k, k + 1, given.get("n_hadrons", given.get("n_partons", -1)))
        values = {name: given[key] for key, name in _KEYS.items() if key in given}
        return [Entry(rows, {"generator_weight": 1} | values)], rows.stop
