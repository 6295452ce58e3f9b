"""Any correlator, against loops over tuples and against generated flow."""

from itertools import permutations

import awkward as ak
import numpy as np
import pytest
import toys
from hypothesis import given, settings
from hypothesis import strategies as st
from support import agrees, assert_same, differs, measure

import lyzflow

SIDES = {
    "left": {"select": "eta < -0.27"},
    "middle": {"select": "-0.27 <= eta < 0.27"},
    "right": {"select": "eta >= 0.27"},
}
# They overlap each other, and one has a weight of its own.
OVERLAPPING = {"a": {"select": "eta < 0.4"}, "b": {"select": "eta > -0.4", "weight": "1 + pt"}}
WEIGHTS = {"track_weight": "u", "weight": "pt", "event_weight": "g", "reference": "pt < 1.5"}


def tiny(seed, size, fewest, most):
    rng = np.random.default_rng(seed)
    tracks = toys.emit(rng, rng.integers(fewest, most + 1, size), {2: 0.3 * toys.planes(rng, size)})
    tracks["u"] = rng.uniform(0.5, 2, len(tracks["pt"]))
    return ak.Array(toys.lists(tracks, size) | {"g": rng.uniform(0.5, 2, size)})


def by_loops(events, slots):
    total = count = 0
    for event in events.to_list():
        phi, pt, eta, u = (np.array(event[name]) for name in ("phi", "pt", "eta", "u"))
        base = u * (pt < 1.5)
        weights = {"reference": base * pt, "a": base * pt * (eta < 0.4)}
        weights["b"] = base * (1 + pt) * (eta > -0.4)
        rows = np.array(list(permutations(range(len(phi)), len(slots))), int).reshape(
            -1, len(slots)
        )
        weight = np.prod(
            [weights[name][k] for (name, _), k in zip(slots, rows.T, strict=True)], axis=0
        )
        total += event["g"] * weight @ np.cos(phi[rows] @ [h for _, h in slots])
        count += event["g"] * weight.sum()
    return total / count


def value_of(events, spec, **given):
    return measure(events, methods="qc2", correlators={"c": spec}, **given).correlators["c"]


SLOT = st.tuples(st.sampled_from(["reference", "a", "b"]), st.integers(-6, 6).filter(bool))


@settings(max_examples=25)
@given(st.lists(SLOT, min_size=1, max_size=6))
def test_a_correlator_equals_the_loops_over_its_tuples(slots):
    events, spec = tiny(1, 16, 1, 8), " ".join(f"{name}{{{h}}}" for name, h in slots)
    found = value_of(events, spec, subevents=OVERLAPPING, **WEIGHTS)
    assert found.value == pytest.approx(by_loops(events, slots), rel=1e-10, abs=0)


def by_subsets(phi, weight, harmonics):
    """Let each particle in turn take one of the places that are still free, or none."""
    places = np.arange(2 ** len(harmonics))
    sums = (places == 0).astype(complex)
    for angle, w in zip(phi, weight, strict=True):
        earlier = sums.copy()
        for k, h in enumerate(harmonics):
            free = places[places >> k & 1 == 0]
            sums[free | 1 << k] += earlier[free] * w * np.exp(1j * h * angle)
    return sums[-1].real


@pytest.mark.parametrize(
    "harmonics", [[2] * 6 + [-2] * 6, [4, 3, 3, 2, 2, 1, -1, -2, -2, -2, -3, -5]]
)
def test_twelve_particles(harmonics):
    events = tiny(2, 8, 10, 24)
    total, count = (
        sum(by_subsets(e["phi"], e["u"], own) for e in events.to_list())
        for own in (harmonics, [0] * 12)
    )
    found = value_of(events, " ".join(map(str, harmonics)), track_weight="u")
    assert found.value == pytest.approx(total / count, rel=1e-10, abs=1e-15)


def test_another_collection_and_a_stored_vector_take_places_too():
    events, rng = tiny(3, 30, 2, 7), np.random.default_rng(4)
    hits = toys.lists(toys.emit(rng, rng.integers(0, 5, 30), {}), 30)
    q = toys.gaussian(rng, 30)
    data = {"Track": ak.zip({"phi": events.phi}), "Hit": ak.zip(hits), "x": q.real, "y": q.imag}
    parts = {"h": {"collection": "Hit", "weight": "pt"}, "z": {"qx": "x", "qy": "y", "harmonic": 1}}
    total = count = 0
    for phi, own, weight, z in zip(events.phi, hits["phi"], hits["pt"], q, strict=True):
        for i, j in permutations(range(len(own)), 2):
            for angle in phi:
                phase = np.exp(1j * (4 * angle - 2 * own[i] - own[j]))
                total += weight[i] * weight[j] * (phase * z.conjugate()).real
                count += weight[i] * weight[j]
    found = value_of(data, "4 h{-2 -1} z{-1}", collection="Track", subevents=parts)
    assert found.value == pytest.approx(total / count, rel=1e-10)


