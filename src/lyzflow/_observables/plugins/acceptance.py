"""How far an uneven acceptance may move an observable whose formula is not known.

It is taken to move by as large a share as the correlation that moves most.
"""

from collections.abc import Iterator

import numpy as np

from lyzflow._checks import offset_sums, remedies
from lyzflow._checks.azimuths import TYPICAL_FLOW
from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Evidence
from lyzflow._common.types import Array
from lyzflow._observables.correlators.false_flow import Cause, Single, causes, uneven_power
from lyzflow._observables.plugins.events import particle_of
from lyzflow._plan import Analysis
from lyzflow._plan.layout import Labels, Table, fields
from lyzflow._plan.terms import term
from lyzflow._plugins.events import Slot
from lyzflow._plugins.trial import Needs
from lyzflow._settings.correlators import Moment
from lyzflow._sums import BlockSums, Tables

_MOST = 2.0  # times its value or its error: a larger shift says no more


class AcceptanceCheck:
    """Recentring knows nothing of the values that particles carry, so their offsets are summed."""

    def __init__(self, needs: Needs, table: str) -> None:
        self._needs = needs
        self._offsets, self._pairs = f"check_{table}_runs", f"check_{table}_pairs"
        slots = filter(_has_its_own_offset, needs.slots)
        self._with_values = sorted({s._replace(harmonic=abs(s.harmonic)) for s in slots})

    def tables(self) -> list[Table]:
        labels = tuple(map(str, self._with_values))
        of_pairs = Labels("subevent", labels), fields("real", "tuples")
        pairs = Table(self._pairs, of_pairs, resampled=False, since=3)
        return [offset_sums.table(self._offsets, labels, since=3), pairs] if labels else []

    def fill(self, sums: BlockSums, tables: Tables) -> None:
        g, vectors, pairs = sums.event_weight, [], []
        for slot in self._with_values:
            particle = particle_of(slot, sums.corrected.of_tuples)
            vectors.append((sums.total((particle,)), sums.weight_of(slot.subevent)))
            conjugate = particle._replace(harmonic=-particle.harmonic)
            total, weight, _ = sums.correlated(term(particle, conjugate))
            pairs.append({"real": g * total.real, "tuples": g * weight})
        if vectors:
            offset_sums.fill_sums(sums, tables, self._offsets, vectors)
            tables.add(self._pairs, sums.block.class_index, *pairs)

    def moments(self, by_value: bool = False) -> list[Moment]:
        """Return the correlations of azimuths that it may be made of. A Q stands for Q Q*."""
        pairs = [(s, s._replace(harmonic=-s.harmonic)) for s, _ in self._needs.singles]
        moments = (
            tuple((_name(slot, by_value), slot.harmonic) for slot in slots if slot.harmonic)
            for slots in (*self._needs.tuples, *pairs)
        )
        return [moment for moment in dict.fromkeys(moments) if moment]

    def noise(self, evidence: Evidence) -> float:
        """Return about how far chance moves its longest correlation, which few events hide."""
        longest = max(self.moments(), key=len, default=None)
        return _noise(evidence, self._squares(evidence), longest) if longest else 0.0

    def distortions(self, evidence: Evidence, size: Array) -> Iterator[Distortion]:
        """`size` is that of the observable's values."""
        if not (moments := self.moments()):
            return
        for cause in causes(evidence):
            yield self._distortion(evidence, cause, moments, size)
        if self._with_values:
            yield self._distortion(evidence, self._by_value(evidence), self.moments(True), size)
        yield from self._self_pairs(evidence, size)

    def _distortion(
        self, evidence: Evidence, cause: Cause, moments: list[Moment], size: Array
    ) -> Distortion:
        """A correlation that is lost in its noise moves the value by a share of its error."""
        squares, shares = self._squares(evidence), []
        for moment in moments:
            noise = _noise(evidence, squares, moment)
            shares.append(cause.added(moment) / np.fmax(cause.without(moment), noise))
        return Distortion(cause.flag, _largest(shares) * size, cause.text, cause.remedy, bound=True)

    def _squares(self, evidence: Evidence) -> dict[Single, float]:
        """Return the mean of |Q/Σw|², which is v² + 1/M."""
        with_values = [(_name(slot, by_value=True), slot.harmonic) for slot in self._with_values]
        tables = {"check_correlators_runs": evidence.analysis.singles, self._offsets: with_values}
        squares: dict[Single, float] = {}
        for table in (table for table, singles in tables.items() if singles):
            sums = {name: rows.sum(axis=0) for name, rows in evidence.fields(table).items()}
            squares |= zip(tables[table], sums["ggQQ"] / sums["ggWW"], strict=True)
        return squares

    def _by_value(self, evidence: Evidence) -> Cause:
        """Only the particles with a value get a false part here: an offset, and its leaks."""
        flows = dict(causes(evidence)[0].flows)
        false_parts: dict[Single, dict[int, float]] = {single: {} for single in flows}
        shares, pooled, deviations = evidence.offsets_of(self._offsets)
        pairs = evidence.fields(self._pairs)
        for k, slot in enumerate(self._with_values):
            single = _name(slot, by_value=True), slot.harmonic
            offset = np.sqrt(abs(pooled[k]) ** 2 + shares @ abs(deviations[k]) ** 2)
            flows[single] = np.sqrt(np.fmax(pairs["real"][k] / pairs["tuples"][k] - offset**2, 0))
            leaks = {sign * m: v * offset for m, v in TYPICAL_FLOW.items() for sign in (1, -1)}
            false_parts[single] = {m: x for m, x in leaks.items() if m != slot.harmonic}
            false_parts[single][0] = offset
        text = "the acceptance is uneven for the particles as their values weight them"
        return Cause("uneven_acceptance", text, _remedy(evidence.analysis), flows, false_parts)

    def _self_pairs(self, evidence: Evidence, size: Array) -> Iterator[Distortion]:
        """The Q of a single subevent must be paired with itself, and so holds Σ |w z|².

        Where recentring removes an offset a, it makes |z|² about 1 + 2a².
        """
        singles = {(_name(s), abs(s.harmonic)) for s, _ in self._needs.singles if s.harmonic}
        if evidence.recentring.removed is None or len({name for name, _ in singles}) != 1:
            return
        flows, squares, shares = causes(evidence)[0].flows, self._squares(evidence), []
        for single in singles:
            noise = squares[single] - flows[single] ** 2
            least = squares[single] / np.sqrt(evidence.sample.effective_events)
            power = uneven_power(evidence, single)
            shares.append(
                2 * power[single[1] % len(power)] * noise / np.fmax(flows[single] ** 2, least)
            )
        text = "recentring behind a hole changes what each particle adds to |Q|² with itself"
        remedy = "Take pairs from events.correlate, which leaves that out"
        yield Distortion("uneven_acceptance", _largest(shares) * size, text, remedy, bound=True)


def _noise(evidence: Evidence, squares: dict[Single, float], moment: Moment) -> float:
    variance = np.prod([squares[name, abs(h)] for name, h in moment]) / 2
    return float(np.sqrt(variance / evidence.sample.effective_events))


def _has_its_own_offset(slot: Slot) -> bool:
    return bool(slot.value and slot.harmonic and not slot.of_interest)


def _name(slot: Slot, by_value: bool = False) -> str:
    """The reference stands for the particles of interest."""
    if by_value and _has_its_own_offset(slot):
        return f"{slot.subevent}:{slot.value}"
    return slot.among


def _largest(shares: list[np.float64]) -> float:
    return float(np.fmin(np.nan_to_num(shares, posinf=_MOST).max(), _MOST))


def _remedy(analysis: Analysis) -> str:
    if analysis.acceptance == "none":
        return f"{remedies.recentring(analysis)}, in bins of that value if the holes depend on it"
    if analysis.acceptance_axes:
        return "Divide the correction by that value too, in fine bins"
    return "Give bins of that value as --acceptance-by"
