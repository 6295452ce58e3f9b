"""Where each method holds, and the one that figures draw for a whole curve."""

from collections import Counter
from typing import NamedTuple

from lyzflow._estimates.details import analysis_of, labels_of
from lyzflow._estimates.labels import on_nonflow
from lyzflow._estimates.records import MARGINAL, OK, Summary
from lyzflow._reporting import words

_MOST = 0.5  # a method of many particles must be `ok` in this share of the classes where any is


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

    where = {name: _where_ok(summary, name) for name in ranked}
    sentences = list(on_nonflow(labels, where))
    if good[many] and good[pairs]:
        sentences.append("Fluctuations of the flow also raise the pairs, and lower the others.")
    elif summary.harmonic == 3 and of_many and not good[many]:
        sentences.append("v3 usually comes from fluctuations alone, which only pairs see.")
    return Recommendation(method, " ".join(sentences), method, method in free)


def _where_ok(summary: Summary, method: str) -> str:
    filled = {k: entry for k, entry in enumerate(summary.classes) if entry.events}
    good = [k for k, entry in filled.items() if entry.methods[method].status == OK]
    if not good:
        return ", but is ok in no class"
    classes = words.spans(analysis_of(summary).classes.edges, good)
    return f", and is ok in {'all classes' if len(good) == len(filled) else classes}"
