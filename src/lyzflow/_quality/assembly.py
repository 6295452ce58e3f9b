"""Put the quality plots of a state together."""

from collections.abc import Iterator, Sequence

import numpy as np

from lyzflow._calibration import Corrections
from lyzflow._estimates.records import Summary
from lyzflow._quality import calibration, detectors, inputs, names
from lyzflow._quality.runs import MOST_RUNS, Runs
from lyzflow._reading.account import Account
from lyzflow._reporting.quality import Quality, Sheet


def quality_of(
    account: Account, harmonics: Sequence[Corrections], results: Sequence[Summary] = ()
) -> Quality:
    """All three are those of the nominal settings."""
    tallies, sheets = account.tallies, list[Sheet]()
    runs = Runs(tallies) if (names.BY_RUN, names.EVENTS) in tallies.by_name else None
    with np.errstate(all="ignore"):  # an empty run or bin has no mean
        if tallies.by_name:
            sheets += inputs.sheets(tallies, harmonics[0].analysis)
        sheets += runs.sheets() if runs else ()
        sheets += detectors.sheets(tallies, runs)
        sheets += detectors.resolutions(results)
        sheets += calibration.sheets(harmonics)
        topics = list(calibration.topics(harmonics))
    outlying, cut = (runs.outlying(), runs.cut()) if runs else ({}, None)
    return Quality(outlying, cut, sheets, list(_notes(account, runs)), topics)


def _notes(account: Account, runs: Runs | None) -> Iterator[str]:
    """Say what the plots lack."""
    tallies, used = account.tallies.by_name, account.cut_flow["events", "used"]
    tallied = round(tallies[names.EVENTS,].sums.sum()) if tallies else 0
    if tallied < used:
        yield (
            f"The plots of the input have {tallied:,} of the {used:,} events. Those of a profile, "
            "or of a state from release 0.2.0 or earlier, are not in them."
        )
    if not tallies:
        return
    unread = {"eta": (names.ETA,), "pt": (names.VALUES, names.PT, names.AFTER)}
    if lacking := [column for column, name in unread.items() if name not in tallies]:
        flags = " ".join(f"--monitor {column}" for column in lacking)
        yield f"The settings do not read {' or '.join(lacking)}. For those plots, run with {flags}."
    if runs is None:
        yield "No column has whole numbers and the name of a run. Give it by --define run=BRANCH."
    elif runs.are_too_many:
        yield f"Only the first {MOST_RUNS:,} runs are shown and compared."
