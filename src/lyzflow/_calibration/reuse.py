"""Take from an earlier calibration what still holds for other settings.

A calibration is made of parts, such as the centrality or the maps of one measurement. Each has a
key, which is all that its arrays depend on.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lyzflow._calibration import detectors, map_sets
from lyzflow._calibration.calibration import Calibration, stages_of
from lyzflow._calibration.corrections import (
    CELLS,
    GAINS,
    PLANES,
    RUNS,
    SHARES,
    SPREAD,
    WEIGHTS,
    Corrections,
)
from lyzflow._calibration.flattening import FLATTENING
from lyzflow._calibration.map_sets import CENTRES, OF_TUPLES, MapSet
from lyzflow._calibration.percentiles import PERCENTILES
from lyzflow._common.types import Array
from lyzflow._expression import parse
from lyzflow._plan import Analysis, Plan
from lyzflow._reading.formats import quantities
from lyzflow._settings.comparison import meanings
from lyzflow._settings.config import SETTINGS, texts_of
from lyzflow._settings.percentiles import OF, WITHIN
from lyzflow._settings.values import CENTRALITY, EXPRESSIONS, MULTIPLICITY
from lyzflow._settings.variations import NOMINAL

# The settings on which no calibration depends.
FREE = ("methods", "angles", "subsamples", "equal_events", "normalize", "scale", "monitor")
_OF_EVENTS: tuple[str, ...] = (
    "tree",
    "preset",
    "collection",
    "group_by",
    "scattered",
    "blocks",
    "acceptance_run",
)
_OF_EVENTS += (CENTRALITY, "event_cut", "event_weight")
_OF_TRACKS = ("track_cut", "reference", "weight", "track_weight", "signed_weights")
# The acceptance depends on every setting but these, which count in another form or not at all.
_APART = {*FREE, "harmonic", "variations", "restrict", "bins", "correlators", "observables"}
_APART |= {"classes", "define", "maps", "phi_weights", "subevents", "eta_gap", "resolution"}
_APART |= {"percentiles", "derived", "distribution_model", "correlations", "plane_shift"}
_OF_ACCEPTANCE = tuple(name for name in SETTINGS if name not in _APART)


class _Part(NamedTuple):
    in_words: str
    key: str
    names: tuple[str, ...]  # of its arrays. Any of them may have further ones, as NAME/…

    def arrays_in(self, corrections: Corrections) -> Iterator[tuple[int, str, Array]]:
        """Yield the place of each array's name, how that name goes on, and the array."""
        for key, array in corrections.arrays.items():
            for place, name in enumerate(self.names):
                if f"{key}/".startswith(f"{name}/"):
                    yield place, key.removeprefix(name), array

    def is_in(self, corrections: Corrections) -> bool:
        return any(place == 0 for place, *_ in self.arrays_in(corrections))


def carried_over(earlier: Calibration, its_plan: Plan, plan: Plan) -> Calibration:
    """Return the calibration for a plan, with those parts that an earlier one has."""
    known: dict[str, tuple[_Part, Corrections]] = {}
    for analysis in its_plan.analyses:
        corrections = earlier.of(its_plan, analysis)
        for part in _parts(corrections):
            # Formats 1 and 2 may have a fault in the acceptance, and do not keep its parts apart.
            is_sound = CENTRALITY in part.names or corrections.has(SHARES)
            is_sound |= not corrections.has(CENTRES) and CENTRES in stages_of(analysis)
            if is_sound and part.is_in(corrections):
                known.setdefault(part.key, (part, corrections))
    given = calibration = _given(earlier, its_plan, plan)
    for analysis in plan.analyses:
        arrays: dict[str, Array] = {}
        for part in (part for part in _parts(given.of(plan, analysis)) if part.key in known):
            theirs, corrections = known[part.key]
            found = theirs.arrays_in(corrections)
            arrays |= {part.names[place] + rest: array for place, rest, array in found}
        if RUNS in arrays and analysis.singles and analysis.acceptance != "none":
            arrays[OF_TUPLES] = np.ones(1)
        calibration = calibration.with_arrays(plan, analysis, arrays)
    return calibration


def _given(earlier: Calibration, its_plan: Plan, plan: Plan) -> Calibration:
    """The user's histograms are read again only if the settings name any others."""

    def sources(analysis: Analysis) -> str:
        settings = analysis.settings.to_dict()
        return repr([sorted(settings["maps"].items()), settings["phi_weights"]])

    known = {sources(each.analyses[0]): each.analyses[0] for each in its_plan.variations.values()}
    calibration = Calibration()
    for analysis in (variation.analyses[0] for variation in plan.variations.values()):
        if sources(analysis) not in known:
            return Calibration.initial(plan)
        theirs = earlier.of(its_plan, known[sources(analysis)])
        calibration = calibration.with_arrays(plan, analysis, theirs.given_arrays)
    return calibration


