"""The yields per trigger in and out of the plane, for a measurement with `pairs`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lyzflow._checks.evidence import Evidence
from lyzflow._common.types import Array
from lyzflow._estimates.jackknife import Jackknife
from lyzflow._estimates.records import OK, UNDETERMINED, Differential
from lyzflow._estimates.status import Doubt, doubted_bins, given_up
from lyzflow._kernels.phase import TURN
from lyzflow._observables.correlations import moving_holes
from lyzflow._observables.correlations.maps import Grid, Maps
from lyzflow._observables.correlations.mixing import UNREACHED, Mixed, mixed
from lyzflow._observables.correlations.moving_holes import MovingHoles
from lyzflow._observables.signals import Yields
from lyzflow._paper.equations import share_in_the_plane
from lyzflow._plan import Analysis
from lyzflow._plan.layout import Table
from lyzflow._plan.terms import Term
from lyzflow._settings.axes import Axis
from lyzflow._settings.measurements import DETA, DPHI, TRIGGERS, Measurement
from lyzflow._sums import BlockSums, Tables

# The cells of the maps. The real pairs are binned exactly, and only their acceptance is smoothed.
_ROWS, _COLUMNS = 64, 72


def _maps(analysis: Analysis) -> dict[str, Maps]:
    """Return those of each measurement with `mix-by`, by its name."""
    return {
        each.name: Maps("mixing", each, analysis.number_of(each.name + TRIGGERS))
        for each in analysis.measurements
        if each.pairs and each.mix_by is not None and not each.sine_of
    }


def terms(analysis: Analysis) -> list[Term]:
    return []


def tables(analysis: Analysis) -> list[Table]:
    found = []
    for maps in _maps(analysis).values():
        assert maps.pairing.pairs
        low, high = maps.pairing.pairs.eta or (0, 1)
        rows = _ROWS if maps.pairing.needs_eta else 1
        grid = Grid(low, (high - low) / rows, rows, 0, _COLUMNS)
        found += [*maps.tables(grid, grid), moving_holes.table(maps, grid)]
    return found


def fill(sums: BlockSums, tables: Tables) -> None:
    for maps in _maps(sums.analysis).values():
        moving_holes.fill(maps, sums, tables, maps.fill(sums, tables))


def warnings(evidence: Evidence) -> Iterator[str]:
    for name in _maps(evidence.analysis):
        yield from acceptance_of(evidence, name).mixing.warning(f'bins "{name}"')


@dataclass(frozen=True)
class PairAcceptance:
    """What mixed events say of a measurement's bins. The arrays are [replica, ...its shape]."""

    share: Array  # of the pairs that the detector sees, which is 1 at its best
    uncorrelated: Array  # the pairs that it would see with a share of 1
    cosine: Array  # their mean cos nΔφ
    mixing: Mixed
    holes: list[MovingHoles]
    false_shares: list[Array]  # what each of those adds to the pairs. These have no replicas


def acceptance_of(evidence: Evidence, name: str) -> PairAcceptance:
    def find(_: Evidence) -> PairAcceptance:
        maps = _maps(evidence.analysis)[name]
        narrow_classes = [each.sums.tables for each in evidence.narrow_classes or [evidence]]
        mixing = mixed(maps, narrow_classes, evidence.sums.jackknife)
        holes = moving_holes.found(maps, narrow_classes, evidence.analysis.settings.acceptance_run)
        return _in_its_bins(maps.pairing, mixing, holes)

    return evidence.once(find, ("pair acceptance", name))


def _in_its_bins(
    measurement: Measurement, mixing: Mixed, holes: list[MovingHoles]
) -> PairAcceptance:
    axes = {axis.name.removeprefix("abs(").removesuffix(")"): axis for axis in measurement.axes}
    dphi = TURN / _COLUMNS * np.arange(_COLUMNS)
    in_phi, in_eta, eta_cells = np.ones((1, _COLUMNS)), np.ones((1, 1)), np.ones(1)
    if axis := axes.get(DPHI[0]):
        turns = dphi + TURN * np.arange(-3, 4)[:, None]
        in_phi = np.sum([_overlaps(_one_turn(axis), each) for each in turns], axis=0)
    if axis := axes.get(DETA[0]):
        in_eta = _overlaps(axis, mixing.deta)
        spans = np.diff(axis.edges) if axis.name == DETA[0] else 2 * np.diff(np.fmax(axis.edges, 0))
        eta_cells = spans / (mixing.deta[1] - mixing.deta[0])

    def shaped(values: Array) -> Array:
        """From [replica, bin of the first, Δη, Δφ] to the order of the measurement's axes."""
        own = [axis.name for axis in measurement.own_axes]
        names = [*own, *(axes[x].name if x in axes else x for x in (DETA[0], DPHI[0]))]
        values = values.reshape(
            len(values), *(a.size for a in measurement.own_axes), *values.shape[2:]
        )
        places = [1 + names.index(axis.name) for axis in measurement.axes]
        moved = np.moveaxis(values, places, range(1, 1 + len(places)))
        return moved.reshape(len(values), *measurement.shape)

    seen = in_eta @ mixing.pairs @ in_phi.T
    cosine = in_eta @ (mixing.pairs * np.cos(measurement.harmonic * dphi)) @ in_phi.T / seen
    whole = mixing.at_full_acceptance[..., None, None] * np.outer(eta_cells, in_phi.sum(axis=1))
    by_cause = (mixing.pairs * each.false_share(mixing.deta[:, None], dphi) for each in holes)
    false = [shaped(in_eta @ pairs @ in_phi.T / seen)[0] for pairs in by_cause]
    return PairAcceptance(shaped(seen / whole), shaped(whole), shaped(cosine), mixing, holes, false)


