"""A generator's own plane, and turning its events."""

import awkward as ak
import numpy as np
import pytest
import toys
from support import PT, agrees, assert_same, measure, true_flow

import lyzflow


@pytest.fixture(scope="module")
def fixed():
    """The plane is at 0.3 in every event, for the tracks, some channels and a ZDC."""
    rng, size = np.random.default_rng(1), 5000
    plane = np.full(size, np.exp(0.3j))
    data = toys.lists(toys.emit(rng, rng.integers(180, 220, size), {2: 0.1 * plane**2}), size)
    q, waves = plane + 0.5 * toys.gaussian(rng, size), np.cos(np.arange(8) * np.pi / 2 - 0.6)
    amplitudes = rng.poisson(60 * (1 + 0.2 * waves), (size, 8))
    return ak.Array(data | {"psi": np.full(size, 0.3), "x": q.real, "y": q.imag, "a": amplitudes})


@pytest.mark.parametrize("given", [{}, {"random_plane": True}, {"acceptance": "recenter"}])
def test_rp_is_the_mean_cosine_about_the_true_plane(fixed, given):
    found = measure(fixed, methods="rp,qc2", true_plane="psi", bins={"pt": PT}, **given).methods[
        "rp"
    ]
    whole, binned = true_flow(fixed)
    assert (found.value, found.status) == (pytest.approx(whole), "ok")
    assert found.differential["pt"].value == pytest.approx(binned)
    assert found.error == pytest.approx((2 * ak.count(fixed.phi)) ** -0.5, rel=0.4)


def test_rp_has_the_weights_of_the_other_methods(events):
    given = {
        "weight": "pt",
        "track_weight": "1 + eta^2",
        "event_weight": "1 + cent",
        "bins": {"pt": [0, 99]},
    }
    found = measure(events, methods="rp", true_plane="psi", **given).methods["rp"]
    u, cosine = (1 + events.eta**2) * (1 + events.cent), np.cos(2 * (events.phi - events.psi))
    assert found.value == pytest.approx(ak.mean(cosine, u * events.pt), rel=1e-5)
    assert found.differential["pt"].value[0] == pytest.approx(ak.mean(cosine, u), rel=1e-5)


PARTS = {
    "c": {"amplitude": "a", "phi": "index(a) * pi / 4"},
    "z": {"qx": "x", "qy": "y", "harmonic": 1},
}


@pytest.mark.parametrize("plane", [None, "c", "z"])
def test_a_random_plane_lets_every_method_find_the_flow(fixed, plane):
    given = {"subevents": PARTS, "plane": plane, "resolution": "forward,backward" if plane else ""}
    entry = measure(
        fixed, methods="lyz,qc2,qc4,ep,sp", random_plane=True, acceptance="recenter", **given
    )
    for name, found in entry.methods.items():
        assert agrees(found, 0.1), name
        assert found.status == "ok", (name, found.reason)


def test_the_turn_belongs_to_the_event_and_the_planes_are_given_in_the_files_frame(fixed):
    config = lyzflow.Config(random_plane=True, bins={"pt": PT})
    state = lyzflow.Accumulator(config).fill(fixed)
    assert_same(lyzflow.Accumulator(config).fill(fixed[3000:]).fill(fixed[:3000]), state, rel=1e-7)
    result = state.result()
    planes, expected = result.event_planes(fixed), result.classes[0].methods["lyz"]
    assert ak.mean(planes.weight * np.cos(2 * (fixed.phi - planes.psi))) == pytest.approx(
        expected.value, rel=1e-4
    )
    for objects in (None, {"phi": fixed.phi, "pt": fixed.pt}):
        found = lyzflow.Profile(result, {"pt": PT}).fill(fixed, objects).differential()
        assert found.value == pytest.approx(expected.differential["pt"].value, rel=1e-4)


def test_a_placeholder_for_the_plane_is_doubted_or_dropped(events):
    half = measure(events, methods="rp,qc4", true_plane="where(cent < 50, psi, 0)").methods["rp"]
    assert half.flags == ("misaligned",)
    entry = measure(events, methods="rp,qc4", true_plane="where(cent < 50, psi, -999)")
    assert (entry.methods["rp"].status, entry.events) == ("ok", ak.sum(events.cent < 50))


def test_slips_are_refused_or_warned_of(fixed):
    def result(**given):
        return lyzflow.Accumulator(lyzflow.Config(**given)).fill(fixed[:99]).result()

    with pytest.raises(lyzflow.InputError, match="--true-plane"):
        result(methods="rp")
    with pytest.raises(lyzflow.InputError, match="degrees"):
        result(methods="rp", true_plane="psi * 57.3")
    lost = result(methods="rp", true_plane="where(x > 1, psi, sqrt(-1))")
    assert lost.cut_flow["events"]["dropped"] == {"no true plane": ak.sum(fixed.x[:99] <= 1)}
    assert "before random-plane" in " ".join(
        result(random_plane=True, track_cut="phi > 1").warnings
    )
