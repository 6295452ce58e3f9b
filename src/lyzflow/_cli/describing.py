"""What `report` and `inspect` say of lyzflow's own files."""

import textwrap
from collections.abc import Iterable, Iterator

from lyzflow._common.paths import public
from lyzflow._common.text import counted
from lyzflow._reading import kinds
from lyzflow._reporting import terminal
from lyzflow._reporting.quality import calibration_of
from lyzflow._state.accumulator import Accumulator
from lyzflow._state.profile import Profile
from lyzflow._state.step import CalibrationStep

_INDENT, _WIDTH = 13, 100


def print_topics(topics: Iterable[tuple[str, str]], may_be_toml: bool = False) -> None:
    """With `may_be_toml`, a line without a topic stays whole."""
    for topic, text in topics:
        text = terminal.printable(public(text))
        width = len(text) + _INDENT if may_be_toml and not topic else _WIDTH
        first, further = topic.ljust(_INDENT), " " * _INDENT
        print(textwrap.fill(text, width, initial_indent=first, subsequent_indent=further))


def is_a_calibration(state: Accumulator | Profile) -> bool:
    return state._kind_of_file() in (kinds.CALIBRATION, kinds.PART)


def topics(state: Accumulator | Profile) -> Iterator[tuple[str, str]]:
    plan, source = state._plan, state._provenance
    if isinstance(state, CalibrationStep):
        yield "this is", f"{state._contents()}. {state._what_follows()}"
    elif is_a_calibration(state):
        yield "this is", "a calibration, without results. Give it to lyzflow run as --calibration."
    else:
        kind = "a profile" if isinstance(state, Profile) else "a state"
        events = counted(source.nominal.cut_flow["events", "used"], "event")
        files = f" from {counted(len(source.paths), 'file')}" * bool(source.paths)
        yield "this is", f"{kind} of {events}{files}. For its results, use lyzflow report."
    harmonics = ", ".join(f"v{analysis.harmonic}" for analysis in plan.nominal.analyses)
    yield "analyses", f"{harmonics} for {', '.join(plan.variations)}"
    if isinstance(state, Accumulator):
        yield from calibration_of(state.quality)
