"""Classes and bins that are joined after the run."""

import re

import awkward as ak
import numpy as np
import pytest
import toys
from hypothesis import given, settings
from hypothesis import strategies as st
from support import agrees, assert_same, differs

import lyzflow

CENT, PT = [0, 10, 20, 30, 40, 50, 60], [0, 0.3, 0.6, 1, 2, 5]
WEIGHTS = {"weight": "min(pt, 2)", "track_weight": "1 + eta^2", "event_weight": "1 + cent / 50"}


def filled(events, cent, pt, eta=(-1, 0, 1), methods="lyz,lyz-bessel,qc2,qc4,sp,ep"):
    bins = {"pt": pt, "both": {"axes": {"eta": eta, "pt": pt}, "select": "charge > 0"}}
    config = lyzflow.Config(
        classes={"cent": cent}, bins=bins, methods=methods, eta_gap=0.2, angles=2, **WEIGHTS
    )
    return lyzflow.Accumulator(config).fill(events)


@pytest.fixture(scope="module")
def narrow(events):
    return filled(events, CENT, PT)


def test_pooled_classes_and_joined_bins_equal_a_run_with_the_wide_ones(events, narrow):
    found = narrow.result(
        classes=[0, 40, 60], bins={"pt": "0.3,1,5", "both.eta": [-1, 1]}, combine="pool"
    )
    wide = filled(events, [0, 40, 60], [0.3, 1, 5], [-1, 1]).result()
    assert wide.classes[0].methods["lyz"].value
    assert_same(found, wide)
    assert (found.config, found.cut_flow) == (wide.config, wide.cut_flow)


def some_of(edges):
    return st.sets(st.sampled_from(edges), min_size=2).map(sorted)


@settings(max_examples=8)
@given(some_of(CENT), some_of(PT))
def test_any_edges_of_the_run_can_be_joined(events, cent, pt):
    few = events[:300]
    found = filled(few, CENT, PT, methods="qc2").result(
        classes=cent, bins={"pt": pt}, combine="pool"
    )
    wide = filled(few, cent, pt, methods="qc2").result()
    assert_same(found, wide, but=["status", "reason", "flags", "advice", "recommended"])
    assert found.cut_flow["events"]["used"] == wide.cut_flow["events"]["used"]


def test_the_average_is_that_of_the_narrow_values_and_the_zeros_pool(narrow):
    parts, (whole,) = narrow.result().classes, narrow.result(classes=[0, 60]).classes
    pooled = narrow.result(classes=[0, 60], combine="pool").classes[0].methods
    tracks = narrow.histograms["v2/nominal/sample"][
        {"field": "track weight", "subsample": sum}
    ].values()
    for name in ("qc2", "sp"):
        expected = np.average([part.methods[name].value for part in parts], weights=tracks)
        assert whole.methods[name].value == pytest.approx(expected, rel=5e-4)
        assert whole.methods[name].averaged
    assert whole.methods["ep"].value == pytest.approx(
        np.average([part.methods["ep"].value for part in parts], weights=tracks)
    )
    assert (whole.methods["lyz"].value, whole.methods["lyz"].averaged) == (
        pooled["lyz"].value,
        False,
    )
    assert_same(narrow.result(classes=CENT), narrow.result())


def falling(seed, size, flow):
    """M falls from 600 to 30, and `flow` gives v2 e^{2iΨ} from the centrality and a generator."""
    rng = np.random.default_rng(seed)
    cent = rng.uniform(0, 100, size)
    counts = rng.poisson(600 * 20 ** (-cent / 100))
    tracks = toys.emit(rng, counts, {2: (flows := flow(cent, rng))})
    return toys.lists(tracks, size) | {"cent": cent}, abs(flows), counts


def in_classes(events, classes, **settings):
    config = lyzflow.Config(classes={"cent": f"0:100:{classes}"}, methods="qc2,qc4", **settings)
    return lyzflow.Accumulator(config).fill(events)


