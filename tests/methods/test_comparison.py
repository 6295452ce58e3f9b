"""All methods on the same events, against the generated flow."""

import awkward as ak
import numpy as np
import pytest
from support import J01, METHODS, PT, agrees, differs, measure, true_flow

import lyzflow
from lyzflow._paper import equations


def test_every_method_finds_the_generated_flow(events):
    whole, binned = true_flow(events)
    entry = measure(events, methods=METHODS, bins={"pt": PT})
    for name, found in entry.methods.items():
        assert found.status == "ok", name
        assert agrees(found, whole), name
        assert agrees(found.differential["pt"], binned), name
        assert 0.0004 < found.error < 0.002, name
    assert entry.recommended == "lyz"


def test_a_method_gives_the_same_alone_as_beside_the_others(events):
    settings = {"bins": {"pt": PT}, "weight": "min(pt, 2)"}
    together = measure(events[:1500], methods=METHODS, **settings).methods
    for name in METHODS:
        alone = measure(events[:1500], methods=name, **settings).methods[name]
        # Beside sp, the event plane is recentred on each side in η by itself.
        rel = 0.02 if name == "ep" else 1e-9
        assert alone.differential["pt"].value == pytest.approx(
            together[name].differential["pt"].value, rel
        )


def test_the_product_equals_a_literal_product(events):
    sample = events[:1200]
    bins = {"v4": {"axes": {"pt": [0.5, 1.5]}, "harmonic": 4}, "pt": [0.5, 1.5]}
    found = measure(sample, methods="lyz-product", bins=bins, reference="pt < 1.2").methods[
        "lyz-product"
    ]
    phi, pt = (
        ak.to_numpy(ak.fill_none(ak.pad_none(sample[k], 250), 99)).astype(float)
        for k in ("phi", "pt")
    )
    total, chosen = (pt < 1.2).sum(axis=1), (pt >= 0.5) & (pt < 1.5)
    flows = {1: [], 2: []}
    for k, r in enumerate(found.r_theta):
        angle = 2 * phi - k * np.pi / 5
        c = (pt < 1.2) * np.cos(angle) / total[:, None]
        sizes = [
            abs(np.average((1 + 1j * r * x * c).prod(axis=1), weights=total))
            for x in (0.9999, 1, 1.0001)
        ]
        assert sizes[1] == min(sizes)
        others = (1 + 1j * r * c).prod(axis=1, keepdims=True) / (1 + 1j * r * c)
        denominator = np.average((others * c).sum(axis=1), weights=total)
        for m, ratio in ((1, 1), (2, J01 / 2)):  # J1/J2 at the zero of J0
            numerator = (others * np.cos(m * angle))[chosen].mean()
            flows[m].append(J01 / r * ratio * (numerator / 1j ** (m - 1) / denominator).real)
    assert found.differential["pt"].value[0] == pytest.approx(np.mean(flows[1]), abs=1e-5)
    assert found.differential["v4"].value[0] == pytest.approx(np.mean(flows[2]), abs=1e-5)


def test_the_product_recovers_v4_against_the_elliptic_plane():
    events = lyzflow.simulate(
        events=10_000, multiplicity=400, flow={2: 0.08, 4: 0.02}, saturation=0, seed=1
    )
    bins = {"v4": {"axes": {"pt": [0, 100]}, "harmonic": 4}}
    found = measure(events, methods="lyz,lyz-product", bins=bins).methods
    v4 = found["lyz-product"].differential["v4"]
    assert agrees(v4, 0.02, sigmas=3)
    assert v4.error[0] < 0.001
    assert v4.error == pytest.approx(v4.error_analytic, rel=0.4)
    assert found["lyz"].differential["v4"].status[0] == "undetermined"


def test_a_harmonic_that_is_no_multiple_is_refused():
    with pytest.raises(lyzflow.InputError, match="multiples"):
        lyzflow.Config(methods="lyz-product", bins={"v1": {"axes": {"pt": PT}, "harmonic": 1}})


