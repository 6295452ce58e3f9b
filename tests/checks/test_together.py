"""Settings and effects that are each harmless, and together gave a wrong number."""

import re
from itertools import permutations
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import toys
from samples import events_of, flowing, result_of, stated_shift, statuses
from support import PT, agrees, measure

import lyzflow


@pytest.fixture(scope="module")
def fluctuating():
    """Flow that fluctuates, with a q2 from other particles, and a vertex that it ignores."""
    rng, size = np.random.default_rng(1), 12_000
    flow = 0.1 * toys.planes(rng, size) + 0.025 * toys.gaussian(rng, size)
    events = toys.lists(toys.emit(rng, np.full(size, 200), {2: flow}), size)
    q2 = abs(flow + 0.04 * toys.gaussian(rng, size))
    return events | {"q2": q2, "vz": rng.uniform(-10, 10, size)}


@pytest.mark.parametrize(
    "bins",
    [
        {"axes": {"q2": [0, 0.08, 0.14, 1]}},
        {"axes": {"pt": [0, 1, 50], "q2": [0, 0.1, 1]}},
        {"axes": {"pt": [0, 1, 50]}, "select": "q2 > 0.12 and eta > 0"},
        {"axes": {"hypot(mean(cos(2 * phi)), mean(sin(2 * phi)))": [0, 0.1, 1]}},
    ],
    ids=["axis", "second-axis", "select", "of-the-tracks"],
)
def test_bins_that_select_events_by_their_flow_are_doubted_and_nothing_else(fluctuating, bins):
    entry = measure(fluctuating, bins={"shape": bins, "pt": [0, 1, 50]})
    assert not entry.warnings
    for found in entry.methods.values():
        assert found.status == "ok"
        assert set(found.differential["pt"].status) == {"ok"}
        selected = found.differential["shape"]
        assert all("bins_of_events" in flags for flags in selected.flags.ravel())
        assert "classes" in selected.reason.flat[0]


def test_bins_of_the_vertex_are_a_fair_use(fluctuating):
    entry = measure(fluctuating, bins={"vz": "-10:10:5"})
    assert statuses(entry) == {"ok"}
    assert not entry.warnings


@pytest.fixture(scope="module")
def piled_up():
    """1.5% of the events get the tracks of a more central one too, and keep their centrality."""
    rng, size = np.random.default_rng(2), 24_000
    cent = rng.uniform(30, 40, size)
    flow = 0.1 * toys.planes(rng, size) + 0.02 * toys.gaussian(rng, size)
    tracks = toys.emit(rng, rng.poisson(800 * np.exp(-cent / 26)), {2: flow})
    counts = rng.integers(170, 800, size) * (rng.random(size) < 0.015)
    second = toys.emit(rng, counts, {2: 0.08 * toys.planes(rng, size)})
    samples = tracks, toys.joined(tracks, second)
    return [toys.lists(each, size) | {"cent": cent} for each in samples]


@pytest.mark.parametrize("classes", ["30:40:10", "30:40:2"])
def test_pile_up_is_named_with_the_cut_that_cures_it(piled_up, classes):
    config = {"classes": {"cent": classes}, "methods": "qc2,qc4,qc6"}
    clean, dirty = (result_of(events, **config) for events in piled_up)
    assert not clean.warnings
    (warning,) = dirty.warnings
    assert "pile-up" in warning
    assert "against cent" in warning
    for entry, right in zip(dirty.classes, clean.classes, strict=True):
        found, shift = entry.methods["qc4"], entry.methods["qc4"].value - right.methods["qc4"].value
        assert found.flags == ("pile_up",)
        assert stated_shift(found.reason) == pytest.approx(shift, rel=0.35)
    cured = result_of(piled_up[1], event_cut=re.search('"(.*)"', warning)[1], **config)
    assert not cured.warnings
    assert 0.98 < cured.cut_flow["events"]["used"] / 24_000 < 0.99
    for entry, right in zip(cured.classes, clean.classes, strict=True):
        assert statuses(entry) == {"ok"}
        assert entry.methods["qc6"].value == pytest.approx(right.methods["qc6"].value, rel=0.006)


