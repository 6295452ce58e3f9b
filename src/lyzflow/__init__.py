"""Anisotropic flow in heavy-ion collisions by Lee-Yang zeros, in one pass over ROOT files."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lyzflow import plot
    from lyzflow._common.errors import InputError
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

__version__ = "0.1.0"
__all__ = [
    "Accumulator",
    "Config",
    "InputError",
    "Profile",
    "Result",
    "analyze",
    "calibrate",
    "convert",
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
    "Config": "_settings.config",
    "InputError": "_common.errors",
    "Profile": "_state.profile",
    "Result": "_results.result",
    "analyze": "_running.analysis",
    "calibrate": "_running.analysis",
    "convert": "_running.converting",
    "load": "_state.loading",
    "load_profile": "_state.loading",
    "profile": "_running.profiling",
    "simulate": "_simulation.writing",
    "tag": "_running.tagging",
}


def __getattr__(name: str) -> Any:
    if name in ("plot", "coffea"):
        return importlib.import_module(f"lyzflow.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'lyzflow' has no attribute {name!r}")
    return getattr(importlib.import_module(f"lyzflow.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
