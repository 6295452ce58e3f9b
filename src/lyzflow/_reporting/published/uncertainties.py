"""Find the errors among the columns of a plain table, and the variable that each belongs to."""

import re
from collections.abc import Mapping, Sequence

from lyzflow._reporting.published.headings import KINDS, Heading
from lyzflow._reporting.published.layout import Error, Layout, Variable, ambiguous, is_pair

_SCALE = re.compile(r"10|\de-?\d", re.IGNORECASE)  # a factor in a heading, such as x100 or 1e-3


def error_columns(headings: Mapping[int, Heading]) -> dict[int, Heading]:
    """Return the errors' headings. Those that need their neighbours get the word "error"."""
    errors = {k: heading for k, heading in headings.items() if heading.is_error}
    for k, heading in headings.items():
        others = [other for j, other in headings.items() if j != k and not other.is_error]
        words = tuple(word for word in heading.words if word != "d")
        bare = Heading(heading.text, (*words, "error"))
        if "d" in heading.words and (k in errors or _is_difference(heading, bare, others, k)):
            errors[k] = bare
        elif k not in errors and _is_in_pair(headings, k):
            errors[k] = Heading(heading.text, (*heading.words, "error"))
    return errors


def _is_difference(heading: Heading, bare: Heading, others: Sequence[Heading], column: int) -> bool:
    """Beside "v2", "dv2" is its error. Without "eta", "deta" is an axis.

    Beside "p" or "v2_p", "d" or "v2_d" may be the deuteron.
    """
    if bare.subject in ((), ("x",), ("y",)) and column > 0:
        return not any(other.is_species for other in others)
    others = [other for other in others if "d" not in other.words]
    if heading.words[0] != "d":
        return any(bare.subject == other.subject for other in others)
    return any(_names(bare, other) for other in others)


def _is_in_pair(headings: Mapping[int, Heading], column: int) -> bool:
    """The pair "norm+" and "norm-" is an error, but "pi+" and "pi-" are values."""
    for first in (column - 1, column):
        pair = [headings[k] for k in (first, first + 1) if k in headings]
        signs = sorted(heading.text[-1:] for heading in pair)
        if signs == ["+", "-"] and pair[0].subject == pair[1].subject:
            return is_pair(pair) or not pair[0].is_value
    return False


def _names(error: Heading, variable: Heading) -> bool:
    """Whether the error's heading has the variable's name, or its beginning."""
    return bool(error.subject) and variable.subject[: len(error.subject)] == error.subject


def attach(layout: Layout, headings: Mapping[int, Heading]) -> None:
    """Give each error to its variable."""
    by_position: dict[int | None, set[str]] = {}
    for error in _paired(headings):
        column = min(error.plus, error.minus)
        heading = headings[column]
        is_labelled = is_pair([heading, headings[max(error.plus, error.minus)]])
        variable = _named_variable(heading, layout, is_labelled)
        if variable is None:
            variable = _variable_before(column, heading, layout, headings)
            by_position.setdefault(variable.middle, set()).add(error.label)
        if error.in_percent and "percent" in variable.heading.words:
            raise ambiguous(f'"{heading.text}" may be relative, or in the unit of its value')
        variable.errors.append(error)
    if len({frozenset(labels) for labels in by_position.values()}) > 1:
        raise ambiguous("the values have unlike errors, which do not name them")
    for value in layout.values:
        _check_kinds(value, headings)


def _paired(headings: Mapping[int, Heading]) -> list[Error]:
    """Make one error of an upper and a lower column, and one of each symmetric column."""
    errors, waiting = [], dict[str, int]()
    for k, heading in headings.items():
        in_percent = "percent" in heading.words
        if "relative" in heading.words and not in_percent:
            raise ambiguous(f'"{heading.text}" may be a fraction, or percent if it said "%"')
        kinds = [kind for kind in KINDS if kind in heading.words]
        label = " ".join([*kinds, *heading.subject, *["%"] * in_percent])
        if not heading.side:
            errors.append(Error(label, k, k, in_percent))
        elif label not in waiting:
            waiting[label] = k
        elif headings[waiting[label]].side == heading.side:
            break
        else:
            minus, plus = sorted([waiting.pop(label), k], key=lambda j: headings[j].side)
            errors.append(Error(label, plus, minus, in_percent))
    for k in waiting.values():
        raise ambiguous(f'"{headings[k].text}" is one side of an error, but the other is missing')
    return errors


def _named_variable(heading: Heading, layout: Layout, is_labelled: bool) -> Variable | None:
    """Return the variable that the error names. `is_labelled` allows any other words."""
    subject, variables = heading.subject, [*layout.values, *layout.axes]
    if not subject:
        return None
    named = [v for v in variables if v.heading.subject == subject]
    if not named and subject in (("x",), ("y",)):
        named = list(layout.axes[:1] if subject == ("x",) else layout.values)
    named = named or [v for v in variables if _names(heading, v.heading)]
    # A systematic error may name its source, too: "v2_sys_tracking".
    has_source = "sys" in heading.words and not _SCALE.search(heading.text)
    if has_source:
        named = named or [v for v in layout.values if _names(v.heading, heading)]
    if len(named) == 1 and named[0] in layout.axes and heading.words[0] == "sys":
        if is_labelled:
            return None
        raise ambiguous(f'"{heading.text}" may be an error of the axis, or one that it causes')
    if len(named) == 1:
        return named[0]
    is_source = (has_source or heading.side) and not heading.is_value
    if not named and (is_labelled or (is_source and not _SCALE.search(heading.text))):
        return None
    raise ambiguous(f'"{heading.text}" seems an error, but does not name one column')


def _variable_before(
    column: int, heading: Heading, layout: Layout, errors: Mapping[int, Heading]
) -> Variable:
    """An error that names nothing is that of the only value, or of the value that it follows."""
    before = [value for value in layout.values if value.columns[0] < column]
    if len(layout.values) == 1:
        (value,) = layout.values
        # In "pt, error, v2, sys", the first error may be that of pt.
        if before or heading.has_kind or column == 0 or max(errors) < value.columns[0]:
            return value
    elif len(before) == 1 or (before and before[-1].columns[0] - 1 in errors):
        return before[-1]
    raise ambiguous(f'"{heading.text}" may be the error of several columns')


def _check_kinds(value: Variable, headings: Mapping[int, Heading]) -> None:
    """Beside "stat" or another "error", an "error" may be the total, a part, or the lower side."""
    for error in value.errors:
        heading = headings[error.plus]
        if is_pair([heading, headings[error.minus]]):
            continue
        for other in value.errors:
            is_vague = not heading.has_kind and not (heading.side and heading.subject)
            is_twice = other.label.strip("% ") == error.label.strip("% ")
            clashes = is_twice or (is_vague and "sys" not in other.label)
            if other is not error and clashes:
                both = f'"{heading.text}" and "{headings[other.plus].text}"'
                raise ambiguous(f"{both} may be one error twice, or a total and its part")
