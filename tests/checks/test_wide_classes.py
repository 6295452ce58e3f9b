"""Every method assumes a narrow class."""

import re
import shlex

import awkward as ak
import numpy as np
import pytest
import toys
from samples import events_of, flowing, result_of, stated_shift, statuses
from support import METHODS, PT, agrees, measure, write_tree

import lyzflow
from lyzflow._state import file as state_file


@pytest.fixture(scope="module")
def minimum_bias():
    """The flow is a pure fluctuation, so that v{4} is zero at every centrality."""
    rng, size = np.random.default_rng(1), 40_000
    cent = rng.random(size)
    flow = (0.02 + 0.06 * cent) * toys.gaussian(rng, size)
    counts = (5 + 595 * (1 - cent) ** 2).astype(int)
    return toys.lists(toys.emit(rng, counts, {2: flow}), size) | {"cent": 100 * cent}


def test_minimum_bias_events_give_no_good_value_and_the_real_cause(minimum_bias):
    entry = measure(minimum_bias)
    qc4, lyz = entry.methods["qc4"], entry.methods["lyz"]
    assert qc4.cumulant < -4 * qc4.cumulant_error  # by the weights of the events alone
    assert (qc4.status, qc4.flags) == ("marginal", ("wide_class",))
    assert "narrower classes" in qc4.reason
    assert "wide_class" in lyz.flags
    assert "too few" not in lyz.reason
    assert entry.recommended is None
    assert "Quote" not in entry.advice


def test_minimum_bias_events_in_a_state_of_format_1_are_doubted(
    minimum_bias, tmp_path, monkeypatch
):
    monkeypatch.setattr(state_file, "FORMAT", 1)
    lyzflow.Accumulator().fill(minimum_bias).save(tmp_path / "old.root")
    found = lyzflow.load(tmp_path / "old.root").result().classes[0].methods["qc4"]
    assert found.flags == ("wide_class",)
    assert "format 1" in found.reason


def test_narrow_classes_of_those_events_have_no_four_particle_flow(minimum_bias):
    for k, entry in enumerate(result_of(minimum_bias, classes={"cent": "0:50:10"}).classes):
        assert entry.methods["qc4"].status != "ok"
        assert entry.methods["qc2"].status == "ok"
        assert agrees(entry.methods["qc2"], 2**0.5 * (0.02 + 0.003 * (k + 0.5)))


def test_inspect_and_run_suggest_classes_that_hold_every_event(cli, minimum_bias, tmp_path):
    path = write_tree(tmp_path / "all.root", ak.Array(minimum_bias)[:4000])
    for text in (cli("inspect", path).out, cli("run", path).err):
        assert "minimum-bias" in text
        flag = shlex.split(re.search(r"--classes multiplicity=[\d,]+", text)[0])
        found = cli("run", path, *flag, "--json").json
        assert sum(entry["events"] for entry in found["classes"]) == 4000
        assert len(found["classes"]) >= 6
        assert not any(entry["warnings"] for entry in found["classes"][1:])


def test_events_of_one_centrality_bring_no_such_advice(cli, files):
    assert "classes" not in cli("inspect", files[0]).out + cli("run", files[0]).err


@pytest.fixture(scope="module")
def changing():
    """The flow grows from 0.05 to 0.15 while the multiplicity falls from 600 to 100."""
    cent = np.random.default_rng(2).random(15_000)
    counts, flow = (600 - 500 * cent).astype(int), 0.05 + 0.1 * cent
    events = events_of(flowing(3, len(cent), counts, flow)) | {"cent": 100 * cent}
    return events, np.average(flow, weights=counts)


