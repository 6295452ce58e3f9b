"""Which columns of a block are its axes, its values and their errors."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from lyzflow._reporting.published.headings import Heading


@dataclass(frozen=True)
class Error:
    """The numbers of its columns, from 0. A symmetric error has the same one twice."""

    label: str
    plus: int
    minus: int
    in_percent: bool = False


@dataclass
class Variable:
    """An axis or a value, and the numbers of its columns."""

    heading: Heading
    middle: int | None = None
    low: int | None = None
    high: int | None = None
    errors: list[Error] = field(default_factory=list)

    @property
    def columns(self) -> list[int]:
        return sorted(k for k in (self.middle, self.low, self.high) if k is not None)


@dataclass(frozen=True)
class Layout:
    axes: Sequence[Variable]
    values: Sequence[Variable]


def ambiguous(cause: str) -> ValueError:
    return ValueError(
        f'{cause}. Give the columns headings such as "pt", "pt_low", "pt_high", "v2", "v2_stat", '
        '"v2_sys+" and "v2_sys-", and remove those that are not to be drawn.'
    )


def is_pair(headings: Sequence[Heading]) -> bool:
    """Whether these are the two headings of an error as HEPData writes them."""
    return [heading.text[-2:] for heading in headings] == [" +", " -"]


def hepdata_layout(headings: Sequence[Heading], qualified: Collection[int]) -> Layout | None:
    """HEPData has its axes, one value of any name, and pairs of errors. Else return None.

    `qualified` are the columns above which a qualifier stands.
    """
    end = len(headings)
    while end > 3 and is_pair(headings[end - 2 : end]):
        end -= 2
    axes: dict[str, Variable] = {}
    for k, heading in enumerate(headings[: end - 1]):
        stem, _, last_word = heading.text.rpartition(" ")
        slot = last_word.lower() if stem and last_word.upper() in ("LOW", "HIGH") else "middle"
        name = heading.text if slot == "middle" else stem
        setattr(axes.setdefault(name, Variable(Heading.of(name))), slot, k)
    value = headings[end - 1]
    is_marked = end < len(headings) or end - 1 in qualified or len(headings) == 2
    if _was_edited([axis.heading for axis in axes.values()], value, is_marked):
        return None
    errors = [Error(headings[k].text[:-2], k, k + 1) for k in range(end, len(headings), 2)]
    return Layout(list(axes.values()), [Variable(value, end - 1, errors=errors)])


def _was_edited(axes: Sequence[Heading], value: Heading, is_marked: bool) -> bool:
    """An edited download keeps its notes, but may have values or errors in the place of axes.

    The value `is_marked` as such by its errors or qualifiers, or as the second of two columns.
    """
    first, *further = axes
    unknown = [axis for axis in further if not axis.is_axis]
    values = [axis for axis in unknown if axis.is_value]
    if any(axis.text.endswith(" +") for axis in further):
        return True
    if values and (any(axis.is_error for axis in unknown) or any(map(value.qualifies, values))):
        return True
    if is_marked:
        return value.is_error and bool(unknown)
    if values or not first.is_axis:
        return True
    return bool(unknown) and (value.is_error or not value.is_value)
