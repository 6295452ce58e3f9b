"""Events that break no assumption bring no alarm, and advice fits the settings."""

import closure
import numpy as np
import pytest
import toys
from samples import events_of, flowing, result_of, statuses, with_holes_by_run
from support import agrees, measure

import lyzflow
from lyzflow._estimates.status import FLAGS_IN_SHORT


def test_a_symmetric_detector_in_300_classes_brings_no_warning():
    rng = np.random.default_rng(1)
    counts = 2 + rng.exponential(45, 40_000).astype(int)
    events = events_of(flowing(1, 40_000, counts, 0.12))
    classes = {"multiplicity": "0:300:300"}
    result = result_of(events, classes=classes, methods="qc2,sp", eta_gap=0.2)
    assert min(entry.events for entry in result.classes[3:]) <= 1
    assert not result.warnings


def test_an_asymmetric_system_is_told_to_keep_its_gap():
    tracks = flowing(2, 10_000, 200, 0.1, lambda own: 1 + 0.3 * np.sign(own["eta"]))
    (warning,) = measure(events_of(tracks), methods="qc2", eta_gap=0.4).warnings
    assert "Keep the gap" in warning
    assert "without a gap" not in warning


def test_v3_behind_a_dead_sector_is_good_where_v2_is_too_small_to_leak():
    rng, size = np.random.default_rng(3), 10_000
    found = {}
    for elliptic in (0.03, 0.15):
        flows = {2: elliptic * toys.planes(rng, size), 3: 0.03 * toys.gaussian(rng, size) / 2**0.5}
        tracks = toys.emit(rng, np.full(size, 400), flows)
        events = events_of(toys.kept(tracks, toys.outside(tracks, 1, 30)))
        found[elliptic] = measure(events, harmonic=3, methods="sp", acceptance="recenter").methods
    assert found[0.03]["sp"].status == "ok"
    assert agrees(found[0.03]["sp"], 0.03)
    assert found[0.15]["sp"].flags == ("harmonic_leak",)
    assert found[0.15]["sp"].value > 0.032


def test_a_large_flow_at_high_pt_is_not_taken_for_jets():
    rng, size = np.random.default_rng(4), 12_000
    flow = 0.06 * toys.planes(rng, size) + 0.025 * toys.gaussian(rng, size)
    tracks = toys.emit(rng, np.full(size, 400), {2: flow}, lambda t: np.minimum(t["pt"], 2.7) / 0.7)
    bins = measure(events_of(tracks), methods="qc4", bins={"pt": [2, 2.5, 50]}).methods["qc4"]
    assert bins.differential["pt"].value.min() > 3 * bins.value
    assert set(bins.differential["pt"].status) == {"ok"}


def test_a_poor_detector_is_blamed_in_the_summary_as_in_the_details():
    rng, size = np.random.default_rng(5), 3000
    plane = toys.planes(rng, size)
    events = toys.lists(toys.emit(rng, np.full(size, 200), {2: 0.09 * plane}), size)
    q = 0.3 * plane + toys.gaussian(rng, size)
    events |= {"x": q.real, "y": q.imag, "cent": rng.uniform(0, 100, size)}
    stored = {"subevents": {"v0a": {"qx": "x", "qy": "y", "harmonic": 2}}, "plane": "v0a"}
    result = result_of(events, methods="lyz", classes={"cent": "0:100:3"}, **stored)
    found = result.classes[0].methods["lyz"]
    assert found.flags == ("no_zero", "poor_resolution")
    assert '"v0a" resolves the plane too poorly' in found.reason
    assert FLAGS_IN_SHORT["poor_resolution"] in " ".join(str(result).split())
    assert "too little flow" not in str(result)
    assert not closure.bad_advice(result)