def test_the_named_ones_are_made_of_plain_ones():
    events = lyzflow.simulate(
        events=400, multiplicity=90, flow={2: 0.25, 3: 0.15}, saturation=0, seed=5
    )
    plain = ["3 2 -3 -2", "3 -3", "2 -2", "4 -2 -2", "2 2 -2 -2"]
    plain += ["middle{2 2} left{-2} right{-2}", "middle{2} left{-2}", "middle{2} right{-2}"]
    named = ["sc(3, 2)", "NSC(3,2)", "vpsi(4, 2)", "c4(2, left, middle, right)"]
    specs = {f"c{k}": spec for k, spec in enumerate(plain + named)}
    entry = measure(events, methods="qc2", correlators=specs, subevents=SIDES)
    both, third, second, mixed, four, sided, a, b, *found = (
        each.value for each in entry.correlators.values()
    )
    sc = both - third * second
    assert found == pytest.approx([sc, sc / (third * second), mixed / four**0.5, sided - 2 * a * b])


def test_qc10_is_the_tenth_cumulant_and_finds_the_flow():
    events = lyzflow.simulate(events=1500, multiplicity=200, flow={2: 0.2}, saturation=0, seed=6)
    specs = {f"m{k}": "2 -2 " * k for k in range(1, 6)}
    entry = measure(events, methods="qc10", correlators=specs, bins={"pt": [0, 1, 9]})
    a, b, c, d, e = (each.value for each in entry.correlators.values())
    cumulant = e - 25 * a * d - 100 * b * c + 400 * c * a**2 + 900 * a * b**2
    cumulant += -3600 * b * a**3 + 2880 * a**5
    found = entry.methods["qc10"]
    assert (found.cumulant, found.value) == pytest.approx((cumulant, (cumulant / 456) ** 0.1))
    assert agrees(found, 0.2, max_error=0.002)
    assert found.status == "ok"


@pytest.fixture(scope="module")
def correlated():
    """v3 falls where v2 rises, and v4 has a part along the plane of v2."""
    rng, size = np.random.default_rng(7), 6000
    share, plane = rng.uniform(-1, 1, size), toys.planes(rng, size)
    second, third = 0.13 + 0.06 * share, 0.1 - 0.05 * share
    flows = {2: second * plane, 3: third * toys.planes(rng, size), 4: 0.03 * plane**2}
    tracks = toys.emit(rng, rng.integers(230, 270, size), flows)
    return tracks, second**2, third**2


SPECS = {"sc": "sc(3, 2)", "nsc": "nsc(3, 2)", "gap": "sc(3, 2, left, right)", "v4": "vpsi(4, 2)"}


def test_correlated_harmonics_give_their_symmetric_cumulant(correlated):
    tracks, second, third = correlated
    events, sc = toys.lists(tracks, len(second)), np.cov(second, third)[0, 1]
    found = measure(events, methods="qc2", correlators=SPECS, subevents=SIDES).correlators
    assert agrees(found["sc"], sc, max_error=0.05 * abs(sc))
    assert agrees(found["gap"], sc, max_error=0.1 * abs(sc))
    assert agrees(found["nsc"], sc / second.mean() / third.mean(), max_error=0.012)
    assert agrees(found["v4"], 0.03 * second.mean() / np.mean(second**2) ** 0.5, max_error=0.001)
    assert {each.status for each in found.values()} == {"ok"}


def test_a_correlator_under_a_hole_is_doubted_until_it_is_recentred(correlated):
    tracks, second, third = correlated
    events = toys.lists(toys.kept(tracks, toys.outside(tracks, 1, 40)), len(second))
    found = value_of(events, "sc(3, 2)")
    assert differs(found, np.cov(second, third)[0, 1])
    assert (found.status, found.flags) == ("marginal", ("uneven_acceptance",))
    assert "not recentred" in found.reason
    rng = np.random.default_rng(3)
    flows = {2: 0.15 * toys.planes(rng, 6000), 3: 0.03 * toys.planes(rng, 6000)}
    tracks = toys.emit(rng, np.full(6000, 400), flows)
    events = toys.lists(toys.kept(tracks, toys.outside(tracks, 1, 40)), 6000)
    specs = {"two": "left{2} right{-2}", "three": "left{3} right{-3}"}
    settings = {
        "methods": "qc2",
        "correlators": specs,
        "subevents": SIDES,
        "acceptance": "recenter",
    }
    two, three = measure(events, **settings).correlators.values()
    assert (agrees(two, 0.15**2, allowance=0.01), two.status) == (True, "ok")
    # The hole turns some of v2 into v3, which no recentring removes.
    assert differs(three, 0.03**2)
    assert three.flags == ("harmonic_leak",)


