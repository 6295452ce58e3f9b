"""A correction neither invents nor removes flow, however small its cells are."""

from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import toys
from hypothesis import given
from hypothesis import strategies as st
from samples import flowing, result_of
from support import agrees

import lyzflow
from lyzflow._calibration import pooling
from lyzflow._kernels.squares import add_squares

EVENTS, FLOW = 30_000, 0.09
METHODS = {"methods": "lyz,qc2,qc4,sp,ep"}
BY_RUN = {"acceptance": "recenter", "acceptance_run": "run"}
BY_VERTEX = {"acceptance_by": {"vz": "-10:10:10"}}
DATA = Path(__file__).parents[1] / "data"


@pytest.fixture(scope="module")
def tracks():
    return flowing(1, EVENTS, 120, FLOW)


@pytest.fixture(scope="module")
def columns():
    rng = np.random.default_rng(2)
    uniform = {"vz": rng.uniform(-10, 10, EVENTS), "cent": rng.uniform(0, 100, EVENTS)}
    return uniform | {"run": np.arange(EVENTS) // 200}


def assert_unmoved(result, plain, share=0.004):
    assert not result.warnings
    for name, found in result.classes[0].methods.items():
        before = plain.classes[0].methods[name]
        assert found.status == "ok", (name, found.reason)
        assert found.value == pytest.approx(before.value, rel=share), name
        for key, bins in found.differential.items():
            assert set(bins.status) == {"ok"}
            ratio = bins.value / before.differential[key].value
            assert np.mean(ratio) == pytest.approx(1, abs=2 * share), name


@pytest.mark.parametrize(
    "settings",
    [
        BY_VERTEX,
        {"acceptance_by": {"vz": "-10:10:20", "eta": [-1, 0, 1]}},
        {"acceptance_by": {"vz * sign(eta)": "-10:10:10"}},
        {"acceptance_run": "floor(cent * 30)"},
        {"bins": {"vz": "-10:10:10"}},
        BY_VERTEX | {"acceptance": "weights"},
    ],
    ids=["vertex", "and-eta", "mixed-column", "tiny-runs", "bins-of-the-vertex", "weights"],
)
def test_small_cells_leave_the_flow_of_a_perfect_detector_as_it_is(tracks, columns, settings):
    events, common = toys.lists(tracks, EVENTS) | columns, METHODS | {"bins": {"pt": [0, 1, 50]}}
    plain = result_of(events, **common | {"bins": settings.get("bins", common["bins"])})
    assert_unmoved(result_of(events, **common | BY_RUN | settings), plain)


def test_weights_by_vertex_leave_the_flow_of_a_few_large_events_as_it_is():
    """Each cell has the tracks that weights need, but only ten events."""
    events = toys.lists(flowing(3, 2000, 1000), 2000)
    events |= {"vz": np.arange(2000) % 10 * 2 - 9.0, "run": np.arange(2000) // 100}
    found = result_of(events, **BY_RUN | BY_VERTEX | {"acceptance": "weights"})
    assert_unmoved(found, result_of(events))


def test_classes_of_three_events_keep_their_flow_when_they_are_averaged():
    events = toys.lists(flowing(13, 1500, 300, 0.1), 1500) | {"cent": np.arange(1500) / 15}
    config = lyzflow.Config(classes={"cent": "0:100:500"}, methods="qc2,qc4", acceptance="recenter")
    state = lyzflow.Accumulator(calibration=lyzflow.calibrate(events, config)).fill(events)
    assert_unmoved(state.result(classes=[0, 100]), result_of(events), share=0.015)


def test_a_profile_in_bins_of_a_few_events_each_keeps_their_flow():
    events = toys.lists(flowing(11, 4000, 400), 4000) | {"vz": np.arange(4000) / 4000}
    plain, corrected = (
        lyzflow.Profile(result_of(events, methods="lyz", acceptance=mode), {"vz": "0:1:200"})
        .fill(events)
        .differential()
        for mode in ("none", "recenter")
    )
    assert corrected.value.mean() == pytest.approx(plain.value.mean(), rel=0.015)


def through_holes(tracks, place, degrees, seed):
    start = np.random.default_rng(seed).uniform(0, toys.TURN, place.max() + 1)
    return toys.kept(tracks, toys.outside(tracks, start[place][tracks["event"]], degrees))


def test_holes_of_the_runs_and_of_the_vertices_are_corrected_without_cells_of_both(tracks, columns):
    luck = np.random.default_rng(4).random(len(tracks["phi"]))
    weaker = luck < 0.85 + 0.15 * np.cos(2 * tracks["phi"] + columns["vz"][tracks["event"]] / 3)
    seen = through_holes(toys.kept(tracks, weaker), columns["run"], 25, 5)
    found = result_of(toys.lists(seen, EVENTS) | columns, **BY_RUN, **BY_VERTEX, methods="qc2,qc4")
    for estimate in found.classes[0].methods.values():
        assert estimate.status == "ok"
        assert agrees(estimate, FLOW, allowance=0.01)


def test_a_hole_in_each_run_and_vertex_is_corrected_from_twenty_events(tracks, columns):
    cell = columns["run"] * 10 + (columns["vz"] // 2 + 5).astype(int)
    events = toys.lists(through_holes(tracks, cell, 35, 6), EVENTS) | columns
    found = result_of(events, **BY_RUN, **BY_VERTEX, methods="qc2,qc4").classes[0].methods
    assert found["qc4"].status == "ok"
    assert agrees(found["qc4"], FLOW, sigmas=2.5)
    assert agrees(found["qc2"], FLOW, allowance=0.01)


def test_one_bad_run_is_corrected_at_no_cost_to_the_short_runs_around_it(tracks, columns):
    run = np.arange(EVENTS) // 40
    seen = toys.kept(tracks, toys.outside(tracks, 1, 80 * (run == 7)[tracks["event"]]))
    config = lyzflow.Config(**BY_RUN, methods="qc2")
    state = lyzflow.calibrate(toys.lists(seen, EVENTS) | {"run": run}, config)
    offsets = np.hypot(*state._calibration.arrays["centres"][:, 0, 0, 0, :2].T)
    assert offsets[7] == pytest.approx(np.sin(np.radians(80)) / np.radians(280), rel=0.25)
    assert np.delete(offsets, 7).max() < 0.003


def test_a_calibration_of_other_events_is_held_to_its_noise(tracks, columns):
    """Its noise is then no part of these events, and adds to their correlation."""
    run = np.arange(EVENTS) // 100
    events = ak.Array(toys.lists(through_holes(tracks, run, 35, 7), EVENTS) | {"run": run})
    calibration = lyzflow.calibrate(events[::10], lyzflow.Config(**BY_RUN, methods="qc2"))
    state = lyzflow.Accumulator(calibration=calibration).fill(events)
    found = state.result().classes[0].methods["qc2"]
    assert found.value > 1.1 * FLOW
    assert "small_calibration" in found.flags


def detectors(seed, run, gains):
    """Return events with two arrays of channels, whose gains are off by so much in each run."""
    rng = np.random.default_rng(seed)
    plane, size = toys.planes(rng, len(run)), len(run)
    events = toys.lists(toys.emit(rng, np.full(size, 50), {2: 0.1 * plane}), size) | {"run": run}
    wave = 1 + 0.2 * (plane[:, None] * np.exp(-2j * np.arange(8) * np.pi / 4)).real
    for name in ("a", "b"):
        gain = rng.normal(1, gains, (run.max() + 1, 8))[run]
        events[name] = ak.from_regular(gain * rng.poisson(30 * wave))
    return events


AGAINST_CHANNELS = {
    "subevents": {k: {"amplitude": k, "phi": f"index({k}) * pi / 4"} for k in "ab"},
    "plane": "a",
    "resolution": "b",
    "methods": "lyz,sp,ep",
}


def test_gains_in_short_runs_leave_the_flow_of_perfect_channels_as_it_is():
    events = detectors(8, np.arange(20_000) // 20, 0)
    plain = result_of(events, **AGAINST_CHANNELS)
    assert_unmoved(result_of(events, **AGAINST_CHANNELS, **BY_RUN), plain)


def test_the_gains_of_long_runs_are_undone_exactly():
    run = np.arange(3000) // 1000
    even, uneven = (
        result_of(detectors(14, run, gains), **AGAINST_CHANNELS, **BY_RUN) for gains in (0, 0.2)
    )
    for name in ("sp", "ep"):
        found, right = (each.classes[0].methods[name].value for each in (uneven, even))
        assert found == pytest.approx(right, rel=1e-9)


def test_gains_that_do_change_in_short_runs_are_corrected():
    found = result_of(detectors(9, np.arange(20_000) // 50, 0.2), **AGAINST_CHANNELS, **BY_RUN)
    for estimate in found.classes[0].methods.values():
        assert estimate.status == "ok"
        assert agrees(estimate, 0.1, allowance=0.01)


def test_events_with_other_channels_are_refused_and_leave_the_state_as_it_was(tmp_path):
    events = detectors(12, np.zeros(500, int), 0.1)
    calibration = lyzflow.calibrate(events, lyzflow.Config(**AGAINST_CHANNELS, **BY_RUN))
    state = lyzflow.Accumulator(calibration=calibration).fill(events)
    before = state.result().to_dict()
    with pytest.raises(lyzflow.InputError, match="7 channels here, but 8"):
        state.fill(events | {"b": events["b"][:, :7]})
    state.save(tmp_path / "state.root")
    assert lyzflow.load(tmp_path / "state.root").result().to_dict() == before


@pytest.mark.parametrize("run", [0.5, 1e29])
def test_a_run_number_that_is_no_whole_double_is_refused(run):
    with pytest.raises(lyzflow.InputError, match="whole number"):
        lyzflow.calibrate({"phi": [[0.1, 1.0]], "run": [run]}, lyzflow.Config(**BY_RUN))


def test_percentiles_and_flattening_in_narrow_classes_leave_the_flow_as_it_is(tracks, columns):
    events, settings = toys.lists(tracks, EVENTS) | columns, {"methods": "qc2,ep"}
    config = lyzflow.Config(centrality="cent", classes={"centrality": "0:100:25"}, **settings)
    state = lyzflow.Accumulator(calibration=lyzflow.calibrate(events, config)).fill(events)
    assert_unmoved(state.result(classes=[0, 100]), result_of(events, **settings))


def test_an_earlier_calibration_by_vertex_says_what_it_does_to_the_flow(cli, tmp_path):
    """Release 0.2.0 made it from these events: 10 runs of 200, with 10 bins of the vertex."""
    events = toys.lists(flowing(10, 2000, 150, 0.1), 2000)
    events |= {"run": np.arange(2000) // 200, "vz": np.arange(2000) % 10 * 2 - 9.0}
    with pytest.warns(UserWarning, match="earlier version.* vz.* again"):
        old = lyzflow.load(DATA / "format2_by_vertex.root")
    result = lyzflow.Accumulator(calibration=old).fill(events).result()
    assert "earlier version" in result.warnings[0]
    for found in result.classes[0].methods.values():
        assert found.value < 0.098
        assert found.flags == ("small_calibration",)
        assert "again" in found.reason


def test_an_earlier_calibration_by_a_column_of_the_tracks_has_no_such_fault():
    state = lyzflow.load(DATA / "format2_by_eta.root")
    assert not state.result().warnings


@given(st.lists(st.integers(0, 6), min_size=1, max_size=8), st.integers(0, 2**32))
def test_the_squared_weights_equal_a_loop_over_the_events(counts, seed):
    rng, ends = np.random.default_rng(seed), np.cumsum([0, *counts])
    region, kind = rng.integers(0, [[2], [3]], (2, ends[-1])).astype(np.int32)
    weight, mask = rng.normal(size=ends[-1]), rng.random(ends[-1]) < 0.8
    g, rows = rng.random(len(counts)), rng.integers(0, 2, len(counts))
    groups = np.array([[0] * 6, [1, 1, 1, 2, 2, 2], range(3, 9)])
    found, expected = np.zeros((2, 2, 9))
    add_squares(found, rows, (ends[:-1], ends[1:]), (region, kind, 3), (weight, mask, g), groups)
    for event, row in enumerate(rows):
        own = slice(ends[event], ends[event + 1])
        for way in groups:
            total = np.bincount(way[(3 * region + kind)[own]], (abs(weight) * mask)[own], 9)
            expected[row] += (g[event] * total) ** 2
    assert found == pytest.approx(expected)


@given(st.integers(0, 2**32))
def test_large_cells_get_their_own_mean_and_an_own_share_of_one_over_their_events(seed):
    rng = np.random.default_rng(seed)
    halves = rng.integers(2000, 4000, (3, 2, 1, 2)).astype(float)
    values, events = halves[..., None] * rng.normal(size=(3, 2, 1, 2, 4)), halves.sum(axis=-1)
    sums = pooling.CellSums(halves, values, events, events, [pooling.UNDIVIDED], events.sum())
    found = pooling.cell_means(sums, 1, 1)
    assert found.values == pytest.approx(values.sum(axis=-2) / events[..., None])
    assert found.own_share == pytest.approx(1 / events)
