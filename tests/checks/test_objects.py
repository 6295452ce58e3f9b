"""What the methods assume of subevents, objects and weights."""

import runpy

import awkward as ak
import numpy as np
import pytest
import toys
from samples import events_of, flowing, result_of, stated_shift, statuses
from support import PT, agrees, measure

import lyzflow

GAPPED = {"methods": "lyz,qc2,qc4,sp", "eta_gap": 0.4}


@pytest.fixture(scope="module")
def tracks():
    return flowing(1, 12_000)


def test_unequal_flow_on_the_two_sides_is_found():
    events = events_of(flowing(2, flow=1, shape=lambda t: np.where(t["eta"] < 0, 0.07, 0.11)))
    entry, truth = measure(events, bins={"eta": [-1, 0, 1]}, **GAPPED), np.array([0.07, 0.11])
    assert set(entry.methods["lyz"].differential["eta"].status) == {"ok"}
    assert agrees(entry.methods["lyz"].differential["eta"], truth)
    for name in ("qc2", "qc4", "sp"):
        bins = entry.methods[name].differential["eta"]
        assert bins.flags.tolist() == [("unequal_sides",)] * 2
        stated = np.array([-1, 1]) * list(map(stated_shift, bins.reason))
        assert bins.value + stated == pytest.approx(truth, abs=0.004)
    assert "equal flow" in entry.warnings[0]


def test_sides_of_unequal_size_and_with_nonflow_are_not_taken_for_unequal_flow(tracks):
    narrow = toys.kept(tracks, tracks["eta"] > -0.4)
    split = toys.kept(narrow, np.repeat(np.arange(len(narrow["event"])), 2))
    entry = measure(events_of(split), bins={"eta": [-1, 0, 1]}, **GAPPED)
    assert statuses(entry) == {"ok"}
    assert not entry.warnings


def test_a_bin_counts_only_its_objects_outside_the_gap(tracks):
    edge = np.sort(tracks["eta"][tracks["eta"] >= 0.2])[4]
    found = measure(events_of(tracks), bins={"eta": [0, edge]}, **GAPPED).methods
    assert found["lyz"].differential["eta"].status[0] == "ok"
    for name in ("qc2", "qc4", "sp"):
        bins = found[name].differential["eta"]
        assert bins.status[0] == "marginal"
        assert bins.flags[0][0] == "few_objects"
        assert "outside the η gap" in bins.reason[0]


def test_objects_that_come_in_a_few_events_are_too_few(tracks):
    events = events_of(tracks) | {"number": np.arange(12_000)}
    for found in measure(events, bins={"number": [0, 5]}).methods.values():
        assert "few_objects" in found.differential["number"].flags[0]


def test_decays_into_reference_tracks_are_doubted_but_for_the_zeros():
    parents = flowing(3, 12_000, 200)
    decays = parents["pt"] > 2
    daughters = toys.scattered(np.random.default_rng(4), toys.kept(parents, decays), 2, 0.2)
    events = events_of(toys.joined(toys.kept(parents, ~decays), daughters))
    events["v0"] = ak.zip(toys.lists(toys.kept(parents, decays), 12_000))
    bins = {"v0": {"axes": {"pt": [0, 50]}, "collection": "v0"}}
    found = measure(events, bins=bins, methods="lyz,qc2,qc4,sp,ep").methods
    lyz = found.pop("lyz").differential["v0"]
    assert lyz.status[0] == "ok"
    assert agrees(lyz, 0.1, max_error=0.007)
    assert found["qc2"].differential["v0"].value[0] > 0.17
    for estimate in found.values():
        assert estimate.status == "ok"
        assert "autocorrelation" in estimate.differential["v0"].flags[0]


def test_the_kaons_of_the_minimum_bias_sample_are_doubted(shared):
    sample = runpy.run_path(str(shared / "reference" / "make_minbias.py"))["generate"](
        0, 1001, 8000
    )
    kaons = {"axes": {"pt": [0.4, 4]}, "collection": "K0", "select": "mcSignal == 1"}
    entry = measure(sample, collection="Track", classes={"mc_cent": [40, 60]}, bins={"K0": kaons})
    bins = entry.methods["qc2"].differential["K0"]
    assert bins.value[0] > 0.22
    assert (bins.status[0], "autocorrelation" in bins.flags[0]) == ("marginal", True)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ({"daughters": []}, "collection of its own"),
        ({"collection": "K0", "daughters": "a"}, "list of indices"),
        ({"collection": "K0", "daughters": ["a", "a"]}, "twice"),
    ],
)
def test_daughters_are_refused_where_they_mean_nothing(spec, words):
    with pytest.raises(lyzflow.InputError, match=words):
        lyzflow.Config(bins={"x": {"axes": {"pt": PT}, **spec}})


