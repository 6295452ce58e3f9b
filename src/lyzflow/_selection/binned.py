"""The objects of a differential measurement: single ones, decays, or pairs."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._plan import Analysis
from lyzflow._plan.classes import Classes
from lyzflow._reading import Events
from lyzflow._selection.reference import event_values
from lyzflow._selection.selected import Binned, CutFlow, Partners, both
from lyzflow._selection.tracks import Collection
from lyzflow._settings.axes import Axis
from lyzflow._settings.measurements import Measurement

NOT_MIXED = "outside mix-by"


def binned(
    events: Events,
    tracks: Collection,
    measurement: Measurement,
    kept: Array,
    analysis: Analysis,
    flow: CutFlow,
) -> Binned:
    section = f"bins {measurement.name}"
    separate = None
    counts = CutFlow()
    if measurement.separate:
        objects = Collection(events.scoped(measurement), measurement.select)
        weight = objects.weight(measurement.track_weight)
        objects.drop_bad_weights(weight)
        separate = objects.objects(kept, weight, (), analysis.sides)
        chosen = None
        counts = objects.cut_flow(section, kept)
    else:
        objects = tracks.seen_from(events.scoped(measurement)) if measurement.define else tracks
        chosen = objects.condition(measurement.select)
        read = flow["tracks", "used"]
        used = int(tracks.count(tracks.used, chosen)[kept].sum()) if measurement.select else read
        counts.update({(section, "read"): read, (section, "used"): used})
        counts[section, "dropped", "select"] = read - used
    result = Binned(
        separate, objects.used, chosen, objects.place(measurement.own_axes), measurement.size
    )
    texts = filter(None, (measurement.select, *(axis.name for axis in measurement.own_axes)))
    result = replace(result, uses_the_event=any(map(objects.events.uses_the_event, texts)))
    values, selections = (
        analysis.values_in(measurement.name),
        analysis.selections_in(measurement.name),
    )
    values += [axis.name for axis in measurement.axes if measurement.has_means]
    result = replace(
        result,
        columns={text: objects.shared_values(text) for text in values},
        among={name: objects.condition(text) for name, text in selections.items()},
    )
    if measurement.pairs:
        result, pairs = _paired(result, objects, tracks, measurement)
        counts = CutFlow({(section, step): int(pairs[kept].sum()) for step in ("read", "used")})
    if measurement.mix_by is not None:
        by_event = pairs if measurement.pairs else objects.count(result.used, result.chosen)
        result, is_mixed = _within_mix_by(events, result, objects, measurement.mix_by, kept)
        counts[section, "dropped", NOT_MIXED] = lost = int(by_event[kept[~is_mixed]].sum())
        counts[section, "used"] -= lost
        _check_eta(events, result, objects, tracks, measurement, kept[is_mixed])
    if measurement.daughters:
        result = replace(result, daughters=_daughters(events, objects, tracks, measurement, kept))
    if not measurement.sine_of:
        flow.update(counts)
    return result


def _paired(
    single: Binned, objects: Collection, tracks: Collection, measurement: Measurement
) -> tuple[Binned, Array]:
    """Return each event's number of pairs too."""
    assert measurement.pairs is not None
    apart = measurement.second_are_others
    chosen = both(single.used, single.chosen)
    others, fit = (tracks, tracks.used) if apart else (objects, chosen)
    first = both(chosen, objects.condition(measurement.pairs.first))
    second = both(fit, others.condition(measurement.pairs.second))
    pairs = objects.count(first).astype(np.int64) * others.count(second)
    pairs -= 0 if apart else objects.count(first, second)
    etas = (
        each.values("eta").astype(np.float64) if measurement.needs_eta else np.empty(0)
        for each in (objects, others)
    )
    second = np.ones(len(others.phi), np.bool_) if second is None else second
    numbers = np.arange(measurement.size, dtype=np.int32).reshape(measurement.shape)
    starts = numbers[tuple(map(slice, measurement.own_shape))].ravel()
    place = np.append(starts, np.int32(measurement.size))[single.place]
    partners = Partners(apart or not measurement.separate, second, *etas)
    return replace(single, chosen=first, place=place, partners=partners), pairs


def _within_mix_by(
    events: Events, every: Binned, objects: Collection, axes: tuple[Axis, ...], kept: Array
) -> tuple[Binned, Array]:
    """Return the objects of the events that lie in a bin, and which of the kept events do."""
    columns = [event_values(events, axis.name, 0.0) for axis in axes]
    mixing_bin = Classes(axes).index(columns, events.size)
    chosen = both(every.chosen, np.repeat(mixing_bin >= 0, np.diff(objects.offsets)))
    is_mixed = mixing_bin[kept] >= 0
    selects = every.uses_the_event or bool(axes)
    return replace(
        every, chosen=chosen, mixing_bin=mixing_bin[kept], uses_the_event=selects
    ), is_mixed


def _check_eta(
    events: Events,
    pairs: Binned,
    objects: Collection,
    tracks: Collection,
    measurement: Measurement,
    kept: Array,
) -> None:
    """All objects that are mixed must lie on the maps."""
    if not (pairs.partners and measurement.pairs and measurement.pairs.eta):
        return
    (low, high), partners = measurement.pairs.eta, pairs.partners
    for collection, eta, chosen in (
        (objects, partners.first_eta, pairs.chosen),
        (tracks if partners.are_tracks else objects, partners.second_eta, partners.second),
    ):
        outside = both(chosen, ~((eta >= low) & (eta <= high)))
        if collection.count(outside)[kept].any():
            raise InputError(
                f'{events.origin}: the pairs "{measurement.name.partition(" (")[0]}" have a '
                f"particle at η = {eta[outside][0]:.3g}, but are mixed only from {low:g} to "
                f"{high:g}. Give them the range of their particles, as in eta = [-2.5, 2.5], or "
                "cut on η."
            )


def _daughters(
    events: Events, objects: Collection, tracks: Collection, measurement: Measurement, kept: Array
) -> Array:
    """A negative or missing index is no daughter, and one that is repeated counts once."""
    counts = np.diff(objects.offsets)
    used = both(np.repeat(np.bincount(kept, minlength=events.size) > 0, counts), objects.used)
    sizes = np.repeat(np.diff(tracks.offsets), counts)
    rows = []
    for text in measurement.daughters or ():
        index = objects.values(text).astype(np.float64)
        index = np.where(np.asarray(used) & (index >= 0), index, -1)
        bad = np.flatnonzero((index >= sizes) | (index != np.floor(index)))
        if len(bad):
            raise InputError(
                f'{events.origin}: the daughter "{text}" of the bins "{measurement.name}" is '
                f"{index[bad[0]]:g} in an event of {sizes[bad[0]]} tracks. It must be a place in "
                "its own event's tracks, from 0 and before any cut, or negative for none."
            )
        rows.append(index.astype(np.int64))
    for earlier, later in combinations(rows, 2):
        later[later == earlier] = -1
    return np.column_stack(rows)
