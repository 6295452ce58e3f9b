"""Warn of a guess that nothing confirms, and of settings that do not seem to fit the events."""

import fnmatch
import re
from collections.abc import Iterator

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._expression import parse
from lyzflow._expression.tree import NAME, NUMBER
from lyzflow._plan import Analysis
from lyzflow._reading import needs, plausible, statuses, steps
from lyzflow._reading.events import Events
from lyzflow._reading.names import RUN, TRACK_COUNT, Scope
from lyzflow._reading.prefixes import may_be_a_position
from lyzflow._settings.values import CENTRALITY

_GEV_LIMIT = 20  # a limit on pt below this is meant in GeV
_PERCENTILES = 200  # the most that a centrality has, in halves of a percent
_ENSEMBLE = re.compile(r"[fmi]?_?(ens|ensemble|oversample|job|file)_?(number|num|no|nr|id)?", re.I)
_COMPARISONS = ("<", "<=", ">", ">=")


def cautions(scope: Scope) -> Iterator[str]:
    """Yield what is doubtful about a collection, whatever its values."""
    yield from sorted(scope.table.cautions)
    if scope.preset:
        for pattern, text in scope.preset.cautions.items():
            if fnmatch.fnmatchcase(scope.table.path, pattern):
                yield text


def hints(events: Events, analysis: Analysis) -> Iterator[str]:
    for find in (_of_names, _of_events, _of_the_particles, _of_the_cuts):
        yield from find(events, events.scope, analysis)


def _of_names(events: Events, scope: Scope, analysis: Analysis) -> Iterator[str]:
    yield from cautions(scope)
    if count := scope.definitions.get(TRACK_COUNT):
        yield (
            f'the arrays have a fixed length, and "{count}" was taken for the number of real '
            f"tracks. Confirm or correct that with --define {TRACK_COUNT}=BRANCH."
        )
    named = analysis.settings.collection or {"phi", "px"} & analysis.settings.define.keys()
    if not named and not scope.preset and may_be_a_position(scope.table, scope.prefix):
        yield (
            f'"{scope.columns("phi")[-1]}" was taken for a momentum, but may be a position. '
            "Confirm it with --collection, or name the momenta with --define."
        )


def _of_events(events: Events, scope: Scope, analysis: Analysis) -> Iterator[str]:
    for name in scope.table.columns if events.grouping else ():
        if (RUN.fullmatch(name) or _ENSEMBLE.fullmatch(name)) and scope.table.dimensions(
            name
        ) == ():
            try:
                events.per_event(f"`{name}`")
            except InputError:
                yield (
                    f"{name} changes between the rows of one event, so several events may "
                    "have been taken for one. Group by it too, as in "
                    f'--group-by "{name} * 10000000000 + event".'
                )
    if not events.grouping and analysis.settings.event_cut and not analysis.settings.classes:
        names = steps.chosen_columns(scope, analysis.settings)
        values = {role: events.first_of(name) for role, name in names.items()}
        if (
            names
            and not steps.are_last(
                values, events.condition(analysis.settings.event_cut).values
            ).all()
        ):
            yield (
                "the event cut lets several time steps of one event pass, which count as several "
                "events. That mixes their flows, and makes the errors too small. Choose one, as in "
                f"{names.get('time', names['step'])} == 20."
            )
    if (
        events.grouping
        and events.grouping.rejoined
        and not (analysis.settings.scattered or scope.preset)
    ):
        yield (
            f"rows far apart with the same {analysis.settings.group_by} were taken for one "
            "event, as for an index. Confirm that with --scattered, or keep them apart with "
            "--blocks."
        )
    if events.unsure_of_end:
        yield (
            "the last entry of the arrays was taken for the last time step of its event. Give "
            "whole events in each call, or use lyzflow.analyze."
        )


def _of_the_particles(events: Events, scope: Scope, analysis: Analysis) -> Iterator[str]:
    yield from needs.unheeded(events, analysis.settings)
    if cut := statuses.cut_with_the_bulk(scope.table):
        yield f'{statuses.why_the_bulk(scope.table)} To read them, use --track-cut "{cut}".'


def _of_the_cuts(events: Events, scope: Scope, analysis: Analysis) -> Iterator[str]:
    settings = analysis.settings
    texts = [settings.track_cut, settings.reference, settings.weight]
    texts += [bins.select for bins in analysis.measurements if not (bins.separate or bins.define)]
    in_gev = [f'"{text}"' for text in texts if text and _has_limit_in_gev(text)]
    for bins in analysis.measurements:
        edges = next((axis.edges for axis in bins.axes if axis.name == "pt"), None)
        if edges and edges[-1] < _GEV_LIMIT and not (bins.separate or bins.define):
            in_gev.append(f'the bins "{bins.name}"')
    if in_gev and plausible.is_in_mev(pt := events.evaluate("pt").values[:1000]):
        yield f"pt seems to be in MeV, but {in_gev[0]} in GeV. Give the limits in the file's unit."
    elif in_gev and plausible.is_signed(pt):
        yield 'pt is often negative, as if it held the charge. Then use --define "pt=abs(pt)".'
    defined = CENTRALITY in settings.define and CENTRALITY in settings.classes
    if defined and 2 * np.count_nonzero(events.per_event(CENTRALITY) > _PERCENTILES) > events.size:
        yield "centrality is defined as it stands. For its percentile, use the setting."
    for text in filter(None, (*texts, analysis.settings.event_cut)):
        if any(n.op == "abs" and n.args[0].op in _COMPARISONS for n in parse(text).walk()):
            yield f'"{text}" takes abs of a comparison. Is a parenthesis misplaced?'


def _has_limit_in_gev(text: str) -> bool:
    return any(
        any(arg.op == NAME and arg.value == "pt" for arg in node.args)
        and any(arg.op == NUMBER and 0 < float(str(arg.value)) < _GEV_LIMIT for arg in node.args)
        for node in parse(text).walk()
        if node.op in (*_COMPARISONS, "min")
    )
