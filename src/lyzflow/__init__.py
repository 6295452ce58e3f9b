"""Anisotropic flow in heavy-ion collisions by Lee-Yang zeros, in one pass over ROOT files.

A `Config` holds the settings. `analyze` sums the events of files into an `Accumulator`, whose
`result()` has every method's flow in every class. `lyzflow.plot` draws it.

>>> state = lyzflow.analyze("data/*.root", lyzflow.Config(bins={"pt": "0:3:10"}))
>>> print(state.result())
"""

import importlib

TYPE_CHECKING = False  # importing it would be a fifth of `lyzflow --help`
if TYPE_CHECKING:
    from typing import Any

    from lyzflow import plot
    from lyzflow._common.errors import InputError
    from lyzflow._estimates.records import (
        ClassResult,
        CorrelationEstimate,
        CumulantEstimate,
        Differential,
        DistributionEstimate,
        Estimate,
        PlaneEstimate,
        Shift,
        Signal,
        ZeroEstimate,
    )
    from lyzflow._plugins.events import Events
    from lyzflow._plugins.observable import Observable
    from lyzflow._reporting.quality import Quality
    from lyzflow._results.derivation import Derived, derive
    from lyzflow._results.result import Result
    from lyzflow._running.analysis import analyze, calibrate
    from lyzflow._running.converting import convert
    from lyzflow._running.profiling import profile
    from lyzflow._running.tagging import tag
    from lyzflow._settings.config import Config
    from lyzflow._simulation.writing import simulate
    from lyzflow._state.accumulator import Accumulator
    from lyzflow._state.loading import load, load_profile
    from lyzflow._state.profile import Profile

__version__ = "0.3.0"
__all__ = [
    "Accumulator",
    "ClassResult",
    "Config",
    "CorrelationEstimate",
    "CumulantEstimate",
    "Derived",
    "Differential",
    "DistributionEstimate",
    "Estimate",
    "Events",
    "InputError",
    "Observable",
    "PlaneEstimate",
    "Profile",
    "Quality",
    "Result",
    "Shift",
    "Signal",
    "ZeroEstimate",
    "analyze",
    "calibrate",
    "convert",
    "derive",
    "load",
    "load_profile",
    "plot",
    "profile",
    "simulate",
    "tag",
]

# Each name is imported on first use, so that `lyzflow --help` does not wait for Numba.
_HOMES = {
    "Accumulator": "_state.accumulator",
    "ClassResult": "_estimates.records",
    "Config": "_settings.config",
    "CorrelationEstimate": "_estimates.records",
    "CumulantEstimate": "_estimates.records",
    "Derived": "_results.derivation",
    "Differential": "_estimates.records",
    "DistributionEstimate": "_estimates.records",
    "Estimate": "_estimates.records",
    "Events": "_plugins.events",
    "InputError": "_common.errors",
    "Observable": "_plugins.observable",
    "PlaneEstimate": "_estimates.records",
    "Profile": "_state.profile",
    "Quality": "_reporting.quality",
    "Result": "_results.result",
    "Shift": "_estimates.records",
    "Signal": "_estimates.records",
    "ZeroEstimate": "_estimates.records",
    "analyze": "_running.analysis",
    "calibrate": "_running.analysis",
    "convert": "_running.converting",
    "derive": "_results.derivation",
    "load": "_state.loading",
    "load_profile": "_state.loading",
    "profile": "_running.profiling",
    "simulate": "_simulation.writing",
    "tag": "_running.tagging",
}


def __getattr__(name: str) -> "Any":
    if name in ("plot", "coffea"):
        return importlib.import_module(f"lyzflow.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'lyzflow' has no attribute {name!r}")
    return getattr(importlib.import_module(f"lyzflow.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