def test_averaging_leaves_no_false_four_particle_flow_where_pooling_does():
    def fluctuating(cent, rng):
        return (0.03 + 0.0007 * cent) * (rng.normal(size=(len(cent), 2)) @ [1, 1j])

    events, _, counts = falling(1, 30_000, fluctuating)
    state = in_classes(events, 50)
    pooled, averaged = (
        state.result(classes=[0, 100], combine=c).classes[0] for c in ("pool", "average")
    )
    assert pooled.methods["qc4"].cumulant < -5 * pooled.methods["qc4"].cumulant_error
    assert "wide_class" in pooled.methods["qc4"].flags
    assert averaged.methods["qc4"].status != "ok"
    assert abs(averaged.methods["qc4"].cumulant) < 3 * averaged.methods["qc4"].cumulant_error
    truth = 2**0.5 * np.average(0.03 + 0.0007 * events["cent"], weights=counts)
    assert agrees(averaged.methods["qc2"], truth, max_error=0.001)
    assert (averaged.methods["qc2"].status, averaged.warnings) == ("ok", ())
    assert differs(pooled.methods["qc2"], truth)
    # Two classes are no cure, and their average says so.
    assert (
        "wide_class"
        in in_classes(events, 2).result(classes=[0, 100]).classes[0].methods["qc2"].flags
    )


@pytest.mark.parametrize(
    ("slope", "classes", "status"), [(0.0008, 10, "marginal"), (0, 10, "ok"), (0, 60, "ok")]
)
def test_weak_classes_under_one_root_are_doubted_if_their_flow_differs(slope, classes, status):
    rng = np.random.default_rng(0)
    cent = np.arange(500) / 5
    flow = 0.07 + slope * (cent - 50)
    tracks = toys.emit(rng, np.full(500, 600), {2: flow * toys.planes(rng, 500)})
    events = toys.lists(tracks, 500) | {"cent": cent}
    config = lyzflow.Config(classes={"cent": f"0:100:{classes}"}, methods="qc2,qc6")
    found = lyzflow.Accumulator(config).fill(events).result(classes=[0, 100]).classes[0].methods
    assert (found["qc2"].status, found["qc6"].status) == ("ok", status)
    if slope:
        excess = found["qc6"].value - flow.mean()
        stated = float(re.search(r"raises this by about ([\d.]+)", found["qc6"].reason)[1])
        assert excess > 3 * found["qc6"].error
        assert stated == pytest.approx(excess, rel=0.4)


def test_a_shared_root_is_doubted_also_where_fluctuations_flatten_the_pairs():
    """v{2} hardly tells how steep the flow is, and a correlator's root is no better."""
    rng = np.random.default_rng(1)
    cent = np.arange(2000) / 20
    flow = 0.01 + 0.0009 * cent
    fluctuating = flow + 0.04 * (rng.normal(size=2000) + 1j * rng.normal(size=2000))
    tracks = toys.emit(rng, np.full(2000, 600), {2: fluctuating * toys.planes(rng, 2000)})
    thirds = {"a": "eta < -0.3", "b": "abs(eta) < 0.3", "c": "eta > 0.3"}
    config = lyzflow.Config(
        classes={"cent": "0:100:10"},
        methods="qc4",
        subevents={name: {"select": cut} for name, cut in thirds.items()},
        correlators={"three": "vn4(2, a, b, c)"},
    )
    state = lyzflow.Accumulator(config).fill(toys.lists(tracks, 2000) | {"cent": cent})
    (entry,) = state.result(classes=[0, 100]).classes
    for found in (entry.methods["qc4"], entry.correlators["three"]):
        assert found.value > 1.1 * flow.mean()
        stated = float(re.search(r"own, which raises this by about ([\d.]+)", found.reason)[1])
        assert 0.5 < stated / (found.value - flow.mean()) < 2  # the model is rough


