"""The tables of a whole run, in which the harmonics share what they have in common."""

from collections.abc import Callable
from dataclasses import replace

from lyzflow._observables.registry import tables_of
from lyzflow._observables.zeros import kept_points
from lyzflow._plan import Analysis, Plan
from lyzflow._plan.analysis import Key
from lyzflow._plan.classes import Classes
from lyzflow._plan.layout import Table
from lyzflow._state.sizes import bytes_of

Layouts = dict[Key, tuple[list[Table], Classes]]


def is_large(plan: Plan) -> bool:
    """Whether the zeros' bins keep only some points. That goes by the tables of format 2."""
    unshared = [
        ([table for table in tables_of(each) if table.since < 3], each.classes)
        for each in plan.analyses
    ]
    return bytes_of(unshared, plan.config.subsamples) > kept_points.LARGE


def expected_layouts(plan: Plan) -> Layouts:
    """Return those that a new calibration will lead to."""
    large = is_large(plan)
    return layouts(plan, lambda analysis: large and kept_points.apply_to(analysis))


def layouts(plan: Plan, keeps_less: Callable[[Analysis], bool]) -> Layouts:
    found: Layouts = {}
    for variation in plan.variations.values():
        lenders: dict[object, Key] = {}
        for analysis in variation.analyses:
            # With these alike, two harmonics have the same objects with the same weights.
            objects = analysis.acceptance, *(each.name for each in analysis.measurements)
            tables = []
            for table in tables_of(analysis):
                lender = lenders.setdefault((objects, table), analysis.key)
                if table.common and lender != analysis.key:
                    table = replace(table, lender=lender)
                tables.append(
                    kept_points.narrowed(analysis, table) if keeps_less(analysis) else table
                )
            found[analysis.key] = tables, analysis.classes
    return found