def test_three_events_get_no_claim_that_another_contradicts():
    result = result_of(events_of(flowing(6, 3, 160, 0.3)), methods="lyz,qc2,qc4")
    text = " ".join(result.to_text().split())
    assert "the error of 3 events is too vague" in text
    assert "σ from zero" not in text
    assert "any flow is below" not in text


@pytest.mark.parametrize("size", [1, 2, 30])
def test_a_few_events_with_a_strong_flow_are_told_that_they_are_few(size):
    for seed in range(10):
        result = result_of(events_of(flowing(seed, size, 250, 0.07)), methods="lyz,ep")
        found = result.classes[0].methods
        assert "few_events" in found["lyz"].flags
        assert "acceptance" not in result.to_text()
        assert "1 events" not in result.to_text()


def test_a_negative_flow_has_no_negative_chi():
    rng, size = np.random.default_rng(7), 4000
    plane = toys.planes(rng, size)
    events = toys.lists(toys.emit(rng, np.full(size, 100), {1: -0.05 * plane}), size)
    for name in "ab":
        q = plane + 0.5 * toys.gaussian(rng, size)
        events |= {f"{name}x": q.real, f"{name}y": q.imag}
    vectors = {k: {"qx": f"{k}x", "qy": f"{k}y", "harmonic": 1} for k in "ab"}
    entry = measure(
        events,
        harmonic=1,
        methods="sp,lyz",
        subevents=vectors,
        plane="a",
        resolution="b",
        scale=1e-6,
    )
    assert agrees(entry.methods["sp"], -0.05)
    assert "χ ≈ 0.5" in entry.advice


@pytest.mark.parametrize(
    "settings",
    [
        {"acceptance": "weights", "acceptance_run": "run"},
        {"acceptance": "weights"},
        {"acceptance": "recenter"},
        {"acceptance": "recenter", "acceptance_run": "floor(run / 2)", "harmonic": 3},
        {"acceptance_run": "run", "methods": "ep,lyz"},
        {"normalize": "none", "methods": "lyz", "scale": 2.0**30},
    ],
)
def test_advice_on_holes_names_no_flag_that_was_given_nor_a_method_not_run(settings):
    events = with_holes_by_run(flowing(8, 4000, 150), 4, 50)
    result = result_of(events, **{"methods": "qc2", "correlators": {"c": "sc(3, 2)"}} | settings)
    assert result.classes[0].correlators["c"].status == "marginal"
    assert not closure.bad_advice(result)


def test_the_check_of_the_advice_can_fail():
    events = with_holes_by_run(flowing(8, 4000, 150), 4, 50)
    result = result_of(events, methods="qc2")
    assert statuses(result.classes[0]) == {"marginal"}
    object.__setattr__(result.config, "acceptance", "recenter")
    assert closure.bad_advice(result) == ["--acceptance recenter"]


@pytest.mark.parametrize(("size", "status"), [(4, "marginal"), (100, "ok")])
def test_the_error_of_a_few_events_is_too_vague_for_any_kind_of_value(size, status):
    events = lyzflow.simulate(events=size, multiplicity=300, flow={2: 0.1}, seed=1)
    correlators = {"pairs": "2 -2", "variance": "pt_cumulant(2)"}
    config = lyzflow.Config(methods="rp", true_plane="psi", correlators=correlators)
    (entry,) = lyzflow.Accumulator(config).fill(events).result().classes
    for found in (entry.methods["rp"], *entry.correlators.values()):
        assert (found.status, "few_events" in found.flags) == (status, size == 4)


@pytest.mark.parametrize("seed", range(4))
def test_a_cumulant_whose_moments_cancel_is_not_taken_for_a_ratio(seed):
    events = lyzflow.simulate(events=300, multiplicity=100, seed=seed)
    config = lyzflow.Config(
        methods="qc2", correlators={f"k{k}": f"pt_cumulant({k})" for k in "234"}
    )
    (entry,) = lyzflow.Accumulator(config).fill(events).result().classes
    assert [found.reason for found in entry.correlators.values()] == [None] * 3
