"""Call an observable's own functions on the sums of every replica."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._estimates import probing
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.status import Doubt
from lyzflow._observables.cumulants.roots import differential_flow
from lyzflow._plugins.plugin import Plugin
from lyzflow._plugins.trial import blaming

Replicas = Mapping[str, Array]  # by name, each as [replica], or [replica, bin] if there are bins
VALUE = "value"  # the only part of an estimate that has no others
REFERENCE, POI = "reference", "poi"  # the two parts of a flow: the cumulants c_n{k} and d_n{k}
_OUT_OF_DOMAIN = ("math domain error", "expected a nonnegative input", "expected a positive input")


class Formula:
    """From sums to the parts that can be averaged over classes, and from those to the value."""

    def __init__(self, title: str, plugin: Plugin, shape: tuple[int, ...]) -> None:
        """`shape` is that of the bins."""
        self._title, self._plugin, self._shape = title, plugin, shape
        self._code = plugin.code()
        self.order = self._code.cumulant_order

    def parts(self, sums: Replicas) -> Replicas:
        """Those that are the same for all bins are repeated for each."""
        count = len(next(iter(sums.values())))
        rows = [self._parts({k: x[row] for k, x in sums.items()}) for row in range(count)]
        nothing = self._flat(np.nan, "estimate", True)
        names = next((row.keys() for row in rows if row), [REFERENCE, POI] if self.order else ())
        return {k: np.array([row.get(k, nothing) for row in rows]) for k in names} or {
            VALUE: np.array([nothing] * count)
        }

    def values(self, parts: Replicas) -> Array:
        if self.order:
            values = differential_flow(parts[POI], parts[REFERENCE], self.order)
        elif parts.keys() == {VALUE}:
            values = parts[VALUE]
        else:
            count = len(next(iter(parts.values())))
            values = np.array(
                [self._combined({k: x[row] for k, x in parts.items()}) for row in range(count)]
            )
        return np.where(np.isfinite(values), values, np.nan)

    def is_a_mean(self, sums: Replicas) -> bool:
        """Whether twice the events would give the same parts, so that classes can be averaged."""
        doubled = self.parts({k: np.multiply.outer([1, 2], rows[0]) for k, rows in sums.items()})
        return all(
            np.allclose(a, b, rtol=1e-3, atol=0, equal_nan=True) for a, b in doubled.values()
        )

    def own_doubt(self, sums: Replicas) -> Doubt | None:
        with blaming(self._title, "doubt"):
            text = self._code.doubt(self._shaped({k: x[0] for k, x in sums.items()}))
        if not text:
            return None
        return Doubt("own_doubt", text.rstrip(".") if isinstance(text, str) else "it doubts itself")

    def instabilities(
        self, sums: Replicas, parts: Replicas, jackknife: Jackknife
    ) -> list[tuple[int, Doubt]]:
        """Return the places where the last step breaks down within the noise of its inputs."""
        if self.order:  # a flow is doubted by the significance of its cumulant
            return []
        if parts.keys() != {VALUE}:
            return probing.doubts(self._combined, parts, self.values(parts), jackknife)
        nothing = self._flat(np.nan, "estimate", True)
        return probing.doubts(
            lambda row: self._parts(row).get(VALUE, nothing),
            sums,
            self.parts(sums)[VALUE],
            jackknife,
        )

    def _parts(self, sums: Mapping[str, Array]) -> dict[str, Array]:
        """Return none if it has no value."""
        returned = self._called("estimate", sums)
        if returned is None:
            return {}
        if self.order and not self._shape and not isinstance(returned, Mapping):
            returned = dict.fromkeys((REFERENCE, POI), returned)
        if self.order and not (isinstance(returned, Mapping) and {REFERENCE, POI} <= {*returned}):
            raise InputError(
                f"{self._title}: for a flow in bins, estimate must return the cumulants "
                '"reference" and "poi".'
            )
        if isinstance(returned, Mapping) and returned:
            return {name: self._flat(x, "estimate", True) for name, x in returned.items()}
        return {VALUE: self._flat(returned, "estimate", False)}

    def _combined(self, parts: Mapping[str, Array]) -> Array:
        returned = self._called("combine", parts)
        return self._flat(np.nan if returned is None else returned, "combine", returned is None)

    def _called(self, step: str, numbers: Mapping[str, Array]) -> Any:
        with blaming(self._title, step):
            try:
                returned = getattr(self._code, step)(self._shaped(numbers))
            except (ArithmeticError, ValueError) as error:
                # Where NumPy gives NaN, the module math raises an error.
                if isinstance(error, ValueError) and not str(error).startswith(_OUT_OF_DOMAIN):
                    raise
                return None
        return np.asarray(returned) if returned is None else returned

    def _shaped(self, numbers: Mapping[str, Array]) -> dict[str, Any]:
        """Return copies, which the observable may change."""
        return {k: x.reshape(self._shape).copy() if x.ndim else x[()] for k, x in numbers.items()}

    def _flat(self, returned: Any, step: str, may_be_single: bool) -> Array:
        value, shape = np.asarray(returned), self._shape
        if may_be_single and not value.ndim:
            value = np.broadcast_to(value, shape)
        if value.shape != shape or value.dtype.kind not in "biuf":
            wanted = f"an array of the bins' shape {shape}" if shape else "one real number"
            raise InputError(
                f"{self._title}: {step} must return {wanted}, not the shape {value.shape} and the "
                f"type {value.dtype}."
            )
        value = np.where(np.isfinite(value), value, np.nan)
        return value.ravel() if shape else value
