"""The class that a user's observable derives from."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Self

from lyzflow._common.errors import InputError
from lyzflow._plugins.events import Events

DEFINED: dict[str, type["Observable"]] = {}  # in this process, by name. The latest counts
ORDERS = (2, 4, 6, 8, 10)  # of the cumulants whose roots are flows


class Observable(ABC):
    """Sums over events, and a number that follows from them.

    Write `sums` and `estimate`, and name an instance in the setting ``observables``. It then gets
    classes, cuts, the calibration, errors, variations, merging, tables and figures.

    Parameters
    ----------
    *arguments
        Those of a subclass's own ``__init__``. A state keeps them, to make the same one again.
    **options
        Likewise.

    Attributes
    ----------
    label : str or None
        Its symbol in figures, which may hold matplotlib's mathtext. By default its name.
    bins : str or None
        One of the measurements in ``bins``, whose particles are then called ``poi``.
    cumulant_order : int or None
        Set it to k if `estimate` returns a cumulant c_n{k}. The value is then the flow v_n{k}, with
        its interval. In bins, return a dict with c_n{k} as "reference", and d_n{k} as "poi".
    elementwise : bool
        Set it if `estimate` and `combine` are plain arithmetic, without a branch or a sum over
        bins. They then get all replicas in one array, which is faster.

    Examples
    --------
    >>> class MeanPt(lyzflow.Observable):
    ...     def sums(self, events):
    ...         pt, tracks = events.correlate("reference{0:pt}")
    ...         return {"pt": pt, "tracks": tracks}
    ...
    ...     def estimate(self, sums):
    ...         return sums["pt"] / sums["tracks"]
    >>> toy = lyzflow.simulate(events=200, seed=1)
    >>> own = lyzflow.Config(methods="qc2", observables={"mean_pt": MeanPt()})
    >>> lyzflow.Accumulator(own).fill(toy).result().classes[0].observables["mean_pt"].value
    """

    label: str | None = None
    bins: str | None = None
    cumulant_order: int | None = None
    elementwise: bool = False
    _made_with: tuple[tuple[Any, ...], dict[str, Any]]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if not cls.__module__.startswith("lyzflow."):  # a user's class may have any name
            DEFINED[cls.__name__] = cls

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        """Keep the arguments, by which a saved state makes the same observable again."""
        observable = super().__new__(cls)
        object.__setattr__(observable, "_made_with", (arguments, options))
        return observable

    def __init__(self) -> None:  # noqa: B027 (without it, `__new__` would swallow any arguments)
        """Give a subclass its own, if it has parameters."""

    @abstractmethod
    def sums(self, events: Events) -> Mapping[str, Any]:
        """Return, by name, one real number for each event. lyzflow weights and adds them.

        It is first called on made-up events, to learn what it asks for and returns. So both must
        be the same in every call.

        Parameters
        ----------
        events
            Some of the selected events, as `Events`.

        Examples
        --------
        >>> def sums(self, events):
        ...     pairs, weight = events.correlate("2 -2")
        ...     return {"pairs": pairs.real, "weight": weight}
        """

    @abstractmethod
    def estimate(self, sums: Mapping[str, Any]) -> Any:
        """Return the value for one class, or NaN if it has none. Each replica calls it again.

        It may instead return several parts by name, of which `combine` makes the value.

        Parameters
        ----------
        sums
            Each a number. One that holds ``poi`` is an array with an entry for each bin, and so
            is then the value.

        Examples
        --------
        >>> def estimate(self, sums):
        ...     return sums["pairs"] / sums["weight"]
        """

    def combine(self, parts: Mapping[str, Any]) -> Any:
        """Return the value, given the parts that `estimate` returned.

        When classes are joined, each part is averaged over them first. So a ratio whose divisor is
        lost in the noise of a narrow class still has a value.

        Parameters
        ----------
        parts
            By name, each a number, or an array with an entry for each bin.

        Examples
        --------
        >>> def combine(self, parts):
        ...     return parts["covariance"] / parts["variance"]
        """
        raise InputError(f"estimate returns {', '.join(parts)}, so it needs a method combine.")

    def doubt(self, sums: Mapping[str, Any]) -> str | None:
        """Return why the value of one class cannot be trusted, which makes it "marginal".

        Parameters
        ----------
        sums
            As for `estimate`.

        Examples
        --------
        >>> def doubt(self, sums):
        ...     return "there are too few pairs" if sums["weight"] < 1000 else None
        """
        return None
