"""Tell the axes of a plain table from its values, by their headings."""

import re
from collections.abc import Collection, Mapping, Sequence

from lyzflow._reporting.published.headings import Heading
from lyzflow._reporting.published.layout import Layout, Variable, ambiguous


def arranged(
    headings: Mapping[int, Heading], errors: Collection[int], texts: Collection[int]
) -> Layout:
    """`headings` are those of all columns but the `errors`. The `texts` hold no number."""
    variables = _joined(headings)
    asides = _asides(variables, texts)
    axes, values = _split([v for v in variables if v not in asides], errors)
    _check(axes, values)
    # As further axes, the asides still keep the rows of different curves apart.
    return Layout([*axes, *asides], values)


def _joined(headings: Mapping[int, Heading]) -> list[Variable]:
    """Make one variable of the two ends of a bin and its middle, and one of each other column."""
    variables, single = [], dict(headings)
    for low, heading in headings.items():
        if not (heading.is_end and heading.side < 0):
            continue
        namesakes = [k for k in single if single[k].subject == heading.subject]
        high = next((k for k in namesakes if single[k].is_end and single[k].side > 0), None)
        middle = next((k for k in namesakes if single[k].text and not single[k].side), None)
        if high is None:
            continue
        name = _stem(heading.text, single[high].text) if middle is None else single[middle].text
        variables.append(Variable(Heading(name, Heading.of(name).words), middle, low, high))
        single = {k: single[k] for k in single if k not in (middle, low, high)}
    variables += [Variable(heading, k) for k, heading in single.items()]
    return sorted(variables, key=lambda variable: variable.columns)


def _stem(low: str, high: str) -> str:
    """Return the lower end's heading without the word for that end."""
    stem = re.sub(r"(?i)[\s_]*(low(er)?|lo|min|from|start|left)(?![a-z])", "", low).strip("_ ")
    return stem or f"{low} to {high}"


def _asides(variables: Sequence[Variable], texts: Collection[int]) -> list[Variable]:
    """Return those that only describe the rows, such as a running number or a comment."""
    asides = []
    for variable in variables:
        heading = variable.heading
        is_text = variable.middle in texts and not heading.is_value
        # Only the first column goes without a heading, where pandas and R number the rows.
        is_named = heading.text or variable.middle == 0
        if variable.low is None and (is_text or (heading.is_aside and is_named)):
            asides.append(variable)
    rest = [variable for variable in variables if variable not in asides]
    if len(rest) > 1 and any(v.heading.is_axis or v.low is not None for v in rest):
        return asides
    return [variable for variable in asides if variable.middle in texts and len(rest) > 1]


def _split(
    variables: Sequence[Variable], errors: Collection[int]
) -> tuple[list[Variable], list[Variable]]:
    """Return the axes and the values. An unknown heading gets a role only where one is left."""
    has_x = any(variable.heading.subject == ("x",) for variable in variables)

    def is_value(variable: Variable) -> bool:
        heading = variable.heading
        is_y = has_x and heading.subject == ("y",)  # and else it may be the rapidity
        return is_y or (heading.is_value and not heading.is_axis)

    axes: list[Variable] = []
    values: list[Variable] = []
    for k, variable in enumerate(variables):
        has_errors = variable.columns[-1] + 1 in errors
        follows_errors = variable.columns[0] - 1 in errors
        is_bin = variable.low is not None and not (values and axes)
        leads_to_value = not values and not has_errors and any(map(is_value, variables[k:]))
        # In "a, b, c", the last may as well be an error.
        follows_axes = not values and (k == 1 or all(a.heading.is_axis for a in axes))
        if is_value(variable):
            values.append(variable)
        elif variable.heading.is_axis or k == 0 or is_bin or leads_to_value:
            axes.append(variable)
        elif variable.heading.text and (follows_axes or (has_errors and follows_errors)):
            values.append(variable)
        else:
            name = variable.heading.text or f"column {variable.columns[0] + 1}"
            raise ambiguous(f'"{name}" may be an axis, a value or an error')
    # One of a kind against another, such as <pT> against centrality, or v3 against v2.
    are_known = all(axis.heading.is_axis for axis in axes)
    if not values and len(axes) > 1 and (are_known or (len(axes) == 2 and not errors)):
        values.append(axes.pop())
    if not axes and len(values) == 2:
        _check(values, values)
        axes.append(values.pop(0))
    return axes, values


def _check(axes: Sequence[Variable], values: Sequence[Variable]) -> None:
    if not (axes and values):
        raise ambiguous(f"no heading names {'a value' if axes else 'an axis'}")
    unknown_axes = [axis for axis in axes[1:] if not axis.heading.is_axis]
    for value in values:
        name = value.heading.text
        if value.low is not None:
            raise ambiguous(f'the ends of "{name}" may be errors, limits or a bin')
        for other in [*values, *unknown_axes]:
            is_difference = value.heading.words[:1] == ("d",) and "d" not in other.heading.words
            if is_difference or (other in values and value.heading.qualifies(other.heading)):
                raise ambiguous(f'"{name}" may be a value, or an error of "{other.heading.text}"')
    names = [axis.heading.text for axis in axes]
    if axes is not values and len(set(names)) < len(names):
        raise ambiguous(f'several columns are called "{max(names, key=names.count)}"')
    for axis in axes[1:]:
        if values[0].columns < axis.columns < values[-1].columns:
            raise ambiguous(f'"{axis.heading.text}" may be the axis of only some of the values')
