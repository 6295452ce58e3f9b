"""Pairs in Δη and Δφ with mixed events, and the flow that is left without their nonflow."""

import csv
import json

import awkward as ak
import numpy as np
import pytest
import ridge
import toys
import traps
import uproot
from hypothesis import given, settings
from hypothesis import strategies as st
from support import agrees, assert_same, differs, measure, write_tree

import lyzflow
from lyzflow._observables.correlations.sums import pairings_of

CONFIG = lyzflow.Config(**ridge.SETTINGS)
NARROW = {"deta": "-1.6:1.6:8", "dphi": 16}


def with_ridge(**changes):
    own = ridge.SETTINGS["correlations"]["ridge"] | changes
    return ridge.SETTINGS | {"correlations": {"ridge": own}}


def filled(events, **given):
    return traps.filled(events, lyzflow.Config(**given))


def sample(seed, size, **options):
    return ridge.as_events(*ridge.collide(np.random.default_rng(seed), size, **options))


@pytest.fixture(scope="module")
def light():
    return sample(1, 16_000)


@pytest.fixture(scope="module")
def state(light):
    return lyzflow.Accumulator(CONFIG).fill(light)


@pytest.fixture(scope="module")
def result(state):
    return state.result()


def surface_of(state, kind="whole"):
    """Return the sums behind the yield, for settings without classes."""
    analysis = state._plan.first
    tables = state._whole()[analysis.key].tables().of_classes([0])
    with np.errstate(all="ignore"):
        return pairings_of(analysis, "c")[kind].surface([tables], state.result()._family.jackknife)


def by_loops(events, spec, pairs_of_events):
    """Histogram each pair by the centres of its two cells, for triggers under and over pT = 1."""
    deta = np.linspace(*(float(x) for x in spec["deta"].split(":")[:2]), int(spec["deta"][-1]) + 1)
    width, turn, low = deta[1] - deta[0], toys.TURN / spec["dphi"], -abs(deta).max()
    found = np.zeros((2, len(deta) - 1, spec["dphi"]))

    def centre(x, start, step):
        return start + (np.floor((x - start) / step) + 0.5) * step

    for a, b in pairs_of_events:
        one, other = ({k: np.asarray(x[e]) for k, x in events.items()} for e in (a, b))
        for i in np.flatnonzero(one["pt"] > 0.5):
            for j in np.flatnonzero(other["pt"] < 1.5):
                along = centre(other["eta"][j], low + deta[0] + width / 2, width)
                along -= centre(one["eta"][i], low, width)
                across = centre(other["phi"][j], (turn - np.pi) / 2, turn)
                across = (across - centre(one["phi"][i], 0, turn) + np.pi / 2) % toys.TURN
                if (a, i) != (b, j) and deta[0] < along < deta[-1]:
                    at = int(one["pt"][i] >= 1), int((along - deta[0]) / width), int(across / turn)
                    found[at] += one["g"] * one["u"][i] * other["u"][j]
    return found


@pytest.mark.parametrize(
    ("deta", "dphi"), [("-1.6:1.6:8", 16), ("-0.9:0.9:5", 18), ("0.3:1.5:4", 21)]
)
def test_the_pairs_of_one_event_are_those_of_a_double_loop(deta, dphi):
    rng = np.random.default_rng(1)
    tracks = toys.emit(rng, rng.integers(1, 25, 30), {})
    tracks |= {"u": rng.uniform(0.5, 2, len(tracks["pt"])), "phi": tracks["phi"] - np.pi}
    events = toys.lists(tracks, 30) | {"g": rng.uniform(0.5, 2, 30)}
    spec = {"deta": deta, "dphi": dphi, "first": "pt > 0.5", "second": "pt < 1.5", "bins": "pt"}
    weights = {"track_weight": "u", "event_weight": "g", "weight": "pt", "reference": "pt < 9"}
    state = filled(events, correlations={"c": spec}, bins={"pt": [0, 1, 99]}, **weights)
    expected = by_loops(events, spec, [(k, k) for k in range(30)])
    assert expected.sum() > 500
    assert surface_of(state, "in_bins").same[0] == pytest.approx(expected, rel=1e-10, abs=1e-10)
    assert surface_of(state).same[0, 0] == pytest.approx(expected.sum(axis=0), rel=1e-10, abs=1e-10)