def _one_turn(axis: Axis) -> Axis:
    """Rounded edges may reach a little beyond the turn that the pairs are brought into."""
    end = axis.edges[0] + TURN if axis.name == DPHI[0] else TURN / 2
    return Axis(axis.name, tuple(np.fmin(axis.edges, end).tolist()))


def _overlaps(axis: Axis, centres: Array) -> Array:
    """Return the share of each difference of two cells that lies in each bin, as [bin, centre].

    The differences within two cells spread as a triangle, one cell wide to each side.
    """

    def below(edges: Array) -> Array:
        x = np.clip((edges[:, None] - centres) / (centres[1] - centres[0]), -1, 1)
        return np.asarray(0.5 + x - x * abs(x) / 2)

    edges = np.array(axis.edges)
    if axis.name.startswith("abs"):
        return np.diff(below(edges.clip(0)) - below(-edges.clip(0)), axis=0)
    return np.diff(below(edges), axis=0)


class PerTrigger:
    """The second objects for each first one that is in the plane, or out of it."""

    def __init__(
        self,
        measurement: Measurement,
        flows: tuple[Differential, Differential],
        yields: tuple[Yields, Yields],
    ) -> None:
        """Both are given for the pairs, and then for the triggers."""
        self._measurement, (self._pairs, self._triggers) = measurement, flows
        self._jackknife: Jackknife = yields[1].jackknife
        self._weight = yields[0].weight.reshape(-1, *measurement.shape)
        self._trigger_weight = yields[1].weight.reshape(-1, *measurement.own_shape)

    def measured(self, sign: int, acceptance: PairAcceptance | None) -> Differential:
        """`sign` is 1 for in the plane, and −1 for out of it."""
        pairs = _counted(self._weight, sign * _flow(self._pairs, self._weight))
        return self._over_triggers(
            pairs / (acceptance.share if acceptance else 1), sign, acceptance
        )

    def of_flow(self, sign: int, acceptance: PairAcceptance, seconds: Differential) -> Differential:
        """Return what as many pairs would give if only the flow correlated them."""
        first = _flow(self._triggers, self._trigger_weight)
        second = _flow(seconds, np.ones((len(first), *[1] * (first.ndim - 1))))
        modulated = 1 + 2 * first * second * acceptance.cosine
        flow = (first + second * acceptance.cosine) / modulated
        pairs = _counted(acceptance.uncorrelated * modulated, sign * flow)
        bins = self._over_triggers(pairs, sign, acceptance)
        doubts = _inherited(seconds, np.zeros(bins.count.shape, int), "second")
        return doubted_bins(replace(bins, _quantity="yield per trigger from flow"), doubts)

    def _over_triggers(
        self, pairs: Array, sign: int, acceptance: PairAcceptance | None
    ) -> Differential:
        weight, template = self._trigger_weight, self._pairs
        triggers = _counted(weight, sign * _flow(self._triggers, weight))
        replicas = pairs / triggers
        has_value = (template.status != UNDETERMINED) & np.isfinite(replicas[0])
        bins = replace(
            template,
            status=np.where(has_value, template.status, UNDETERMINED),
            value=np.where(has_value, replicas[0], np.nan),
            error=np.where(has_value, self._jackknife.error(replicas), np.nan),
            error_analytic=np.nan * template.value,
            cumulant=np.nan * template.value,
            _weight=np.nan_to_num(triggers[0]) + np.zeros(template.count.shape),
            _replicas={"count": template._replicas["count"], "value": replicas},
            _quantity="yield per trigger",
            sine=None,
        )
        trigger_bins = np.arange(weight[0].size).reshape(weight[0].shape) + 0 * template.count
        bins = doubted_bins(bins, _inherited(self._triggers, trigger_bins, "first"))
        if acceptance is None:
            return bins
        if doubt := acceptance.mixing.doubt():
            bins = doubted_bins(bins, ((k, doubt) for k in np.flatnonzero(has_value).tolist()))
        bins = moving_holes.doubted_yield(bins, acceptance.holes, acceptance.false_shares)
        return given_up(bins, ~(acceptance.share[0] > 0), UNREACHED)


def _flow(bins: Differential, like: Array) -> Array:
    return bins._replicas.get("value", np.nan * like).reshape(like.shape)


def _counted(weight: Array, flow: Array) -> Array:
    return np.where(weight != 0, weight * share_in_the_plane(flow), 0)


def _inherited(singles: Differential, places: Array, which: str) -> Iterator[tuple[int, Doubt]]:
    """`places` holds, for each bin of the pairs, that of the single objects."""
    for k, at in enumerate(places.ravel().tolist()):
        if singles.status.flat[at] != OK:
            text = f"for the {which} objects, {singles.reason.flat[at]}"
            yield from ((k, Doubt(flag, text)) for flag in singles.flags.flat[at][:1])
