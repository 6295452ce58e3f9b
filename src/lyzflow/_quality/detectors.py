"""The figures of each detector: its channels, its Q and its plane; and the resolution by class."""

from collections.abc import Iterator, Sequence

import numpy as np

from lyzflow._common.tallies import Tallies
from lyzflow._estimates.details import resolution_of
from lyzflow._estimates.records import Summary
from lyzflow._kernels.phase import TURN
from lyzflow._plan.terms import ALL
from lyzflow._quality import histograms, names
from lyzflow._quality.names import BY_RUN, CHANNELS, VECTORS
from lyzflow._quality.runs import Runs
from lyzflow._reporting import words
from lyzflow._reporting.quality import Panel, Sheet


def name_of(subevent: str) -> str:
    return "reference" if subevent == ALL else subevent


def sheets(tallies: Tallies, runs: Runs | None) -> Iterator[Sheet]:
    for subevent in sorted(tallies.following(VECTORS), key=ALL.__ne__):
        if steps := tallies.following(CHANNELS, subevent):
            yield _channels(tallies, subevent, _in_order(steps))
        for n in sorted(tallies.following(VECTORS, subevent), key=int):
            yield _vector(tallies, subevent, n, runs)


def _in_order(steps: Sequence[str]) -> list[str]:
    return [step for step in names.STEPS if step in steps]


def _channels(tallies: Tallies, subevent: str, steps: list[str]) -> Sheet:
    own = [tallies.by_name[CHANNELS, subevent, step] for step in steps]
    means = np.array([tally.sums[:, 1] / tally.sums[:, 0] for tally in own])
    axes = histograms.steps(steps), histograms.channels(means.shape[1])
    histogram = histograms.filled(axes, "mean amplitude", means, None)
    caption = f"The channels of {subevent}. Their gains make the mean amplitudes equal."
    return Sheet(f"{subevent}_channels", caption, [Panel(f"{subevent}/amplitude", histogram)])


def _vector(tallies: Tallies, subevent: str, n: str, runs: Runs | None) -> Sheet:
    start, name = (VECTORS, subevent, n), name_of(subevent)
    steps = _in_order(tallies.following(*start))
    bins = np.arange(names.PLANE_BINS)
    counts = np.array([tallies.by_name[*start, step, names.PLANE].at(bins) for step in steps])
    angle = histograms.even("plane", f"Ψ{n} [rad]", len(bins), 0, TURN / int(n))
    axes = histograms.steps(steps), angle
    plane = histograms.filled(axes, "events", counts[..., 0], counts[..., -1])
    panels = [Panel(f"{name}/plane{n}", plane)]

    steps = [step for step in steps if step != names.SHIFTED]  # which turns only the plane
    for part in (names.X, names.Y):
        own = {step: tallies.by_name[*start, step, part] for step in steps}
        histogram = histograms.of_values("q", f"Q{n},{part}", "events", own)
        panels.append(Panel(f"{name}/q{n}{part}", histogram))
    for part in (names.X, names.Y) if runs else ():
        assert runs
        found = [names.mean_and_error(runs.sums_of(*start, k, part, BY_RUN)) for k in steps]
        means, errors, _ = np.transpose(found, (1, 0, 2))
        axes = histograms.steps(steps), runs.axis
        histogram = histograms.filled(axes, f"⟨Q{n},{part}⟩", means, errors**2)
        panels.append(Panel(f"runs/{name}/q{n}{part}", histogram, are_means=True))
    if runs:
        runs.judge_q(subevent, n, steps)
    caption = (
        f"The plane and Q/Σ|w| of {name} at the harmonic {n}, after each correction. In the end "
        "the plane should be flat, and ⟨Q⟩ zero."
    )
    return Sheet(f"{name}_q{n}", caption, panels)


def resolutions(harmonics: Sequence[Summary]) -> Iterator[Sheet]:
    panels = []
    for summary in harmonics:
        labels = [words.short_class_name(summary, k) or "all" for k in range(len(summary.classes))]
        for method in summary.classes[0].methods:
            found = [resolution_of(entry.methods[method]) for entry in summary.classes]
            values, errors = np.array(found).T
            if np.isfinite(values).any():
                label = f"resolution of v{summary.harmonic}, {method}"
                axes = [histograms.named("class", labels)]
                histogram = histograms.filled(axes, label, values, errors**2)
                name = f"resolution/v{summary.harmonic}/{method}"
                panels.append(Panel(name, histogram, are_means=True))
    caption = (
        "What ep and sp divide by. For the zeros it is ⟨cos n(Ψ − Ψ_true)⟩ of the standard plane, "
        "as their χ gives it."
    )
    yield from [Sheet("resolution", caption, panels)] if panels else []
