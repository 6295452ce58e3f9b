"""Refuse what a plot cannot take, before any figure is made."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from lyzflow._common.errors import InputError, did_you_mean
from lyzflow._estimates.records import Summary

P = ParamSpec("P")
R = TypeVar("R")
_OF_BARS = inspect.signature(Axes.errorbar).parameters


def guarded(plot: Callable[P, R]) -> Callable[P, R]:
    own = inspect.signature(plot).parameters

    @functools.wraps(plot)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        given = args[0] if args else kwargs.get("result")
        if "result" in own and not isinstance(given, Summary):
            kind = type(given).__name__
            raise InputError(f"{plot.__name__} draws a Result, as from state.result(), not {kind}.")
        for name in kwargs if "style" in own else ():
            if not (name in own or name in _OF_BARS or hasattr(Line2D, f"set_{name}")):
                hint = did_you_mean(name, own)
                if name in ("harmonic", "variation") and "result" in own:
                    hint = hint or f" Draw result.select({name}=...) instead."
                raise InputError(f'neither {plot.__name__} nor errorbar takes "{name}".{hint}')
        return plot(*args, **kwargs)

    return checked
