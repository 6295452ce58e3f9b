"""Tally each detector's channels, and its Q and its plane after each step of the calibration."""

from collections.abc import Iterator, Sequence

import numpy as np

from lyzflow._common.tallies import Tallies, Tally
from lyzflow._common.types import Array
from lyzflow._kernels.phase import TURN
from lyzflow._plan import Analysis
from lyzflow._plan.terms import ALL, Particle, norm
from lyzflow._plugins.events import REFERENCE
from lyzflow._quality import names, rounding
from lyzflow._quality.input_tallies import InputTallies
from lyzflow._selection import Selection
from lyzflow._sums import Corrected, QVectors
from lyzflow._sums.factors import Factors
from lyzflow._sums.q_vectors import sums_of
from lyzflow._sums.rows import Spans


def detectors_of(analysis: Analysis) -> list[tuple[str, int]]:
    """Return the reference, the plane's subevents and other detectors, with their harmonics."""
    planes = [(p.name, p.harmonic or analysis.harmonic) for p in analysis.planes]
    others = [
        (name, n) for name, n in analysis.singles if analysis.subevents[name].kind != "tracks"
    ]
    return [(ALL, analysis.harmonic), *(each for each in planes + others if each[0] != REFERENCE)]


def add(out: Tallies, inputs: InputTallies, raw: Selection, harmonics: Sequence[QVectors]) -> None:
    """`raw` is the block before its gains and φ weights."""
    # A first-harmonic plane serves several harmonics, and is taken from the first.
    by_detector = {key: sums for sums in harmonics[::-1] for key in detectors_of(sums.analysis)}
    for (name, n), sums in by_detector.items():
        has_any = sums.weight_of(name) > 0
        chosen = slice(None) if has_any.all() else has_any  # which copies nothing
        weight = None if inputs.weight is None else raw.event_weight[chosen]
        # The calibration and the methods count an event by its reference tracks.
        by_tracks = (raw.event_weight * sums.weight_of())[chosen]
        for step, q in _steps(raw, sums, name, n):
            start = names.VECTORS, name, str(n), step
            parts = {names.X: q.real[chosen], names.Y: q.imag[chosen]}
            x, y = (values.astype(np.float32) for values in parts.values())
            out.add((*start, names.PLANE), names.counted(_bins_of_the_plane(x, y), weight))
            if step == names.SHIFTED:  # which turns only the plane
                continue
            for part, values in parts.items():
                out.add((*start, part), names.counted(rounding.keys_of(values), weight))
                inputs.add_mean((*start, part, names.BY_RUN), raw.entry[chosen], values, by_tracks)
    for name, sums in {name: sums for (name, _), sums in by_detector.items()}.items():
        if name != ALL and sums.analysis.subevents[name].kind == "channels":
            _add_channels(out, name, raw, sums.block)


def _bins_of_the_plane(x: Array, y: Array) -> Array:
    place = np.floor(np.arctan2(y, x) * (names.PLANE_BINS / TURN))
    return np.where(place >= 0, place, place + names.PLANE_BINS).astype(np.int32)


def _steps(raw: Selection, sums: QVectors, name: str, n: int) -> Iterator[tuple[str, Array]]:
    """Yield Q/Σ|w| after each step."""
    analysis, corrected = sums.analysis, sums.corrected
    subevent = analysis.subevents.get(name)
    plain, recentred = Particle(name, n), Particle(name, n, recentred=True)
    total = sums.weight_of(name)
    q = sums.total((plain,)) / total

    if _weight(raw, name) is not _weight(sums.block, name):
        factors = Factors(raw, analysis, Corrected())
        objects = factors.objects_of(name)
        terms = [(plain,), norm(1, name)]
        totals = sums_of(factors, terms, Spans(objects.starts, objects.stops))
        yield names.RAW, totals[terms[0]] / totals[terms[1]]
        yield names.EQUALISED if subevent and subevent.kind == "channels" else names.WEIGHTED, q
    else:
        yield names.RAW, q

    is_its_plane = n == ((subevent and subevent.harmonic) or analysis.harmonic)
    if subevent and name in corrected.detectors and is_its_plane:
        yield names.RECENTRED, q - corrected.detectors[name][:, :2] @ [1, 1j]
        yield names.RESCALED, (q := sums.q_of(subevent))
    elif corrected.maps_of(recentred):
        yield names.RECENTRED, (q := sums.total((recentred,)) / total)
    if name in corrected.shifts and is_its_plane:
        yield names.SHIFTED, sums.direction(name, q)


def _weight(block: Selection, name: str) -> Array | None:
    return block.weight if name == ALL else block.subevents[name].given


def _add_channels(out: Tallies, name: str, raw: Selection, calibrated: Selection) -> None:
    has_gains = _weight(raw, name) is not _weight(calibrated, name)
    for step, block in [(names.RAW, raw), *[(names.EQUALISED, calibrated)] * has_gains]:
        members = block.subevents[name]
        amplitudes = block.event_weight @ members.weight[members.by_channel()]
        sums = np.column_stack([np.full(len(amplitudes), block.event_weight.sum()), amplitudes])
        out.add((names.CHANNELS, name, step), Tally(np.arange(len(amplitudes)), sums))
