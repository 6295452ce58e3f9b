"""One method for a whole curve, since a curve that changes its method has steps in it."""

from collections import Counter
from typing import NamedTuple

from lyzflow._estimates.details import labels_of
from lyzflow._estimates.records import MARGINAL, OK, Summary

_MOST = 0.5  # a method of many particles must be `ok` in this share of the classes where any is
_WHY = {
    "removes": "It removes nonflow.",
    "suppresses": "It suppresses nonflow.",
    "includes": "Like any method of pairs, it includes nonflow, which may be all of it.",
    "none": "It takes the generator's own plane.",
}


class Recommendation(NamedTuple):
    method: str | None
    advice: str
    shown: str  # the method that figures draw, which is the least bad if none is recommended
    is_free_of_nonflow: bool = False


def recommendation(summary: Summary) -> Recommendation:
    classes = [entry for entry in summary.classes if entry.events]
    statuses = Counter((name, e.status) for c in classes for name, e in c.methods.items())
    labels = {
        name: label for (kind, name), label in labels_of(summary).items() if kind == "methods"
    }
    ranked = sorted(labels, key=lambda name: labels[name].rank)
    # Each list is in the order of preference, which decides where they are `ok` equally often.
    zeros, cumulants, of_pairs, true_planes = (
        [name for name in ranked if labels[name].nonflow == nonflow]
        for nonflow in ("removes", "suppresses", "includes", "none")
    )
    of_many = zeros + cumulants
    free = of_many + true_planes
    fallback = max([*of_pairs, *labels], key=lambda name: statuses[name, MARGINAL])
    if len(classes) == 1:
        method = classes[0].recommended
        return Recommendation(method, classes[0].advice, method or fallback, method in free)

    favoured = Counter(entry.recommended for entry in classes)
    many, pairs, true_plane = (
        max(names, key=lambda name: (statuses[name, OK], favoured[name]), default="")
        for names in (of_many, of_pairs, true_planes)
    )
    good = {name: statuses[name, OK] for name in (many, pairs, true_plane)}
    if good[many] and good[many] >= _MOST * good[pairs]:
        method = many
    elif good[pairs]:
        method = pairs
    elif good[true_plane]:
        method = true_plane
    else:
        return Recommendation(None, "No method gives a reliable value in any class.", fallback)

    where = "all" if good[method] == len(classes) else f"{good[method]} of the"
    advice = f"Quote {method} for the whole curve: it is ok in {where} {len(classes)} classes. "
    advice += _WHY[str(labels[method].nonflow)]
    if method == pairs and good[many]:
        advice += f" {many} would suppress nonflow, but is ok in only {good[many]}."
    elif method == pairs and summary.harmonic == 3 and of_many:
        advice += " v3 usually comes from fluctuations alone, which the other methods do not see."
    if good[method] < len(classes):
        advice += " Do not fill the gaps with another method, which would make steps in the curve."
    return Recommendation(method, advice, method, method in free)
