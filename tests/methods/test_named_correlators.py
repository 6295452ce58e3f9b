"""Correlators with values and in bins, and those that have names."""

from itertools import permutations

import awkward as ak
import numpy as np
import pytest
import shapes
import toys
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import events_of, flowing
from support import agrees, assert_same, differs, measure

import lyzflow

EVENTS, TRACKS, EDGES = 12, 7, [0.2, 1.1, 2]
_RNG = np.random.default_rng(7)
FLAT = {name: _RNG.uniform(0.2, 2, (EVENTS, TRACKS)) for name in ("pt", "w", "u")}
FLAT |= {
    name: _RNG.uniform(*ends, (EVENTS, TRACKS))
    for name, ends in (("phi", (0, 6)), ("eta", (-1, 1)))
}
G = _RNG.uniform(0.5, 2, EVENTS)
MOTHERS = {"phi": _RNG.uniform(0, 6, (EVENTS, 2)), "pt": _RNG.uniform(0.2, 2, (EVENTS, 2))}
MOTHERS |= {"eta": _RNG.uniform(-1, 1, (EVENTS, 2)), "first": np.tile([0, 1], (EVENTS, 1))}
MOTHERS |= {"second": np.tile([3, -1], (EVENTS, 1))}
SMALL = {"g": G}
SMALL |= {
    name: ak.zip({k: ak.from_regular(x) for k, x in columns.items()})
    for name, columns in (("Track", FLAT), ("K", MOTHERS))
}
PASSES = {"a": lambda eta: eta < 0.5, "b": lambda eta: eta > -0.5, "c": lambda eta: abs(eta) < 0.8}
OVERLAPPING = {
    "collection": "Track",
    "methods": "qc2",
    "track_weight": "u",
    "event_weight": "g",
    "reference": "w > 0.4",
    "subevents": {
        "a": {"select": "eta < 0.5"},
        "b": {"select": "eta > -0.5"},
        "c": {"select": "abs(eta) < 0.8"},
    },
    "bins": {
        "pt": EDGES,
        "k": {"collection": "K", "axes": {"pt": EDGES}, "daughters": ["first", "second"]},
    },
}


def mean(*particles, bin_number=None, decays=False):
    """Loop over all tuples. Each particle is a subevent, a harmonic and perhaps a value."""

    def factors(columns, name, harmonic, value=None):
        subevent = name.removeprefix("poi").lstrip(".")
        weight = columns.get("u", 1) * PASSES.get(subevent, np.isfinite)(columns["eta"])
        if name.startswith("poi"):
            weight = weight * (np.digitize(columns["pt"], EDGES) - 1 == bin_number)
        else:
            weight = weight * (columns["w"] > 0.4)
        return weight, weight * columns.get(value, 1) * np.exp(1j * harmonic * columns["phi"])

    of_tracks = [factors(FLAT, *each) for each in particles[decays:]]
    tuples = np.array(list(permutations(range(TRACKS), len(of_tracks))))
    sums = np.zeros(2, complex)
    for k in range(2):
        products = np.prod(
            [each[k][:, at] for each, at in zip(of_tracks, tuples.T, strict=True)], 0
        )
        if not decays:
            sums[k] = G @ products.sum(axis=1)
        for mother, daughters in enumerate([(0, 3), (1,)] if decays else []):
            apart = ~np.isin(tuples, daughters).any(axis=1)
            of_mother = factors(MOTHERS, *particles[0])[k][:, mother]
            sums[k] += G @ (of_mother * products[:, apart].sum(axis=1))
    return sums[1].real / sums[0].real


def spec_of(particles):
    return " ".join(f"{name}{{{':'.join(map(str, rest))}}}" for name, *rest in particles)


def measured(spec, bins=None):
    given = {"spec": spec, "bins": bins} if bins else spec
    found = measure(SMALL, **OVERLAPPING, correlators={"x": given}).correlators["x"]
    return found.differential[bins].value if bins else found.value


def particles(*names):
    plain = st.tuples(st.sampled_from(names), st.integers(-2, 2))
    return plain | st.tuples(st.sampled_from(names), st.integers(-2, 2), st.just("pt"))


OF_SUBEVENTS, OF_INTEREST = particles("a", "b", "reference"), particles("poi", "poi.a", "poi.b")


@settings(max_examples=8)
@given(st.lists(OF_SUBEVENTS, min_size=1, max_size=3))
def test_a_correlator_with_values_is_the_mean_over_distinct_tuples(others):
    whole = [("a", 0, "pt"), *others]
    assert measured(spec_of(whole)) == pytest.approx(mean(*whole), rel=1e-10, abs=1e-13)


