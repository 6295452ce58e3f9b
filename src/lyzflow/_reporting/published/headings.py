"""What the words of one column's heading say."""

import re
from dataclasses import dataclass

from lyzflow._reporting.published import cells

# The spellings of each word. A heading may run them together, as in "v2staterr" or "ptmin".
_SPELLINGS = {
    "stat": "stat stats statistic statistical",
    "sys": "sys syst systematic systematics",
    "total": "tot total",
    "error": "err errs error errors unc uncert uncertainty uncertainties sigma σ std stdev stddev "
    "sd se sem pm ±",
    "relative": "rel relative",
    "percent": "% pct percent",
    "d": "d e delta δ",  # marks an error only beside the name of another column, as in "dv2"
    "low": "low lo lower min from start left",
    "high": "high hi upper max to end right",
    "minus": "minus down dn",
    "plus": "plus up",
    "mean": "mean avg average",
    "cent": "cent centr centrality",
    "": "bin edge center centre mid middle abs absolute of on in bar gev mev tev",  # says nothing
}
_WORDS = {spelling: word for word, texts in _SPELLINGS.items() for spelling in texts.split()}
_AXES = r"x|pt|mt|ket|eta|η|rapidity|pseudorapidity|cent|npart|ncoll|nch|ntrk|mult|multiplicity"
_OTHER_AXES = r"b|mass|energy|sqrts|snn|phi|φ|q2|class|harmonic"  # too short to look for in a word
_VALUES = r"v\d+|vn|c\d+|flow|value|val|ratio"
_SPECIES = r"pi|π|k|p|h|pbar|k0s|lambda|λ|(pion|kaon|proton|hadron)s?"
_METHODS = r"ep|sp|rp|lyz|qc\d*|\d+"
_ASIDES = r"index|idx|id|no|nr|row|point|n|events|nevents|entries|width|comments?|notes?"
_PIECE = "|".join([*sorted(map(re.escape, _WORDS), key=len, reverse=True), _AXES, r"v\d+", "y"])
# What is rewritten before a heading is cut into words.
_REWRITINGS = (
    (r"\\(math)?(rm|it|text|langle|rangle)", " "),  # LaTeX
    (r"(?<=eV)/c(\^?2)?", " "),  # the rest of a unit
    (r"dN(?=\s*/)", " yield "),  # which is not "down"
    (r"\+/?-", " ± "),
    (r"^\+|\+(?=\W*$|\s*[(\[])", " plus "),
    (r"^-|-(?=\W*$|\s*[(\[])", " minus "),
    (r"(?<![a-zA-Z])([pmvcNV])_[{\s]*(?=[\dTn]|t\b|part|coll|ch)", r"\1"),  # p_T, v_{2}, N_part
    (r"(?<![^\W_])(\d+)\s*%", r"\1"),  # a class or a size, and no unit
)
# ROOT's names for the errors of a graph.
_ROOT_NAMES = {"exl": "ex low", "exh": "ex high", "eyl": "ey low", "eyh": "ey high"}

KINDS = ("stat", "sys", "total")
_OF_ERRORS = (*KINDS, "error", "relative", "percent")
_SIDES = {"low": -1, "minus": -1, "high": 1, "plus": 1}


@dataclass(frozen=True)
class Heading:
    text: str
    words: tuple[str, ...]  # in their first spelling; "+" or "-" at either end is "plus" or "minus"

    @classmethod
    def of(cls, text: str) -> "Heading":
        plain = text
        for pattern, replacement in _REWRITINGS:
            plain = re.sub(pattern, replacement, plain)
        words = []
        for run in re.findall(r"[^\W\d_]+\d*|\d+|[%±]", plain.casefold()):
            for part in _ROOT_NAMES.get(run, run).split():
                words += [_WORDS.get(piece, piece) for piece in _pieces(part)]
        return cls(text, tuple(filter(None, words)))

    @property
    def side(self) -> int:
        """+1 for an upper end or error, -1 for a lower one, and else 0."""
        return next((_SIDES[word] for word in reversed(self.words) if word in _SIDES), 0)

    @property
    def subject(self) -> tuple[str, ...]:
        """The words that name a quantity: "v2" in "v2 stat. error +", and "pt" in "<pT>"."""
        words = tuple(word for word in self.words if word not in (*_OF_ERRORS, *_SIDES))
        return tuple(word for word in words if word != "mean") or words

    @property
    def is_error(self) -> bool:
        is_shift = not self.subject and ("plus" in self.words or "minus" in self.words)
        return is_shift or self.has_kind or "error" in self.words

    @property
    def is_end(self) -> bool:
        return not self.is_error and ("low" in self.words or "high" in self.words)

    @property
    def is_value(self) -> bool:
        """A column may be named by its species, or by its class, such as "10-20%"."""
        return cells.is_range(self.text) or _any_is(f"{_VALUES}|{_SPECIES}", self.subject)

    @property
    def is_axis(self) -> bool:
        names_axis = _any_is(f"{_AXES}|{_OTHER_AXES}", self.subject)
        return names_axis and not _any_is(_VALUES, self.subject)

    @property
    def is_only_axis(self) -> bool:
        """As "pt" is, but not "high pt", which may be a bin."""
        return self.is_axis and len(self.words) == 1

    @property
    def is_species(self) -> bool:
        return len(self.subject) == 1 and _any_is(_SPECIES, self.subject)

    @property
    def is_aside(self) -> bool:
        """Whether it only numbers or describes the rows, if another column places them."""
        return all(re.fullmatch(_ASIDES, word) for word in self.subject) and not self.side

    @property
    def is_familiar(self) -> bool:
        return self.is_axis or self.is_value or self.is_error or "y" in self.subject

    @property
    def has_kind(self) -> bool:
        return any(kind in self.words for kind in KINDS)

    def qualifies(self, other: "Heading") -> bool:
        """Whether it is the other's name with an unknown addition, which may mean its error."""
        if not set(other.subject) <= set(self.subject):
            return False
        added = set(self.subject) - set(other.subject)
        if not added:
            return bool(self.side) and not other.side
        return not all(re.fullmatch(f"{_SPECIES}|{_METHODS}", word) for word in added)


def _pieces(run: str) -> list[str]:
    """Cut a run of letters into known words, if nothing is left over."""
    if run in _WORDS or not re.fullmatch(rf"(?:{_PIECE})+\d*", run):
        return [run]
    return re.findall(rf"(?:{_PIECE})(?=(?:{_PIECE})*\d*$)|\d+$", run)


def _any_is(pattern: str, words: tuple[str, ...]) -> bool:
    return any(re.fullmatch(pattern, word) for word in words)
