"""What tables and figures know of an observable. It says so itself."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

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