@settings(max_examples=12)
@given(st.lists(OF_INTEREST, min_size=1, max_size=2), st.lists(OF_SUBEVENTS, max_size=2))
def test_one_or_two_particles_of_interest_are_distinct_from_all_others(binned, others):
    expected = [mean(*binned, *others, bin_number=k) for k in range(2)]
    assert measured(spec_of(binned + others), "pt") == pytest.approx(expected, rel=1e-10, abs=1e-13)


@settings(max_examples=6)
@given(OF_INTEREST, st.lists(OF_SUBEVENTS, min_size=1, max_size=2))
def test_a_decay_is_not_correlated_with_its_daughters(mother, others):
    expected = [mean(mother, *others, bin_number=k, decays=True) for k in range(2)]
    found = measured(spec_of([mother, *others]), "k")
    assert found == pytest.approx(expected, rel=1e-10, abs=1e-13)


def test_the_cumulants_of_mean_pt_are_those_of_the_central_moments():
    def central(k, order):
        """Take pT less its mean over the same k-tuples."""
        FLAT["d"] = FLAT["pt"] - mean(("a", 0, "pt"), *[("a", 0)] * (k - 1))
        return mean(*[("a", 0, "d")] * order, *[("a", 0)] * (k - order))

    expected = [mean(("a", 0, "pt")), central(2, 2), central(3, 3)]
    expected.append(central(4, 4) - 3 * central(4, 2) ** 2)
    found = [measured(f"pt_cumulant({k}, a)") for k in (1, 2, 3, 4)]
    assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("spec", "formula"),
    [
        (
            "sc(3, 2, a, b)",
            lambda m: (
                m(("poi.a", 3), ("a", 2), ("b", -3), ("b", -2))
                - m(("poi.a", 3), ("b", -3)) * m(("a", 2), ("b", -2))
            ),
        ),
        (
            "chi422()",
            lambda m: (
                m(("poi", 4), *[("reference", -2)] * 2)
                / m(*[("reference", 2)] * 2, *[("reference", -2)] * 2)
            ),
        ),
        (
            "c4(2, a, b, c)",
            lambda m: (
                m(("poi.b", 2), ("b", 2), ("a", -2), ("c", -2))
                - m(("poi.b", 2), ("a", -2)) * m(("b", 2), ("c", -2))
                - m(("poi.b", 2), ("c", -2)) * m(("b", 2), ("a", -2))
            ),
        ),
        (
            "r_eta(2, a, b, c)",
            lambda m: m(("poi.a", 2), ("c", -2)) / m(("poi.b", 2), ("c", -2)),
        ),
    ],
)
def test_a_named_correlator_in_bins_is_its_formula(spec, formula):
    expected = [formula(lambda *each, k=k: mean(*each, bin_number=k)) for k in range(2)]
    assert measured(spec, "pt") == pytest.approx(expected, rel=1e-10)


MEAN_PT = {
    "methods": "qc2",
    "subevents": shapes.SUBEVENTS,
    "bins": {"pt": [0, 0.4, 0.8, 1.4, 2.5]},
    "correlators": {
        "rho": "rho(2, left, right, middle)",
        "mean": "middle{0:pt}",
        "variance": "pt_cumulant(2, middle)",
        "v0": {"spec": "v0(left, right)", "bins": "pt"},
        "v24": "vn4(2, left, middle, right)",
        "c4": "c4(2, left, middle, right)",
        "v24_pt": {"spec": "vn4(2, left, middle, right)", "bins": "pt"},
        "r_pt": {"spec": "r_pt(2, left, right)", "bins": "pt"},
    },
}


@pytest.fixture(scope="module")
def correlated():
    tracks = shapes.collide(np.random.default_rng(1), 8000, 0.5, efficiency=False)
    return events_of(tracks) | {"c": np.arange(8000) % 100}


@pytest.fixture(scope="module")
def state(correlated):
    config = lyzflow.Config(**MEAN_PT, classes={"c": "0:100:100"})
    return lyzflow.Accumulator(config).fill(correlated)


@pytest.fixture(scope="module", params=["pool", "average"])
def found(state, request):
    """Each of the narrow classes has only 80 events."""
    (entry,) = state.result(classes=[0, 100], combine=request.param).classes
    assert entry.correlators["rho"].averaged == (request.param == "average")
    return entry.correlators


