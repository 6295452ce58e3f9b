"""Warn of what the cut flow and the counts in the bins reveal about the input."""

from collections.abc import Iterator, Sequence

from lyzflow._config import Config
from lyzflow._estimates import ClassResult
from lyzflow._provenance import Provenance
from lyzflow._reading.grouping import NO_EVENT
from lyzflow._reporting.words import class_name
from lyzflow._selection.tracks import BAD_WEIGHT, NO_AZIMUTH, NO_PHI_WEIGHT

_UNASKED = {
    NO_AZIMUTH: "no valid azimuth (px = py = 0, NaN, None, infinity or a sentinel)",
    BAD_WEIGHT: "a weight that is not finite",
    NO_PHI_WEIGHT: NO_PHI_WEIGHT,
    NO_EVENT: "a negative event number or index",
}
# Bins in GeV on a column in MeV catch about 1e-4 of the tracks; a true high-pT bin can too.
_NEARLY_EMPTY = 0.01
_UNCORRECTED = 0.01


def warnings(
    config: Config, classes: Sequence[ClassResult], source: Provenance, uncorrected: float
) -> Iterator[str]:
    flow = source.cut_flow
    for reason in sorted(source.skipped.values()):
        yield f"skipped {reason}"
    yield from sorted(source.hints)
    for (section, *path), count in sorted(flow.items()):
        if count and path[0] == "dropped" and path[1] in _UNASKED:
            what = section if section in ("events", "tracks") else f"objects of {section}"
            yield f"dropped {count:,} of {flow[section, 'read']:,} {what} for {_UNASKED[path[1]]}."
    if flow["events", "read"] and not flow["events", "used"]:
        yield "no event passed. Check the cuts and the classes, and their units, in the cut flow."
    for name in config.bins:
        first = config.methods[0]
        binned = sum(int(entry.methods[first].differential[name].count.sum()) for entry in classes)
        if binned < _NEARLY_EMPTY * (offered := flow[f"bins {name}", "used"]):
            yield (
                f'the bins "{name}" catch only {binned:,} of {offered:,} tracks. Check their '
                "units: MeV against GeV?"
            )
    if uncorrected > _UNCORRECTED and config.acceptance != "none":
        yield (
            f"{uncorrected:.0%} of the tracks or objects were not corrected for acceptance: they "
            "are too few to measure it, or cover too little of φ."
        )
    for entry in classes:
        where = f"{class_name(config, entry)}: " if entry.edges else ""
        yield from (where + text for text in entry.warnings)