def test_pile_up_is_still_named_when_the_classes_are_joined(piled_up):
    state = lyzflow.Accumulator(lyzflow.Config(classes={"cent": "30:40:10"})).fill(piled_up[1])
    result = state.result(classes=[30, 40])
    assert result.classes[0].methods["qc4"].flags == ("pile_up",)
    assert "pile-up" in result.warnings[0]


@pytest.mark.parametrize(("harmonic", "spread"), [(1, 0.0), (1, 0.2), (1, 0.3), (2, 0.35)])
def test_the_zeros_of_a_stored_q_whose_signal_varies_are_held_to_the_tracks(harmonic, spread):
    rng, size = np.random.default_rng(3), 30_000
    plane = toys.planes(rng, size)
    events = toys.lists(toys.emit(rng, np.full(size, 100), {2: 0.08 * plane**2}), size)
    q = rng.normal(1, spread, size) * plane**harmonic + toys.gaussian(rng, size) / 1.5 / 2**0.5
    stored = {"subevents": {"q": {"qx": "x", "qy": "y", "harmonic": harmonic}}, "plane": "q"}
    found = measure(events | {"x": q.real, "y": q.imag}, methods="lyz", **stored).methods["lyz"]
    assert found.flags == ("methods_disagree",) * bool(spread)
    assert found.value > 0.084 if spread else agrees(found, 0.08)


@pytest.mark.parametrize(("n", "double"), [(1, 0.1), (1, -0.1), (1, 0.0), (2, -0.1)])
def test_the_harmonic_2n_shifts_the_zeros_of_the_sum_by_what_is_stated(n, double):
    rng, size = np.random.default_rng(4), 30_000
    plane, flows = toys.planes(rng, size), {}
    flows[n], flows[2 * n] = 0.08 * plane, double * plane**2
    tracks = toys.emit(rng, np.full(size, 200), flows)
    if n == 1:  # it is odd in η
        tracks["phi"] += np.pi * (tracks["eta"] < 0)
    entry = measure(events_of(tracks), harmonic=n, weight="sign(eta)" if n == 1 else None)
    zeros, four = entry.methods["lyz"], entry.methods["qc4"]
    assert four.status == "ok"
    assert agrees(four, 0.08)
    assert zeros.flags == ("double_harmonic",) * bool(double)
    assert entry.recommended == ("qc4" if double else "lyz")
    if double:
        shift = zeros.value - zeros.bias - four.value
        assert stated_shift(zeros.reason) == pytest.approx(abs(shift), rel=0.3)
        assert ("lowers" if double > 0 else "raises") in zeros.reason


@pytest.mark.parametrize(("count", "size"), [(20, 3), (40, 4)])
@pytest.mark.parametrize("width", [0.1, 0.3])
def test_dijets_without_flow_give_no_good_cumulant(count, size, width):
    tracks = toys.with_dijets(
        np.random.default_rng(50), flowing(5, 40_000, count, 0), 40_000, size, width
    )
    found = measure(events_of(tracks), methods="qc4").methods["qc4"]
    assert found.value > 0.09
    assert found.flags == ("heavy_objects",)


@pytest.mark.parametrize("width", [0.1, 0.3])
def test_large_dijets_bring_doubt_on_the_integrated_zero(width):
    tracks = flowing(6, 20_000, 100, 0.12)
    tracks = toys.with_dijets(np.random.default_rng(60), tracks, 20_000, 8, width)
    found = measure(events_of(tracks), methods="lyz").methods["lyz"]
    assert found.value > 1.04 * 0.12 * tracks["shape"].mean()
    assert "heavy_objects" in found.flags


