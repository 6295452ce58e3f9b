"""Apply the settings to one chunk of events."""

import zlib
from collections import Counter
from collections.abc import Sequence

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._expression.operations import truth
from lyzflow._kernels import counting
from lyzflow._kernels.phase import MAX_ANGLE
from lyzflow._plan import Analysis
from lyzflow._reading import Events
from lyzflow._reading.codes import UNKNOWN_CODE, count_unknown
from lyzflow._reading.early import before_late_columns
from lyzflow._reading.steps import EARLIER_STEP
from lyzflow._reading.unasked import run_numbers, vertices
from lyzflow._selection.binned import binned
from lyzflow._selection.reference import PhiWeights, Reference, event_values
from lyzflow._selection.selected import (
    RUN_GROUPS,
    AsRead,
    CutFlow,
    Selection,
    mask_or_empty,
)
from lyzflow._selection.subevents import chosen
from lyzflow._selection.subsamples import fingerprints
from lyzflow._selection.tracks import BAD_WEIGHT, MAX_WEIGHT, NO_POSITIVE_TOTAL
from lyzflow._selection.turning import turned
from lyzflow._settings.measurements import Measurement
from lyzflow._settings.values import CENTRALITY, MULTIPLICITY

NO_CENTRALITY, NO_PLANE = "no centrality", "nothing in the plane's subevent"
NO_PERCENTILE = "no percentile or reduced_q"
NO_DIVISOR, NO_TRUE_PLANE = "divisor of Q not positive", "no true plane"
_LARGEST_RUN = 2**53  # beyond it, a double does not tell one run from the next
_PLACEHOLDER = 999  # a whole number from minus this down stands for no angle


def select(
    events: Events,
    analysis: Analysis,
    measurements: Sequence[Measurement] | None,
    columns: Sequence[str],
    phi_weights: PhiWeights | None,
    early: bool = False,
) -> tuple[Selection, CutFlow]:
    """Return what enters the analysis, and the cut flow. `columns` are further track columns.

    Without `measurements`, the selection serves only to find each event's Q. An `early` one comes
    before the late columns, such as reduced_q, and so is neither cut nor divided by those.
    """
    # This comes first, so that the cuts find the charges looked up.
    unknown_codes = count_unknown(events, analysis) if measurements is not None else 0
    settings = analysis.settings
    reference = Reference(events, analysis, phi_weights)
    tracks, weight, run = reference.tracks, reference.weight, reference.run
    multiplicity = reference.multiplicity
    events.provide(MULTIPLICITY, multiplicity)
    # The nominal settings are the first to ask, and all variations get their answer.
    fingerprint = events.once("fingerprint", lambda: fingerprints(tracks, weight))
    heaviest = np.ones(events.size)
    if weight is not None:
        heaviest = tracks.once(
            counting.heaviest, weight, mask_or_empty(reference.mask), tracks.offsets
        )

    event_weight = event_values(events, settings.event_weight, 1.0)
    late = {axis.name: np.full(events.size, axis.edges[0]) for axis in analysis.late_axes}
    of_classes = {
        axis.name: late[axis.name] if axis.name in late else event_values(events, axis.name, 0.0)
        for axis in analysis.classes.axes
    }
    class_index = analysis.classes.index(list(of_classes.values()), events.size)
    is_placed = {"outside the classes": class_index >= 0}
    if late and not early:
        late = {name: event_values(events, name, 0.0) for name in late}
        class_index = analysis.classes.index(list((of_classes | late).values()), events.size)
        is_known = np.isfinite(list(late.values())).all(axis=0) | ~is_placed["outside the classes"]
        is_placed = {NO_PERCENTILE: is_known, "outside the classes": class_index >= 0}
    if early:
        passes_the_cut = before_late_columns(events, settings.event_cut)
    else:
        passes_the_cut = event_values(events, settings.event_cut, 1.0)
    class_place = np.zeros(events.size)
    if axis := analysis.sliced_axis:
        values = of_classes[axis.name]
        place = np.searchsorted(axis.edges, values, side="right") - 1
        class_place = np.interp(values, axis.edges, range(axis.size + 1)) - place
    class_values = of_classes | late
    centrality = of_classes.pop(CENTRALITY, 0.0) if settings.centrality else 0.0

    subevents = {
        name: chosen(events, reference, subevent) for name, subevent in analysis.subevents.items()
    }
    plane = analysis.plane
    divisor = event_values(events, analysis.divisor, 1.0)
    true_plane = _true_plane(events, settings.true_plane) if settings.true_plane else None
    kept, flow = _keep(
        {
            EARLIER_STEP: events.last_steps(settings),
            "event cut": truth(passes_the_cut),
            BAD_WEIGHT: abs(event_weight) <= MAX_WEIGHT,
            "no run number": np.isfinite(run),
            "no reference track": multiplicity > 0,
            "all weights zero": heaviest > 0,
            **_positive_total(analysis, reference),
            **({NO_PLANE: subevents[plane.name].counts() > 0} if plane else {}),
            **({NO_DIVISOR: (divisor > 0) & (divisor < np.inf)} if analysis.divisor else {}),
            **({NO_TRUE_PLANE: np.isfinite(true_plane)} if true_plane is not None else {}),
            NO_CENTRALITY: ~np.isnan(centrality + np.zeros(events.size)),
            **is_placed,
        }
    )
    if np.any((multiplicity == 0) & (tracks.unfit() > 0)):
        events.notes.add(
            "some events have only tracks without a valid azimuth or weight. They are among those "
            'dropped for "no reference track".'
        )
    if any(np.isnan(values).any() for values in of_classes.values()):
        events.notes.add(
            'some events lack the classes\' column, and count as "outside the classes".'
        )
    if true_plane is not None and np.any(abs(true_plane[kept]) > MAX_ANGLE):
        raise InputError(f"{events.origin}: true-plane seems to be in degrees. Give it in radians.")
    if settings.acceptance_run and np.any((run[kept] % 1 != 0) | (abs(run[kept]) > _LARGEST_RUN)):
        raise InputError(
            f"{events.origin}: acceptance-run must be a whole number in every event, of at most 15 "
            "digits."
        )

    flow.update(tracks.cut_flow("tracks", kept))
    flow["tracks", "reference"] = int(multiplicity[kept].sum())
    if unknown_codes:
        flow.update({("tracks", UNKNOWN_CODE): unknown_codes})
    for reason, count in events.dropped.items():
        flow.update({("tracks", "read"): count, ("tracks", "dropped", reason): count})
    columns = [*columns, *settings.acceptance_by]
    sides = analysis.sides
    columns += [
        x
        for k, subevent in analysis.subevents.items()
        if subevent.kind == "tracks"
        for x in analysis.values_of(k)
    ]
    passed = slice(None) if len(kept) == events.size else kept  # which copies nothing
    vertex = None if measurements is None else vertices(events, sorted(settings.acceptance_by))
    selection = Selection(
        entry=kept,
        class_index=class_index[passed],
        event_weight=event_weight[passed],
        fingerprint=fingerprint[passed],
        multiplicity=multiplicity[passed],
        heaviest=heaviest[passed],
        run=run[passed].astype(np.int64),
        run_group=_run_groups(events, analysis, run, measurements is not None)[passed],
        class_place=class_place[passed],
        tracks=tracks.objects(kept, reference.track_weight, columns, sides),
        reference=reference.mask,
        weight=weight,
        true_plane=None if true_plane is None else true_plane[passed],
        vertex=None if vertex is None else vertex[passed],
        divisor=divisor[passed] if analysis.divisor else None,
        subevents={
            name: subevent.kept(kept, flow, analysis.values_of(name))
            for name, subevent in subevents.items()
        },
        binned={
            m.name: binned(events, tracks, m, kept, analysis, flow) for m in measurements or ()
        },
        columns={
            text: event_values(events, text, 0.0)[passed]
            for text in analysis.event_columns
            if not early
        },
        class_values={name: values[passed] for name, values in class_values.items()},
        shared=events.once("of the selections", dict),
        as_read=AsRead(tracks.offsets, tracks.phi, fingerprint),
    )
    return turned(selection) if settings.random_plane else selection, flow


