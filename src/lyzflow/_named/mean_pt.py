"""Flow and the mean transverse momentum [pT] of an event.

All means in one cumulant are taken over the same tuples. With other weights for each, a class in
which ⟨pT⟩ changes with the multiplicity would show a false cumulant.
"""

from typing import Any

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._named.means import Numbers, OfMeans, in_bins
from lyzflow._plugins.events import REFERENCE

_HIGHEST_ORDER = 4


class PtCumulant(OfMeans):
    """The k-th cumulant of [pT], from k distinct particles. The first is the mean."""

    def __init__(self, k: int, subevent: str = REFERENCE) -> None:
        if k > _HIGHEST_ORDER:
            raise InputError(f"the cumulants of [pT] go up to the order {_HIGHEST_ORDER}.")
        self.k = k
        self.tuples = {}
        for power in range(1, k + 1):
            particles = ["0:pt"] * power + ["0"] * (k - power)
            self.tuples[f"pt^{power}"] = f"{subevent}{{{' '.join(particles)}}}"

    def of_means(self, means: Numbers) -> Any:
        m1, m2, m3, m4 = (means.get(f"pt^{power}", 0) for power in (1, 2, 3, 4))
        cumulants = {
            1: m1,
            2: m2 - m1**2,
            3: m3 - 3 * m2 * m1 + 2 * m1**3,
            4: m4 - 4 * m3 * m1 - 3 * m2**2 + 12 * m2 * m1**2 - 6 * m1**4,
        }
        return cumulants[self.k]


class Rho(OfMeans):
    """Bożek's ρ(v_n², [pT]), Phys. Rev. C 93, 044908. v_n² pairs a and b, and [pT] is that of c."""

    def __init__(self, n: int, a: str, b: str, c: str) -> None:
        pair, any_pair = f"{a}{{{n}}} {b}{{{-n}}}", f"{a}{{0}} {b}{{0}}"
        self.tuples = {
            "v² pt": f"{pair} {c}{{0:pt}}",
            "v² of triplets": f"{pair} {c}{{0}}",
            "pt of triplets": f"{any_pair} {c}{{0:pt}}",
            "v⁴": f"{pair} {pair}",
            "v² of quadruplets": f"{pair} {any_pair}",
            "pt²": f"{c}{{0:pt 0:pt}}",
            "pt of pairs": f"{c}{{0:pt 0}}",
        }

    def of_means(self, means: Numbers) -> Numbers:
        return {
            "covariance": means["v² pt"] - means["v² of triplets"] * means["pt of triplets"],
            "variance of v²": means["v⁴"] - means["v² of quadruplets"] ** 2,
            "variance of pt": means["pt²"] - means["pt of pairs"] ** 2,
        }

    def combine(self, parts: Numbers) -> Any:
        spreads = np.sqrt(parts["variance of v²"]) * np.sqrt(parts["variance of pt"])
        return parts["covariance"] / spreads


class RadialFlow(OfMeans):
    """v0(pT) of Schenke, Shen and Teaney, Phys. Rev. C 102, 034905.

    It is the covariance of a bin's share f of the tracks of a with the [pT] of b, over ⟨f⟩ σ. Here
    σ² is the covariance of both [pT].
    """

    def __init__(self, a: str, b: str, bins: str) -> None:
        self.bins = bins
        self.tuples = {
            "pt of b, with the bin": f"{in_bins(a, bins)}{{0}} {b}{{0:pt}}",
            "pt of a": f"{a}{{0:pt}} {b}{{0}}",
            "pt of b": f"{a}{{0}} {b}{{0:pt}}",
            "pt of both": f"{a}{{0:pt}} {b}{{0:pt}}",
        }

    def of_means(self, means: Numbers) -> Numbers:
        """The pairs of a bin are weighted by its f, so their mean is ⟨f [pT]⟩/⟨f⟩."""
        return {
            "covariance over ⟨f⟩": means["pt of b, with the bin"] - means["pt of b"],
            "σ²": means["pt of both"] - means["pt of a"] * means["pt of b"],
        }

    def combine(self, parts: Numbers) -> Any:
        return parts["covariance over ⟨f⟩"] / np.sqrt(parts["σ²"])
