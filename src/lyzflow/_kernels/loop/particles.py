"""Write the loop of a recipe, which takes a few particles at a time."""

from collections.abc import Callable, Mapping
from functools import cache, reduce
from operator import and_
from typing import Any

from lyzflow._kernels.loop import cells
from lyzflow._kernels.loop.recipe import (
    EVENTS,
    MAP,
    NO_INPUT,
    ONE,
    PARTICLES,
    STARTS,
    STOPS,
    TOTALS,
    WIDE,
    WINDOW,
    Recipe,
    Step,
)
from lyzflow._kernels.loop.writer import (
    DOUBLE,
    LONG,
    TYPES,
    Memory,
    Value,
    Writer,
    gathered,
    size_of,
)
from lyzflow._kernels.phase import MAX_ANGLE, TURN, cos_sin_near
from lyzflow._kernels.simd import LANES


def written(recipe: Recipe) -> Any:
    """Return the code for one event. It fetches the particles of a later one meanwhile."""
    code, types = Writer(), dict(recipe.types)
    event, starts = code.event, code.memory(STARTS)
    start, stop = starts.item(event), code.memory(STOPS).item(event)
    ahead, last = starts.item(code.later_event) - start, code.number(PARTICLES) - WIDE
    columns, window = {place: code.memory(place) for place in types}, code.memory(WINDOW) + 8 * WIDE
    angles = {row: step[1:] for row, step in enumerate(recipe.steps) if step[0] == "angle"}
    of_the_event = {row: _of_the_event(code, step) for row, step in enumerate(recipe.steps)}
    tables, count = [code.memory(each.table) for each in recipe.scatters], len(recipe.totals)

    def turns(i: Value) -> list[Value]:
        """Return each hφ/2π, between −1/2 and 1/2, for the round that starts here."""
        found = []
        for place, harmonic in angles.values():
            phi = (columns[place] + i.at_most(last) * size_of(types[place])).load(
                TYPES[types[place]], WIDE
            )
            phi = phi.where(abs(phi).is_("<=", MAX_ANGLE)).to(DOUBLE)
            whole = phi * (code.number(harmonic).to(DOUBLE) * (1 / TURN))
            found.append(whole - whole.rounded())
        return found

    # Each round finds the next one's angles, since all else has to wait for those.
    carried = [*[code.constant(DOUBLE, [0.0] * LANES)] * count, *turns(start)]
    with code.loop(start, stop, WIDE, carried) as i:
        known = of_the_event | dict(zip(angles, carried[count:], strict=True))
        carried[count:] = turns(i + WIDE)
        for place, column in columns.items():
            (column + (i + ahead) * size_of(types[place])).prefetch()
        # No load may pass the end of a column, so the last one there starts early.
        at = i.at_most(last)
        ends = at - i, at + WIDE - stop.at_most(at + WIDE)
        valid = reduce(and_, ((window + end * 8).load(LONG, WIDE) for end in ends))
        here = {place: column + at * size_of(types[place]) for place, column in columns.items()}
        row = _rows(code, recipe, here, known, valid)
        for angle in angles:  # side by side, so that their long chains of products overlap
            row(angle)
        for k, (a, b) in enumerate(recipe.totals):
            for first in range(0, WIDE, LANES):
                term = row(b).part(first, LANES)
                carried[k] += term if a == ONE else term * row(a).part(first, LANES)
        cells.scatter(recipe.scatters, tables, row)
    totals, apart = code.memory(TOTALS) + event * 8, code.number(EVENTS) * 8
    for k, found in enumerate(carried[:count]):
        (totals + apart * k).store(found.total())
    if recipe.mixing:
        cells.mix(code, recipe.mixing)
    return code.finished()


def _of_the_event(code: Writer, step: Step) -> Any:
    """Return what a row needs that is the same for all particles of an event."""
    match step:
        case ("of event", values):
            return code.memory(values).item(code.event, DOUBLE)
        case ("cell", first, _, _, kinds):
            regions = 0 if first == NO_INPUT else code.memory(first).item(code.event)
            return code.number(kinds) * regions, code.number(kinds)
        case ("recentred", _, _, maps):
            return code.memory(maps)
    return None


def _rows(
    code: Writer,
    recipe: Recipe,
    columns: Mapping[int, Memory],
    known: Mapping[int, Any],
    valid: Value,
) -> Callable[[int], Any]:
    """Return a function that writes a row when it is first needed. It is zero where not valid."""
    one, types = code.constant(DOUBLE, [1.0] * WIDE).masked(valid), dict(recipe.types)

    def loaded(place: int) -> Value:
        return columns[place].load(TYPES[types[place]], WIDE)

    def whole(place: int, lane: int) -> Value:
        if place == NO_INPUT:
            return code.constant(LONG, 0)
        return (columns[place] + lane * size_of(types[place])).load(TYPES[types[place]]).to(LONG)

    @cache
    def wave(number: int) -> tuple[Value, Value]:
        match recipe.steps[number]:
            case ("recentred", a, cell, _):
                maps = [known[number] + each * (8 * MAP) for each in row(cell)]
                (x0, y0), (xx, xy), (_, yy) = (gathered(maps, k) for k in (0, 2, 3))
                x, y = (wave(a)[0] - x0).masked(valid), (wave(a)[1] - y0).masked(valid)
                return xx * x + xy * y, xy * x + yy * y
            case ("times", a, b, sign):
                (p, q), (r, s) = wave(a), wave(b)
                return (
                    (p * r - q * s, q * r + p * s) if sign > 0 else (p * r + q * s, q * r - p * s)
                )
        cos, sin = cos_sin_near.py_func(known[number])  # type: ignore[attr-defined]
        return cos.masked(valid), sin.masked(valid)

    @cache
    def row(number: int) -> Any:
        match recipe.steps[number]:
            case ("one",):
                return one
            case ("load", values, mask):
                found = one if values == NO_INPUT else loaded(values).to(DOUBLE).masked(valid)
                return (
                    found if mask == NO_INPUT else found.masked(loaded(mask).is_("!=", 0).to(LONG))
                )
            case ("of event", _):
                return one * known[number]
            case ("modulus", a):
                return abs(row(a))
            case ("sign", a):
                return (one * -1.0).where(row(a).is_("<", 0.0), one)
            case ("nonzero", a):
                return one.where(row(a).is_("!=", 0.0))
            case ("product", a, b):
                return row(a) * row(b)
            case ("cell", _, region, kind, _):
                first, kinds = known[number]
                return [first + whole(region, k) * kinds + whole(kind, k) for k in range(WIDE)]
            case ("imaginary", a):
                return wave(a)[1]
        return wave(number)[0]

    return row
