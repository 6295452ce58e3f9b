"""Apply the settings to one chunk of events."""

import zlib
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._expression.operations import truth
from lyzflow._kernels import census
from lyzflow._reading import Events
from lyzflow._reading.names import MULTIPLICITY
from lyzflow._reading.steps import EARLIER_STEP
from lyzflow._selection.selected import (
    RUN_GROUPS,
    CutFlow,
    Measured,
    Selection,
    both,
    mask_or_empty,
    times,
)
from lyzflow._selection.tracks import BAD_WEIGHT, NO_PHI_WEIGHT, NO_POSITIVE_TOTAL, Collection
from lyzflow._settings.config import Config, Measurement


def select(
    events: Events,
    config: Config,
    columns: Sequence[str],
    differential: bool,
    phi_weights: Callable[[Collection, Array], Array] | None,
) -> tuple[Selection, CutFlow]:
    """Return what enters the analysis, and the cut flow. `columns` are further track columns."""
    tracks = Collection(events, config.track_cut, are_tracks=True)
    wanted = tracks.condition(config.reference)
    track_weight = tracks.weight(config.track_weight)
    run = _event_values(events, config.acceptance_run, 0.0)
    if phi_weights:
        given = phi_weights(tracks, run)
        tracks.drop(NO_PHI_WEIGHT, np.isfinite(given))
        track_weight = times(track_weight, given)
    weight = times(tracks.weight(config.weight), track_weight)
    tracks.drop_bad_weights(track_weight)
    if config.weight:
        tracks.drop_bad_weights(weight, among=wanted)
    reference = both(tracks.used, wanted)
    multiplicity = tracks.count(reference)
    events.provide(MULTIPLICITY, multiplicity)

    in_q = mask_or_empty(reference)
    fingerprint = census.fingerprint(tracks.phi, in_q, tracks.offsets)
    heaviest = np.ones(events.size)
    if weight is not None:
        # Calorimeter cells have the same azimuths in every event, and only their weights differ.
        fingerprint += census.fingerprint(weight, in_q, tracks.offsets)
        heaviest = census.heaviest(weight, in_q, tracks.offsets)

    event_weight = _event_values(events, config.event_weight, 1.0)
    class_index, class_place = np.zeros(events.size, np.int64), np.zeros(events.size)
    if axis := config._class_axis:
        values = _event_values(events, axis.name, 0.0)
        class_index = np.searchsorted(axis.edges, values, side="right") - 1
        class_place = np.interp(values, axis.edges, range(axis.size + 1)) - class_index
    kept, flow = _keep(
        {
            EARLIER_STEP: events.last_steps(config),
            "event cut": truth(_event_values(events, config.event_cut, 1.0)),
            BAD_WEIGHT: np.isfinite(event_weight),
            "no run number": np.isfinite(run),
            "no reference track": multiplicity > 0,
            "all weights zero": heaviest > 0,
            **_positive_total(config, tracks, reference, weight, track_weight),
            "outside the classes": (class_index >= 0) & (class_index < config._class_count),
        }
    )
    if np.any((multiplicity == 0) & (tracks.unfit() > 0)):
        events.notes.add(
            "some events have only tracks without a valid azimuth or weight. They are among those "
            'dropped for "no reference track".'
        )
    if np.any(run[kept] != np.rint(run[kept])):
        raise InputError(f"{events.origin}: acceptance-run must be a whole number in every event.")

    flow.update(tracks.cut_flow("tracks", kept))
    flow["tracks", "reference"] = int(multiplicity[kept].sum())
    for reason, count in events.dropped.items():
        flow.update({("tracks", "read"): count, ("tracks", "dropped", reason): count})
    sides = ["eta"] if config._uses_sides else []
    measurements = config._measurements if differential else ()
    selection = Selection(
        entry=kept,
        class_index=class_index[kept],
        event_weight=event_weight[kept],
        fingerprint=mix(fingerprint[kept]),
        multiplicity=multiplicity[kept],
        heaviest=heaviest[kept],
        run=run[kept].astype(np.int64),
        run_group=_run_groups(events, config, run, differential)[kept],
        class_place=class_place[kept],
        tracks=tracks.objects(kept, track_weight, [*sides, *columns, *config.acceptance_by]),
        reference=reference,
        weight=weight,
        measured=tuple(_measure(events, tracks, m, kept, sides, flow) for m in measurements),
    )
    return selection, flow


def mix(keys: Array) -> Array:
    """Spread 32-bit keys evenly over the positive integers, so that any remainder is random."""
    bits = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray(bits >> np.uint64(33), np.int64)


def _positive_total(
    config: Config,
    tracks: Collection,
    reference: Array | None,
    weight: Array | None,
    own: Array | None,
) -> dict[str, Array]:
    """Under signed-weights, an event can have more tracks to subtract than it has to add."""
    if not config.signed_weights or weight is None or own is None:
        return {}
    sizes = np.diff(tracks.offsets)
    event = np.repeat(np.arange(len(sizes)), sizes)
    chosen = slice(None) if reference is None else reference
    signed = np.copysign(weight[chosen], own[chosen])
    total, whole = (np.bincount(event[chosen], w, len(sizes)) for w in (signed, abs(signed)))
    return {NO_POSITIVE_TOTAL: total > 1e-9 * whole}


def _run_groups(events: Events, config: Config, run: Array, wanted: bool) -> Array:
    """Group the events by their run, or else by their file.

    acceptance-run may join runs that differ, so the runs' own numbers divide its groups further.
    """
    numbers = events.run_numbers(config.acceptance_run) if wanted else None
    if numbers is None and not config.acceptance_run:
        return np.full(events.size, zlib.crc32(events.file_id.encode()) % RUN_GROUPS)
    own = 0 if numbers is None else np.floor(numbers.astype(np.float64))
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nan_to_num((own % RUN_GROUPS + 37 * run) % RUN_GROUPS), np.int64)


def _keep(tests: dict[str, Array]) -> tuple[Array, CutFlow]:
    alive = np.ones(len(next(iter(tests.values()))), np.bool_)
    flow: CutFlow = Counter({("events", "read"): len(alive)})
    for reason, passed in tests.items():
        flow["events", "dropped", reason] = int(np.count_nonzero(alive & ~passed))
        alive &= passed
    kept = np.flatnonzero(alive)
    flow["events", "used"] = len(kept)
    return kept, flow


def _measure(
    events: Events,
    tracks: Collection,
    measurement: Measurement,
    kept: Array,
    sides: list[str],
    flow: CutFlow,
) -> Measured:
    section, own = f"bins {measurement.name}", None
    if measurement.separate:
        objects = Collection(events.scoped(measurement), measurement.select)
        weight = objects.weight(measurement.track_weight)
        objects.drop_bad_weights(weight)
        own, chosen = objects.objects(kept, weight, sides), objects.used
        flow.update(objects.cut_flow(section, kept))
    else:
        objects = tracks.seen_from(events.scoped(measurement)) if measurement.define else tracks
        chosen = both(tracks.used, objects.condition(measurement.select))
        read = flow["tracks", "used"]
        used = int(tracks.count(chosen)[kept].sum()) if measurement.select else read
        flow.update({(section, "read"): read, (section, "used"): used})
        flow[section, "dropped", "select"] = read - used
    columns = tuple(objects.values(axis.name) for axis in measurement.axes)
    return Measured(measurement, own, chosen, columns)


def _event_values(events: Events, text: str | None, default: float) -> Array:
    if text is None:
        return np.full(events.size, default)
    return events.per_event(text).astype(np.float64)
