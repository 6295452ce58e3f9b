import json
import runpy

import awkward as ak
import numpy as np
import pytest
from support import METHODS, PT, agrees, differs, measure, true_flow, two_passes

import lyzflow

BINS = {"pt": PT}
CASES = {
    "default": ({}, lambda e: {}),
    "equal events": ({"equal_events": True}, lambda e: {"equal": True}),
    "pT weights": ({"weight": "pt"}, lambda e: {"w": e.pt}),
    "not normalised": ({"normalize": "none"}, lambda e: {"normalize": False}),
    "three angles": ({"angles": 3}, lambda e: {"angles": 3}),
    "reference": ({"reference": "eta > -0.4"}, lambda e: {"w": e.eta > -0.4}),
    "efficiency and event weights": (
        {"weight": "pt", "track_weight": "1.5 + eta", "event_weight": "1 + cent / 50"},
        lambda e: {"w": e.pt * (1.5 + e.eta), "u": 1.5 + e.eta, "g": 1 + e.cent / 50},
    ),
}


def assert_literal(events, settings, literal):
    result = lyzflow.Accumulator(lyzflow.Config(bins=BINS, **settings)).fill(events).result()
    found, expected = result.classes[0].methods["lyz"], two_passes(events, **literal)
    assert pytest.approx(expected["V"], rel=1e-5) == found.V
    assert found.r_theta == pytest.approx(expected["r"], rel=1e-5)
    assert found.chi == pytest.approx(expected["chi"], rel=1e-5)
    assert found.differential["pt"].value == pytest.approx(expected["differential"], abs=1e-5)
    planes = result.event_planes(events)
    assert np.asarray(planes.w_cos + 1j * planes.w_sin) == pytest.approx(
        expected["plane"], abs=1e-4
    )
    return found


@pytest.mark.parametrize("case", CASES)
def test_one_pass_equals_the_papers_two(events, case):
    settings, literal = CASES[case]
    assert assert_literal(events, settings, literal(events)).status == "ok"


def test_one_pass_equals_two_with_a_dead_sector():
    events = lyzflow.simulate(events=4000, multiplicity=300, flow={2: 0.1}, dead_sector=60, seed=2)
    assert_literal(events, {}, {})


def test_one_pass_equals_two_at_low_resolution():
    events = lyzflow.simulate(events=60_000, multiplicity=100, flow={2: 0.08}, seed=2)
    assert assert_literal(events, {}, {}).chi < 0.9


def test_third_harmonic():
    events = lyzflow.simulate(events=3000, multiplicity=300, flow={2: 0.05, 3: 0.09}, seed=3)
    assert agrees(assert_literal(events, {"harmonic": 3}, {"n": 3}), 0.09)


def test_signed_weights_measure_directed_flow_that_is_odd_in_eta():
    events = lyzflow.simulate(events=3000, multiplicity=300, flow={1: 0.09}, seed=4)
    events["phi"] = (events.phi + np.pi * (events.eta < 0)) % (2 * np.pi)
    assert_literal(
        events, {"harmonic": 1, "weight": "sign(eta)"}, {"n": 1, "w": np.sign(events.eta)}
    )
    entry = measure(events, harmonic=1, weight="sign(eta)", bins={"eta": [-1, 0, 1]})
    for estimate in entry.methods.values():
        assert agrees(estimate, 0.09)
        assert agrees(estimate.differential["eta"], np.array([-0.09, 0.09]))
    assert measure(events, harmonic=1).methods["lyz"].status == "undetermined"


@pytest.fixture(scope="module")
def reference(shared):
    script = runpy.run_path(str(shared / "reference" / "make_samples.py"))
    samples = {"uniform.root": script["generate"](1), "hole.root": script["generate"](2, hole=True)}
    return samples, json.loads((shared / "reference" / "expected.json").read_text())


@pytest.mark.parametrize("name", ["uniform.root", "hole.root"])
@pytest.mark.parametrize(
    ("case", "settings"),
    [
        ("default", {}),
        ("--equal-events", {"equal_events": True}),
        ("--weight pt", {"weight": "pt"}),
    ],
)
def test_reference_samples(reference, name, case, settings):
    events, whole = reference[0][name], reference[1][name]
    config = lyzflow.Config(bins={"pt": whole["pt_edges"]}, **settings)
    result, expected = lyzflow.Accumulator(config).fill(events).result(), whole["lyz"][case]
    (entry,) = result.classes
    found, bins = entry.methods["lyz"], entry.methods["lyz"].differential["pt"]
    assert (entry.events, entry.tracks, found.status) == (whole["events"], whole["tracks"], "ok")
    for key in ("value", "chi", "r_theta", "error_analytic"):
        assert getattr(found, key) == pytest.approx(expected[key], rel=1e-5)
    assert bins.count.tolist() == expected["count"]
    assert bins.value == pytest.approx(expected["differential"], abs=1e-5)
    assert bins.error_analytic == pytest.approx(expected["differential_error_analytic"], rel=1e-5)
    planes = result.event_planes(events)[:3]
    weights = np.column_stack([planes.w_cos, planes.w_sin])
    assert weights == pytest.approx(np.array(expected["first_events_W_cos_W_sin"]), abs=1e-4)
    if "weight" not in settings:
        for order in ("qc2", "qc4"):
            assert entry.methods[order].cumulant == pytest.approx(
                whole[f"{order}_cumulant"], rel=1e-9
            )


