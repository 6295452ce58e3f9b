"""The ratios r_n, which fall below 1 if the flow vector changes with pT or along η."""

from typing import Any

import numpy as np

from lyzflow._named.means import Numbers, OfMeans, in_bins
from lyzflow._plugins.events import Events


class AlongEta(OfMeans):
    """V(−η, ref)/V(η, ref), in bins of |η| (CMS, Phys. Rev. C 92, 034911).

    `far` and `near` are the two signs of η, as seen from the subevent `reference`.
    """

    def __init__(self, n: int, far: str, near: str, reference: str, bins: str) -> None:
        self.bins = bins
        self.tuples = {
            "far": f"{in_bins(far, bins)}{{{n}}} {reference}{{{-n}}}",
            "near": f"{in_bins(near, bins)}{{{n}}} {reference}{{{-n}}}",
        }

    def of_means(self, means: Numbers) -> Numbers:
        return means

    def combine(self, parts: Numbers) -> Any:
        return parts["far"] / parts["near"]


class InPt(OfMeans):
    """V(a, b)/√(V(a, a) V(b, b)) (Gardim et al., Phys. Rev. C 87, 031901).

    a is a bin, and b are the partners. Every pair has one particle on each side.
    """

    def __init__(
        self,
        n: int,
        left: str,
        right: str,
        left_partners: str | None = None,
        right_partners: str | None = None,
        *,
        bins: str,
    ) -> None:
        self.bins = bins
        self.sides = {"left": f"{in_bins(left, bins)}{{{n}}}"}
        self.sides["right"] = f"{in_bins(right, bins)}{{{-n}}}"
        left_b = f"{left_partners or left}{{{n}}}"
        right_b = f"{right_partners or right}{{{-n}}}"
        self.tuples = {
            "ab": f"{self.sides['left']} {right_b}",
            "ba": f"{left_b} {self.sides['right']}",
            "aa": f"{self.sides['left']} {self.sides['right']}",
            "bb": f"{left_b} {right_b}",
        }

    def sums(self, events: Events) -> Numbers:
        """A bin may be recentred as a whole, which leaves each of its sides an offset."""
        sums = dict(super().sums(events))
        for side, spec in self.sides.items():
            total, weight = events.correlate(spec)
            sums |= {f"x {side}": total.real, f"y {side}": total.imag, side: weight}
        return sums

    def estimate(self, sums: Numbers) -> Numbers:
        left, right = ((sums[f"x {k}"] + 1j * sums[f"y {k}"]) / sums[k] for k in self.sides)
        parts = dict(super().estimate(sums))
        parts["aa"] = parts["aa"] - (left * right).real
        return parts

    def of_means(self, means: Numbers) -> Numbers:
        return {"ab": (means["ab"] + means["ba"]) / 2, "aa": means["aa"], "bb": means["bb"]}

    def combine(self, parts: Numbers) -> Any:
        return parts["ab"] / (np.sqrt(parts["aa"]) * np.sqrt(parts["bb"]))