def test_rho_and_the_spread_of_mean_pt_are_the_generated_ones(found):
    assert agrees(found["rho"], 0.5, max_error=0.04)
    assert agrees(found["variance"], (0.7 * shapes.PT_SPREAD) ** 2, max_error=8e-5)
    assert {found[name].status for name in ("rho", "mean", "variance")} == {"ok"}


def test_v0_is_how_the_spectrum_changes_with_its_scale(found):
    """For pT e^{−pT/T}, d ln f/d ln T is pT/T − 2."""
    pt = np.random.default_rng(2).gamma(2, 0.35, 10**6)
    edges = MEAN_PT["bins"]["pt"]
    slope = np.histogram(pt, edges, weights=pt / 0.35 - 2)[0] / np.histogram(pt, edges)[0]
    assert agrees(found["v0"].differential["pt"], shapes.PT_SPREAD * slope, allowance=0.02)
    assert found["v0"].flags == ("only_in_bins",)


def test_the_flow_of_three_subevents_is_the_root_of_its_cumulant(found):
    v = abs(shapes.elliptic_power(np.random.default_rng(3), 200_000))
    truth, flow = (2 * np.mean(v**2) ** 2 - np.mean(v**4)) ** 0.25, found["v24"]
    assert agrees(flow, truth, max_error=0.002)
    assert flow.interval[0] < truth < flow.interval[1]
    assert flow.cumulant == pytest.approx(found["c4"].value, rel=0.03)
    assert agrees(found["v24_pt"].differential["pt"], truth, allowance=0.05)


def test_one_plane_for_all_pt_factorises(found):
    assert agrees(found["r_pt"].differential["pt"], 1, max_error=0.04)


def test_a_joined_bin_lacks_the_pairs_of_r_but_is_good_for_the_rest(state):
    edges = state.config.bins["pt"]
    joined, cut = (
        state.result(classes=[0, 100], bins={"pt": kept}).classes[0].correlators
        for kept in ([edges[0], edges[-1]], edges[1:])
    )
    assert joined["r_pt"].differential["pt"].flags.tolist() == [("joined_bins",)]
    assert np.isnan(joined["r_pt"].differential["pt"].value).all()
    assert joined["v24_pt"].differential["pt"].status.tolist() == ["ok"]
    assert agrees(cut["r_pt"].differential["pt"], 1, max_error=0.04)


def test_a_plane_that_differs_at_high_pt_does_not_factorise():
    tracks, turn = flowing(1, 3000, 400, 0.2), np.random.default_rng(2).normal(0, 0.3, 3000)
    tracks["phi"] = tracks["phi"] + turn[tracks["event"]] * (tracks["pt"] > 1)
    soft = {
        f"soft_{k}": {"select": f"{v['select']} and pt < 1"} for k, v in shapes.SUBEVENTS.items()
    }
    ratio = {"spec": "r_pt(2, left, right, soft_left, soft_right)", "bins": "pt"}
    entry = measure(
        events_of(tracks),
        subevents=shapes.SUBEVENTS | soft,
        bins={"pt": [0, 1, 9]},
        correlators={"r": ratio},
    )
    bins = entry.correlators["r"].differential["pt"]
    assert bins.value[0] == pytest.approx(1, abs=1e-3)
    assert bins.value[1] == pytest.approx(np.exp(-2 * 0.3**2), abs=0.02)


def test_a_hole_on_one_side_of_a_recentred_bin_leaves_r_at_one():
    tracks = flowing(2, 4000, 400, 0.1)
    seen = toys.kept(tracks, toys.outside(tracks, 1, 50) | (tracks["eta"] < 0))
    entry = measure(
        events_of(seen),
        **MEAN_PT | {"correlators": {"r": MEAN_PT["correlators"]["r_pt"]}, "bins": {"pt": [0, 9]}},
        acceptance="recenter",
    )
    assert entry.correlators["r"].differential["pt"].value == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("weight", [None, f"1 / {shapes.EFFICIENCY}"])
def test_an_efficiency_that_depends_on_pt_makes_no_correlation(weight):
    tracks = shapes.collide(np.random.default_rng(4), 6000, 0)
    own = MEAN_PT | {"correlators": {"rho": MEAN_PT["correlators"]["rho"]}}
    rho = measure(events_of(tracks), **own, track_weight=weight).correlators["rho"]
    assert agrees(rho, 0, max_error=0.05)


def test_without_fluctuations_rho_and_v0_are_never_ok():
    for seed in range(3):
        found = measure(events_of(flowing(seed, 1500, 150)), **MEAN_PT).correlators
        assert found["rho"].status != "ok"
        assert "ok" not in found["v0"].differential["pt"].status
        assert {*found["rho"].flags} <= {"unstable", "no_value", "few_events"}


