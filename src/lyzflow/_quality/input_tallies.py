"""Tally the events and a sample of the tracks, before and after the cuts."""

import numpy as np

from lyzflow._common.tallies import Tallies, Tally
from lyzflow._common.types import Array
from lyzflow._kernels import combine
from lyzflow._plan import Analysis
from lyzflow._quality import names, rounding
from lyzflow._quality.kernels import sample
from lyzflow._quality.names import AFTER, BEFORE, BY_RUN, VALUES
from lyzflow._reading import Events
from lyzflow._reading.unasked import run_column, run_numbers, vertices
from lyzflow._selection import Selection
from lyzflow._selection.reference import event_values
from lyzflow._settings.values import CENTRALITY, MULTIPLICITY

_LARGEST_RUN = 2**53


class InputTallies:
    """Those of one chunk. The tracks are counted in `finish`, when their weights are known."""

    def __init__(
        self, out: Tallies, events: Events, analysis: Analysis, selection: Selection
    ) -> None:
        assert selection.as_read
        self._out, self._events, self._analysis = out, events, analysis
        self._selection, self._read = selection, selection.as_read
        self._is_kept = np.zeros(events.size, np.bool_)
        self._is_kept[selection.entry] = True
        self.weight: Array | None = None  # of each event that was read
        if text := analysis.settings.event_weight:
            self.weight = np.nan_to_num(event_values(events, text, 1.0), posinf=0, neginf=0)
        self._runs, self._run = self._numbered_runs()
        self._tracks, self._event = sample.sampled(self._read.offsets, self._read.fingerprint)
        self._is_used = self._is_kept[self._event]
        if selection.tracks.used is not None:
            self._is_used &= selection.tracks.used.take(self._tracks)
        self._columns = np.zeros((4, len(self._tracks)), np.float32)  # φ, η, pT and the weight

    def _numbered_runs(self) -> tuple[Array, Array]:
        """Return the runs, and each event's place among them. One past the last is no run."""
        given = self._analysis.settings.acceptance_run
        text, numbers = run_column(self._events, given), run_numbers(self._events, given)
        if numbers is None and given:
            text, numbers = given, event_values(self._events, given, 0.0)
        if numbers is None or text is None:
            return np.empty(0, np.int64), np.zeros(self._events.size, np.int64)
        self._out.labels[BY_RUN] = text
        is_a_run = (numbers == np.rint(numbers)) & (abs(numbers) <= _LARGEST_RUN)
        runs = Tally.of(numbers[is_a_run].astype(np.int64), None).keys
        return runs, np.where(is_a_run, np.searchsorted(runs, numbers), len(runs))

    def add_mean(self, name: tuple[str, ...], entries: Array, values: Array, weight: Array) -> None:
        """Add to the mean of each run."""
        if len(self._runs):
            self._add_by_run(name, entries, *names.for_a_mean(values, weight))

    def _add_by_run(self, name: tuple[str, ...], entries: Array, *fields: Array) -> None:
        if len(self._runs):
            sums = np.zeros((len(self._runs) + 1, len(fields)))
            combine.add_rows(sums, self._run[entries], np.array(fields, np.float64))
            self._out.add(name, Tally.of_rows(self._runs, sums[:-1]))

    def note_weights(self, block: Selection) -> None:
        """Take the weights of the sampled tracks from a block that has its φ weights."""
        start = self._read.offsets[block.entry[0]]
        span = slice(*np.searchsorted(self._tracks, [start, start + len(block.tracks.phi)]))
        weight = block.tracks.track_weight
        self._columns[3, span] = 1 if weight is None else weight.take(self._tracks[span] - start)

    def finish(self) -> None:
        self._add_events()
        self._add_tracks()
        for text in self._analysis.settings.monitor:
            self._add_monitored(text)

    def _add_values(self, name: str, values: Array, passed: Array, weight: Array | None) -> None:
        keys = rounding.keys_of(values)
        passed = np.flatnonzero(passed) if passed.dtype == np.bool_ else passed  # which is faster
        self._out.add((VALUES, name, BEFORE), names.counted(keys, weight))
        self._out.add((VALUES, name, AFTER), names.counted(keys[passed], _at(weight, passed)))

    def _add_events(self) -> None:
        events, settings, out = self._events, self._analysis.settings, self._out
        kept, multiplicity = self._selection.entry, self._selection.multiplicity
        weight = _at(self.weight, kept)
        out.add((names.EVENTS,), Tally(np.zeros(1, np.int64), np.array([[1.0 * len(kept)]])))
        all_tracks = rounding.keys_of(np.diff(self._read.offsets))
        out.add((VALUES, MULTIPLICITY, BEFORE), names.counted(all_tracks, self.weight))
        out.add(
            (VALUES, MULTIPLICITY, AFTER), names.counted(rounding.keys_of(multiplicity), weight)
        )
        if (vertex := vertices(events, sorted(settings.acceptance_by))) is not None:
            self._add_values(names.VERTEX, vertex, kept, self.weight)
            known = kept[np.isfinite(vertex[kept])]
            ones = np.ones(len(known)) if self.weight is None else self.weight[known]
            self.add_mean((BY_RUN, names.VERTEX), known, vertex[known].astype(np.float64), ones)

        if column := centrality_column(self._analysis):
            centrality = event_values(events, column, 0.0)
            self._add_values(CENTRALITY, centrality, kept, self.weight)
            keys = rounding.keys_of(centrality[kept]).astype(np.int64) * names.MULTIPLICITY_KEYS
            keys += rounding.keys_of(multiplicity, rounding.COARSE)
            out.add((names.PILE_UP,), names.counted(keys, weight))

        ones = np.ones(events.size)
        self._add_by_run((BY_RUN, names.EVENTS), np.arange(events.size), ones, self._is_kept * ones)
        self.add_mean((BY_RUN, MULTIPLICITY), kept, multiplicity, self._selection.event_weight)

    def _add_tracks(self) -> None:
        out, columns = self._out, self._columns
        columns[0] = self._read.phi.take(self._tracks)
        scope, expressions = self._events.scope, self._analysis.expressions()
        read = {column for text, bins in expressions for column in scope.of(bins).columns(text)}
        eta, pt = (self._if_it_is_read(name, read) for name in (names.ETA, names.PT))
        columns[1] = 0 if eta is None else eta
        columns[2] = np.nan if pt is None else pt
        if self.weight is not None:
            columns[3] *= self.weight[self._event]

        eta_bins = 2 * sample.ETA_REACH * sample.ETA_BINS_PER_UNIT
        in_phi, in_eta = np.zeros((sample.PHI_BINS, 2)), np.zeros((eta_bins + 2, 2))
        in_both = np.zeros((eta_bins // 2 + 2, 2, sample.MAP_PHI_BINS))
        by_run = np.zeros((len(self._runs) + 1, sample.MAP_PHI_BINS + 3))
        run = self._run[self._event]
        sample.count(in_phi, in_eta, in_both, by_run, columns, self._is_used, run)

        tables = {names.PHI: in_phi, names.ACCEPTANCE: in_both.reshape(len(in_both), -1)}
        tables |= {} if eta is None else {names.ETA: in_eta}
        for name, sums in tables.items():
            out.add((name,), Tally.of_rows(np.arange(len(sums)), sums))
        if len(self._runs):
            out.add((BY_RUN, names.PHI), Tally.of_rows(self._runs, by_run[:-1]))
        if pt is not None:
            self._add_values(names.PT, columns[2], self._is_used, None)

    def _if_it_is_read(self, name: str, read: set[str]) -> Array | None:
        """Return a column of the sampled tracks, unless that would read another branch."""
        scope = self._events.scope
        node = scope.written_out(name)
        if node is None or not set(scope.columns_in(node)) <= read:
            return None
        return self._events.of_some_tracks(node, self._read.offsets, self._tracks, self._event)

    def _add_monitored(self, text: str) -> None:
        if text in (names.PHI, names.ETA, names.PT, MULTIPLICITY):  # which are tallied already
            return
        column, name = self._events.evaluate(text), f"monitor/{text}"
        if column.offsets is None:
            self._add_values(name, column.values, self._selection.entry, self.weight)
        elif np.array_equal(column.offsets, self._read.offsets):
            self._out.labels[name] = names.OF_TRACKS
            self._add_values(name, column.values[self._tracks], self._is_used, None)
        else:
            self._out.labels[name] = names.OF_A_LIST
            is_kept = np.repeat(self._is_kept, np.diff(column.offsets))
            self._add_values(name, column.values, is_kept, None)


def centrality_column(analysis: Analysis) -> str | None:
    """Without the setting, the classes' own column stands for it."""
    if analysis.settings.centrality:
        return CENTRALITY
    return analysis.sliced_axis.name if analysis.sliced_axis else None


def _at(values: Array | None, which: Array) -> Array | None:
    return None if values is None else values[which]