def held_and_lacking(calibration: Calibration, plan: Plan) -> tuple[list[str], list[str]]:
    """Name the parts that a calibration has for the nominal settings, and all that it lacks."""
    nominal: dict[str, dict[int, bool]] = {}  # whether it has each, by harmonic
    variations: dict[str, set[str]] = {}
    for analysis in plan.analyses:
        corrections = calibration.of(plan, analysis)
        for part in _parts(corrections):
            if analysis.variation == NOMINAL:
                has = nominal.setdefault(part.in_words, {})
                has[analysis.harmonic] = has.get(analysis.harmonic, True) and part.is_in(
                    corrections
                )
            elif not part.is_in(corrections):
                variations.setdefault(analysis.variation, set()).add(part.in_words)

    def named(is_held: bool) -> Iterator[str]:
        for name, has in nominal.items():
            if harmonics := [f"v{n}" for n in has if has[n] == is_held]:
                yield name if len(harmonics) == len(has) else f"{name} for {'/'.join(harmonics)}"

    everywhere = {name for name, has in nominal.items() if not all(has.values())}
    others = [f'the variation "{name}"' for name, own in variations.items() if own - everywhere]
    return list(named(True)), [*named(False), *others]


def _parts(corrections: Corrections) -> Iterator[_Part]:
    analysis, stages = corrections.analysis, stages_of(corrections.analysis)
    settings = analysis.settings
    given = Calibration(corrections.given_arrays).digest
    if CENTRALITY in stages:
        counts = MULTIPLICITY in _reached(analysis, _texts(analysis, _OF_EVENTS))
        key = _key(analysis, (*_OF_EVENTS, *_OF_TRACKS * counts), [], given)
        yield _Part("the centrality", key, (CENTRALITY,))

    def acceptance_key(texts: Iterable[str | None], *more: object) -> str:
        planes = analysis.planes
        all_texts = [*texts, *settings.classes, *settings.acceptance_by, *analysis.sides.values()]
        all_texts += [text for subevent in planes for text in subevent.texts()]
        cells = given, analysis.calibrated, analysis.sides, planes, analysis.acceptance
        return _key(analysis, _OF_ACCEPTANCE, all_texts, *cells, *more)

    channels = detectors.with_channels(analysis)
    whole = [*channels, *detectors.recentred(analysis)]
    if GAINS in stages:
        key = acceptance_key([text for each in channels for text in each.texts()], GAINS, channels)
        yield _Part("the gains", key, (GAINS, RUNS))
    if WEIGHTS in stages:
        yield _Part("the φ weights", acceptance_key([], WEIGHTS), (WEIGHTS, RUNS))
    for particles in map_sets.map_sets(analysis) if CENTRES in stages else ():
        if particles.name == CENTRES:
            texts = [text for each in whole for text in each.texts()]
            key = acceptance_key(texts, analysis.harmonic, whole)
            yield _Part(particles.in_words, key, (CENTRES, RUNS, CELLS, SHARES, SPREAD, PLANES))
        else:
            key = acceptance_key(*_of_particles(analysis, particles))
            yield _Part(particles.in_words, key, (particles.name, RUNS))
    if FLATTENING in stages:
        key = acceptance_key([], FLATTENING, analysis.harmonic, analysis.flattened)
        yield _Part("the flattening", key, (FLATTENING, RUNS))
    if PERCENTILES in stages:
        selecting = [analysis.subevents[name] for name, _ in analysis.reduced_qs.values()]
        texts = [x for table in settings.percentiles.values() for x in (table[OF], *table[WITHIN])]
        texts += [text for subevent in selecting for text in subevent.texts()]
        ranked = analysis.classes.undivided([axis.name for axis in analysis.late_axes])
        key = acceptance_key(texts, meanings(settings, ["percentiles"]), selecting, ranked)
        yield _Part("the percentiles", key, (PERCENTILES,))


def _of_particles(analysis: Analysis, particles: MapSet) -> tuple[list[str | None], object]:
    """Return the expressions that choose them, and what else tells them from others."""
    if bins := particles.measurement:
        texts = [bins.select, bins.track_weight, *(axis.name for axis in bins.axes)]
        texts += [*bins.define.values(), *([bins.pairs.first] if bins.pairs else [])]
        plain = replace(bins, name="", sine_of=None, fit=None, daughters=None)
        return texts, (plain, particles.harmonic, particles.is_for_tuples)
    subevent = analysis.subevents[str(particles.subevent)]
    return [*subevent.texts()], (replace(subevent, name=""), particles.harmonic)


def _texts(analysis: Analysis, settings: Iterable[str]) -> list[str | None]:
    return [getattr(analysis.settings, name) for name in settings if name in EXPRESSIONS]


def _key(
    analysis: Analysis, settings: tuple[str, ...], texts: Iterable[str | None], *more: object
) -> str:
    """A definition counts if it is used here. So does one that is used nowhere, as by a preset."""
    defined = analysis.settings.define
    used = _reached(analysis, [*_texts(analysis, settings), *texts, *quantities()])
    elsewhere = _reached(analysis, texts_of(analysis.settings, definitions=False)) - used
    definitions = {name: parse(text).canonical for name, text in defined.items()}
    counted = sorted(item for item in definitions.items() if item[0] not in elsewhere)
    return repr([meanings(analysis.settings, settings), counted, more])


def _reached(analysis: Analysis, texts: Iterable[str | None]) -> set[str]:
    """Return the names in some expressions, and in the definitions that those use."""
    names: set[str] = set()
    waiting = list(filter(None, texts))
    while waiting:
        new = set(parse(waiting.pop()).names) - names
        waiting += filter(None, map(analysis.settings.define.get, new))
        names |= new
    return names