def test_a_mean_pt_that_follows_the_multiplicity_shows_a_wide_class():
    counts = np.random.default_rng(1).integers(100, 400, 3000)
    tracks = flowing(1, 3000, counts)
    tracks["pt"] = (
        tracks["pt"] * (0.8 + counts / 1000 + 0.03 * np.sin(np.arange(3000)))[tracks["event"]]
    )
    found = measure(events_of(tracks), **MEAN_PT).correlators
    assert differs(found["variance"], 0.5 * (0.7 * 0.03) ** 2)
    assert "wide_class" in found["variance"].flags
    assert "wide_class" in found["v0"].differential["pt"].flags[0]


def test_rho_is_doubted_for_a_wide_class_that_only_its_variance_shows():
    tracks = shapes.collide(np.random.default_rng(2), 2500, 0.5, efficiency=False)
    size = np.random.default_rng(3).uniform(0.6, 1, 2500)[tracks["event"]]
    tracks["pt"] = tracks["pt"] * size**0.3
    seen = toys.kept(tracks, np.random.default_rng(4).random(len(size)) < size)
    own = MEAN_PT | {"correlators": {"rho": MEAN_PT["correlators"]["rho"]}}
    assert "wide_class" in measure(events_of(seen), **own).correlators["rho"].flags


@settings(max_examples=3)
@given(st.integers(1, 599))
def test_they_merge_through_a_file(correlated, tmp_path_factory, cut):
    config = lyzflow.Config(**MEAN_PT)

    def filled(events):
        return lyzflow.Accumulator(config).fill({k: x[events] for k, x in correlated.items()})

    filled(slice(cut)).save(path := tmp_path_factory.mktemp("named") / "first.root")
    (total := lyzflow.load(path) + filled(slice(cut, 600))).save(path)  # as its own kind of file
    assert_same(total, filled(slice(600)), rel=1e-6)


def test_the_spelling_does_not_matter_for_merging_but_the_meaning_does():
    def empty(spec):
        return lyzflow.Accumulator(lyzflow.Config(**MEAN_PT | {"correlators": {"x": spec}}))

    empty("rho(2, left, right, middle)") + empty("RHO( 2 left right middle )")
    with pytest.raises(lyzflow.InputError, match="differ in correlators"):
        empty("rho(2, left, right, middle)") + empty("rho(2, left, middle, right)")


def test_a_subevent_may_still_be_called_poi(events):
    def pairs(name):
        subevents = {name: {"select": "pt > 1"}}
        entry = measure(events[:200], subevents=subevents, correlators={"x": f"{name}{{2}} -2"})
        return entry.correlators["x"].value

    assert pairs("poi") == pairs("hard")


@pytest.mark.parametrize(
    ("given", "changes", "words"),
    [
        ("poi{2} -2", {}, "poi needs bins"),
        ("poi{0:pt}", {}, "must name one of"),
        ("v0(a, b)", {}, "v0 needs bins"),
        ({"spec": "rho(2, a, b, c)", "bins": "pt"}, {}, "rho has no bins"),
        ({"spec": "2 -2", "bins": "pt"}, {}, "none of its sums holds poi"),
        ({"spec": "poi{2} -2", "bins": "p"}, {}, 'Did you mean "pt"'),
        ({"spec": "poi{2} -2", "bin": "pt"}, {}, "write it as"),
        ({"spec": "poi{2 2 -4}", "bins": "pt"}, {}, "at most two"),
        ({"spec": "poi{2 -2}", "bins": "k"}, {}, "share a daughter"),
        ({"spec": "poi.d{2} -2", "bins": "pt"}, {}, 'no subevent "d"'),
        ({"spec": "r_eta(2, a, b, c)", "bins": "eta"}, {"bins": {"eta": [-1, 0, 1]}}, "abs"),
        ("pt_cumulant(5)", {}, "up to the order 4"),
        ("rho(2, a, b, c)", {"weight": "pt"}, "would enter"),
        ("pt_cumulant(2, v)", {"subevents": {"v": {"amplitude": "a", "phi": "f"}}}, "have no pT"),
        ("a{0:(pt +)}", {}, "cannot read"),
    ],
)
def test_a_correlator_that_cannot_be_measured_is_refused(given, changes, words):
    with pytest.raises(lyzflow.InputError, match=f'correlator "x".*{words}'):
        lyzflow.Config(**OVERLAPPING | changes, correlators={"x": given})
