"""The cut flow of a result, and what it reveals about the input."""

import shlex
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from lyzflow._common.text import in_a_row
from lyzflow._estimates.by_name import estimates_of
from lyzflow._estimates.records import MARGINAL, OK, UNDETERMINED, ClassResult
from lyzflow._expression import parse
from lyzflow._plan import Analysis
from lyzflow._reading.codes import UNKNOWN_CODE
from lyzflow._reading.flat import REFUSED
from lyzflow._reading.formats import quantities
from lyzflow._reading.grouping import NO_EVENT
from lyzflow._reading.provenance import Provenance
from lyzflow._reading.steps import EARLIER_STEP
from lyzflow._reporting.series import every_bins
from lyzflow._reporting.words import intervals
from lyzflow._selection.binned import NOT_MIXED
from lyzflow._selection.select import NO_CENTRALITY, NO_DIVISOR, NO_PLANE, NO_TRUE_PLANE
from lyzflow._selection.selected import CutFlow
from lyzflow._selection.tracks import BAD_WEIGHT, NO_AZIMUTH, NO_PHI_WEIGHT, NO_POSITIVE_TOTAL
from lyzflow._settings.restrictions import BINS
from lyzflow._settings.values import CENTRALITY

NOT_JOINED = "outside the joined classes"
_UNASKED = {
    NO_AZIMUTH: "no valid azimuth (px = py = 0, NaN, None, infinity or a sentinel)",
    BAD_WEIGHT: "a weight that is not finite",
    NO_PHI_WEIGHT: NO_PHI_WEIGHT,
    NO_POSITIVE_TOTAL: "track weights that sum to zero or less",
    REFUSED: "an error that fill_event raised",
    EARLIER_STEP: "being earlier time steps of another. An event-cut on the time chooses one",
    NO_CENTRALITY: "a missing centrality, as outside a map",
    NO_PLANE: "having nothing in the plane's subevent",
    NO_DIVISOR: "a value of normalize that is missing, zero or negative",
    NO_TRUE_PLANE: "a missing true plane",
    NO_EVENT: "a negative index, or an event number that is NaN",
}
# Bins in GeV on a column in MeV catch about 1e-4 of the tracks; a true high-pT bin can too.
_NEARLY_EMPTY = 0.01
_FEW, _MANY = 0.01, 0.1  # shares of the events or the pairs that may be lost without a warning
# A range of the centrality is too full if it has so many percent more, and by so many σ.
_OVERFULL, _SIGMAS = 3.0, 5.0


def cut_flow(
    analysis: Analysis, classes: Sequence[ClassResult], source: Provenance
) -> dict[str, Any]:
    """Return the cut flow, down to what the bins hold."""
    flow = source.accounts[analysis.variation].nested_cut_flow()
    events, tracks = sum(entry.events for entry in classes), sum(entry.tracks for entry in classes)
    if events < flow["events"]["used"]:
        flow["events"]["dropped"][NOT_JOINED] = flow["events"]["used"] - events
        flow["events"]["used"], flow["tracks"]["reference"] = events, tracks
    for name in analysis.bins:
        section = flow.get(f"bins {name}")
        binned = _binned(classes, name)
        if section and binned is not None and section["used"] > binned:
            section["dropped"]["outside the bins"], section["used"] = (
                section["used"] - binned,
                binned,
            )
    return flow


def _binned(classes: Sequence[ClassResult], name: str) -> int | None:
    """Return None if nothing is measured in these bins."""
    for key, estimate in estimates_of(classes[0]).items():
        if name in estimate.differential:
            return sum(int(estimates_of(c)[key].differential[name].count.sum()) for c in classes)
    return None