def test_the_triplets_and_quadruplets_of_the_checks_equal_sums_over_distinct_tracks():
    phi, w = np.random.default_rng(18).uniform([[0], [0.5]], [[toys.TURN], [2]], (2, 7))
    state = lyzflow.Accumulator(lyzflow.Config(weight="w")).fill({"phi": [phi], "w": [w]})
    z, total, squares = w * np.exp(2j * phi), w.sum(), w @ w

    def summed(table, field):
        return state.histograms[f"v2/nominal/{table}"][{"field": field}].sum()

    triplets = sum(a * a * np.conj(b * c) for a, b, c in permutations(z, 3)).real
    found = summed("check_clusters", "triplets") / total
    assert found == pytest.approx(triplets / (squares * (total**2 - squares)))
    quadruplets = sum(a * b * np.conj(c * d) for a, b, c, d in permutations(z, 4)).real
    count = np.prod(total**2 - np.arange(1, 4) * squares) / total**2
    assert summed("check_multiplicity", "quadruplets") == pytest.approx(quadruplets / count)


def test_a_large_v4_is_not_taken_for_jets():
    rng, size = np.random.default_rng(7), 8000
    plane = toys.planes(rng, size)
    tracks = toys.emit(rng, np.full(size, 400), {2: 0.08 * plane, 4: 0.02 * plane**2})
    assert statuses(measure(events_of(tracks), bins={"pt": PT})) == {"ok"}


def test_copied_tracks_are_named_with_the_cut_that_cures_them():
    rng, tracks = np.random.default_rng(8), flowing(8, 600, 20, 0)
    copied = toys.kept(tracks, np.repeat(np.arange(12_000), rng.integers(1, 4, 12_000)))
    result = result_of(events_of(copied))
    assert result.classes[0].methods["qc2"].flags == ("copied_tracks",)
    (warning,) = result.warnings
    cured = result_of(events_of(copied), track_cut=re.search('"(.*)"', warning)[1])
    assert not cured.warnings
    right = measure(events_of(tracks)).methods["qc2"].cumulant
    assert cured.classes[0].methods["qc2"].cumulant == pytest.approx(right, rel=1e-9)


def test_the_file_with_copies_gives_the_cumulant_of_its_distinct_tracks(shared, cli):
    path = shared / "faults" / "track_copies.root"
    assert "is_copy" in cli("run", path).err
    (entry,) = cli("run", path, "--track-cut", "not is_copy(phi)", "--json").json["classes"]
    assert entry["tracks"] == 11_979
    assert entry["methods"]["qc2"]["cumulant"] == pytest.approx(0.0022260469)


def test_split_tracks_shift_pairs_by_what_is_stated_and_a_gap_cures_it():
    tracks = toys.split(np.random.default_rng(9), flowing(9, 40_000, 100, 0.06), 0.05, 0.002)
    found = measure(events_of(tracks), methods="qc2", bins={"pt": [0, 1, 50]}).methods["qc2"]
    assert found.flags == ("copied_tracks",)
    assert stated_shift(found.reason) == pytest.approx(found.value - 0.06, rel=0.25)
    gapped = measure(events_of(tracks), methods="qc2,sp", eta_gap=0.2)
    assert statuses(gapped) == {"ok"}
    assert agrees(gapped.methods["qc2"], 0.06)


def test_azimuths_of_few_digits_and_narrow_decays_are_no_copies():
    tracks = flowing(10, 8000, 300)
    assert not result_of(events_of(tracks | {"phi": tracks["phi"].round(2)})).warnings
    assert not result_of(
        events_of(toys.scattered(np.random.default_rng(1), tracks, 2, 0.05))
    ).warnings


def test_a_hot_spot_of_the_detector_is_not_taken_for_copies():
    tracks = flowing(19, 4000, 300)
    hot = np.random.default_rng(20).random(len(tracks["phi"])) < 0.04
    events = events_of(tracks | {"phi": np.where(hot, 1 + 1e-4 * tracks["phi"], tracks["phi"])})
    assert not [text for text in result_of(events).warnings if "copied" in text]


def test_the_conservation_of_momentum_is_named_as_a_nonflow_of_v1():
    tracks = toys.with_dijets(np.random.default_rng(11), flowing(11, 20_000, 50, 0), 20_000, 0, 0)
    entry = measure(events_of(tracks), harmonic=1, weight="sign(eta) * pt", methods="sp")
    assert entry.methods["sp"].value > 0.04
    assert "conservation of momentum" in entry.advice
    manual = (Path(__file__).parents[2] / "docs" / "status.md").read_text()
    assert "conservation of momentum" in manual


