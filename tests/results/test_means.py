"""The mean of each axis in a class or a bin, against NumPy."""

from pathlib import Path

import awkward as ak
import numpy as np
import pytest

import lyzflow

PT, ETA = [0, 0.5, 1, 5], [-0.8, 0.2, 0.8]


def by_hand(x, weight, columns, edges):
    flat = [ak.to_numpy(ak.flatten(each)).astype(float) for each in (x, weight, *columns)]
    sums = [np.histogramdd(flat[2:], edges, weights=w)[0] for w in (flat[0] * flat[1], flat[1])]
    return sums[0] / sums[1]


@pytest.mark.parametrize("acceptance", ["none", "recenter"])
def test_bins_and_classes_have_their_means_also_when_joined(events, acceptance):
    bins = {
        "pt": sorted([*PT, 2]),
        "both": {"axes": {"pt": PT, "eta": ETA}, "select": "charge > 0"},
        "doubled": {"axes": {"pt": PT}, "define": {"pt": "2 * `pt`"}},
    }
    config = lyzflow.Config(
        harmonic=[2, 3],
        methods="qc2",
        bins=bins,
        classes={"multiplicity": [150, 170, 200, 260]},
        track_weight="1 + pt",
        event_weight="1 + cent / 50",
        acceptance=acceptance,
        derived={"twice": "2 * v2.qc2"},
    )
    calibration = lyzflow.calibrate(events, config) if acceptance != "none" else None
    state = lyzflow.Accumulator(config, calibration=calibration).fill(events)
    result = state.result(classes=[170, 260], bins={"pt.pt": PT})
    own = events[ak.num(events.pt) >= 170]
    g = 1 + own.cent / 50
    u = g * (1 + own.pt)
    for entry in (result.classes[0], result.select(harmonic=3).classes[0]):
        assert entry.means["multiplicity"] == pytest.approx(ak.mean(ak.num(own.pt), weight=g))
        found = entry.methods["qc2"].differential
        assert found["pt"].means[0] == pytest.approx(by_hand(own.pt, u, [own.pt], [PT]))
        assert found["doubled"].means[0] == pytest.approx(
            by_hand(2 * own.pt, u, [2 * own.pt], [PT])
        )
        for means, x in zip(found["both"].means, (own.pt, own.eta), strict=True):
            expected = by_hand(x, u * (own.charge > 0), [own.pt, own.eta], [PT, ETA])
            assert means == pytest.approx(expected, rel=1e-5)
    points = lyzflow.plot.differential(result, "pt", methods="twice").artists["twice"].lines[0]
    assert points.get_xdata() == pytest.approx(found["pt"].means[0])
    points = lyzflow.plot.flow_by_class(result).artists["qc2"].lines[0]
    assert points.get_xdata() == pytest.approx([entry.means["multiplicity"]])
    rows = result.to_pandas().query("bins == 'both' and harmonic == 2 and method == 'qc2'")
    assert list(rows["mean_2"]) == pytest.approx(found["both"].means[1].ravel())
    assert set(rows["class_mean"]) == {entry.means["multiplicity"]}


def test_a_fitted_peak_takes_the_mean_of_its_candidates(collisions):
    events = collisions[1]
    axes = {"mass": "0.44:0.555:23", "pt": [0.4, 1, 4]}
    k0s = {"collection": "K0", "axes": axes, "fit": {"axis": "mass", "peak": 0.4976}}
    config = lyzflow.Config(collection="Track", methods="qc2", bins={"k0s": k0s})
    entry = lyzflow.analyze(collisions[0], config).result().classes[0]
    inside = 1.0 * ((events.K0_mass >= 0.44) & (events.K0_mass < 0.555))
    expected = by_hand(events.K0_pt, inside, [events.K0_pt], [axes["pt"]])
    (means,) = entry.methods["qc2"].differential["k0s"].signal.means
    assert means == pytest.approx(expected, rel=1e-4)


def test_a_state_without_those_sums_is_drawn_at_the_centres():
    result = lyzflow.load(Path(__file__).parents[1] / "data" / "format1.root").result()
    bins = result.classes[0].methods["qc2"].differential["pt"]
    assert np.isnan(bins.means[0]).all()
    points = lyzflow.plot.differential(result, methods="qc2").artists["qc2"].lines[0]
    assert points.get_xdata() == pytest.approx(np.convolve(bins.edges[0], [0.5, 0.5], "valid"))