def test_the_shift_of_a_wide_class_is_the_one_stated(changing):
    events, truth = changing
    found = measure(events, methods="lyz,qc2,qc4,qc6,sp,ep", bins={"pt": [0, 50]}).methods
    for name, estimate in found.items():
        shift = abs(estimate.value - truth)
        if estimate.status == "ok":
            assert shift < 0.03 * truth, name
        else:
            assert estimate.flags == estimate.differential["pt"].flags[0] == ("wide_class",), name
            assert stated_shift(estimate.reason) == pytest.approx(shift, rel=0.3), name
    assert {found[name].status for name in ("qc2", "sp")} == {"marginal"}


def test_classes_of_ten_percent_are_narrow_enough(changing):
    for entry in result_of(changing[0], classes={"cent": "0:100:10"}, methods="qc2,qc4,sp").classes:
        assert statuses(entry) == {"ok"}


def test_flow_that_changes_along_the_class_column_alone_is_found():
    cent = np.random.default_rng(4).random(8000)
    events = events_of(flowing(5, len(cent), 200, 0.02 + 0.14 * cent)) | {"cent": cent}
    found = measure(events, classes={"cent": [0, 1]}, methods="qc2").methods["qc2"]
    assert found.flags == ("wide_class",)
    assert stated_shift(found.reason) == pytest.approx(found.value - 0.09, rel=0.2)


def test_nonflow_that_changes_across_a_class_is_found_in_the_higher_cumulants():
    rng, size = np.random.default_rng(9), 20_000
    tracks = flowing(10, size, (20 + 400 * rng.random(size) ** 2).astype(int))
    split = toys.kept(tracks, np.repeat(np.arange(len(tracks["event"])), 2))
    found = measure(events_of(split), methods="qc4").methods["qc4"]
    assert found.flags == ("wide_class",)
    assert stated_shift(found.reason) == pytest.approx(found.value - 0.1, rel=0.4)


def test_one_flow_at_many_multiplicities_stays_good():
    counts = np.random.default_rng(6).integers(100, 401, 6000)
    events = events_of(flowing(7, len(counts), counts, shape=toys.rising))
    entry = measure(events, methods=METHODS, bins={"pt": PT})
    assert statuses(entry) == {"ok"}
    assert not entry.warnings


@pytest.fixture(scope="module")
def ten_objects():
    """M from 100 to 400, and in every event ten other objects with v2 = 0.2."""
    rng, size = np.random.default_rng(8), 30_000
    plane = toys.planes(rng, size)
    tracks = toys.emit(rng, rng.integers(100, 401, size), {2: 0.1 * plane})
    objects = toys.lists(toys.emit(rng, np.full(size, 10), {2: 0.2 * plane}), size)
    return toys.lists(tracks, size) | {"jets": ak.zip(objects)}


JETS = {"jets": {"axes": {"pt": [0, 50]}, "collection": "jets", "daughters": []}}


def test_objects_that_do_not_follow_the_multiplicity_are_doubted(ten_objects):
    result = result_of(ten_objects, bins=JETS)
    methods = result.classes[0].methods
    profile = lyzflow.Profile(result, {"pt": [0, 50]}).fill(ten_objects, ten_objects["jets"])
    assert methods["lyz"].status == "ok"
    for bins in (methods["lyz"].differential["jets"], profile.differential()):
        assert (bins.status[0], bins.flags[0]) == ("marginal", ("event_weighting",))
        assert "lowers" in bins.reason[0]
        assert bins.value[0] + stated_shift(bins.reason[0]) == pytest.approx(0.2, abs=0.006)
        assert bins.value[0] < 0.19
    with pytest.warns(UserWarning, match="multiplicity varies"):
        profile.cos()
    for name in ("qc2", "qc4"):
        assert methods[name].differential["jets"].status[0] == "ok"
        assert agrees(methods[name].differential["jets"], 0.2)


def test_narrow_classes_give_those_objects_their_flow(ten_objects):
    classes = {"multiplicity": [200, 280, 401]}
    for entry in result_of(ten_objects, bins=JETS, classes=classes, methods="lyz").classes:
        bins = entry.methods["lyz"].differential["jets"]
        assert bins.status[0] == "ok"
        assert agrees(bins, 0.2)
