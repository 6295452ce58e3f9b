"""Correlations between harmonics. Positive ones are from the subevent a, and negative ones from b.

In bins, the particle with the harmonic m is the particle of interest.
"""

from typing import Any

import numpy as np

from lyzflow._named.means import Numbers, OfMeans, in_bins
from lyzflow._plugins.events import REFERENCE


class SymmetricCumulant(OfMeans):
    """⟨v_m² v_n²⟩ − ⟨v_m²⟩⟨v_n²⟩."""

    def __init__(
        self, m: int, n: int, a: str = REFERENCE, b: str = REFERENCE, bins: str | None = None
    ) -> None:
        self.bins = bins
        of_m = f"{in_bins(a, bins)}{{{m}}} {b}{{{-m}}}"
        of_n = f"{a}{{{n}}} {b}{{{-n}}}"
        self.tuples = {"both": f"{of_m} {of_n}", "m": of_m, "n": of_n}

    def of_means(self, means: Numbers) -> Numbers:
        product = means["m"] * means["n"]
        return {"cumulant": means["both"] - product, "product": product}

    def combine(self, parts: Numbers) -> Any:
        return parts["cumulant"]


class NormalisedSymmetricCumulant(SymmetricCumulant):
    def combine(self, parts: Numbers) -> Any:
        return parts["cumulant"] / parts["product"]


class AgainstALowerPlane(OfMeans):
    """v_m{Ψ_n}, for m a multiple of n."""

    def __init__(
        self, m: int, n: int, a: str = REFERENCE, b: str = REFERENCE, bins: str | None = None
    ) -> None:
        self.bins = bins
        plane = f"{b}{{{-n}}} " * (m // n)
        self.tuples = {
            "along the plane": f"{in_bins(a, bins)}{{{m}}} {plane}",
            "power of v_n": f"{a}{{{n}}} " * (m // n) + plane,
        }

    def of_means(self, means: Numbers) -> Numbers:
        return means

    def combine(self, parts: Numbers) -> Any:
        return parts["along the plane"] / np.sqrt(parts["power of v_n"])


class Chi422(AgainstALowerPlane):
    """χ in V4 = V4L + χ V2² (Yan and Ollitrault, Phys. Lett. B 744, 82)."""

    def __init__(self, a: str = REFERENCE, b: str = REFERENCE, bins: str | None = None) -> None:
        super().__init__(4, 2, a, b, bins)

    def combine(self, parts: Numbers) -> Any:
        return parts["along the plane"] / parts["power of v_n"]