def test_the_bessel_estimate_is_the_mean_over_its_event_weights(events):
    config = lyzflow.Config(methods="lyz-bessel", bins={"pt": [0.5, 1]})
    result = lyzflow.Accumulator(config).fill(events).result()
    planes = result.event_planes(events, method="lyz-bessel", sign="nearest")
    assert np.asarray(planes.psi) == pytest.approx(np.asarray(planes.psi_std))
    terms = (planes.weight * np.cos(2 * (events.phi - planes.psi)))[
        (events.pt >= 0.5) & (events.pt < 1)
    ]
    found = result.classes[0].methods["lyz-bessel"]
    assert found.differential["pt"].value[0] == pytest.approx(ak.mean(terms), abs=1e-5)
    closed = np.exp(-(J01**2) / 4 / found.chi**2) * 0.5191475
    assert found._bessel_norm == pytest.approx(closed, rel=0.03)


def test_the_scalar_product_equals_a_literal_one(events):
    found = measure(events, methods="sp", eta_gap=0.4, bins={"pt": [1, 2]}).methods["sp"]
    z = np.exp(2j * ak.values_astype(events.phi, float))
    sides = [events.eta < -0.2, events.eta >= 0.2]
    a, b = (ak.to_numpy(ak.sum(z[side], axis=1) / ak.sum(side, axis=1)) for side in sides)
    square = np.average(
        (a * b.conj()).real, weights=ak.to_numpy(ak.sum(sides[0] | sides[1], axis=1))
    )
    chosen = (events.pt >= 1) & (events.pt < 2)
    products = [
        ak.flatten((z * far.conj())[side & chosen]) for side, far in zip(sides, (b, a), strict=True)
    ]
    assert found.value == pytest.approx(square**0.5)
    assert found.differential["pt"].value[0] == pytest.approx(
        np.concatenate([ak.to_numpy(p) for p in products]).real.mean() / square**0.5
    )


def test_the_event_plane_resolution_is_the_true_one(events):
    q = ak.to_numpy(ak.sum(np.exp(2j * events.phi), axis=1))
    true = np.cos(np.angle(q) - 2 * ak.to_numpy(events.psi)).mean()
    assert measure(events, methods="ep").methods["ep"].resolution == pytest.approx(true, abs=0.015)


def test_the_event_plane_has_no_autocorrelation():
    flow = {2: lambda pt: np.where(pt < 1.2, 0.12, 0)}
    events = lyzflow.simulate(events=10_000, multiplicity=60, flow=flow, seed=2)
    found = measure(events, methods="ep", bins={"pt": [1.2, 100]}).methods["ep"]
    assert agrees(found.differential["pt"], 0, max_error=0.006)


def test_jets_bias_the_event_plane_and_qc2_but_not_lyz():
    events = lyzflow.simulate(
        events=15_000, multiplicity=400, flow={2: 0.08}, jets=1, jet_size=4, jet_pt=6, seed=3
    )
    found = measure(events, methods="lyz,qc2,ep", bins={"pt": [6, 20]}).methods
    assert agrees(found["lyz"].differential["pt"], 0, max_error=0.012)
    for name in ("ep", "qc2"):
        assert differs(found[name].differential["pt"], 0, sigmas=10)


def test_rare_large_jets_need_to_stay_out_of_the_divisor():
    events = lyzflow.simulate(
        events=30_000, multiplicity=300, flow={2: 0.1}, jets=0.2, jet_size=30, jet_pt=6, seed=4
    )
    settings = {"methods": "lyz", "bins": {"pt": [6, 20]}}
    naive = measure(events, **settings)
    assert differs(naive.methods["lyz"].differential["pt"], 0)
    assert "heavy objects" in naive.warnings[0]
    for remedy in ({"reference": "pt < 5"}, {"normalize": "none"}):
        found = measure(events, **settings, **remedy).methods["lyz"]
        assert agrees(found.differential["pt"], 0, max_error=0.02)


def test_low_resolution_recommends_the_cumulant():
    events = lyzflow.simulate(events=50_000, multiplicity=80, flow={2: 0.08}, seed=5)
    entry = measure(events)
    assert entry.recommended == "qc4"
    assert "below 0.8" in entry.advice


def test_the_papers_rounded_statements():
    assert equations.resolution(np.array([1, 1.5])) == pytest.approx([0.710, 0.863], abs=5e-4)
    for chi, ratio in ((1.5, 1.31), (1, 2.23), (0.8, 4.14), (0.6, 17.9)):
        standard = 2**-0.5 / equations.resolution(chi)
        assert equations.differential_error(chi, 5, 1) / standard == pytest.approx(ratio, rel=5e-3)