def warnings(
    analysis: Analysis,
    classes: Sequence[ClassResult],
    source: Provenance,
    of_the_calibration: Iterable[str],
) -> Iterator[str]:
    account = source.accounts[analysis.variation]
    flow = account.cut_flow
    for reason in sorted(source.still_skipped().values()):
        yield f"skipped {reason}"
    yield from sorted(account.hints)
    for first, second, *_ in sorted(source.twins())[:1]:
        yield (
            f"{first} and {second} have the same UUID and as many entries. If one is a changed "
            "copy of the other, their events count twice: leave it out."
        )
    if account.mixed_units():
        yield (
            "some events come from a state of format 1, which took HepMC3's momenta in the file's "
            "unit. If that was MeV, their cuts and bins differ from the rest: make it again."
        )
    for (section, *path), count in sorted(flow.items()):
        if count and path[0] == "dropped" and path[1] in _UNASKED:
            what = section if section in ("events", "tracks") else f"objects of {section}"
            yield f"dropped {count:,} of {flow[section, 'read']:,} {what} for {_UNASKED[path[1]]}."
    if unknown := flow["tracks", UNKNOWN_CODE]:
        yield (
            f"{unknown:,} of {flow['tracks', 'read']:,} tracks have a particle code that lyzflow "
            "does not know. They get no charge or mass from it, and fail every cut on those. Cut "
            "on the generator's own code, such as UrQMD's ityp, or define the charge."
        )
    for name in analysis.settings.define:
        if (
            name not in quantities()
            and name.lower() in quantities().keys() - analysis.settings.define.keys()
        ):
            yield f'"{name}" is defined, but does not replace "{name.lower()}". Is its case a slip?'
    if flow["events", "read"] and not flow["events", "used"]:
        yield "no event passed. Check the cuts and the classes, and their units, in the cut flow."
    for name in analysis.bins:
        binned = _binned(classes, name)
        offered = flow[f"bins {name}", "used"]
        if binned is not None and binned < _NEARLY_EMPTY * offered:
            yield (
                f'the bins "{name}" catch only {binned:,} of {offered:,} tracks. Check their '
                "units: MeV against GeV?"
            )
    cuts = filter(None, (analysis.settings.track_cut, analysis.settings.reference))
    if analysis.settings.random_plane and any("phi" in parse(cut).names for cut in cuts):
        yield "cuts see φ before random-plane turns it, so a hole made so stays fixed to the plane."
    yield from _of_the_pairs(analysis, flow)
    yield from _of_the_percentiles(analysis, classes, flow)
    yield from of_the_calibration
    yield from (f"{plugin.fault}." for plugin in analysis.summed_plugins if plugin.fault)
    yield from _of_the_variations(classes)
    for entry in classes:
        where = f"{intervals(entry.where)}: " if entry.edges else ""
        yield from (where + text for text in entry.warnings)


def _of_the_pairs(analysis: Analysis, flow: CutFlow) -> Iterator[str]:
    """Say where mixed pairs come from fewer events than the settings suggest."""
    names = [*analysis.bins, *(each.whole.name for each in analysis.correlations.values())]
    for section in (f"bins {name}" for name in names):
        if (lost := flow[section, "dropped", NOT_MIXED]) > _MANY * flow[section, "read"]:
            yield f"{section}: {lost / flow[section, 'read']:.0%} of the pairs lie outside mix-by."
    lacking = flow["events", "dropped", "no reference track"]
    if (
        analysis.correlations
        and analysis.settings.reference
        and lacking > _FEW * flow["events", "used"]
    ):
        yield (
            f"{lacking:,} events have no reference track, and so are missing from the correlations "
            "too. That raises the yields of small events. Widen the reference."
        )


