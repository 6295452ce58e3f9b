"""Pairs against the plane, and Q divided by something that jets do not touch."""

import tracemalloc

import awkward as ak
import decay_toys
import numpy as np
import pytest
import toys
from support import agrees, assert_same, differs, measure

import lyzflow
from lyzflow._sums import batches

DPHI, DETA, PT = [-1.5, -0.2, 0.7, 3, 4.7], [-1.6, -0.3, 0.1, 1], [0.5, 1, 3]


def by_loops(events, planes, firsts, axes):
    """Return the count, and the mean of W_R e^{2i(φ − Φ)}, over all pairs of distinct objects."""
    rows = []
    for event, own, plane in zip(events.to_list(), firsts, planes.to_list(), strict=True):
        tracks = list(enumerate(zip(event["phi"], event["eta"], event["pt"], strict=True)))
        for i, (phi, eta, pt) in tracks if own is None else own:
            for j, (phi2, eta2, pt2) in tracks:
                if i != j and pt > 0.8 and 0.6 < pt2 < 2:
                    dphi, u = phi2 - phi, (1 + pt) * (1 + pt2) * event["g"]
                    columns = {"pt": pt, "deta": eta2 - eta, "abs(deta)": abs(eta2 - eta)}
                    columns["dphi"] = (dphi + 1.5) % (2 * np.pi) - 1.5
                    columns["abs(dphi)"] = np.arccos(np.cos(dphi))
                    z = u * np.exp(2j * phi) * complex(plane["w_cos"], -plane["w_sin"])
                    rows.append([*(columns[name] for name in axes), 1, u, z.real, z.imag])
    where, sums = np.split(np.array(rows), [len(axes)], axis=1)
    count, weight, x, y = (np.histogramdd(where, list(axes.values()), weights=w)[0] for w in sums.T)
    return count, (x + 1j * y) / weight


@pytest.fixture(scope="module")
def small():
    events = lyzflow.simulate(
        events=600, multiplicity=(35, 45), flow={2: 0.35}, saturation=0, seed=1
    )
    columns = {name: ak.values_astype(events[name], np.float64) for name in ("phi", "eta", "pt")}
    rng = np.random.default_rng(2)
    jets = toys.lists(toys.emit(rng, rng.integers(0, 4, 600), {}), 600)
    return ak.Array(
        columns | {f"Jet_{k}": v for k, v in jets.items()} | {"g": rng.uniform(0.5, 2, 600)}
    )


@pytest.mark.parametrize(
    ("axes", "jets"),
    [
        ({"dphi": DPHI, "pt": PT, "deta": DETA}, False),
        ({"abs(deta)": [0.2, 0.6, 2], "abs(dphi)": [0, 1, 3]}, False),
        ({"pt": PT, "deta": DETA, "dphi": DPHI}, True),
    ],
)
def test_pairs_equal_a_double_loop_in_one_pass_and_in_two(small, axes, jets, monkeypatch):
    monkeypatch.setattr(batches, "_BATCH", 1000)
    spec = {"axes": axes, "pairs": {"first": "pt > 0.8", "second": "0.6 < pt < 2"}}
    firsts = [None] * len(small)
    if jets:
        spec |= {"collection": "Jet", "track_weight": "1 + pt"}
        spec["pairs"]["second_from"] = "tracks"
        each = ak.zip((small.Jet_phi, small.Jet_eta, small.Jet_pt)).to_list()
        firsts = [[(-1, jet) for jet in event] for event in each]
    config = lyzflow.Config(
        methods="lyz", bins={"p": spec}, track_weight="1 + pt", event_weight="g"
    )
    result = lyzflow.Accumulator(config).fill(small).result()
    count, mean = by_loops(small, result.event_planes(small), firsts, axes)
    second = lyzflow.Profile(result, bins={"p": spec}).fill(small[:100]).fill(small[100:]).result()
    for each, accuracy in ((result, 1e-5), (second, 1e-10)):
        found = each.classes[0].methods["lyz"].differential["p"]
        assert np.array_equal(found.count, count)
        assert found.value + 1j * found.sine.value == pytest.approx(mean, abs=accuracy)
        assert each.cut_flow["bins p"]["used"] == count.sum()


