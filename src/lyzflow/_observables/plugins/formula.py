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

Replicas = Mapping[str, Array]  # by name, each as [replica] or [replica, bin]
VALUE = ""  # the only part of an estimate that is a plain number
REFERENCE, POI = "reference", "poi"  # the two parts of a flow: the cumulants c_n{k} and d_n{k}
_OUT_OF_DOMAIN = ("math domain error", "expected a nonnegative input", "expected a positive input")


class Formula:
    """From sums to the parts that can be averaged over classes, and from those to the value."""

    def __init__(self, title: str, plugin: Plugin, shape: tuple[int, ...]) -> None:
        """`shape` is that of the bins."""
        self._title, self._shape, self._code = title, shape, plugin.code()
        self.order = self._code.cumulant_order

    def parts(self, sums: Replicas) -> Replicas:
        """One that is the same for all bins is repeated for each."""
        parts = self._by_replica("estimate", sums)
        if not self.order or parts.keys() == {REFERENCE, POI}:
            return parts
        if parts.keys() != {VALUE} or (self._shape and np.isfinite(parts[VALUE]).any()):
            wanted = 'the cumulants "reference" and "poi"' if self._shape else "the cumulant"
            raise InputError(f"{self._title}: for a flow, estimate must return {wanted}.")
        return dict.fromkeys((REFERENCE, POI), parts[VALUE])

    def values(self, parts: Replicas) -> Array:
        if self.order:
            return _finite(differential_flow(parts[POI], parts[REFERENCE], self.order))
        combined = parts if VALUE in parts else self._by_replica("combine", parts)
        if VALUE not in combined:
            raise InputError(f"{self._title}: combine must return the value, and no parts.")
        return combined[VALUE]

    def is_a_mean(self, sums: Replicas) -> bool:
        """Whether twice the events would give the same parts, so that classes can be averaged."""
        doubled = self.parts({k: np.multiply.outer([1, 2], rows[0]) for k, rows in sums.items()})
        pairs = doubled.values()
        return all(np.allclose(a, b, rtol=1e-3, atol=0, equal_nan=True) for a, b in pairs)

    def own_doubt(self, sums: Replicas) -> Doubt | None:
        with blaming(self._title, "doubt"):
            text = self._code.doubt(self._one_replica(sums, 0))
        if not text:
            return None
        return Doubt("own_doubt", text.rstrip(".") if isinstance(text, str) else "it doubts itself")

    def instabilities(
        self, sums: Replicas, parts: Replicas, jackknife: Jackknife
    ) -> list[tuple[int, Doubt]]:
        """Return the places where its last step breaks down within the noise of its inputs."""
        if self.order:  # a flow is doubted by the significance of its cumulant
            return []
        if VALUE in parts:
            return probing.doubts(lambda moved: self.values(self.parts(moved)), sums, jackknife)
        return probing.doubts(self.values, parts, jackknife)

    def _by_replica(self, step: str, numbers: Replicas) -> Replicas:
        count = len(next(iter(numbers.values())))
        if self._code.elementwise:
            in_columns = {k: x.reshape(count, -1) for k, x in numbers.items()}
            with blaming(self._title, step):
                returned = getattr(self._code, step)(in_columns)
            whole = np.zeros((count, int(np.prod(self._shape))))
            parts = {k: _finite(x + whole) for k, x in _as_parts(returned).items()}
            return parts if self._shape else {k: x[:, 0] for k, x in parts.items()}
        rows = [self._of_one(step, self._one_replica(numbers, row)) for row in range(count)]
        names = next((row.keys() for row in rows if row), [VALUE])
        unknown = self._checked(step, np.nan, may_be_single=True)
        return {name: _finite([row.get(name, unknown) for row in rows]) for name in names}

    def _one_replica(self, numbers: Replicas, row: int) -> dict[str, Any]:
        """Return copies, which the observable may change."""
        return {
            name: x[row].reshape(self._shape).copy() if x.ndim > 1 else x[row]
            for name, x in numbers.items()
        }

    def _of_one(self, step: str, numbers: Mapping[str, Any]) -> dict[str, Array]:
        """Return no parts if it has no value."""
        with blaming(self._title, step):
            try:
                parts = _as_parts(getattr(self._code, step)(numbers))
            except (ArithmeticError, ValueError) as error:
                # Where NumPy gives NaN, the module math raises an error.
                if isinstance(error, ValueError) and not str(error).startswith(_OUT_OF_DOMAIN):
                    raise
                return {}
        return {name: self._checked(step, x, name != VALUE) for name, x in parts.items()}

    def _checked(self, step: str, returned: Any, may_be_single: bool) -> Array:
        value, shape = np.asarray(returned), self._shape
        if may_be_single and not value.ndim:
            value = np.broadcast_to(value, shape)
        if value.shape != shape or value.dtype.kind not in "biuf":
            wanted = f"an array of the bins' shape {shape}" if shape else "one real number"
            raise InputError(
                f"{self._title}: {step} must return {wanted}, not the shape {value.shape} and the "
                f"type {value.dtype}."
            )
        return value.ravel() if shape else value


def _as_parts(returned: Any) -> Mapping[str, Any]:
    return returned if isinstance(returned, Mapping) and returned else {VALUE: returned}


def _finite(values: Any) -> Array:
    return np.where(np.isfinite(values), values, np.nan)
