"""What tables and figures know of an observable. It says so itself."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

from lyzflow._common.text import in_a_row

# Where a class has it.
Kind = Literal["methods", "correlators", "observables", "correlations", "derived"]
KINDS: tuple[Kind, ...] = get_args(Kind)


class Name(NamedTuple):
    kind: Kind
    name: str


@dataclass(frozen=True)
class Label:
    """A method measures the v_n of its analysis. Any other observable is the same for every n."""

    text: str  # of a method, what stands in the braces of v_n{…}; of any other, its whole symbol
    colour: str | None = None
    marker: str | None = None
    # How a method stands to nonflow. The zeros remove it, and the true plane has none.
    nonflow: Literal["removes", "suppresses", "includes", "none"] | None = None
    rank: int = 0  # among methods that stand alike to it, the lowest is preferred
    definition: str = ""  # as the settings spell it, if they do
    ordinate: str = ""  # the name of an axis that it shares with others
    qualifier: str = ""  # what follows `text` in a figure's braces, such as a gap in η
    symbol: str = ""  # the field's own, for figures, in place of `text` and `definition`


_NONFLOW = {
    "removes": "is free of nonflow",
    "suppresses": "suppresses nonflow",
    "includes": "includes nonflow",
    "none": "takes the generator's own plane",
}
_OF_SEVERAL = {"is": "are", "suppresses": "suppress", "includes": "include", "takes": "take"}


def on_nonflow(labels: Mapping[str, Label], where: Mapping[str, str]) -> Iterator[str]:
    """Say how some methods stand to nonflow. `where` has what is to be added for each."""
    for kind, phrase in _NONFLOW.items():
        names = [name for name in where if labels[name].nonflow == kind]
        for addition in dict.fromkeys(where[name] for name in names):
            alike = [name for name in names if where[name] == addition]
            text = f"{phrase}{addition}".split()
            text = [_OF_SEVERAL.get(word, word) for word in text] if alike[1:] else text
            yield f"{in_a_row(alike)} {' '.join(text)}."