def test_the_conservation_of_momentum_gives_no_good_v1_of_four_tracks():
    rng = np.random.default_rng(14)
    tracks = toys.with_dijets(rng, flowing(15, 100_000, 20, 0), 100_000, 0, 0)
    seen = toys.kept(tracks, rng.random(len(tracks["phi"])) < 0.8)
    found = measure(events_of(seen), harmonic=1, weight="pt").methods
    assert found["qc4"].value > 0.06
    assert found["qc4"].flags == ("conserved_momentum",)
    assert "conserved_momentum" in found["lyz"].flags


def test_a_hole_that_begins_inside_a_bin_of_the_vertex_is_found():
    tracks, vz = flowing(16, 10_000, 400, 0.04), np.random.default_rng(17).uniform(-10, 10, 10_000)
    seen = toys.kept(tracks, toys.outside(tracks, 1, 57 * (vz > 5)[tracks["event"]]))
    coarse, fine = (
        measure(events_of(seen) | {"vz": vz}, acceptance="recenter", acceptance_by={"vz": edges})
        for edges in ("-10:10:10", "-10:10:20")
    )
    assert coarse.methods["qc2"].value > 0.045
    assert coarse.methods["qc2"].flags == ("acceptance_by_vertex",)
    assert fine.methods["qc2"].status == "ok"
    assert agrees(fine.methods["qc2"], 0.04)


@pytest.mark.parametrize("by_run", [False, True])
def test_holes_that_move_with_the_vertex_are_found_and_cured(by_run):
    rng, tracks, size = np.random.default_rng(12), flowing(13, 20_000, 150), 20_000
    run, vz = np.arange(size) // 2000, rng.uniform(-10, 10, size)
    # With `by_run`, each run's offsets cancel over the vertex, and each vertex's over the runs.
    start = (vz > 0) * np.pi / 2 + by_run * run * np.pi / 10
    seen = toys.kept(tracks, toys.outside(tracks, start[tracks["event"]], 25))
    events = ak.Array(events_of(seen) | {"fRunNumber": run, "fPosZ": vz})
    settings = {"acceptance": "recenter", "acceptance_run": "fRunNumber", "methods": "qc2,sp"}
    settings["correlators"] = {"pairs": "2 -2"}
    entry = measure(events, **settings)
    assert "--acceptance-by" in entry.warnings[0]
    for found in entry.methods.values():
        assert found.flags == ("acceptance_by_vertex",)
        assert stated_shift(found.reason) == pytest.approx(found.value - 0.1, rel=0.3)
    cured = measure(events, **settings, acceptance_by={"fPosZ": "-10:10:4"})
    assert statuses(cured) == {"ok"}
    assert agrees(cured.methods["qc2"], 0.1)
    assert entry.correlators["pairs"].value > 0.014
    assert entry.correlators["pairs"].flags == ("uneven_acceptance",)
    assert "--acceptance-by" in entry.correlators["pairs"].reason
    assert cured.correlators["pairs"].status == "ok"
    assert agrees(cured.correlators["pairs"], 0.1**2, allowance=0.01)


def test_bins_that_select_small_events_do_not_pass_for_jets():
    rng, size = np.random.default_rng(2), 8000
    tracks = rng.integers(50, 220, size)
    events = toys.lists(toys.emit(rng, tracks, {2: 0.1 * toys.planes(rng, size)}), size)
    settings = {"methods": "lyz,qc4", "track_weight": "1 + 0.1 * abs(eta)"}
    plain = measure(events | {"size": tracks}, **settings)
    binned = measure(events | {"size": tracks}, bins={"size": "50:220:7"}, **settings)
    assert binned.warnings == plain.warnings
    for name, estimate in binned.methods.items():
        assert estimate.flags == plain.methods[name].flags
        assert "heavy_objects" not in estimate.flags