def test_splitting_every_track_leaves_lyz_unchanged(events):
    twice = {name: ak.concatenate([events[name]] * 2, axis=1) for name in ("phi", "pt")}
    once, split = (measure(sample, bins=BINS).methods for sample in (events, twice))
    assert split["lyz"].value == pytest.approx(once["lyz"].value, rel=1e-9)
    assert split["lyz"].differential["pt"].value == pytest.approx(
        once["lyz"].differential["pt"].value
    )
    assert split["qc2"].value > once["qc2"].value + 5 * once["qc2"].error


def test_the_mean_of_the_differential_flow_is_the_integrated_flow(events):
    found = measure(events, bins={"pt": [0, 0.5, 1, 100]}).methods["lyz"]
    bins = found.differential["pt"]
    assert np.average(bins.value, weights=bins.count) == pytest.approx(found.value, rel=1e-6)


def test_tracks_without_flow_give_zero_though_they_are_in_q():
    flow = {2: lambda pt: np.where(pt < 1.2, 0.14, 0)}
    events = lyzflow.simulate(events=6000, multiplicity=200, flow=flow, seed=5)
    bins = measure(events, bins={"pt": [1.2, 100]}).methods["lyz"].differential["pt"]
    assert agrees(bins, 0)
    assert bins.error[0] < 0.004


def test_rare_heavy_objects_give_zero_unless_they_are_in_the_divisor():
    events = lyzflow.simulate(
        events=20_000, multiplicity=300, flow={2: 0.08}, jets=0.3, jet_size=1, jet_pt=20, seed=6
    )
    settings = {"weight": "pt", "bins": {"pt": [15, 100]}, "methods": "lyz"}
    plain, divided = measure(events, normalize="none", **settings), measure(events, **settings)
    assert agrees(plain.methods["lyz"].differential["pt"], 0, max_error=0.02)
    assert not plain.warnings
    assert differs(divided.methods["lyz"].differential["pt"], 0)
    assert "heavy objects" in divided.warnings[0]


def test_a_wide_class_gives_the_generated_flow_unless_events_count_alike():
    events = lyzflow.simulate(events=20_000, multiplicity=(128, 384), flow={2: 0.08}, seed=7)
    truth = true_flow(events)[1]
    default, equal = (measure(events, bins=BINS, equal_events=flag) for flag in (False, True))
    assert agrees(default.methods["lyz"].differential["pt"], truth)
    assert not default.warnings
    assert differs(equal.methods["lyz"].differential["pt"], truth)
    assert "wide class" in equal.warnings[0]


def test_the_width_of_a_class_is_that_of_the_weighted_events():
    events = lyzflow.simulate(events=500, multiplicity=(20, 380), flow={2: 0.08}, seed=7)
    counts = ak.to_numpy(ak.num(events.phi))
    events["g"] = weights = 100 / counts
    mean = np.average(counts, weights=weights)
    width = np.sqrt(np.average((counts - mean) ** 2, weights=weights)) / mean
    warnings = measure(events, equal_events=True, event_weight="g").warnings
    assert any(f"varies by {width:.0%} between events" in text for text in warnings)


@pytest.mark.parametrize(("size", "multiplicity"), [(1, 50), (10, 1000), (300, 300), (20_000, 100)])
def test_no_flow_is_undetermined(size, multiplicity):
    events = lyzflow.simulate(events=size, multiplicity=multiplicity, flow={}, seed=8)
    entry = measure(events, bins=BINS, methods="lyz,lyz-bessel,lyz-product")
    for found in entry.methods.values():
        assert (found.status, found.value) == ("undetermined", None)
        assert found.reason
        assert np.isnan(found.differential["pt"].value).all()


@pytest.mark.parametrize("multiplicity", [1, 2, 3, 5])
@pytest.mark.parametrize("normalize", ["sum", "none"])
def test_the_zero_of_a_few_tracks_is_not_flow(multiplicity, normalize):
    events = lyzflow.simulate(events=100_000, multiplicity=multiplicity, flow={}, seed=9)
    found = measure(events, normalize=normalize).methods["lyz"]
    assert found.status == "undetermined"
    assert "too few tracks" in found.reason


