"""Refuse what a plot cannot take, before any figure is made; and let it take several results."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, ParamSpec, TypeVar, cast

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from lyzflow._common.errors import InputError, did_you_mean
from lyzflow._estimates.records import Summary

P = ParamSpec("P")
R = TypeVar("R")
SYSTEM = ContextVar("system", default="")  # the name of the result that is being drawn
_OF_BARS = inspect.signature(Axes.errorbar).parameters


def guarded(plot: Callable[P, R]) -> Callable[P, R]:
    own = inspect.signature(plot).parameters

    @functools.wraps(plot)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        given = args[0] if args else kwargs.get("result")
        if isinstance(given, Mapping) and given and {"result", "label"} <= own.keys():
            return cast(R, _of_systems(checked, given, args[1:], kwargs))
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


def _of_systems(
    plot: Callable[..., Any], results: Mapping[str, Any], args: Sequence[Any], kwargs: Any
) -> Any:
    """Draw each result over the last. The names of its artists begin with its own."""
    options, artists = {k: v for k, v in kwargs.items() if k != "result"}, dict[str, Any]()
    for name, result in results.items():
        token = SYSTEM.set(str(name))
        try:
            drawing = plot(result, *args, **options)
        finally:
            SYSTEM.reset(token)
        options |= {"panels": drawing.panels} if drawing.panels else {"ax": drawing.ax}
        artists |= {f"{name} {key}": artist for key, artist in drawing.artists.items()}
    return replace(drawing, artists=artists)
