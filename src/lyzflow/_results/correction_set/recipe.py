"""The steps from an event's raw tracks to its Q and its flow, in words, for one analysis."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from lyzflow._plan import Analysis
from lyzflow._results.correction_set.acceptance import PHI_WEIGHT, REFERENCE
from lyzflow._results.correction_set.columns import GIVEN_WEIGHT
from lyzflow._settings.map_sources import is_a_correction
from lyzflow._settings.subevents import Subevent
from lyzflow._settings.values import CENTRALITY


class Recipe:
    def __init__(self, analysis: Analysis, corrections: Sequence[Mapping[str, Any]]) -> None:
        self._analysis, self._settings = analysis, analysis.settings
        self._inputs = {c["name"]: [each["name"] for each in c["inputs"]] for c in corrections}

    def steps(self) -> Iterator[str]:
        yield from self._columns()
        settings = self._settings
        yield f"Take the events with: {settings.event_cut or 'no cut'}."
        yield (
            f"Take the tracks with: {settings.track_cut or 'no cut'}. The reference tracks are "
            f"those with: {settings.reference or 'no further cut'}. Leave out an event that has "
            "none, and a track whose weight is not finite."
        )
        given = self._product(settings.track_weight, self._call(GIVEN_WEIGHT))
        yield (
            f"Each track has u = {self._product(given, self._call(PHI_WEIGHT))}, and a reference "
            f"track has w = {self._product(settings.weight, 'u')}."
        )
        yield from self._flow_vector()
        yield (
            f"Leave out an event whose {self._call('lyz_status')} is 0. The others have "
            f"Wc = {self._call('lyz_w_cos')} and Ws = {self._call('lyz_w_sin')}."
        )
        yield from self._flow()

    def _call(self, name: str) -> str:
        return f"{name}({', '.join(self._inputs[name])})" if name in self._inputs else ""

    @staticmethod
    def _product(*factors: str | None) -> str:
        given = [text for text in factors if text and text != "1"]
        is_sum = [len(given) > 1 and any(sign in text for sign in "+-<>=") for text in given]
        return " * ".join(f"({x})" if s else x for x, s in zip(given, is_sum, strict=True)) or "1"

    def _size(self, weight: str) -> str:
        return f"|{weight}| sign(u)" if self._settings.signed_weights else f"|{weight}|"

    def _columns(self) -> Iterator[str]:
        settings = self._settings
        if settings.define:
            yield f"Define {'; '.join(f'{k} = {text}' for k, text in settings.define.items())}."
        if settings.acceptance_run:
            yield f"The input run is: {settings.acceptance_run}."
        for name, source in settings.maps.items():
            own = source if is_a_correction(source) else self._call(f"map_{name}")
            yield f"The map {name} is the correction {own}."
        if call := self._call(CENTRALITY):
            yield f"The column centrality is {call}, with estimator = {settings.centrality}."
        for name in settings.percentiles:
            yield f"The column {name} is {self._call(f'percentile_{name}')}. See its description."
        for column, (name, n) in self._analysis.reduced_qs.items():
            own = f"subevent_{name}_{n}"
            wave = self._wave(own if f"{own}_cos" in self._inputs else REFERENCE, n)
            yield f"{column} is the length of sum(w (c, s)) / sqrt(sum |w|) over {name}, {wave}."
        if members := [
            name for name in self._inputs.get(f"{REFERENCE}_cos", ()) if name[:3] == "in_"
        ]:
            for name in members:
                cut = self._analysis.subevents[name[3:]].select or "no further cut"
                yield f"The input {name} is 1 for a reference track with {cut}, and otherwise 0."

    def _wave(self, name: str, n: int) -> str:
        cos, sin = self._call(f"{name}_cos"), self._call(f"{name}_sin")
        return f"with c = {cos or f'cos {n}phi'} and s = {sin or f'sin {n}phi'}"

    def _flow_vector(self) -> Iterator[str]:
        analysis, plane = self._analysis, self._analysis.plane
        total = f"sum {self._size('w')}"
        if plane is None or plane.kind == "tracks":
            over = "the reference tracks" + (
                f" with {plane.select}" if plane and plane.select else ""
            )
            over += (
                f", with w = {self._product(plane.weight, 'u')}" if plane and plane.weight else ""
            )
            divisor = total if analysis.by_sum else analysis.divisor or "1"
            yield (
                f"(qx, qy) = sum(w (c, s)) / ({divisor}), over {over}, "
                f"{self._wave(REFERENCE, analysis.harmonic)}."
            )
            return
        yield self._of_a_detector(plane)
        if call := self._call(f"{plane.name}_qx"):
            yield f"Replace (qx, qy) by ({call}, {self._call(f'{plane.name}_qy')})."
        if not analysis.by_sum:
            yield from ["Multiply (qx, qy) by sum |a|."] * (plane.kind != "vector")
            yield from [f"Divide (qx, qy) by {analysis.divisor}."] * bool(analysis.divisor)

    def _of_a_detector(self, plane: Subevent) -> str:
        if plane.kind == "vector":
            return f"(qx, qy) = ({plane.qx}, {plane.qy}). Leave out an event where both are 0."
        n = self._analysis.plane_harmonic
        weight = self._product(plane.amplitude, plane.weight, self._call(f"{plane.name}_gain"))
        over = f"the channels at phi = {plane.phi}" if plane.phi else f"the {plane.collection}"
        over += f" with {plane.select}" if plane.select else ""
        return (
            f"(qx, qy) = sum(a (cos {n}phi, sin {n}phi)) / sum |a|, over {over}, with "
            f"a = {weight}. Leave out an event that has none."
        )

    def _flow(self) -> Iterator[str]:
        analysis, n = self._analysis, self._analysis.harmonic
        g = self._settings.event_weight or "1"
        yield (
            f"v{n} of any objects is sum(g u (c Wc + s Ws)) / sum(g {self._size('u')}) over them "
            f"and the events, with g = {g}, c = cos {n}phi and s = sin {n}phi. A track that is "
            "part of Q needs no subtraction."
        )
        for name in analysis.bins:
            if f"bins_{name}_cos" in self._inputs:
                wave = self._wave(f"bins_{name}", n)
                yield f'The objects of the bins "{name}" are corrected, {wave}.'