def test_the_leak_of_v4_into_a_mixed_correlator_is_doubted():
    rng, size = np.random.default_rng(4), 8000
    plane = toys.planes(rng, size)
    tracks = toys.emit(rng, np.full(size, 500), {2: 0.14 * plane, 4: 0.03 * plane**2})
    events = toys.lists(toys.kept(tracks, toys.outside(tracks, 1, 100)), size)
    found = value_of(events, "1 2 -3", acceptance="recenter")
    assert differs(found, 0)
    assert "harmonic_leak" in found.flags


def test_a_recentred_correlator_equals_the_recentred_cumulant(correlated):
    tracks, second, _ = correlated
    events = toys.lists(toys.kept(tracks, toys.outside(tracks, 1, 40)), len(second))
    specs = {"c": "backward{2} forward{-2}"}
    entry = measure(events, methods="qc2", eta_gap=0.2, correlators=specs, acceptance="recenter")
    assert entry.correlators["c"].value == pytest.approx(entry.methods["qc2"].cumulant, rel=1e-6)


def test_stored_vectors_and_hits_are_recentred_in_correlators():
    rng = np.random.default_rng(9)
    plane = toys.planes(rng, 4000)
    tracks, hits = (toys.emit(rng, np.full(4000, 150), {2: 0.1 * plane}) for _ in range(2))
    hits = toys.lists(toys.kept(hits, toys.outside(hits, 1, 40)), 4000)
    events = toys.lists(toys.kept(tracks, toys.outside(tracks, 1, 40)), 4000)
    stored = plane + 0.5 * toys.gaussian(rng, 4000) + 0.7 * np.exp(2j * (1.35 + np.pi / 2))
    columns = {
        "Track_phi": events["phi"],
        "Hit_phi": hits["phi"],
        "x": stored.real,
        "y": stored.imag,
    }
    settings = {
        "collection": "Track",
        "methods": "qc2",
        "subevents": {"z": {"qx": "x", "qy": "y", "harmonic": 2}, "hits": {"collection": "Hit"}},
        "correlators": {"z": "reference{2} z{-2}", "hits": "reference{2} hits{-2}"},
    }
    for acceptance, holds, status in (("none", differs, "marginal"), ("recenter", agrees, "ok")):
        found = measure(columns, **settings, acceptance=acceptance).correlators
        for name, truth in (("z", 0.1), ("hits", 0.01)):
            assert holds(found[name], truth), (acceptance, name)
            assert found[name].status == status


def test_phi_weights_correct_a_correlator_for_a_weak_sector(correlated):
    (tracks, second, third), rng = correlated, np.random.default_rng(8)
    seen = rng.random(len(tracks["phi"])) < 0.75 + 0.25 * np.cos(2 * tracks["phi"])
    events, truth = toys.lists(toys.kept(tracks, seen), len(second)), np.cov(second, third)[0, 1]
    found = value_of(events, "sc(3, 2)", acceptance="weights")
    assert agrees(found, truth, max_error=0.08 * abs(truth))
    assert found.status == "ok"
    assert "uneven_acceptance" in value_of(events, "sc(3, 2)").flags


def test_jets_spoil_the_ordinary_cumulant_but_not_that_of_three_subevents():
    rng, size = np.random.default_rng(9), 20000
    soft = toys.emit(rng, np.full(size, 90), {2: 0.15 * toys.planes(rng, size)})
    events = toys.lists(toys.joined(soft, toys.jets(rng, np.full(size, 1), 10)), size)
    far = {"left": {"select": "eta < -0.35"}, "right": {"select": "eta > 0.35"}}
    specs = {"c4": "c4(2, left, middle, right)"}
    parts = far | {"middle": {"select": "abs(eta) < 0.25"}}
    entry = measure(events, methods="qc4", correlators=specs, subevents=parts)
    truth, ordinary = -((0.9 * 0.15) ** 4), entry.methods["qc4"]
    assert agrees(entry.correlators["c4"], truth, max_error=0.1 * abs(truth))
    assert truth - ordinary.cumulant > max(5 * ordinary.cumulant_error, 0.1 * abs(truth))


