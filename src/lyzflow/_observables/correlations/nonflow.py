"""The harmonics of the pairs beyond a gap in Δη, and two ways to take the nonflow out of them.

Both take the shape of the nonflow from a template, which are events with fewer tracks. Its size
follows from the first harmonic, which back-to-back jets make and flow does not. With
c_n = ⟨cos nΔφ⟩ and k = c_1/c_1(template):

- peripheral: V_nΔ = c_n − k c_n(template). The template is taken to have no flow.
- template: V_nΔ = (c_n − k c_n(template))/(1 − k). It is taken to have the same flow as the class
  (ATLAS, Phys. Rev. Lett. 116, 172301).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy import special

from lyzflow._common.types import Array
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.probing import REACH
from lyzflow._estimates.status import POOR_FIT, Doubt
from lyzflow._observables.correlations.sums import Surface
from lyzflow._settings.correlations import HARMONICS, PERIPHERAL, Correlation

_HIGHEST_TESTED = 8  # harmonic. Beyond it, neither flow nor an away-side jet has anything
_TOO_ALIKE = 0.2  # 1 − k. Below it, any fault of the assumptions counts over four times


@dataclass(frozen=True)
class Projection:
    """The pairs beyond the gap, as [replica, bin of the first particle, Δφ]."""

    dphi: Array  # the centres
    same: Array
    mixed: Array
    # By harmonic, what a moving acceptance adds to c_n. It is taken out only to see what it does.
    false: Callable[[int], float] = lambda _: 0

    @classmethod
    def of(cls, surface: Surface, correlation: Correlation, cause: int | None = None) -> Self:
        """With a `cause`, its harmonics lack what that one among the `holes` adds."""
        beyond = correlation.beyond_the_gap
        same, mixed = (x[:, :, beyond].sum(axis=2) for x in (surface.same, surface.mixed))
        found = cls(np.array(correlation.dphi.centres), same, mixed)
        if cause is None:
            return found
        return replace(
            found, false=partial(surface.holes[cause].false_harmonic, gap=correlation.gap)
        )

    @property
    def ratio(self) -> Array:
        return np.where(self.mixed > 0, self.same / self.mixed, np.nan)

    @property
    def shape(self) -> Array:
        """The same with a mean of 1."""
        return np.asarray(self.ratio / self.ratio.mean(axis=-1, keepdims=True))

    def damping(self, n: int) -> float:
        """Each of the two azimuths was moved to the centre of its cell."""
        return float(np.sinc(n / len(self.dphi)) ** 2)

    def harmonic(self, n: int) -> Array:
        """Return c_n."""
        damped = (self.shape * np.cos(n * self.dphi)).mean(axis=-1)
        return np.asarray(damped / self.damping(n) - self.false(n))


class Subtraction:
    """The arrays are [replica, bin of the first particle]."""

    def __init__(self, signal: Projection, template: Projection, jackknife: Jackknife) -> None:
        self._signal, self._template, self._jackknife = signal, template, jackknife
        self.scale = signal.harmonic(1) / template.harmonic(1)  # k

    def _left(self, n: int) -> Array:
        return np.asarray(self._signal.harmonic(n) - self.scale * self._template.harmonic(n))

    def flow_squared(self, method: str, n: int) -> Array:
        """Return V_nΔ."""
        return self._left(n) if method == PERIPHERAL else self._left(n) / (1 - self.scale)

    def p_value(self) -> Array:
        """The fit is exact up to the harmonic 4, so it is tested by what it leaves beyond."""
        highest = min(_HIGHEST_TESTED, (len(self._signal.dphi) - 1) // 2)
        left = [self._left(n) for n in range(HARMONICS[-1] + 1, highest + 1)]
        squares = [(each[0] / self._jackknife.error(each)) ** 2 for each in left]
        return np.asarray(special.fdtrc(len(left), self._jackknife.size - 1, np.mean(squares, 0)))

    def parts(self) -> tuple[Array, Array]:
        """Return the fit's scaled template with the pedestal, and its ridge, each as a ratio."""
        signal, k = self._signal, self.scale[0, 0]
        ridge = [
            2 * self._left(n)[0, 0] * signal.damping(n) * np.cos(n * signal.dphi) for n in HARMONICS
        ]
        level = signal.ratio[0, 0].mean()
        return level * (k * self._template.shape[0, 0] + 1 - k), level * np.sum(ridge, axis=0)

    def doubts(self) -> Iterator[tuple[int, Doubt]]:
        """Yield each with its bin."""
        error, of_template = self._jackknife.error, self._template.harmonic(1)
        has_jets = -of_template[0] > REACH * error(of_template)
        is_apart = 1 - self.scale[0] > np.fmax(REACH * error(self.scale), _TOO_ALIKE)
        is_reversed = self.scale[0] < -REACH * error(self.scale)
        for at, (k, p) in enumerate(zip(self.scale[0], self.p_value(), strict=True)):
            if not has_jets[at]:
                text = f"the template shows no back-to-back jets at {REACH}σ, to scale it by"
                yield at, Doubt("unconstrained", f"{text}. Give it more events, or fewer tracks")
            elif not is_apart[at]:
                text = (
                    f"this class has {k:.2g} times the template's nonflow, and needs clearly less"
                )
                yield at, Doubt("like_template", f"{text}. Take that from events with fewer tracks")
            if has_jets[at] and is_reversed[at]:
                yield at, Doubt("poor_fit", "its first harmonic is opposite to the template's")
            if not p >= POOR_FIT:
                text = f"the template and the flow up to v4 do not describe the pairs (p = {p:.1g})"
                yield at, Doubt("poor_fit", f"{text}. Try a wider gap")
