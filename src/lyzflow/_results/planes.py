"""Choose the event planes that a result can give."""

from lyzflow._calibration import Corrections
from lyzflow._common.errors import InputError
from lyzflow._estimates.details import analysis_of
from lyzflow._estimates.records import Summary
from lyzflow._observables.event_planes import EventPlanes
from lyzflow._observables.planes.event_weights import METHODS, StandardPlanes
from lyzflow._observables.zeros.event_weights import WEIGHTS, Planes
from lyzflow._results.diagnosis import joining_flags


def planes_of(result: Summary, corrections: Corrections, method: str | None) -> EventPlanes:
    """Without a `method`, it takes the first that the settings have."""
    asked = corrections.analysis.settings.methods
    if method is None:
        standard = [name for name in METHODS if name in asked]
        method = standard[0] if standard and not {*WEIGHTS} & {*asked} else WEIGHTS[0]
    if method not in METHODS:
        return zero_planes_of(result, corrections, method)
    if method not in asked:
        raise InputError(f"the run lacks {method}. Run again with it among the methods.")
    _refuse_restricted(result, corrections, [method])
    return StandardPlanes.of(corrections, analysis_of(result).classes, result.classes, method)


def zero_planes_of(result: Summary, corrections: Corrections, method: str) -> Planes:
    if zeros := [name for name in WEIGHTS if name in corrections.analysis.settings.methods]:
        _refuse_restricted(result, corrections, zeros)
    return Planes.of(corrections, analysis_of(result).classes, result.classes, method)


def _refuse_restricted(result: Summary, corrections: Corrections, methods: list[str]) -> None:
    run = corrections.analysis
    if not {*methods} & {*analysis_of(result).methods}:
        remedy = f"from v{run.harmonic}. Choose another harmonic"
        if kept := [name for name in methods if name in run.methods]:
            remedy = f"in wider classes. Join the classes, as by {joining_flags(run, kept[:1])}"
        raise InputError(f"there are no planes here, since restrict keeps {methods[0]} {remedy}.")