@pytest.fixture(scope="module")
def graded():
    """Both harmonics grow with `cent`, and within a narrow class they are independent."""
    rng, size = np.random.default_rng(10), 4000
    cent = rng.integers(0, 4, size) * 10 + 5.0
    flows = {n: (0.06 + 0.003 * cent) * toys.planes(rng, size) for n in (2, 3)}
    tracks = toys.emit(rng, rng.poisson(260 - 5 * cent), flows)
    return ak.Array(toys.lists(tracks, size) | {"cent": cent})


def filled(events, edges, **given):
    given = {"methods": "qc2", "correlators": SPECS, "subevents": SIDES} | given
    return lyzflow.Accumulator(lyzflow.Config(classes={"cent": edges}, **given)).fill(events)


def test_a_wide_class_is_doubted_and_the_average_of_narrow_ones_is_right(graded):
    narrow, wide = filled(graded, "0:40:4"), filled(graded, [0, 40]).result()
    mixed = wide.classes[0].correlators["sc"]
    assert differs(mixed, 0)
    assert "wide_class" in mixed.flags
    assert_same(narrow.result(classes=[0, 40], combine="pool"), wide)
    found = narrow.result(classes=[0, 40]).classes[0].correlators["sc"]
    assert agrees(found, 0, max_error=0.25 * abs(mixed.value))
    assert (found.status, found.averaged) == ("ok", True)


def test_correlators_merge_vary_and_derive(graded, tmp_path):
    cut = {"tight": {"track_cut": "pt > 0.3", "source": "cut"}}
    first, second, whole = (
        filled(part, [0, 20, 40], variations=cut, harmonic=[2, 3])
        for part in (graded[:500], graded[500:1200], graded[:1200])
    )
    first.save(tmp_path / "first.root")
    result = (lyzflow.load(tmp_path / "first.root") + second).result()
    assert_same(result, whole)
    alone = filled(graded[:1200], [0, 20, 40], track_cut="pt > 0.3").result().classes[1]
    found, varied = result.classes[1].correlators["sc"], alone.correlators["sc"]
    assert found.error_systematic == pytest.approx(abs(varied.value - found.value))
    twice = result.derive(lambda r: 2 * r.select(harmonic=3).classes[1].correlators["sc"].value)
    assert (twice.value, twice.error) == pytest.approx((2 * found.value, 2 * found.error))


def test_a_variation_that_changes_only_a_correlator_is_no_slip(graded):
    wider = {"gap": {"subevents": {"left": {"select": "eta < -0.4"}}, "source": "gap"}}
    result = filled(graded[:500], [0, 10], variations=wider).result()
    assert result.classes[0].correlators["gap"].error_systematic > 0
    assert not any("changes no value" in text for text in result.warnings)


def test_too_few_particles_give_no_value():
    found = value_of(tiny(11, 50, 1, 3), "2 2 -2 -2", track_weight="u")
    assert (found.value, found.status, found.flags) == (None, "undetermined", ("no_tuples",))


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("", "0 particles"),
        ("2 " * 13, "13 particles"),
        ("2 x -2", "no harmonic"),
        ("2.5 -2.5", "no harmonic"),
        ("left{2 right{-2}", "no harmonic"),
        ("lft{2} right{-2}", "left"),
        ("sc(2, 2)", "two different"),
        ("sc(3)", "write it as"),
        ("scc(3, 2)", "no named correlator"),
        ("vpsi(3, 2)", "cannot be measured"),
        ("2 z{-1 -1}", "stored Q-vector"),
    ],
)
def test_a_bad_correlator_is_refused(spec, words):
    parts = SIDES | {"z": {"qx": "x", "qy": "y", "harmonic": 1}}
    with pytest.raises(lyzflow.InputError, match=words):
        lyzflow.Config(correlators={"c": spec}, subevents=parts)


def test_the_sides_of_the_tracks_do_not_change_the_correction_of_channels(collisions):
    channels = {"amplitude": "V0C_amp", "phi": "(index(V0C_amp) % 8 + 0.5) * pi / 4"}
    own = {"collection": "Track", "acceptance": "recenter", "acceptance_run": "run"}
    own |= {"subevents": {"v": channels, "a": {"select": "eta < 0"}}}
    own |= {"correlators": {"x": "a{2} v{-2}"}, "classes": {"mc_cent": [0, 10]}}
    plain, with_sides = (measure(collisions[1], **own, methods=each) for each in ("qc2", "sp"))
    assert with_sides.correlators["x"].value == pytest.approx(
        plain.correlators["x"].value, rel=1e-6
    )