def _of_the_percentiles(
    analysis: Analysis, classes: Sequence[ClassResult], flow: CutFlow
) -> Iterator[str]:
    """Later cuts can only empty a range of the centrality. One that is too full was misjudged."""
    settings = analysis.settings
    cuts = [settings.event_cut or "", *settings.define.values()]
    if not (settings.centrality and CENTRALITY in settings.classes) or settings.event_weight:
        return
    ranked = flow["events", "read"] - flow["events", "dropped", "event cut"]
    if not ranked or any(CENTRALITY in parse(text).names for text in cuts if text):
        return
    edges = np.array(settings.classes[CENTRALITY])
    lows = [entry.where[CENTRALITY][0] for entry in classes]
    counts, _ = np.histogram(lows, edges, weights=[entry.events for entry in classes])
    percent = 100 * np.append(0, counts.cumsum()) / ranked
    surplus = percent - edges.clip(0, 100)
    excess = np.triu(surplus[None, :] - surplus[:, None])  # of each range
    first, last = np.unravel_index(excess.argmax(), excess.shape)
    if excess.max() > max(_OVERFULL, _SIGMAS * 50 / ranked**0.5):
        yield (
            f"{percent[last] - percent[first]:.0f}% of these events have a centrality from "
            f"{edges[first]:g} to {edges[last]:g}%. If they are the whole sample, it was "
            "calibrated on unlike events, or a part of that pass was left out."
        )


def of_what_is_hidden(shown: Analysis, run: Analysis) -> Iterator[str]:
    """Say what is restricted to wider classes than those shown, and how to see it."""
    hidden = [name for name in run.methods if name not in shown.methods]
    hidden += [BINS] if run.bins and not shown.bins else []
    if hidden:
        names = in_a_row(hidden).replace(BINS, "the bins")
        yield (
            f"restrict keeps {names} in wider classes. To see that, join the classes of the "
            f"state, as by lyzflow report {joining_flags(run, hidden)}."
        )


def joining_flags(run: Analysis, names: Sequence[str]) -> str:
    """Return those that join the classes of a run to the ones that some things are kept in."""
    axes = zip(run.classes_of(*names).axes, run.classes.axes, strict=True)
    edges = {a.name: ",".join(f"{edge:.12g}" for edge in a.edges) for a, own in axes if a != own}
    return " ".join(f"--classes {shlex.quote(f'{name}={text}')}" for name, text in edges.items())


def of_a_source(
    nominal: Analysis, other: Analysis, classes: Sequence[ClassResult]
) -> Iterator[str]:
    """Warn of a variation that would make a systematic error by a slip, or hide one."""
    name = other.variation
    estimates = [estimate for entry in classes for estimate in estimates_of(entry).values()]
    shifts = [estimate.shifts[name].value for estimate in estimates if name in estimate.shifts]
    bins = [
        b.shifts[name].value for e in estimates for b in every_bins(e).values() if name in b.shifts
    ]
    all_shifts = np.concatenate([np.array(shifts, float), *(values.ravel() for values in bins)])
    if np.isfinite(all_shifts).any() and not np.nan_to_num(all_shifts).any():
        yield f'the variation "{name}" changes no value. Is a name in it misspelt, or unused?'
    columns = [
        {m.name: [axis.name for axis in m.axes] for m in each.measurements}
        | {"": list(each.settings.classes)}
        for each in (nominal, other)
    ]
    for key, usual in columns[0].items():
        if usual != columns[1][key]:
            yield (
                f'the variation "{name}" has {", ".join(columns[1][key])} in place of '
                f"{', '.join(usual)}, and enters the systematic error as if they were the same."
            )


def _of_the_variations(classes: Sequence[ClassResult]) -> Iterator[str]:
    good = [(m, e) for entry in classes for m, e in entry.methods.items() if e.status == OK]
    for name in good[0][1].shifts if good else ():
        shifts = [(m, e.shifts[name]) for m, e in good if name in e.shifts]
        for status, effect in (UNDETERMINED, "is not known"), (MARGINAL, "rests on that"):
            if hit := [m for m, shift in shifts if shift.source and shift.status == status]:
                yield (
                    f'the variation "{name}" is {status} for {len(hit)} of the ok integrated '
                    f"values, whose systematic error {effect}. See the shifts of "
                    f"{', '.join(dict.fromkeys(hit))}."
                )
