"""Advice that fits the settings: it names no flag that was given, nor a method not run."""

from lyzflow._plan import Analysis


def use_method(analysis: Analysis, names: tuple[str, ...], otherwise: str) -> str:
    """Point to the first of some methods that was run, or else describe them."""
    run = [name for name in names if name in analysis.methods]
    return f"Use {run[0] if run else otherwise}"


def use_the_zeros(analysis: Analysis) -> str:
    return use_method(analysis, ("lyz",), "a method that is free of that")


def recentring(analysis: Analysis) -> str:
    if analysis.acceptance != analysis.settings.acceptance:
        return f"Let [restrict] keep the acceptance correction for v{analysis.harmonic}"
    if analysis.acceptance == "none":
        return "Use --acceptance recenter"
    return "The correction leaves this much: check that the calibration fits these events"


def recentring_by_run(analysis: Analysis) -> str:
    if not analysis.settings.acceptance_run:
        return f"{_also(analysis)} the run's column as --acceptance-run"
    if analysis.acceptance == "none":
        return recentring(analysis)
    return (
        "The correction leaves this much: the runs that it tells apart must be all that differ, "
        "and it must be made on these events"
    )


def recentring_by_vertex(analysis: Analysis) -> str:
    if not analysis.acceptance_axes:
        by_run = "" if analysis.settings.acceptance_run else ", and by run too if the holes change"
        return f"{_also(analysis)} bins of the vertex, as in --acceptance-by vz=-10:10:10{by_run}"
    if analysis.acceptance == "none":
        return recentring(analysis)
    return (
        "The correction leaves this much: make it on these events, in fine bins of the vertex and "
        "for each run"
    )


def _also(analysis: Analysis) -> str:
    return f"{recentring(analysis)}, with" if analysis.acceptance == "none" else "Give"


def phi_weights(analysis: Analysis) -> str:
    """Advise φ weights, which are the only cure for what recentring leaves."""
    if analysis.settings.acceptance == "weights" != analysis.acceptance:
        return recentring(analysis)
    if analysis.acceptance != "weights":
        return "Use --acceptance weights, if there is no hole"
    if not analysis.settings.acceptance_run:
        return "The φ weights cannot fill a hole. If there is none, give --acceptance-run"
    return "The φ weights cannot fill a hole, so leave out the runs or the regions that have one"
