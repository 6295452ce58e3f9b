"""Four particles from three subevents (Jia, Zhou and Trzupek, Phys. Rev. C 96, 034906).

Two are from b, and one each from a and c. In bins, one of those from b is the particle of interest.
"""

from typing import Any

from lyzflow._named.means import Numbers, OfMeans, in_bins


def _tuples(first: str, n: int, a: str, b: str, c: str) -> dict[str, str]:
    return {
        f"{first}: all four": f"{first}{{{n}}} {b}{{{n}}} {a}{{{-n}}} {c}{{{-n}}}",
        f"{first}: with a": f"{first}{{{n}}} {a}{{{-n}}}",
        f"{first}: with c": f"{first}{{{n}}} {c}{{{-n}}}",
    }


class FourCumulant(OfMeans):
    """c_n{4}, or in bins d_n{4}."""

    def __init__(self, n: int, a: str, b: str, c: str, bins: str | None = None) -> None:
        self.bins = bins
        self.first, self.b = in_bins(b, bins), b
        self.tuples = _tuples(self.first, n, a, b, c) | _tuples(b, n, a, b, c)

    def cumulant(self, means: Numbers, first: str) -> Any:
        one_way = means[f"{first}: with a"] * means[f"{self.b}: with c"]
        other_way = means[f"{first}: with c"] * means[f"{self.b}: with a"]
        return means[f"{first}: all four"] - one_way - other_way

    def of_means(self, means: Numbers) -> Any:
        return self.cumulant(means, self.first)


class FourFlow(FourCumulant):
    """v_n{4}."""

    cumulant_order = 4

    def of_means(self, means: Numbers) -> Numbers:
        return {"reference": self.cumulant(means, self.b), "poi": self.cumulant(means, self.first)}
