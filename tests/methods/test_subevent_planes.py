"""Named subevents as the plane: tracks, channels and stored Q-vectors."""

import awkward as ak
import numpy as np
import pytest
import toys
import uproot
from support import agrees, assert_same, differs, measure, two_passes, write_tree

import lyzflow

PT, SIZE, FLOW, V1 = [0, 0.5, 1, 9], 6000, 0.1, -0.04
SECTORS = (np.arange(32) % 8 + 0.5) * np.pi / 4
PARTS = {
    "left": {"select": "eta < -0.3"},
    "middle": {"select": "abs(eta) < 0.3"},
    "right": {"select": "eta > 0.3"},
    **{k: {"amplitude": k, "phi": f"(index({k}) % 8 + 0.5) * pi / 4"} for k in ("fa", "fc")},
    **{k: {"qx": f"{k}x", "qy": f"{k}y", "harmonic": 1} for k in ("za", "zc")},
}
CALIBRATED = {"acceptance": "recenter", "acceptance_run": "run"}


def amplitudes(rng, flow, hits):
    mean = hits / 32 * (1 + 2 * (flow[:, None] * np.exp(-2j * SECTORS)).real)
    return rng.gamma(8 * rng.poisson(mean) + 1e-9, 1 / 8)


@pytest.fixture(scope="module")
def ideal():
    """Tracks, two arrays of channels, and two ZDCs whose spectators fly apart."""
    rng = np.random.default_rng(1)
    plane = toys.planes(rng, SIZE)
    flows = {1: V1 * plane, 2: FLOW * plane**2}
    data = toys.lists(toys.emit(rng, rng.integers(140, 160, SIZE), flows, toys.rising), SIZE)
    data |= {k: amplitudes(rng, 0.08 * plane**2, hits) for k, hits in (("fa", 700), ("fc", 300))}
    for name, sign in (("za", 1), ("zc", -1)):
        q = sign * plane + 0.5 * toys.gaussian(rng, SIZE)
        data |= {f"{name}x": q.real, f"{name}y": q.imag}
    return data | {"run": np.arange(SIZE) * 3 // SIZE + 7}


@pytest.fixture(scope="module")
def real(ideal):
    """Gains, offsets and a shear that differ by run, and one channel that dies in the last."""
    rng, k = np.random.default_rng(2), ideal["run"] - 7
    data = ideal | {name: ideal[name] * rng.normal(1, 0.2, (3, 32))[k] for name in ("fa", "fc")}
    data["fa"][k == 2, 5] = 0
    for name in ("za", "zc"):
        x, y = ideal[f"{name}x"], ideal[f"{name}y"]
        data |= {f"{name}x": 1.3 * x + 0.15 * k * y + 0.4 * k}
        data |= {f"{name}y": 0.8 * y + 0.15 * k * x - 0.6 + 0.3 * k}
    return data


def analysed(events, **given):
    config = lyzflow.Config(**{"subevents": PARTS, "bins": {"pt": PT}} | given)
    needs = config.acceptance != "none" or "ep" in config.methods
    calibration = lyzflow.calibrate(events, config) if needs else None
    return lyzflow.Accumulator(config, calibration=calibration).fill(events)


def shapes(data):
    pt, shape = (ak.to_numpy(ak.flatten(data[name])) for name in ("pt", "shape"))
    return shape.mean(), np.histogram(pt, PT, weights=shape)[0] / np.histogram(pt, PT)[0]


def assert_right(result, data, flow):
    whole, binned = shapes(data)
    for name, found in result.classes[0].methods.items():
        assert agrees(found, flow * whole, max_error=0.003), name
        assert agrees(found.differential["pt"], flow * binned, max_error=0.007), name
        assert {found.status, *found.differential["pt"].status} == {"ok"}, (name, found.reason)


PLANES = {
    "channels": ({"plane": "fa", "resolution": ["fc", "middle"]}, FLOW),
    "v1 from a ZDC": ({"plane": "za", "resolution": ["zc"], "harmonic": 1}, V1),
    "v1 from the other": ({"plane": "zc", "resolution": ["za"], "harmonic": 1}, -V1),
    "v2 from the ZDCs": ({"plane": "za", "resolution": ["zc"]}, FLOW),
}


@pytest.mark.parametrize("case", PLANES)
def test_a_detector_as_the_plane_gives_the_flow_of_the_tracks(ideal, case):
    given, flow = PLANES[case]
    assert_right(analysed(ideal, methods="lyz,ep,sp", **given).result(), ideal, flow)


@pytest.mark.parametrize("case", PLANES)
def test_its_calibration_undoes_gains_offsets_and_shear(real, case):
    given, flow = PLANES[case]
    assert_right(analysed(real, methods="lyz,ep,sp", **given, **CALIBRATED).result(), real, flow)


@pytest.mark.parametrize("case", PLANES)
@pytest.mark.parametrize("acceptance", ["none", "recenter"])
def test_without_it_no_wrong_value_is_ok(real, case, acceptance):
    given, flow = PLANES[case]
    (entry,) = analysed(real, methods="lyz,ep,sp", acceptance=acceptance, **given).result().classes
    truth = flow * shapes(real)[0]
    for name, found in entry.methods.items():
        assert found.status != "ok" or agrees(found, truth, allowance=0.025), name
    assert any(found.status != "ok" for found in entry.methods.values())


@pytest.mark.parametrize("angles", [[0.3, 0.3, 0.3], [0.3, 0, -0.3], [0, 0, np.pi / 2], None])
def test_a_detector_that_is_turned_or_mirrored_is_doubted(ideal, angles):
    data = dict(ideal)
    for name in ("za", "zc"):
        q = ideal[f"{name}x"] + 1j * ideal[f"{name}y"]
        q = q * np.exp(1j * np.array(angles))[ideal["run"] - 7] if angles else q.conj()
        data |= {f"{name}x": q.real, f"{name}y": q.imag}
    given = {"methods": "lyz,ep,sp", **PLANES["v2 from the ZDCs"][0], **CALIBRATED}
    for found in analysed(data, **given).result().classes[0].methods.values():
        assert differs(found, FLOW)
        assert found.flags == ("misaligned",)


@pytest.fixture(scope="module")
def directed():
    """v1 is odd in η, and so cancels over the tracks. v2 lies in the same plane."""
    rng = np.random.default_rng(5)
    plane, counts = toys.planes(rng, SIZE), np.full(SIZE, 100)
    halves = [toys.emit(rng, counts, {1: v * plane, 2: FLOW * plane**2}) for v in (-0.05, 0.05)]
    halves = [
        half | {"eta": sign * abs(half["eta"])} for sign, half in zip((-1, 1), halves, strict=True)
    ]
    data = toys.lists(toys.joined(*halves), SIZE) | {"run": np.arange(SIZE) % 3}
    for name, sign in (("fa", 1), ("fc", -1)):
        waves = sign * 0.05 * plane[:, None] / np.exp(1j * SECTORS)
        waves = waves + FLOW * (plane[:, None] / np.exp(1j * SECTORS)) ** 2
        data[name] = rng.poisson(60 * (1 + 2 * waves.real)).astype(float)
    return data, [sign * plane + 0.5 * toys.gaussian(rng, SIZE) for sign in (1, -1)]


FAULTS = {
    None: lambda a, c, run: (a, c),
    "misaligned": lambda a, c, run: np.where(run == 1, np.conj([a, c]), [a, c]),
    "misaligned, turned": lambda a, c, run: np.exp(0.6j) * np.array([a, c]),
    "misaligned, swapped": lambda a, c, run: np.where(run == 1, [c, a], [a, c]),
    "unequal_sides": lambda a, c, run: (1.4 * a, c),
    "acceptance_by_run": lambda a, c, run: np.array([a, c]) * (1 + 2 * run),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faults_show_in_v1_although_it_cancels_over_the_tracks(directed, fault):
    data, vectors = directed
    a, c = FAULTS[fault](*vectors, data["run"])
    data = data | {"zax": a.real, "zay": a.imag, "zcx": c.real, "zcy": c.imag}
    given = {"methods": "sp", "bins": {"eta": [-1, 0, 1]}, **PLANES["v1 from a ZDC"][0]}
    found = analysed(data, **given).result().classes[0].methods["sp"].differential["eta"]
    assert (differs if fault else agrees)(found, [-0.05, 0.05])
    assert found.flags[1] == ((fault.split(",")[0],) if fault else ())


@pytest.mark.parametrize("dead", [0, 2])
def test_dead_sectors_that_turn_v2_into_v1_are_doubted(directed, dead):
    data = directed[0] | {k: directed[0][k] * (np.arange(32) % 8 >= dead) for k in ("fa", "fc")}
    given = {"methods": "sp", "bins": {"eta": [-1, 0, 1]}, "harmonic": 1, **CALIBRATED}
    result = analysed(data, plane="fa", resolution="fc", **given).result()
    found = result.classes[0].methods["sp"].differential["eta"]
    assert (differs if dead else agrees)(found, [-0.05, 0.05])
    assert found.flags[1] == (("harmonic_leak",) if dead else ())


def test_a_wrong_pedestal_sign_or_placeholder_is_noticed(ideal):
    def found(plane, **columns):
        return analysed(ideal | columns, methods="lyz", plane=plane).result()

    assert "negative_weights" in found("fa", fa=ideal["fa"] - 19).classes[0].methods["lyz"].flags
    shifted = found("fa", fa=np.roll(ideal["fa"], 2, axis=1)).classes[0].methods["lyz"]
    assert (round(shifted.value, 2), shifted.flags) == (-FLOW, ("misaligned",))
    holed = found("za", zax=np.where(np.arange(SIZE) % 100, ideal["zax"], -999))
    assert any("placeholder" in text for text in holed.warnings)


def test_a_dead_channel_is_reported_with_its_run(ideal, real):
    given = {"methods": "sp", **PLANES["channels"][0], **CALIBRATED}
    dead = [w for w in analysed(real, **given).result().warnings if "dead" in w]
    assert dead == ['channel 5 of the subevent "fa" is dead in run 9, and is left out.']
    assert not analysed(ideal, **given).result().warnings


def test_the_scalar_product_and_the_event_plane_equal_their_formulas(ideal):
    few = ak.Array(ideal)[:500]
    entry = measure(few, methods="sp,ep", subevents=PARTS, **PLANES["channels"][0])
    waves, size = np.exp(2j * few.phi), ak.to_numpy(ak.num(few.phi))
    a, b = (
        np.asarray(few[k]) @ np.exp(2j * SECTORS) / np.sum(few[k], axis=1) for k in ("fa", "fc")
    )
    inner = waves[abs(few.eta) < 0.3]
    vectors = np.array([a, b, ak.sum(inner, axis=1) / ak.num(inner)])
    for name, (a, b, c) in (("sp", vectors), ("ep", vectors / abs(vectors))):
        ab, ac, bc, own = (
            np.average((x * y.conj()).real, weights=size)
            for x, y in ((a, b), (a, c), (b, c), (ak.to_numpy(ak.sum(waves, axis=1)) / size, a))
        )
        found, resolution = entry.methods[name], np.sqrt(ab * ac / bc)
        assert (found.resolution, found.value) == pytest.approx((resolution, own / resolution))


def test_the_zeros_of_a_subevent_are_those_of_its_tracks_alone(events):
    half = {"half": {"select": "eta > -0.5", "weight": "pt"}}
    found = measure(
        events, methods="lyz", subevents=half, plane="half", bins={"pt": [0, 0.5, 1, 2, 5]}
    )
    w = events.pt * (events.eta > -0.5)
    g = ak.num(w) / ak.sum(w, axis=1)  # events count by their reference tracks, whatever the plane
    expected = two_passes(events, w=w, g=g, u=1 / g)
    assert pytest.approx(expected["V"], rel=1e-6) == found.methods["lyz"].V
    binned = found.methods["lyz"].differential["pt"].value
    assert binned == pytest.approx(expected["differential"], rel=1e-5)


@pytest.fixture(scope="module")
def lopsided():
    rng = np.random.default_rng(3)
    flows = {2: 0.09 * toys.planes(rng, SIZE)}
    tracks = toys.emit(rng, np.full(SIZE, 300), flows, lambda t: 1 + np.sign(t["eta"]) * 2 / 9)
    return toys.lists(tracks, SIZE)


@pytest.mark.parametrize("plane", ["left", "right"])
def test_three_subevents_give_the_flow_of_both_unequal_sides(lopsided, plane):
    others = sorted({"left", "middle", "right"} - {plane})
    given = {"methods": "sp,ep", "plane": plane, "bins": {"eta": [-1, 0, 1]}}
    (entry,) = analysed(lopsided, resolution=others, **given).result().classes
    for found in entry.methods.values():
        assert agrees(found.differential["eta"], [0.07, 0.11], max_error=0.002)
        assert agrees(found, 0.09, max_error=0.002)
        assert found.status == "ok"
    assert entry.methods["sp"].resolution == pytest.approx(0.07 + 0.04 * (plane == "right"), 0.03)
    (entry,) = (
        analysed(lopsided, resolution=sorted(set(others) - {"middle"}), **given).result().classes
    )
    for found in entry.methods.values():
        assert differs(found, 0.09)
        assert found.flags == ("unequal_sides",)


def test_overlapping_subevents_are_subtracted_by_sp_and_doubted_by_ep(lopsided):
    given = {"methods": "sp,ep", "plane": "reference", "resolution": ["left", "right"]}
    found = analysed(lopsided, **given).result().classes[0].methods
    assert agrees(found["sp"], 0.09, max_error=0.002)
    assert (found["sp"].status, found["ep"].flags) == ("ok", ("autocorrelation",))


def test_channels_without_flow_have_no_zero(ideal):
    flat = ideal | {"fa": amplitudes(np.random.default_rng(4), np.zeros(SIZE), 5)}
    found = analysed(flat, methods="lyz", plane="fa").result().classes[0].methods["lyz"]
    assert found.status == "undetermined"


def test_a_stored_unit_vector_is_doubted(ideal):
    length = np.hypot(ideal["zax"], ideal["zay"])
    unit = ideal | {"zax": ideal["zax"] / length, "zay": ideal["zay"] / length}
    found = analysed(unit, methods="lyz", plane="za", harmonic=1).result().classes[0].methods["lyz"]
    assert "few_tracks" in found.flags


@pytest.mark.parametrize("plane", ["fa", "za"])
def test_tag_and_profile_use_the_plane(real, plane, tmp_path, cli):
    state = analysed(real, methods="lyz", plane=plane, **CALIBRATED)
    result = state.result()
    found = lyzflow.Profile(result, {"pt": PT}).fill(real).differential()
    expected = result.classes[0].methods["lyz"].differential["pt"]
    assert found.value == pytest.approx(expected.value, rel=1e-3)  # its tracks are not recentred
    assert list(found.status) == ["ok"] * 3
    state.save(tmp_path / "s.root")
    file = write_tree(tmp_path / "e.root", real)
    outcome = cli("tag", file, "--calibration", tmp_path / "s.root", "-o", tmp_path / "t.root")
    assert outcome.code == 0, outcome.err
    with uproot.open(tmp_path / "t.root") as friend:
        tree = next(each for each in friend.values() if isinstance(each, uproot.TTree))
        tags = {
            name.removeprefix("lyz_"): values for name, values in tree.arrays(library="np").items()
        }
    w = tags["w_cos"] * np.cos(2 * real["phi"]) + tags["w_sin"] * np.sin(2 * real["phi"])
    assert ak.mean(w) == pytest.approx(result.classes[0].methods["lyz"].value, rel=1e-3)


def test_planes_merge_vary_and_join(real, tmp_path):
    events = ak.Array(real)[::2]
    other = {"fc": {"plane": "fc", "resolution": ["fa", "middle"], "source": "plane"}}
    given = {"methods": "lyz,ep,sp", "subevents": PARTS, "bins": {"pt": PT}, **CALIBRATED}
    given |= {"classes": {"run": [7, 8, 10]}, "plane": "fa", "resolution": ["fc", "middle"]}
    config = lyzflow.Config(**given, variations=other)
    calibration = lyzflow.calibrate(events, config)
    first, second, whole = (
        lyzflow.Accumulator(config, calibration=calibration).fill(part)
        for part in (events[:700], events[700:], events)
    )
    first.save(tmp_path / "first.root")
    merged = lyzflow.load(tmp_path / "first.root") + second
    assert_same(merged, whole, rel=1e-6)
    alone = analysed(events, **given | {"plane": "fc", "resolution": ["fa", "middle"]})
    assert_same(merged.result().select(variation="fc"), alone, rel=1e-6)
    for found in merged.result(classes=[7, 10], bins={"pt": [0, 9]}).classes[0].methods.values():
        assert agrees(found, FLOW * shapes(real)[0])
        assert found.differential["pt"].value[0] == pytest.approx(found.value, rel=1e-3)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"plane": "fa", "harmonic": 4}, "cannot resolve the harmonic 4"),
        ({"plane": "fa", "harmonic": 4, **CALIBRATED}, "cannot resolve the harmonic 4"),
        ({"correlators": {"c": "5 fa{-5}"}}, "cannot resolve the harmonic 5"),
        ({"plane": "fb"}, 'no subevent "fb"'),
        ({"plane": "fa", "methods": "sp"}, "need the resolution"),
        ({"plane": "fa", "methods": "qc2"}, "only to lyz, ep and sp"),
        ({"plane": "fa", "methods": "lyz-product"}, "from the reference tracks"),
        ({"plane": "fa", "resolution": ["fa"]}, "two other subevents"),
        ({"resolution": ["fa"]}, "Name the plane"),
        ({"plane": "q", "subevents": {"q": {"qx": "zax", "qy": "zay"}}}, "give its harmonic"),
        ({"plane": "q", "subevents": {"q": {"amplitude": "pt", "phi": "phi"}}}, "For hits"),
        (
            {"plane": "q", "subevents": {"q": {"amplitude": "fa", "phi": "index(fa) * 45"}}},
            "degrees",
        ),
        ({"plane": "q", "subevents": {"q": {"selct": "eta > 0"}}}, "select"),
        (
            {"plane": "q", "harmonic": 3, "subevents": {"q": PARTS["za"] | {"harmonic": 2}}},
            "only its multiples",
        ),
    ],
)
def test_what_cannot_be_measured_is_refused(ideal, given, words):
    with pytest.raises(lyzflow.InputError, match=words):
        analysed(ak.Array(ideal)[:50], **{"methods": "lyz"} | given)


