"""Weights in single precision are never copied, and all the same are worked with in double."""

import awkward as ak
import numpy as np
import pytest

import lyzflow

PT = {"pt": "0:3:3"}
K0 = {"collection": "K0", "axes": {"mass": "0.44:0.56:2"}, "track_weight": "u"}
PLANE = {"plane": "a", "resolution": ["b", "c"]}
PARTS = {
    "a": {"select": "eta > 0.3"},
    "b": {"select": "eta < -0.3", "weight": "w"},
    "c": {"amplitude": "V0A_amp", "phi": "(index(V0A_amp) + 0.5) * pi / 4", "weight": "V0C_amp"},
}
CASES = {
    "methods": {"methods": "lyz,lyz-bessel,lyz-product,qc2,qc4,qc6,ep,sp", "eta_gap": 0.4},
    "two weights": {"methods": "lyz,qc4,ep", "weight": "w"},
    "only in Q": {"methods": "lyz,qc4,ep", "weight": "w", "track_weight": None},
    "signed": {"methods": "lyz,qc4,ep", "track_weight": "s", "signed_weights": True},
    "recentred": {"methods": "lyz,qc4,ep", "acceptance": "recenter", "reference": "pt < 2"},
    "φ weights": {"methods": "lyz,qc2", "acceptance": "weights"},
    "daughters": {"methods": "qc4,ep,sp", "bins": {"k": K0 | {"daughters": ["posIdx", "negIdx"]}}},
    "pairs": {"methods": "lyz,ep", "bins": {"p": {"axes": {"dphi": "-1.6:4.7:3"}, "pairs": {}}}},
    "subevents": {"methods": "lyz,ep,sp", "subevents": PARTS, **PLANE},
}


@pytest.fixture(scope="module")
def both_types(collisions):
    events = collisions[1][:300]
    single = {name: events[name] for name in events.fields}
    single["Track_u"], single["Track_w"] = 1 + events.Track_pt / 3, events.Track_pt / 7
    single["Track_s"], single["K0_u"] = events.Track_pt - np.float32(0.25), events.K0_pt / 3
    names = "Track_u", "Track_w", "Track_s", "K0_u", "V0A_amp", "V0C_amp"
    assert all("float32" in str(single[name].type) for name in names)
    return single, single | {name: ak.values_astype(single[name], np.float64) for name in names}


@pytest.mark.parametrize("case", CASES)
def test_every_sum_is_that_of_the_same_weights_as_doubles(both_types, case):
    settings = {"collection": "Track", "track_weight": "u", "bins": PT} | CASES[case]
    config, states = lyzflow.Config(**settings), []
    for events in both_types:
        calibration = lyzflow.calibrate(events, config)
        states.append(lyzflow.Accumulator(config, calibration=calibration).fill(events))
    for name, histogram in states[0].histograms.items():
        expected = states[1].histograms[name].values()
        np.testing.assert_allclose(histogram.values(), expected, 1e-11, 1e-11, err_msg=name)
