"""Event-shape selection: percentiles within classes, and reduced_q."""

from dataclasses import replace

import awkward as ak
import numpy as np
import pytest
import toys
from scipy import stats
from support import agrees, assert_same, differs, write_tree
from traps import filled

import lyzflow

SIZE, PHI = 6000, (np.arange(8) + 0.5) * np.pi / 4
Q2 = {"of": "reduced_q(v0, 2)", "within": {"cent": "0:100:4"}}
CONFIG = lyzflow.Config(
    methods="lyz,qc2",
    classes={"cent": [0, 50, 100], "q2": [0, 30, 100]},
    percentiles={"q2": Q2},
    subevents={
        "v0": {"amplitude": "amp", "phi": "(index(amp) + 0.5) * pi / 4"},
        "middle": {"select": "abs(eta) < 0.2"},
        "left": {"select": "eta < -0.2"},
        "right": {"select": "eta > 0.2"},
    },
)


@pytest.fixture(scope="module")
def sample():
    """The forward signal falls with the centrality, so q2 must be ranked within that."""
    rng = np.random.default_rng(1)
    cent = rng.uniform(0, 100, SIZE)
    flow = (0.15 + 0.03 * toys.gaussian(rng, SIZE)) * toys.planes(rng, SIZE)
    wave = 1 + 2 * (flow[:, None] * np.exp(-2j * PHI)).real
    amplitude = rng.poisson((150 - cent[:, None]) * wave) * 1.0
    events = toys.lists(toys.emit(rng, np.full(SIZE, 200), {2: flow}), SIZE)
    events |= {"cent": cent, "amp": ak.from_regular(amplitude)}
    q = abs(amplitude @ np.exp(2j * PHI)) / np.sqrt(amplitude.sum(axis=1))
    percent = np.empty(SIZE)
    for inside in ((cent // 25 == k) for k in range(4)):
        percent[inside] = 100 * (stats.rankdata(q[inside]) - 0.5) / inside.sum()
    return events | {"q_by_hand": q, "by_hand": percent}, abs(flow)


@pytest.fixture(scope="module")
def state(sample):
    return filled(sample[0], CONFIG)


def test_the_classes_are_those_of_ranks_by_hand(sample, state):
    classes = {"cent": [0, 50, 100], "by_hand": [0, 30, 100]}
    by_hand = filled(sample[0], replace(CONFIG, classes=classes, percentiles={})).result()
    for found, expected in zip(state.result().classes, by_hand.classes, strict=True):
        assert found.events == expected.events
        assert found.methods["qc2"].value == pytest.approx(expected.methods["qc2"].value, rel=1e-9)


def test_every_method_gives_the_flow_of_the_selected_events(sample, state):
    events, v = sample
    for entry in state.result().classes:
        (low, high), (least, most) = entry.where["cent"], entry.where["q2"]
        inside = (low <= events["cent"]) & (events["cent"] < high)
        own = v[inside & (least <= events["by_hand"]) & (events["by_hand"] < most)]
        assert agrees(entry.methods["qc2"], np.sqrt(np.mean(own**2)))
        assert agrees(entry.methods["lyz"], own.mean(), allowance=0.025)
        assert differs(entry.methods["qc2"], np.sqrt(np.mean(v**2)))
        assert entry.methods["qc2"].status == "ok"


def test_joined_along_the_percentile_it_is_no_selection(sample, state):
    plain = filled(sample[0], replace(CONFIG, classes={"cent": [0, 50, 100]}, percentiles={}))
    assert_same(state.result(classes={"q2": [0, 100]}), plain, but=("where", "means"))


def test_reduced_q_and_a_percentile_can_cut_the_events(sample):
    events, plain = sample[0], replace(CONFIG, classes={}, methods="qc2")
    for cut, passed in [
        ("reduced_q(v0, 2) > 4 and cent < 60", (events["q_by_hand"] > 4) & (events["cent"] < 60)),
        ("q2 > 90", events["by_hand"] > 90),
    ]:
        assert filled(events, replace(plain, event_cut=cut)).result().classes[0].events == sum(
            passed
        )


def test_the_calibration_takes_out_the_gains_before_the_events_are_ranked(sample):
    events = sample[0] | {"amp": sample[0]["amp"] * (1 + 0.3 * np.cos(2 * PHI))[None]}
    raw, corrected = (
        filled(events, replace(CONFIG, acceptance=each, methods="qc2,sp")).result()
        for each in ("none", "recenter")
    )
    assert raw.classes[0].methods["qc2"].status == "marginal"
    even = filled(sample[0], replace(CONFIG, methods="qc2")).result()
    for found, expected in zip(corrected.classes, even.classes, strict=True):
        assert found.methods["qc2"].status == "ok"
        assert found.methods["qc2"].value == pytest.approx(expected.methods["qc2"].value, rel=0.01)
    assert not corrected.warnings  # the channels have no sides, though sp gives the tracks some


def test_only_what_shares_particles_with_the_selection_is_flagged(sample):
    correlators = {
        "apart": "left{2} right{-2}",
        "shared": "left{2} middle{-2}",
        "pt": "middle{0:pt}",
    }
    correlators["binned"] = {"spec": "poi{2} right{-2}", "bins": "pt"}
    config = replace(
        CONFIG,
        percentiles={"q2": Q2 | {"of": "reduced_q(middle, 2)"}},
        eta_gap=0.4,
        bins={"pt": [0, 9]},
        correlators=correlators,
    )
    state = filled(sample[0], config)

    def flagged(entry):
        estimates = entry.methods | entry.correlators
        estimates["binned"] = estimates["binned"].differential["pt"]
        return {name for name, each in estimates.items() if "self_selection" in str(each.flags)}

    assert flagged(state.result().classes[1]) == {"lyz", "shared", "binned"}
    assert flagged(state.result(classes={"q2": [0, 100]}).classes[1]) == set()


@pytest.mark.parametrize("phi", ["phi", "Track_phi", "angle"])
def test_a_q_that_is_written_out_selects_too(sample, phi):
    events = {"Track": ak.zip({"phi": sample[0]["phi"][:500]})}
    settings = {"collection": "Track", "methods": "qc2", "define": {"angle": "2 * phi"}}

    def flags(cut):
        config = lyzflow.Config(**settings, event_cut=cut)
        return filled(events, config).result().classes[0].methods["qc2"].flags

    assert "self_selection" in flags(f"hypot(sum(cos(2 * {phi})), sum(sin(2 * {phi}))) > 10")
    assert "self_selection" not in flags(f"all({phi} < 100)")


def test_pairs_that_select_the_events_set_no_limit_to_the_flow_beyond_a_gap(sample):
    own = {"q2": {"of": "reduced_q(wide, 2)"}}
    config = lyzflow.Config(
        methods="qc4",
        eta_gap=1,
        percentiles=own,
        classes={"q2": [0, 20]},
        subevents={"wide": {"select": "abs(eta) < 0.5"}},
    )
    assert filled(sample[0], config).result().classes[0].methods["qc4"].status == "ok"


def test_events_outside_within_are_counted(sample):
    config = replace(CONFIG, percentiles={"q2": Q2 | {"within": {"cent": [0, 80]}}}, methods="qc2")
    dropped = filled(sample[0], config).result().cut_flow["events"]["dropped"]
    assert dropped == {"no percentile or reduced_q": sum(sample[0]["cent"] >= 80)}


def test_a_calibration_in_steps_ranks_as_one_made_at_once_and_is_reused(sample, cli, tmp_path):
    events = {name: values[:1200] for name, values in sample[0].items()}
    files = [
        write_tree(tmp_path / f"{k}.root", {name: x[k::2] for name, x in events.items()})
        for k in range(2)
    ]
    config = replace(CONFIG, harmonic=[2, 3], methods="qc2", acceptance="recenter")
    so_far = None
    for step in range(3):  # the gains, the centres and the percentiles
        for k, file in enumerate(files):
            part = lyzflow.calibrate(file, config, calibration=so_far, step=True)
            part.save(tmp_path / f"part{step}{k}.root")
        total = tmp_path / f"step{step}.root"
        assert cli("merge", tmp_path / f"part{step}*.root", "-o", total).code == 0
        so_far = lyzflow.load(total)
    in_steps, at_once = lyzflow.analyze(files, calibration=so_far), lyzflow.analyze(files, config)
    assert_same(in_steps, at_once, rel=1e-6)

    other = replace(config, percentiles={"q2": Q2 | {"within": {}}})
    with pytest.warns(UserWarning, match="the percentiles"):
        again = lyzflow.analyze(files, other, calibration=at_once)
    assert_same(again, lyzflow.analyze(files, other), rel=1e-6)


def test_each_event_gets_the_plane_of_its_own_shape(sample, state):
    events = sample[0]
    planes = state.result().event_planes(events)
    expected = 2 * (events["cent"] >= 50) + (events["by_hand"] >= 30)
    assert planes.class_index.to_list() == expected.tolist()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"percentiles": {"q2": "reduced_q(v0, 2)"}}, "write it as"),
        ({"percentiles": {"q2": {"of": "reduced_q(v0)"}}}, "a subevent and a harmonic"),
        ({"percentiles": {"q2": {"of": "reduced_q(v1, 2)"}}}, 'no subevent "v1"'),
        ({"percentiles": {"q2": Q2, "twice": {"of": "q2"}}}, "of another percentile"),
        ({"percentiles": {"centrality": Q2}}, "cannot be the name"),
        ({"define": {"high": "q2 > 50"}, "track_cut": "high"}, "only in classes"),
        ({"bins": {"q2": [0, 50, 100]}}, "only in classes"),
    ],
)
def test_a_selection_that_cannot_be_made_is_refused(changes, words):
    with pytest.raises(lyzflow.InputError, match=words):
        replace(CONFIG, **changes)