def test_the_mixed_pairs_are_those_of_explicit_mixing():
    """Here the differences are exact, and each event meets ten others of its vertex bin."""
    tracks, columns = ridge.collide(np.random.default_rng(2), 1500, flow=0, in_jets=0, sizes=[40])
    spec = ridge.RIDGE | {"deta": "-4.8:4.8:24", "dphi": 16}
    found = surface_of(filled(ridge.as_events(tracks, columns), correlations={"c": spec}))
    starts = np.searchsorted(tracks["event"], np.arange(1501))
    both = np.column_stack([tracks["eta"], tracks["phi"]])
    differences = []
    for vertex in range(5):
        own = [
            both[starts[k] : starts[k + 1]]
            for k in np.flatnonzero((columns["vz"] + 10) // 4 == vertex)
        ]
        for step in range(1, 11):
            pairs = zip(own, own[step:] + own[:step], strict=True)
            differences += [(b[:, None] - a).reshape(-1, 2) for a, b in pairs]
    deta, dphi = np.concatenate(differences).T
    ends = (-4.8, 4.8), (0, toys.TURN)
    explicit = np.histogram2d(deta, (dphi + np.pi / 2) % toys.TURN, (24, 16), ends)[0]
    mixed = found.mixed[0, 0] * explicit.sum() / found.mixed[0, 0].sum()
    # The cells smear the triangle in Δη where it bends, which is at its top and at its feet.
    flanks = [*range(2, 11), *range(13, 22)]
    pulls = ((mixed - explicit) / np.sqrt(explicit))[flanks]
    assert 0.5 < pulls.std() < 1.5
    assert abs(pulls.mean()) < 0.5


def test_no_event_is_mixed_with_itself():
    """Each has its two tracks at one φ of its own, so only real pairs lie at Δφ = 0."""
    phi = np.repeat(0.5 * np.arange(12), 2).reshape(12, 2)
    events = {"phi": ak.from_regular(phi), "eta": ak.from_regular(0 * phi + [-0.3, 0.3])}
    spec = {"deta": "-1:1:2", "dphi": 64}
    bins = measure(events, methods="qc2", correlations={"c": spec}).correlations["c"]["yield"]
    assert bins.count.sum() >= 12
    assert {*bins.flags[bins.count > 0]} == {("no_mixed_pairs",)}


def test_the_flow_of_a_few_events_is_not_taken_for_a_moving_hole():
    rng = np.random.default_rng(12)
    tracks = toys.emit(rng, np.full(300, 1000), {2: 0.3 * toys.planes(rng, 300)})
    events = toys.lists(tracks, 300) | {"vz": rng.uniform(-10, 10, 300)}
    found = measure(events, methods="qc2", correlations={"c": NARROW}).correlations["c"]
    assert found["raw"]["v2"].status == "ok"


def test_uncorrelated_tracks_are_flat_under_an_acceptance_that_moves_with_the_vertex():
    events = sample(3, 4000, flow=0, in_jets=0, sizes=[150])
    spec = ridge.RIDGE | {"deta": "-4.8:4.8:24", "dphi": 16}

    specs = {"mixed": spec, "together": spec | {"mix_by": {}}}
    found = measure(events, methods="qc2", correlations=specs).correlations
    bins, together = (found[name]["yield"] for name in specs)

    def pulls(bins):
        return ((bins.value - bins.value.mean(axis=1, keepdims=True)) / bins.error)[2:-2]

    mean = np.average(bins.value, weights=bins.error**-2)
    assert {*bins.status.ravel()} == {"ok"}
    assert agrees(bins, mean, sigmas=4.5, max_error=1)
    assert pulls(bins).std() < 1.2
    assert mean == pytest.approx(150 / 4.8 / toys.TURN * (1 - 0.5 / 9), rel=0.02)
    assert pulls(together).std() > 1.5 * pulls(bins).std()
    false_ridge, false_end = together.flags[4:-4, 3], together.flags[0]
    assert {*false_ridge, *false_end} == {("acceptance_by_vertex",)}


def test_the_template_finds_the_flow_that_the_other_two_miss(result):
    found = result.classes[1].correlations["ridge"]
    raw, peripheral, template = (found[k]["v2"] for k in ("raw", "peripheral", "template"))
    assert template.status == "ok"
    assert agrees(template, ridge.TRUTH)
    assert differs(raw, ridge.TRUTH)
    assert raw.value > template.value
    assert template.scale == pytest.approx(30 / 150, rel=0.3)
    assert peripheral.cumulant == pytest.approx(template.cumulant * (1 - template.scale))
    assert found["template"]["v3"].status != "ok"
    assert result.classes[0].correlations["ridge"]["template"]["v2"].flags == ("like_template",)


def test_the_cells_do_not_damp_the_flow_of_the_triggers():
    """The flow is large, so the damping of v4 by a fifth in V_4Δ would show."""
    rng = np.random.default_rng(4)
    flows = {n: 0.1 * toys.planes(rng, 2000) for n in (2, 4)}
    tracks = toys.emit(rng, np.full(2000, 400), flows, lambda t: np.where(t["pt"] > 1, 2.0, 1.0))
    spec = NARROW | {"first": "pt > 0.5", "second": "pt < 1", "gap": 0.4, "bins": "pt"}
    state = filled(toys.lists(tracks, 2000), correlations={"c": spec}, bins={"pt": [0, 0.7, 1, 9]})
    for bins, truth in (({}, [0.1, 0.1, 0.2]), ({"pt": [0, 1, 9]}, [0.1, 0.2])):
        found = state.result(bins=bins).classes[0].correlations["c"]
        for name in ("v2", "v4"):
            flow = found["raw"][name]
            assert agrees(flow.differential["pt"], truth)
            assert agrees(flow, 0.1 * tracks["shape"][tracks["pt"] > 0.5].mean())
    assert found["yield_in_bins"].axes == ("pt", "deta", "dphi")
    assert found["template"]["v2"].differential["pt"].flags[0] == ("no_template",)


@settings(max_examples=3)
@given(st.integers(1, 599))
def test_it_does_not_depend_on_the_chunks_or_their_order(light, tmp_path_factory, cut):
    def part(events):
        own = with_ridge(deta="-4:4:4", dphi=16, bins="pt") | {"bins": {"pt": [0, 1, 9]}}
        return filled({k: x[events] for k, x in light.items()}, **own)

    part(slice(cut, 600)).save(path := tmp_path_factory.mktemp("ridge") / "last.root")
    (total := lyzflow.load(path) + part(slice(cut))).save(path)  # as its own kind of file
    assert_same(total, part(slice(600)), rel=1e-6)


def test_the_gap_and_the_template_change_on_a_saved_state(light, state):
    changes = {"gap": 2.4, "template": [100, 200]}
    other = filled(light, **with_ridge(**changes))
    assert_same(state.result(correlations={"ridge": changes}), other.result())
    assert (state + other).result().classes[1].correlations["ridge"]["raw"]["v2"].eta_gap == 2
    with pytest.raises(lyzflow.InputError, match="only its gap and its template"):
        state.result(correlations={"ridge": {"dphi": 16}})
    with pytest.raises(lyzflow.InputError, match="no edge at 50"):
        state.result(correlations={"ridge": {"template": [0, 50]}})


def test_the_template_can_be_another_state(light, result):
    own = with_ridge(template=None) | {"classes": {}}
    few, many = (
        filled({k: x[light["size"] == size] for k, x in light.items()}, **own) for size in (30, 150)
    )
    found = many.result(template=few).classes[0].correlations["ridge"]["template"]["v2"]
    expected = result.classes[1].correlations["ridge"]["template"]["v2"]
    assert (found.value, found.error) == pytest.approx((expected.value, expected.error))
    unlike = lyzflow.Accumulator(lyzflow.Config(**with_ridge(first="pt > 1")))
    with pytest.raises(lyzflow.InputError, match="must have the same first"):
        many.result(template=unlike)


@pytest.mark.parametrize(
    ("options", "flag"),
    [
        ({"sizes": [30, 33]}, "like_template"),
        ({"sizes": [30, 60], "in_jets": 0}, "unconstrained"),
    ],
)
def test_a_template_that_tells_nothing_is_never_ok(options, flag):
    own = ridge.SETTINGS | {"classes": {"size": [0, 31, 100]}}
    own["correlations"] = {"ridge": ridge.RIDGE | {"template": [0, 31]}}
    entry = filled(sample(5, 20_000, flow=0.3, **options), **own).result().classes[1]
    assert entry.correlations["ridge"]["peripheral"]["v2"].status != "ok"
    assert flag in entry.correlations["ridge"]["template"]["v2"].flags


def test_jets_of_another_shape_make_a_poor_fit(state):
    narrow = sample(6, 10_000, sizes=[30], away_width=0.05, in_jets=0.5)
    result = state.result(template=lyzflow.Accumulator(CONFIG).fill(narrow))
    assert "poor_fit" in result.classes[1].correlations["ridge"]["template"]["v2"].flags


def test_what_cannot_be_mixed_is_reported_and_not_divided_by():
    rng = np.random.default_rng(7)
    tracks = toys.emit(rng, np.full(400, 100), {2: 0.2 * toys.planes(rng, 400)})
    vertex = np.concatenate([np.full(3, 20), np.full(4, 5), np.full(393, -5)])
    events, spec = toys.lists(tracks, 400) | {"vz": vertex}, {"mix_by": {"vz": [-10, 0, 10]}}
    result = filled(events, correlations={"c": spec | {"deta": "-3:3:6"}}).result()
    bins = result.classes[0].correlations["c"]["yield"]
    assert {*bins.flags[[0, -1]].ravel()} == {("no_mixed_pairs",)}
    assert np.isnan(bins.value[[0, -1]]).all()
    assert {*bins.status[2:4].ravel()} == {"ok"}
    assert any("4 events cannot be mixed" in text for text in result.warnings)
    assert result.cut_flow["bins c (pairs)"]["dropped"] == {"outside mix-by": 3 * 100 * 99}
    few = measure({k: x[:40] for k, x in events.items()}, correlations={"c": spec | NARROW})
    assert "few_events" in few.correlations["c"]["raw"]["v2"].flags


@pytest.mark.parametrize(("column", "flag"), [("run", "run"), ("vz", "vertex")])
def test_holes_that_move_are_doubted_unless_the_events_are_mixed_apart(column, flag):
    rng = np.random.default_rng(8)
    tracks = toys.emit(rng, np.full(2000, 300), {2: 0.08 * toys.planes(rng, 2000)})
    tracks = toys.kept(tracks, toys.outside(tracks, 1.5 * (tracks["event"] % 2), 30))
    events = toys.lists(tracks, 2000) | {column: np.arange(2000) % 2 * 5}
    specs = {"together": NARROW, "apart": NARROW | {"mix_by": {column: [0, 1, 6]}}}
    found = measure(events, correlations=specs).correlations.values()
    assert [each["projection"].status[0] for each in found] == ["marginal", "ok"]
    together, apart = (each["raw"]["v2"] for each in found)
    assert differs(together, 0.08)
    assert together.flags == (f"acceptance_by_{flag}",)
    assert agrees(apart, 0.08)
    assert apart.status == "ok"


def with_a_dead_module(seed, size, **options):
    """It moves along η with the vertex, so the tracks as a whole keep one offset."""
    tracks, columns = ridge.collide(np.random.default_rng(seed), size, **options)
    columns["z"] = np.random.default_rng(seed + 100).uniform(-10, 10, size)
    near = abs(tracks["eta"] - 0.2 * columns["z"][tracks["event"]]) < 0.8
    seen = toys.kept(tracks, toys.outside(tracks, 5, 90) | ~near)
    return ridge.as_events(
        seen, {"vz": columns["z"], "step": columns["vz"], "size": columns["size"]}
    )


def test_a_hole_that_moves_within_the_bins_of_mix_by_is_noticed():
    mixed_by = {"coarse": {"step": "-10:10:5"}, "fine": {"step": "-10:10:5", "vz": "-10:10:10"}}
    spec = {"deta": "-4.8:4.8:12", "dphi": 16, "gap": 1.6, "eta": [-2.4, 2.4]}
    specs = {name: spec | {"mix_by": each} for name, each in mixed_by.items()}
    events = with_a_dead_module(10, 8000, sizes=[150], in_jets=0)
    found = measure(events, methods="qc2", correlations=specs).correlations
    coarse, fine = (found[name]["raw"]["v2"] for name in mixed_by)
    assert differs(coarse, ridge.FLOW)
    assert coarse.flags == ("acceptance_by_vertex",)
    assert agrees(fine, ridge.FLOW)
    assert fine.status == "ok"


def test_a_template_brings_its_own_doubts(state):
    holed = filled(with_a_dead_module(11, 20_000, sizes=[30]), **with_ridge(mix_by={}))
    found = state.result(template=holed).classes[1].correlations["ridge"]
    assert "acceptance_by_vertex" in found["template"]["v2"].flags
    assert found["raw"]["v2"].status == "ok"


def test_a_class_that_holds_the_template_or_has_more_nonflow_is_never_ok(state):
    whole = state.result(classes=[0, 200]).classes[0]
    swapped = state.result(correlations={"ridge": {"template": [100, 200]}}).classes[0]
    for entry in (whole, swapped):
        assert "like_template" in entry.correlations["ridge"]["template"]["v2"].flags


def test_events_that_the_pairs_lack_bring_a_warning(light):
    own = with_ridge(mix_by={"vz": [0, 10]}) | {"reference": "pt > 2.5"}
    warnings = " ".join(filled({k: x[:500] for k, x in light.items()}, **own).result().warnings)
    assert "of the pairs lie outside mix-by" in warnings
    assert "missing from the correlations" in warnings


def test_sparse_classes_are_mixed_with_each_other(light):
    events = {k: x[:300] for k, x in light.items()} | {"c": np.arange(300)}
    narrow, wide = (
        filled(events, **with_ridge(template=None) | {"classes": {"c": f"0:300:{k}"}})
        for k in (60, 1)
    )
    found = [x.result(classes=[0, 300]).classes[0].correlations["ridge"] for x in (narrow, wide)]
    assert found[0]["raw"]["v2"].value == pytest.approx(found[1]["raw"]["v2"].value, rel=1e-9)


def test_it_varies_derives_and_is_exported_like_any_result(light, cli, tmp_path):
    write_tree(
        tmp_path / "light.root", {k: light[k][:6000] for k in ("phi", "eta", "pt", "vz", "size")}
    )
    (tmp_path / "s.toml").write_text(
        'methods = ["qc2"]\nclasses = { size = [0, 100, 200] }\nbins = { pt = [0, 1, 9] }\n'
        '[correlations.ridge]\ndeta = "-4.8:4.8:6"\ndphi = 16\ngap = 1.6\nbins = "pt"\n'
        'template = [0, 100]\n[derived]\nshare = "ridge.template.v2 / ridge.raw.v2"\n'
        '[variations.vertex]\nevent-cut = "abs(vz) < 7"\nsource = "vertex"\n'
    )
    cli("run", tmp_path / "light.root", "-c", tmp_path / "s.toml", "-o", tmp_path / "s.root")
    exports = [f"--{k}={tmp_path / f'out.{k}'}" for k in ("csv", "root")]
    for _ in range(2):  # it knows its own files again
        ran = cli("report", tmp_path / "s.root", "--correlation=ridge.gap=3.2", "--json", *exports)
    entry = json.loads(ran.out)["classes"][1]
    found = entry["correlations"]["ridge"]
    assert found["raw"]["v2"]["eta_gap"] == 3.2
    assert found["raw"]["v2"]["error_systematic"] > 0
    assert np.shape(found["yield"]["shifts"]["vertex"]["value"]) == (6, 16)
    ratio = found["template"]["v2"]["value"] / found["raw"]["v2"]["value"]
    assert entry["derived"]["share"]["value"] == pytest.approx(ratio)
    with uproot.open(tmp_path / "out.root") as file:
        assert file["correlations/class1/ridge_yield"].values() == pytest.approx(
            np.array(found["yield"]["value"])
        )
    with (tmp_path / "out.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["correlation"] == "ridge.yield"]
    assert len(rows) == 2 * 2 * 6 * 16


def test_simulated_dijets_make_the_away_side_that_the_template_removes():
    jets = {"dijets": 0.25, "jet_size": 4, "eta_max": 2.4, "saturation": 0}
    events = lyzflow.simulate(events=10_000, multiplicity=(10, 150), flow={2: 0.12}, seed=1, **jets)
    assert np.mean(events.from_jet) == pytest.approx(0.2, rel=0.02)
    own = {"ridge": {"deta": "-4.8:4.8:12", "gap": 1.6, "template": [80, 100]}}
    result = filled(
        events, methods="qc4", classes={"cent": [0, 40, 80, 100]}, correlations=own
    ).result()
    found = result.classes[0].correlations["ridge"]
    assert found["raw"]["v3"].cumulant < -3 * found["raw"]["v3"].cumulant_error
    assert agrees(found["template"]["v2"], 0.12 * 0.8)
    points = lyzflow.plot.cumulant_by_class(result).artists["qc4"][0].get_ydata()
    assert points[0] == result.classes[0].methods["qc4"].cumulant < 0


def test_the_figures_show_the_result(result):
    found = result.classes[1].correlations["ridge"]["projection"]
    curves = lyzflow.plot.pair_projection(result, class_index=1).artists
    assert curves["points"][0].get_ydata() == pytest.approx(found.value)
    pulls = (curves["fit"].get_ydata() - found.value) / (found.error * np.ones(32))
    assert abs(pulls).max() < 3
    assert np.ptp(curves["ridge"].get_ydata()) > 10 * np.median(found.error) / 3
    assert lyzflow.plot.pair_surface(result, class_index=1).ax.name == "3d"
    points = lyzflow.plot.cumulant_by_class(result, methods=["qc2"]).artists["qc2"][0].get_ydata()
    assert points == pytest.approx([entry.methods["qc2"].cumulant for entry in result.classes])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"deta": None}, "give its bins in Δη"),
        ({"deta": [-2, 0, 3]}, "equally wide"),
        ({"dphi": "0:6:32"}, "number of bins"),
        ({"gap": 2.1}, "no edge at -2.1"),
        ({"gap": 5}, "no bin of deta"),
        ({"template": [0, 50]}, "no edge at 50"),
        ({"template": [0, 100, 200]}, "LOW, HIGH"),
        ({"bins": "pt"}, "must name one of"),
        ({"mixby": {}}, 'Did you mean "mix_by"'),
    ],
)
def test_a_correlation_that_cannot_be_measured_is_refused(changes, words):
    with pytest.raises(lyzflow.InputError, match=f'correlation "ridge".*{words}'):
        lyzflow.Accumulator(lyzflow.Config(**with_ridge(**changes)))


