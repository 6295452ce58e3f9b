"""The sine term of any measurement."""

import awkward as ak
import decay_toys
import numpy as np
import pytest
from samples import events_of, flowing
from support import agrees, measure

import lyzflow

METHODS = "lyz,lyz-bessel,lyz-product,qc2,qc4,ep,sp"


@pytest.mark.parametrize("daughters", [[], ["a", "b"]])
def test_it_is_the_cosine_of_objects_that_are_turned_by_a_quarter_wave(daughters):
    spec = {"collection": "K", "axes": {"pt": [0, 0.6, 20]}, "daughters": daughters}
    turned = spec | {"define": {"phi": "K_phi - pi / 4"}}
    bins = {"k": spec | {"sine": True}, "turned": turned}
    entry = measure(
        decay_toys.decays(1, events=2000), collection="Track", methods=METHODS, bins=bins
    )
    for name, estimate in entry.methods.items():
        sine, cosine = estimate.differential["k"].sine, estimate.differential["turned"]
        # Only ep recentres, and does that before or after the turn.
        assert sine.value == pytest.approx(cosine.value, abs=1e-3 if name == "ep" else 1e-6), name
        assert np.isfinite(sine.value).all(), name


@pytest.mark.parametrize("acceptance", ["none", "recenter"])
def test_tracks_that_lag_behind_the_plane_have_a_sine(acceptance):
    tracks = flowing(1, 3000, 300, 0.15)
    tracks["phi"] = tracks["phi"] + 0.3 * (tracks["pt"] > 1.5)
    bins = {"pt": {"axes": {"pt": [0, 1.5, 20]}, "sine": True}}
    settings = {"methods": "lyz,qc2,qc4,sp", "reference": "pt < 1.5", "acceptance": acceptance}
    for estimate in measure(events_of(tracks), **settings, bins=bins).methods.values():
        found = estimate.differential["pt"]
        assert agrees(found, 0.15 * np.cos([0, 0.6]), allowance=0.01)
        assert agrees(found.sine, 0.15 * np.sin([0, 0.6]), allowance=0.01)


def test_a_second_pass_gives_the_same_sine_and_fits_it():
    events = decay_toys.decays(2, events=5000)
    events["K"] = ak.with_field(events["K"], events["K"].phi + 0.3, "phi")
    spec = {"collection": "K", "axes": {"mass": "0.44:0.56:24"}, "sine": True, "daughters": []}
    spec["fit"] = {"axis": "mass", "peak": 0.498}
    config = lyzflow.Config(collection="Track", methods="lyz", bins={"k": spec})
    result = lyzflow.Accumulator(config).fill(events).result()
    second = lyzflow.Profile(result, bins={"k": spec}).fill(events).result()
    once, twice = (r.classes[0].methods["lyz"].differential["k"].sine for r in (result, second))
    assert agrees(once.signal, decay_toys.SIGNAL * np.sin(0.6), max_error=0.03)
    assert twice.signal.value == pytest.approx(once.signal.value, rel=1e-4)
    assert "k.sine.signal" in result.to_text()