def test_the_memory_does_not_grow_with_the_pairs():
    def peak(tracks):
        events = lyzflow.simulate(events=200_000 // tracks, multiplicity=tracks, seed=1)
        bins = {"p": {"axes": {"dphi": "-1.6:4.7:12"}, "pairs": {}}}
        state = lyzflow.Accumulator(lyzflow.Config(methods="lyz", bins=bins)).fill(events[:1])
        tracemalloc.start()
        state.fill(events[1:])
        size, _ = tracemalloc.get_traced_memory()[::-1]
        tracemalloc.stop()
        return size

    assert peak(500) < 1.3 * peak(50)


JETS = {"axes": {"dphi": [-0.6, 0, 0.6]}, "pairs": {"first": "pt > 4", "second": "2 < pt < 4"}}


@pytest.fixture(scope="module")
def quenched():
    return decay_toys.quenched(3)


def test_quenched_jets_give_their_yields_where_the_standard_plane_is_biased(quenched):
    """The jets' tracks are in Q."""
    entry = measure(quenched, methods="lyz,ep", bins={"jets": JETS}, normalize="forward")
    found, standard = (entry.methods[name].differential["jets"] for name in ("lyz", "ep"))
    inside, outside = (1.5 * (1 + sign * 0.3 * 2 / np.pi) for sign in (1, -1))
    assert agrees(found, 0.15, max_error=0.02)
    assert agrees(found.sine, 0, max_error=0.02)
    assert agrees(found.in_plane, inside, max_error=0.025)
    assert agrees(found.out_of_plane, outside, max_error=0.025)
    assert {*found.in_plane.status, *found.out_of_plane.status, *found.sine.status} == {"ok"}
    assert differs(standard, 0.15)
    assert standard.in_plane.flags[0] == ("autocorrelation",)


@pytest.mark.parametrize("normalize", ["forward", "none"])
def test_jets_that_are_a_large_part_of_q_lose_flow_and_are_doubted(normalize):
    events = decay_toys.quenched(4, events=20000, tracks=120, quenching=0.7)
    config = lyzflow.Config(methods="lyz", bins={"jets": JETS}, normalize=normalize)
    result = lyzflow.Accumulator(config).fill(events).result()
    second = lyzflow.Profile(result, bins={"jets": JETS}).fill(events).differential()
    for found in (result.classes[0].methods["lyz"].differential["jets"], second):
        assert np.all(found.value < 0.35 - 4 * found.error)
        assert all("heavy_objects" in flags for flags in found.flags)


def test_flow_alone_gives_pairs_their_cosine_and_sine_terms(events):
    edges = np.linspace(0, np.pi, 5)
    spec = {"axes": {"dphi": edges}, "pairs": {"first": "pt > 1", "second": "pt < 1"}}
    found = measure(events, methods="lyz", bins={"p": spec, "pt": [0, 1, 100]}).methods["lyz"]
    second, first = found.differential["pt"].value
    wave = np.diff(np.exp(2j * edges)) / (2j * np.diff(edges))
    expected = (first + second * wave.conj()) / (1 + 2 * first * second * wave.real)
    assert agrees(found.differential["p"], expected.real, max_error=0.01)
    assert agrees(found.differential["p"].sine, expected.imag, max_error=0.01)
    each = ak.mean(ak.sum(events.pt < 1, axis=1), weight=ak.sum(events.pt > 1, axis=1)) / 8
    inside = each * (1 + 2 * second * wave.real * (first + 2 / np.pi) / (1 + 4 * first / np.pi))
    assert agrees(found.differential["p"].in_plane, inside, allowance=0.01, max_error=0.2)
    assert found.differential["p"].in_plane.sine is None


def test_pairs_merge_vary_and_join(quenched, tmp_path):
    bins = {"jets": JETS | {"axes": {"pt": [4, 5, 6], "dphi": [-0.6, 0, 0.6]}}}
    cut = {"cut": {"track_cut": "abs(eta) < 0.7", "source": "cut"}}
    config = lyzflow.Config(methods="lyz", bins=bins, variations=cut, reference="pt < 2")
    first, second = (lyzflow.Accumulator(config).fill(quenched[k:3000:2]) for k in (0, 1))
    first.save(tmp_path / "first.root")
    result = (lyzflow.load(tmp_path / "first.root") + second).result(bins={"pt": [4, 6]})
    bins["jets"]["axes"]["pt"] = [4, 6]
    wide = lyzflow.Config(**config.to_dict() | {"bins": bins})
    assert_same(result, lyzflow.Accumulator(wide).fill(quenched[:3000]), rel=1e-6)
    found = result.classes[0].methods["lyz"].differential["jets"]
    assert np.all(found.in_plane.error_systematic > 0)

    def difference(r):
        own = r.classes[0].methods["lyz"].differential["jets"]
        return (own.in_plane.value - own.out_of_plane.value).sum()

    assert agrees(result.derive(difference), 3 * 0.3 * 4 / np.pi, max_error=0.2)


@pytest.fixture(scope="module")
def large_jets():
    rng, size = np.random.default_rng(4), 30000
    counts = rng.integers(230, 270, size)
    soft = toys.emit(rng, counts, {2: 0.1 * toys.planes(rng, size)})
    soft["pt"] %= 4
    tracks = toys.joined(soft, toys.jets(rng, (rng.random(size) < 0.3).astype(int), 20))
    forward = 3.0 * rng.poisson(4 * counts)
    return toys.lists(tracks, size) | {"forward": forward, "stray": rng.lognormal(0, 0.3, size)}


def test_large_jets_may_stay_in_q_if_it_is_divided_by_a_forward_amplitude(large_jets):
    given = {"methods": "lyz", "bins": {"pt": [0, 4, 100]}}
    plain, divided = (measure(large_jets, **given, normalize=x) for x in ("sum", "forward"))
    assert plain.methods["lyz"].differential["pt"].value[1] > 0.05
    assert "--normalize EXPR" in plain.methods["lyz"].differential["pt"].reason[1]
    assert any("--normalize EXPR" in text for text in plain.warnings)
    found = divided.methods["lyz"].differential["pt"]
    assert agrees(found, [0.1, 0], allowance=0.01, max_error=0.015)
    assert list(found.flags) == [(), ("heavy_objects",)]  # a true flow would hardly show
    mean = np.average(found.value, weights=found.count)
    assert divided.methods["lyz"].value == pytest.approx(mean, rel=2e-3)


def test_a_divisor_that_strays_from_the_multiplicity_is_doubted(large_jets):
    found = measure(large_jets, methods="lyz", reference="pt < 4", normalize="forward * stray")
    assert differs(found.methods["lyz"], 0.1)
    assert "event_weighting" in found.methods["lyz"].flags


def test_events_without_a_positive_divisor_are_dropped_and_counted(events):
    config = lyzflow.Config(methods="lyz,lyz-bessel,lyz-product", normalize="a", bins={"pt": PT})
    a = np.where(np.arange(3000) < 3, np.resize([0, -1, np.nan], 3000), ak.num(events.phi))
    result = lyzflow.Accumulator(config).fill(ak.with_field(events, a, "a")).result()
    assert result.cut_flow["events"]["dropped"] == {"divisor of Q not positive": 3}
    assert any("normalize" in text for text in result.warnings)
    same = measure(events[3:], methods=config.methods, bins={"pt": PT})
    for name, found in result.classes[0].methods.items():
        assert found.differential["pt"].value == pytest.approx(
            same.methods[name].differential["pt"].value
        )


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"bins": {"p": JETS}, "methods": "lyz-product"}, "cannot measure pairs"),
        ({"bins": {"p": JETS | {"axes": {"dphi": "0:360:12"}}}}, "radians"),
        ({"bins": {"p": JETS | {"axes": {"dphi": [0, 1], "abs(dphi)": [0, 1]}}}}, "only one"),
        ({"bins": {"p": JETS | {"pairs": {"frist": "pt > 1"}}}}, "first"),
        ({"bins": {"p": JETS | {"pairs": "pt > 1"}}}, "must be a table"),
        ({"bins": {"p": JETS, "p.sine": {"axes": {"pt": PT}}}}, "Rename"),
        ({"bins": {"p": JETS | {"select": "abs(deta) > 1"}}}, "only be axes"),
        ({"normalize": "forward", "equal_events": True}, "equal-events"),
    ],
)
def test_bad_settings_are_refused(given, words):
    with pytest.raises(lyzflow.InputError, match=words):
        lyzflow.Config(**given)