def test_unused_subevents_cost_nothing(events):
    plain, named = (analysed(events, subevents=parts) for parts in ({}, PARTS))
    assert list(named.histograms) == list(plain.histograms)
    assert named.result().to_dict()["cut_flow"] == plain.result().to_dict()["cut_flow"]


@pytest.mark.parametrize("define", [{}, {"phi": "phi + 0.5"}])
def test_a_subevent_may_name_the_collection_that_was_found_by_itself(tmp_path, events, define):
    columns = {f"Track_{name}": events[name][:300] for name in ("phi", "pt", "eta")}
    path = write_tree(tmp_path / "a.root", columns)
    settings = {
        "define": define,
        "track_cut": "abs(eta) < 0.4",
        "subevents": {"outer": {"collection": "Track", "select": "eta > 0.2"}},
        "correlators": {"both": "outer{2} reference{-2}"},
        "methods": "qc2",
        "acceptance": "recenter",
    }
    config = lyzflow.Config(**settings)
    named = lyzflow.analyze(path, lyzflow.Config(**settings, collection="Track"))
    assert_same(lyzflow.analyze(path, config), named)
    assert_same(lyzflow.analyze(path, config, calibration=lyzflow.calibrate(path, config)), named)
    with pytest.raises(lyzflow.InputError, match='the setting collection = "Track"'):
        lyzflow.calibrate(columns, config)
