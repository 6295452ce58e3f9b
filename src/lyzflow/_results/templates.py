"""Another sample, such as pp, that gives the correlations of a state the shape of their nonflow."""

from collections.abc import Mapping
from typing import Any

from lyzflow._checks.evidence import Run
from lyzflow._common.errors import InputError
from lyzflow._expression import parse
from lyzflow._plan import Analysis, Plan
from lyzflow._plan.analysis import Key
from lyzflow._results.estimation import run_of
from lyzflow._settings.joining import joined
from lyzflow._settings.variations import NOMINAL
from lyzflow._sums.histograms import Histograms


def template_for(
    run: Plan, sums: Mapping[Key, Histograms], bins: Any, correlations: Any, analysis: Analysis
) -> Run:
    """`run` and `sums` are the other sample's. A variation takes its namesake, if there is one."""
    if not analysis.correlations and analysis.variation == NOMINAL:
        raise InputError("template: this state has no correlations to take one.")
    name = analysis.variation if analysis.variation in run.variations else NOMINAL
    has_bins = any(each.bins for each in analysis.correlations.values())
    try:
        config, _ = joined(run.config, None, bins if has_bins else None, None, None, correlations)
    except InputError as error:
        raise InputError(f"template: {error}") from None
    summed, wanted = (plan.variations[name].analyses[0] for plan in (run, Plan(config)))
    _check_alike(analysis, wanted)
    return run_of(sums[summed.key].completed(sums), summed, wanted)


def _check_alike(signal: Analysis, template: Analysis) -> None:
    if signal.subsamples != template.subsamples:
        raise InputError("template: both states must have the same number of subsamples.")
    for name in signal.correlations:
        if name not in template.correlations:
            raise InputError(f'template: the other state has no correlation "{name}".')
        if _meaning(signal, name) != _meaning(template, name):
            raise InputError(
                f'template: the correlation "{name}" must have the same first, second, deta, dphi '
                "and bins in both states."
            )


def _meaning(analysis: Analysis, name: str) -> Any:
    """Each sample has its own acceptance, and so may be mixed in its own way."""
    correlation, spec = analysis.correlations[name], analysis.settings.correlations[name]
    cuts = [spec.get(key) and parse(spec[key]).canonical for key in ("first", "second")]
    trigger_axes = correlation.in_bins and correlation.in_bins.axes
    return cuts, correlation.deta, correlation.dphi, trigger_axes