def _true_plane(events: Events, text: str) -> Array:
    angle = event_values(events, text, 0.0)
    return np.where((angle <= -_PLACEHOLDER) & (angle == np.rint(angle)), np.nan, angle)


def _positive_total(analysis: Analysis, reference: Reference) -> dict[str, Array]:
    """Under signed-weights, an event can have more tracks to subtract than it has to add."""
    tracks, weight, track_weight = reference.tracks, reference.weight, reference.track_weight
    if not analysis.settings.signed_weights or weight is None or track_weight is None:
        return {}
    sizes = np.diff(tracks.offsets)
    event = np.repeat(np.arange(len(sizes)), sizes)
    chosen = slice(None) if reference.mask is None else reference.mask
    signed = np.copysign(weight[chosen], track_weight[chosen])
    total, whole = (np.bincount(event[chosen], w, len(sizes)) for w in (signed, abs(signed)))
    return {NO_POSITIVE_TOTAL: total > 1e-9 * whole}


def _run_groups(events: Events, analysis: Analysis, run: Array, wanted: bool) -> Array:
    """Group the events by their run, or else by their file.

    acceptance-run may join runs that differ, so the runs' own numbers divide its groups further.
    """
    numbers = run_numbers(events, analysis.settings.acceptance_run) if wanted else None
    if numbers is None and not analysis.settings.acceptance_run:
        return np.full(events.size, zlib.crc32(events.file_id.encode()) % RUN_GROUPS)
    run_number = 0 if numbers is None else np.floor(numbers.astype(np.float64))
    with np.errstate(invalid="ignore"):
        return np.asarray(
            np.nan_to_num((run_number % RUN_GROUPS + 37 * run) % RUN_GROUPS), np.int64
        )


def _keep(tests: dict[str, Array]) -> tuple[Array, CutFlow]:
    alive = np.ones(len(next(iter(tests.values()))), np.bool_)
    flow: CutFlow = Counter({("events", "read"): len(alive)})
    for reason, passed in tests.items():
        flow["events", "dropped", reason] = int(np.count_nonzero(alive & ~passed))
        alive &= passed
    kept = np.flatnonzero(alive)
    flow["events", "used"] = len(kept)
    return kept, flow