@pytest.mark.parametrize("factor", [1e-7, 1e6])
def test_a_zero_outside_the_lattice_asks_for_a_scale_that_works(events, factor):
    settings = {"normalize": "none", "weight": str(factor), "methods": "lyz"}
    lost = measure(events, **settings).methods["lyz"]
    assert lost.status == "undetermined"
    found = measure(events, scale=float(lost.reason.split("--scale ")[1]), **settings).methods[
        "lyz"
    ]
    assert found.value == pytest.approx(
        measure(events, normalize="none").methods["lyz"].value, 1e-6
    )


def test_resampling_and_analytic_errors_agree(events):
    found = measure(events, bins=BINS, subsamples=200).methods["lyz"]
    bins = found.differential["pt"]
    assert found.error == pytest.approx(found.error_analytic, rel=0.2)
    assert bins.error == pytest.approx(bins.error_analytic, rel=0.25)


def test_classes_equal_separate_analyses(events):
    config = lyzflow.Config(classes={"cent": [0, 40, 90, 90.001]}, bins=BINS)
    result = lyzflow.Accumulator(config).fill(events).result()
    for entry in result.classes[:2]:
        alone = measure(events, bins=BINS, event_cut="{} <= cent < {}".format(*entry.edges))
        assert entry.events == alone.events
        for name, found in entry.methods.items():
            assert found.value == pytest.approx(alone.methods[name].value, rel=1e-9)
            assert found.error == pytest.approx(alone.methods[name].error, rel=1e-7)
    assert {found.status for found in result.classes[2].methods.values()} == {"undetermined"}
    assert result.cut_flow["events"]["dropped"] == {
        "outside the classes": ak.sum(events.cent >= 90)
    }


def test_multiplicity_counts_the_reference_tracks(events):
    entry = measure(events, reference="pt > 0.5", classes={"multiplicity": [100, 120]})
    counts = ak.sum(events.pt > 0.5, axis=1)
    assert entry.tracks == ak.sum(counts[(counts >= 100) & (counts < 120)])


def test_selections_collections_and_several_axes_agree(events):
    plus = events[["phi", "pt", "eta"]][events.charge > 0]
    arrays = {name: events[name] for name in events.fields} | {
        "jets": ak.zip({k: plus[k] for k in plus.fields})
    }
    bins = {
        "both": {"axes": {"pt": PT, "charge": [-2, 0, 2]}},
        "selected": {"axes": {"pt": PT}, "select": "charge > 0"},
        "apart": {"axes": {"pt": PT}, "collection": "jets"},
    }
    found = measure(arrays, bins=bins, reference="charge < 0", methods=METHODS)
    for name, estimate in found.methods.items():
        both, selected, apart = (estimate.differential[key].value for key in bins)
        assert np.isfinite(selected).all(), name
        assert both[:, 1] == pytest.approx(selected, rel=1e-8), name
        assert apart == pytest.approx(selected, rel=1e-8), name


def test_the_bias_of_a_small_multiplicity_is_the_one_reported():
    events = lyzflow.simulate(events=150_000, multiplicity=50, flow={2: 0.2}, saturation=0, seed=10)
    entry, truth = measure(events, methods="lyz,lyz-product"), true_flow(events)[0]
    for found in entry.methods.values():
        assert found.value - truth == pytest.approx(found.bias, rel=0.3)
    assert "high by about 0.003" in entry.advice


def test_a_zero_that_is_deep_by_luck_is_marginal():
    """At χ = 1, 2,500 events are expected to give 3.9σ. Those that give 5σ are the high ones."""
    samples = (
        lyzflow.simulate(events=2500, multiplicity=100, flow={2: 0.1}, seed=seed)
        for seed in range(30)
    )
    found = [measure(events, methods="lyz").methods["lyz"] for events in samples]
    assert any(estimate.significance > 5 for estimate in found)
    assert {estimate.status for estimate in found} == {"marginal", "undetermined"}


def test_one_object_in_each_event_and_a_collection_that_is_the_tracks(events):
    tracks = ak.zip({"phi": events.phi[:, 1:], "pt": events.pt[:, 1:]})
    arrays = {"tracks": tracks, "jets": ak.zip({"phi": events.phi[:, :1], "pt": events.pt[:, :1]})}
    bins = {
        "lists": {"axes": {"pt": PT}, "collection": "jets"},
        "leading": {"axes": {"pt": PT}, "define": {"phi": "jets.phi[0]", "pt": "jets.pt[0]"}},
    }
    found = measure(arrays, bins=bins).methods["lyz"].differential
    assert found["leading"].value == pytest.approx(found["lists"].value)
    with pytest.raises(lyzflow.InputError, match="tracks themselves"):
        measure({"tracks": tracks}, bins={"x": {"axes": {"pt": PT}, "collection": "tracks"}})
