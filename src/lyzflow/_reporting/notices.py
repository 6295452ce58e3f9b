"""The warnings of a result, each once, with the classes and analyses that it concerns."""

import re
from collections import Counter
from typing import NamedTuple

from lyzflow._estimates.details import analysis_of
from lyzflow._estimates.records import Summary
from lyzflow._reporting import words

_ANALYSIS = re.compile(r'(v\d+|variation ".*?"): ')
_NUMBER = re.compile(r"(?<![\w\"])-?\d[\d.,]*(e[-+]?\d+)?")


class _Place(NamedTuple):
    analysis: str  # nothing for the first
    class_index: int | None


def gathered(summary: Summary) -> list[str]:
    """Warnings are the same if they differ only in their place and their numbers."""
    classes = {words.intervals(entry.where): k for k, entry in enumerate(summary.classes)}
    groups: dict[tuple[str, int], list[tuple[_Place, str, str]]] = {}
    seen = Counter[tuple[str, _Place]]()
    for whole in summary.warnings:
        analysis = _ANALYSIS.match(whole)
        text = whole[analysis.end() :] if analysis else whole
        name, _, rest = text.partition(": ")
        place = _Place(analysis[1] if analysis else "", classes.get(name))
        text = rest if name in classes else text
        form = _NUMBER.sub("#", text)
        # Two of one form in one place, as for two dead channels, say different things.
        groups.setdefault((form, seen[form, place]), []).append((place, text, whole))
        seen[form, place] += 1
    return [_in_one(summary, group) for group in groups.values()]


def _in_one(summary: Summary, group: list[tuple[_Place, str, str]]) -> str:
    (first, text, whole), *others = group
    if not others:
        return whole
    by_analysis: dict[str, list[int]] = {}
    for (analysis, index), *_ in group:
        by_analysis.setdefault(analysis, []).extend([] if index is None else [index])
    places = [_named(summary, name, indices) for name, indices in by_analysis.items()]
    differ = any(other != text for _, other, _ in others)
    if first == ("", None):
        return f"{text} {'Likewise' if differ else 'The same'} for {', '.join(places[1:])}."
    return f"{'; '.join(places)}: {text}" + " The numbers are for the first one named." * differ


def _named(summary: Summary, analysis: str, indices: list[int]) -> str:
    edges = analysis_of(summary).classes.edges
    is_alone = len({each.harmonic for each in summary.analyses}) == 1
    name = analysis or ("" if is_alone else f"v{summary.harmonic}")
    if not indices:
        return name
    return words.listed(name, f"{next(iter(edges))} {words.spans(edges, indices)}")
