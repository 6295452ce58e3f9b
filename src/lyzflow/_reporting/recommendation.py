"""One method for a whole curve, since a curve that changes its method has steps in it."""

from collections import Counter
from typing import NamedTuple

from lyzflow._estimates.records import MARGINAL, OK, Summary

# In the order of preference, where they are `ok` equally often.
_ZEROS = ("lyz", "lyz-product", "lyz-bessel")
_OF_MANY = (*_ZEROS, "qc4", "qc6", "qc8", "qc10")
_OF_PAIRS = ("sp", "qc2", "ep")
_MOST = 0.5  # a method of many particles must be `ok` in this share of the classes where any is


class Recommendation(NamedTuple):
    method: str | None
    advice: str
    shown: str  # the method that figures draw, which is the least bad if none is recommended

    @property
    def is_free_of_nonflow(self) -> bool:
        return self.method in (*_OF_MANY, "rp")


def recommendation(summary: Summary) -> Recommendation:
    classes = [entry for entry in summary.classes if entry.events]
    statuses = Counter((name, e.status) for c in classes for name, e in c.methods.items())
    methods = summary._analysis.methods
    liked = [name for name in (*_OF_PAIRS, *methods) if name in methods]
    fallback = max(liked, key=lambda name: statuses[name, MARGINAL])
    if len(classes) == 1:
        method = classes[0].recommended
        return Recommendation(method, classes[0].advice, method or fallback)

    favoured = Counter(entry.recommended for entry in classes)
    many, pairs = (
        max(names, key=lambda name: (statuses[name, OK], favoured[name]))
        for names in (_OF_MANY, _OF_PAIRS)
    )
    good = {name: statuses[name, OK] for name in (many, pairs, "rp")}
    if good[many] and good[many] >= _MOST * good[pairs]:
        method, why = many, f"It {'removes' if many in _ZEROS else 'suppresses'} nonflow."
    elif good[pairs]:
        method, why = (
            pairs,
            "Like any method of pairs, it includes nonflow, which may be all of it.",
        )
    elif good["rp"]:
        method, why = "rp", "It takes the generator's own plane."
    else:
        return Recommendation(None, "No method gives a reliable value in any class.", fallback)

    where = "all" if good[method] == len(classes) else f"{good[method]} of the"
    advice = (
        f"Quote {method} for the whole curve: it is ok in {where} {len(classes)} classes. {why}"
    )
    if method == pairs and good[many]:
        advice += f" {many} would suppress nonflow, but is ok in only {good[many]}."
    elif method == pairs and summary.harmonic == 3 and {*_OF_MANY} & {*methods}:
        advice += " v3 usually comes from fluctuations alone, which the other methods do not see."
    if good[method] < len(classes):
        advice += " Do not fill the gaps with another method, which would make steps in the curve."
    return Recommendation(method, advice, method)
