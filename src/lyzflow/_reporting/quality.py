"""The quality plots as histograms, with what figures and the report need to know of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import hist

STEP = "step"  # the axis whose places are drawn over, or beside, each other
RUN = "run"


@dataclass(frozen=True)
class Panel:
    name: str
    histogram: "hist.Hist[Any]"
    is_logarithmic: bool = False
    are_means: bool = False  # or else counts
    limits: tuple[float, float] | None = None  # of a map's colours, if noise is not to set them


@dataclass(frozen=True)
class Sheet:
    """One figure."""

    name: str
    caption: str
    panels: Sequence[Panel]


@dataclass(frozen=True, eq=False, repr=False)
class Quality(Mapping[str, "hist.Hist[Any]"]):
    """The histograms of the input and the calibration by name, for the nominal settings.

    Attributes
    ----------
    outlying_runs
        For each run that differs from the others, how it does.
    cut
        An expression for ``event_cut`` that drops those runs, or None if there are none.

    Examples
    --------
    >>> print(state.quality)
    >>> state.quality["pt"]["after the cuts", :].values()
    >>> state.quality.outlying_runs, state.quality.cut
    """

    outlying_runs: Mapping[int, str] = field(default_factory=dict)
    cut: str | None = None
    _sheets: Sequence[Sheet] = ()
    _notes: Sequence[str] = ()  # on the input
    _calibration: Sequence[tuple[str, str]] = ()  # each topic with its text

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __getitem__(self, name: str) -> "hist.Hist[Any]":
        return self._histograms()[name].copy()

    def __iter__(self) -> Iterator[str]:
        return iter(self._histograms())

    def __len__(self) -> int:
        return len(self._histograms())

    def __repr__(self) -> str:
        return "\n".join([f"<Quality of {', '.join(self) or 'nothing'}>", *findings(self)])

    def _histograms(self) -> dict[str, "hist.Hist[Any]"]:
        return {panel.name: panel.histogram for sheet in self._sheets for panel in sheet.panels}


def sheets_of(quality: Quality) -> Sequence[Sheet]:
    return quality._sheets


def notes_of(quality: Quality) -> Sequence[str]:
    return quality._notes


def calibration_of(quality: Quality) -> Sequence[tuple[str, str]]:
    return quality._calibration


def findings(quality: Quality, most: int | None = None) -> Iterator[str]:
    """Name the outlying runs, or the first few, and the cut that drops them all."""
    runs = list(quality.outlying_runs.items())
    yield from (f"Run {run} differs from the others: {how}." for run, how in runs[:most])
    if more := len(runs) - len(runs[:most]):
        yield f"So do {more:,} more."
    if runs:
        yield f'To drop {"them" if runs[1:] else "it"}, add to event-cut: "{quality.cut}".'