def test_classes_of_few_events_leave_no_bias_in_the_average():
    """Each class's ⟨2⟩² is too high by its variance, which alone would fake a c{4} of 5σ."""
    rng = np.random.default_rng(2)
    events = {"phi": rng.uniform(0, 2 * np.pi, (4000, 20)), "cent": np.arange(4000) / 40}
    found = in_classes(events, 400).result(classes=[0, 100]).classes[0].methods["qc4"]
    assert abs(found.cumulant) < 2.5 * found.cumulant_error < 2e-4


def test_the_average_is_the_mean_flow_of_the_tracks_and_of_a_bins_own_objects():
    events, flow, counts = falling(
        3, 6000, lambda cent, rng: (0.05 + 0.001 * cent) * toys.planes(rng, len(cent))
    )
    bins = {"outer": {"axes": {"pt": [0, 100]}, "select": "cent > 60"}}
    bins["rising"] = {"axes": {"pt": [0, 100]}, "select": "eta + 0.8 < 1.6 * (cent / 100) ** 2"}
    (whole,) = in_classes(events, 20, bins=bins).result(classes=[0, 100]).classes
    found = whole.methods["qc2"]
    outer = events["cent"] > 60
    assert agrees(found.differential["outer"], np.average(flow[outer], weights=counts[outer]))
    rising = np.average(flow, weights=counts * (events["cent"] / 100) ** 2)
    assert rising > 1.2 * np.average(flow, weights=counts)
    assert agrees(found.differential["rising"], rising)
    for estimate in whole.methods.values():
        assert agrees(estimate, np.average(flow, weights=counts), max_error=0.002)
        assert estimate.status == "ok"


def test_joined_classes_give_their_planes_and_a_profile(events, narrow, tmp_path):
    results = (
        narrow.result(classes=[10, 60]),
        filled(events, [10, 60], PT, methods="lyz,qc2").result(),
    )
    found, expected = (result.event_planes(events) for result in results)
    assert ak.all(found.class_index == expected.class_index)
    assert np.asarray(found.w_cos) == pytest.approx(np.asarray(expected.w_cos), abs=1e-7)
    first, second = (lyzflow.Profile(result, {"pt": PT}).fill(events) for result in results)
    first.save(tmp_path / "p.root")
    loaded = lyzflow.load_profile(tmp_path / "p.root").differential()
    assert loaded.error == pytest.approx(second.differential().error)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"classes": [0, 25, 60]}, 'classes "cent" have no edge at 25'),
        ({"classes": {"b": [0, 60]}}, 'in "cent"'),
        ({"bins": {"pt": [0, 0.5]}}, 'bins "pt" have no edge at 0.5'),
        ({"bins": {"eta": [0, 2]}}, 'bins "both" have no edge at 2'),
        ({"bins": {"both": [0, 1]}}, "both.eta"),
        ({"bins": {"mass": [0, 1]}}, "no axis"),
        ({"combine": "mean"}, "average or pool"),
    ],
)
def test_other_edges_are_refused_by_name(narrow, options, words):
    with pytest.raises(lyzflow.InputError, match=words):
        narrow.result(**options)


def test_report_joins_and_names_what_it_cannot(cli, events, tmp_path):
    bins = {"pt": PT, "few": {"axes": {"pt": [0, 4]}}}
    state = lyzflow.Accumulator(lyzflow.Config(classes={"cent": CENT}, bins=bins)).fill(events)
    state.save(path := tmp_path / "s.root")
    outcome = cli(
        "report",
        path,
        "--classes",
        "cent=0,30,60",
        "--bins",
        "pt=0,1,5",
        "--combine",
        "pool",
        "--json",
    )
    assert_same(
        outcome.json, state.result(classes="0:60:2", bins={"pt": [0, 1, 5]}, combine="pool")
    )
    assert '"few" lack these edges' in outcome.err