def test_jets_in_the_divisor_shift_their_bin_by_what_is_stated(tracks):
    rng = np.random.default_rng(5)
    events = events_of(toys.joined(tracks, toys.jets(rng, rng.poisson(1, 12_000), 20)))
    bins = {"soft": {"axes": {"pt": [0, 2]}}, "jets": {"axes": {"shape": [-1, 0.5]}}}
    result = result_of(events, bins=bins, methods="lyz")
    found = result.classes[0].methods["lyz"].differential
    profile = lyzflow.Profile(result, {"shape": [-1, 0.5]}).fill(events).differential()
    for jets in (found["jets"], profile):
        assert "heavy_objects" in jets.flags[0]
        assert jets.value[0] > 0.03
        assert (
            "as much as the value" in jets.reason[0]
            or stated_shift(jets.reason[0]) > 0.7 * jets.value[0]
        )
    whole = result.classes[0].methods["lyz"]
    assert whole.flags == ("heavy_objects",)
    assert 0 < whole.value - 0.1 * ak.mean(events["shape"]) < stated_shift(whole.reason) < 0.005
    assert found["soft"].reason[0] == f"for the integrated value, {whole.reason}"
    apart = measure(events, bins=bins, methods="lyz", reference="pt < 4").methods["lyz"]
    assert apart.differential["jets"].status[0] == "ok"
    assert agrees(apart.differential["jets"], 0, max_error=0.012)


SUBTRACTED = {"track_weight": "where(eta < -0.4, -1, 1)", "bins": {"pt": [0, 50]}}


def test_negative_track_weights_are_doubted_unless_they_are_signed():
    events = events_of(flowing(6, 6000, 800))
    entry = measure(events, **SUBTRACTED)
    assert entry.methods["qc2"].cumulant == pytest.approx(0.1**2 / 4, rel=0.05)
    assert "--signed-weights" in entry.warnings[0]
    for found in entry.methods.values():
        assert "negative_weights" in found.flags
    result = result_of(events, signed_weights=True, methods="lyz,qc2,qc4,qc6,ep", **SUBTRACTED)
    assert statuses(result.classes[0]) == {"ok"}
    assert not result.warnings
    for found in result.classes[0].methods.values():
        assert agrees(found, 0.1, allowance=0.01)
        assert agrees(found.differential["pt"], 0.1, allowance=0.01)
    profile = lyzflow.Profile(result, {"pt": [0, 50]}).fill(events)
    assert profile.cos().values() == pytest.approx(result.differential().values(), abs=1e-6)


def test_signed_weights_subtract_a_background_with_another_flow(tracks):
    rng, size = np.random.default_rng(7), 8000
    plane, counts = toys.planes(rng, size), np.full(size, 100)
    parts = [
        part | {"w": np.full(len(part["event"]), sign)}
        for scale, flow, sign in ((5, 0.12, 1.0), (1, 0.02, 1.0), (1, 0.02, -1.0))
        for part in [toys.emit(rng, scale * counts, {2: flow * plane})]
    ]
    settings = {"track_weight": "w", "weight": "-2", "signed_weights": True, **GAPPED}
    for found in measure(events_of(toys.joined(*parts)), **settings).methods.values():
        assert agrees(found, 0.12)


def test_an_event_with_nothing_left_after_the_subtraction_is_dropped_and_counted():
    events = {"phi": [[0.1, 0.2, 0.3], [0.1, 0.2], [0.4]], "w": [[1, 1, -1], [1, -1], [-1]]}
    result = result_of(events, track_weight="w", signed_weights=True)
    assert result.cut_flow["events"]["dropped"] == {"track weights sum to zero or less": 2}
    assert "dropped 2 of 3 events" in result.warnings[0]


def test_track_weights_that_fold_directed_flow_are_only_warned_of():
    events = lyzflow.simulate(events=3000, multiplicity=300, flow={1: 0.1}, saturation=0, seed=8)
    events["phi"] = (events.phi + np.pi * (events.eta < 0)) % (2 * np.pi)
    entry = measure(events, harmonic=1, track_weight="sign(eta)", bins={"pt": PT})
    assert statuses(entry) == {"ok"}
    assert "folding" in entry.warnings[0]


def test_a_constant_event_weight_changes_nothing(events):
    plain, heavy = (
        measure(events, methods="qc8", event_weight=weight, bins={"pt": PT}).methods["qc8"]
        for weight in ("1", "1e13")
    )
    assert np.isfinite(plain.differential["pt"].value).all()
    assert heavy.differential["pt"].value == pytest.approx(plain.differential["pt"].value, 1e-8)


@pytest.mark.parametrize("heavy_events", [1, 3000])
def test_a_huge_weight_is_named_as_the_cause(events, heavy_events):
    first = (ak.local_index(events.phi) == 0) & (np.arange(3000) < heavy_events)
    sample = {"phi": events.phi, "w": ak.where(first, 1e4, 1)}
    found = measure(sample, methods="qc8", track_weight="w").methods["qc8"]
    assert found.status != "ok"
    assert "rounding" in found.flags
    assert "no event" not in found.reason


def test_a_bin_above_one_half_is_not_good():
    rng = np.random.default_rng(9)
    plane = toys.planes(rng, 3000)
    events = toys.lists(toys.emit(rng, np.full(3000, 300), {2: 0.1 * plane}), 3000)
    events["along"] = ak.zip({"phi": np.angle(plane)[:, None] / 2})
    bins = {"x": {"axes": {"phi": [-4, 4]}, "collection": "along", "daughters": []}}
    for found in measure(events, bins=bins).methods.values():
        assert (found.status, found.differential["x"].status[0]) == ("ok", "marginal")
        assert found.differential["x"].flags[0][0] == "too_large"