def test_a_track_beyond_the_maps_is_refused_and_loses_nothing(light):
    state = lyzflow.Accumulator(lyzflow.Config(**with_ridge(eta=[-1, 1])))
    with pytest.raises(lyzflow.InputError, match=r"mixed only from -1 to 1"):
        state.fill({k: x[:50] for k, x in light.items()})
    assert not state.result().classes[0].events


def test_mixed_events_correct_the_yields_against_the_plane_and_give_the_part_of_flow():
    """Only flow correlates these tracks, and the detector has a hole that moves."""
    rng = np.random.default_rng(9)
    tracks = toys.emit(rng, np.full(3000, 300), {2: 0.1 * toys.planes(rng, 3000)}, toys.rising)
    vertex = rng.uniform(-10, 10, 3000)
    seen = toys.kept(tracks, toys.outside(tracks, 2 * (vertex > 0)[tracks["event"]], 25))
    axes = {"dphi": np.linspace(-np.pi / 2, 1.5 * np.pi, 9), "abs(deta)": [0, 0.5, 1.2, 1.6, 2]}
    pairs = {"first": "pt > 2", "second": "pt < 0.5", "mix_by": {"vz": [-10, 0, 10]}}
    own = {"methods": "lyz", "acceptance": "recenter", "acceptance_by": {"vz": [-10, 0, 10]}}
    state = filled(
        toys.lists(seen, 3000) | {"vz": vertex}, **own, bins={"j": {"axes": axes, "pairs": pairs}}
    )
    bins = (
        state.result(bins={"abs(deta)": [0, 0.5, 1.2]}).classes[0].methods["lyz"].differential["j"]
    )

    first, second = (0.1 * seen["shape"][x].mean() for x in (seen["pt"] > 2, seen["pt"] < 0.5))
    edges = axes["dphi"]
    cosine = (np.diff(np.sin(2 * edges)) / (2 * np.diff(edges)))[:, None]
    level = np.sum(seen["pt"] < 0.5) / 3000 / 1.6 * 2 * np.array([0.5, 0.7]) / 8
    for sign, name in ((1, "in_plane"), (-1, "out_of_plane")):
        along = 0.5 + sign * 2 / np.pi * first
        truth = level * (1 + (first + sign * 2 / np.pi) * second * cosine / along)
        assert agrees(getattr(bins, name), truth, allowance=0.015, max_error=0.3)
        assert agrees(getattr(bins, f"{name}_flow"), truth, allowance=0.015, max_error=0.3)
    beyond = state.result().classes[0].methods["lyz"].differential["j"].in_plane
    assert {*beyond.status[:, -1]} == {"undetermined"}
    with pytest.raises(lyzflow.InputError, match="mixes no events"):
        lyzflow.Profile(state.result(), bins=state.config.bins)
