"""A decay's own tracks are taken out of what it is correlated with."""

from itertools import permutations

import awkward as ak
import decay_toys
import numpy as np
import pytest
from support import agrees, assert_same, differs, measure

import lyzflow

K = {"collection": "K", "axes": {"mass": [0.49, 0.51]}, "daughters": ["a", "b"]}
CUTS = {"track_cut": "pt > 0.15", "reference": "pt < 1.6", "track_weight": "1 + pt", "weight": "pt"}
CUTS |= {"collection": "Track", "event_weight": "g"}


@pytest.fixture(scope="module")
def tiny():
    """Some daughters fail the cuts, are missing, or are given twice."""
    events = decay_toys.decays(1, events=30, tracks=7, signal=1, background=1)
    events["g"] = np.linspace(0.5, 2, 30)
    number = ak.local_index(events.K.b)
    events["K", "b"] = ak.where(number == 1, -1, ak.where(number == 2, events.K.a, events.K.b))
    return events


def candidates(events):
    """Yield each one's weight, z and η, and the weights, z and η of its event's other tracks."""
    for event in events.to_list():
        pt, phi, eta = np.array([[t[k] for t in event["Track"]] for k in ("pt", "phi", "eta")])
        for own in event["K"]:
            rest = (pt > 0.15) & (pt < 1.6) & ~np.isin(range(len(pt)), [own["a"], own["b"]])
            others = (pt * (1 + pt))[rest], np.exp(2j * phi[rest]), eta[rest]
            yield event["g"] * own["pt"], np.exp(2j * own["phi"]), own["eta"], *others


def found(events, method, **given):
    bins = {"k": K | {"axes": {"mass": [0, 1]}, "track_weight": "pt"}}
    config = lyzflow.Config(methods=method, bins=bins, **CUTS, **given)
    entry = lyzflow.Accumulator(config).fill(events).result().classes[0]
    return entry.methods[method], entry.methods[method].differential["k"]


def test_the_cumulants_equal_loops_over_the_other_tracks(tiny):
    sums = np.zeros(4)
    for u, own, _, w, z, _ in candidates(tiny):
        sums[:2] += u * (own * (w @ z).conjugate()).real, u * w.sum()
        for i, j, k in permutations(range(len(w)), 3):
            weight = u * w[i] * w[j] * w[k]
            sums[2:] += weight * (own * z[i] * (z[j] * z[k]).conjugate()).real, weight
    (whole, two), (_, four) = found(tiny, "qc2"), found(tiny, "qc4")
    assert two.cumulant[0] == pytest.approx(sums[0] / sums[1], rel=1e-10)
    expected = sums[2] / sums[3] - 2 * sums[0] / sums[1] * whole.cumulant
    assert four.cumulant[0] == pytest.approx(expected, rel=1e-10)


def test_a_gap_and_the_scalar_product_equal_such_loops(tiny):
    pairs, products = np.zeros(2), np.zeros(2)
    for u, own, side, w, z, eta in candidates(tiny):
        near, far = (w * (sign * np.sign(side) * eta > 0.1) for sign in (1, -1))
        product = u * (own * (far @ z).conjugate()).real
        pairs += np.array([product, u * far.sum()]) * (abs(side) > 0.1)
        if abs(side) > 0.1 and far.any() and near.any():
            products += product / far.sum(), u
    for method, (total, weight) in (("qc2", pairs), ("sp", products)):
        cumulant = found(tiny, method, eta_gap=0.2)[1].cumulant[0]
        assert cumulant == pytest.approx(total / weight, rel=1e-10), method


@pytest.mark.parametrize(("method", "plane"), [("ep", None), ("ep", "half"), ("sp", "half")])
def test_the_planes_equal_such_loops(method, plane):
    events = decay_toys.decays(2, events=300, tracks=100, signal=1, background=1)
    events["g"], sums = np.linspace(0.5, 2, 300), np.zeros(2)
    for u, own, _, w, z, eta in candidates(events):
        w = w * (eta > 0) if plane else w
        sums += (
            u * (own * (w @ z).conjugate()).real / (abs(w @ z) if method == "ep" else w.sum()),
            u,
        )
    parts = {"subevents": {"half": {"select": "eta > 0"}}, "resolution": "backward"}
    whole, bins = found(events, method, **(parts | {"plane": plane} if plane else {}))
    assert bins.value[0] * whole.resolution == pytest.approx(sums[0] / sums[1], rel=1e-10)


@pytest.fixture(scope="module")
def pure():
    return decay_toys.decays(3, events=8000, background=0)


@pytest.mark.parametrize("acceptance", ["none", "recenter"])
def test_daughters_remove_the_autocorrelation_and_the_zeros_need_none(pure, acceptance):
    bare = {key: value for key, value in K.items() if key != "daughters"}
    bins, methods = {"known": K, "bare": bare}, "lyz,qc2,qc4,ep,sp"
    entry = measure(pure, collection="Track", methods=methods, bins=bins, acceptance=acceptance)
    for name, estimate in entry.methods.items():
        known, bare = (estimate.differential[key] for key in bins)
        assert agrees(known, decay_toys.SIGNAL, max_error=0.02), name
        assert known.status[0] == "ok", name
        if name == "lyz":
            assert (bare.value, bare.status[0]) == (pytest.approx(known.value), "ok")
        else:
            assert bare.flags[0] == ("autocorrelation",), name
    assert all(
        differs(entry.methods[k].differential["bare"], decay_toys.SIGNAL) for k in ("qc2", "ep")
    )


def test_daughters_do_not_depend_on_the_chunks_or_on_dropped_events(pure):
    config = lyzflow.Config(
        collection="Track", methods="qc4,ep,sp", bins={"k": K}, event_cut="keep"
    )
    events = ak.with_field(pure[:900], np.arange(900) % 3 > 0, "keep")
    parts = [
        lyzflow.Accumulator(config).fill(part) for part in (events[:1], events[1:400], events[400:])
    ]
    assert_same(sum(parts), lyzflow.Accumulator(config).fill(events[events.keep]))


def test_indices_that_cannot_be_right_are_refused_or_doubted(pure):
    def run(*daughters):
        config = lyzflow.Config(collection="Track", bins={"k": K | {"daughters": daughters}})
        return lyzflow.Accumulator(config).fill(pure[:2000]).result()

    for wrong in ("a + 1000", "a + 0.5"):
        with pytest.raises(lyzflow.InputError, match="place in its own event's tracks"):
            run(wrong)
    for daughters, flags in ((("a", "b + 40"), ("autocorrelation",)), (("a", "b"), ())):
        assert run(*daughters).classes[0].methods["qc2"].differential["k"].flags[0] == flags
