"""The `[restrict]` that would make a large state smaller."""

import json
from dataclasses import replace
from typing import Any

from lyzflow._common.errors import InputError
from lyzflow._plan import Plan
from lyzflow._settings.config import Config, harmonics_of
from lyzflow._settings.restrictions import ACCEPTANCE, BINS, CLASSES, HARMONIC
from lyzflow._state import sizes
from lyzflow._state.layouts import Layouts, expected_layouts

_WIDE_CLASSES = 10  # about as many as a paper shows
_WITH_A_ZERO = 2  # the harmonic; the others seldom have one
_WORTH_IT = 0.8  # of the size


def refuse_too_large(plan: Plan, layouts: Layouts) -> None:
    try:
        sizes.checked_size(layouts.values(), plan.config.subsamples)
    except InputError as error:
        raise InputError(" ".join(filter(None, [str(error), restriction(plan)]))) from None


def restriction(plan: Plan) -> str | None:
    """Return it in words, unless it would save little."""
    tables = _tables(plan.config)
    try:
        smaller = Plan(replace(plan.config, restrict={**plan.config.restrict, **tables}))
    except InputError:  # a variation has other classes, or the zeros are the only method
        return None
    before, after = (
        sizes.bytes_of(expected_layouts(each).values(), plan.config.subsamples)
        for each in (plan, smaller)
    )
    if after > _WORTH_IT * before:
        return None
    lines = (
        f"{name} = {{{', '.join(f'{key} = {json.dumps(value)}' for key, value in table.items())}}}"
        for name, table in tables.items()
    )
    size = f"{after / 2**20:,.0f} MB"
    return f"It would be {size} with these lines under [restrict]: {'; '.join(lines)}."


def _tables(config: Config) -> dict[str, dict[str, Any]]:
    wider = {CLASSES: edges} if (edges := _fewer_edges(config)) else {}
    harmonics = harmonics_of(config)
    elliptic = {HARMONIC: _WITH_A_ZERO} if _WITH_A_ZERO in harmonics and len(harmonics) > 1 else {}
    zeros = [name for name in config.methods if name.startswith("lyz")]
    wanted: dict[str, dict[str, Any]] = {}
    if len(zeros) < len(config.methods):
        wanted |= {name: {**elliptic, **wider} for name in zeros}
    wanted |= {BINS: wider} if config.bins else {}
    wanted |= {ACCEPTANCE: wider} if config.acceptance != "none" else {}
    given = config.restrict
    return {
        name: {**table, **given.get(name, {})}
        for name, table in wanted.items()
        if table.keys() - given.get(name, {}).keys()
    }


def _fewer_edges(config: Config) -> list[float] | None:
    """Join the classes of the first axis evenly, if they are many."""
    edges = [float(edge) for edge in next(iter(config.classes.values()), ())]
    count = len(edges) - 1
    if count <= _WIDE_CLASSES:
        return None
    least = -(-count // _WIDE_CLASSES)
    step = next(
        (k for k in (10, 5, *range(least, 2 * least)) if k >= least and not count % k), least
    )
    return [int(edge) if edge.is_integer() else edge for edge in [*edges[:-1:step], edges[-1]]]
