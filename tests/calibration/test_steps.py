"""A calibration that batch jobs make in parts, one pass at a time."""

import copy
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_same, hadd, needs_root

import lyzflow

ARRAY = {"amplitude": "V0A_amp", "phi": "(index(V0A_amp) % 8 + 0.5) * pi / 4"}
SETTINGS = {
    "collection": "Track",
    "harmonic": [2, 3],
    "methods": "qc2,ep",
    "centrality": "sum(V0A_amp)",
    "classes": {"centrality": [0, 30, 60]},
    "acceptance": "weights",
    "acceptance_run": "run",
    "bins": {"pt": [0, 1, 3]},
    "subevents": {"v0a": ARRAY},
    "correlators": {"forward": "reference{2} v0a{-2}"},
    "variations": {"vertex": {"event_cut": "abs(vz) < 7"}, "hits": {"track_cut": "nhits > 90"}},
}
CONFIG = lyzflow.Config(**SETTINGS)
STEPS = 5  # centrality, gains, φ weights, centres and flattening
SHORT = "--collection", "Track", "--centrality", "sum(V0A_amp)", "--classes", "centrality=0,50"
SHORT += "--acceptance", "recenter", "--acceptance-run", "run", "--methods", "qc2"


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("steps")
    for k in range(3):
        lyzflow.simulate(folder / f"{k}.root", minimum_bias=True, events=700, seed=k)
    return sorted(folder.iterdir())


def assert_equal_arrays(first, second):
    first, second = first._calibration_for_use().arrays, second._calibration_for_use().arrays
    assert first.keys() == second.keys()
    for name, array in first.items():
        np.testing.assert_allclose(array, second[name], rtol=1e-7, atol=1e-9, err_msg=name)


def test_a_calibration_made_in_steps_equals_one_made_at_once(parts, tmp_path):
    so_far = None
    for _ in range(STEPS):
        for k, file in enumerate(parts):
            part = lyzflow.calibrate(file, CONFIG, calibration=so_far, step=True)
            part.save(tmp_path / f"{k}.root")
        with pytest.raises(lyzflow.InputError, match=r"calibration"):
            lyzflow.Accumulator(CONFIG, calibration=so_far)
        so_far = sum(lyzflow.load(tmp_path / f"{k}.root") for k in range(len(parts)))
    assert_equal_arrays(so_far, lyzflow.calibrate(parts, CONFIG))
    assert_same(
        lyzflow.analyze(parts, calibration=so_far), lyzflow.analyze(parts, CONFIG), rel=1e-6
    )
    with pytest.raises(lyzflow.InputError, match="complete"):
        lyzflow.calibrate(parts, CONFIG, calibration=so_far, step=True)


def test_the_command_makes_and_merges_them_also_in_a_tree(cli, parts, tmp_path):
    so_far = ()
    for step, last_words in enumerate(("1 step to go", "the last step")):
        for k, file in enumerate(parts):
            cli("calibrate", file, *(so_far or SHORT), "--step", "-o", tmp_path / f"{k}.root")
        cli("merge", tmp_path / "0.root", tmp_path / "1.root", "-o", tmp_path / "two.root")
        whole = tmp_path / f"step{step}.root"
        assert (
            last_words in cli("merge", tmp_path / "two.root", tmp_path / "2.root", "-o", whole).err
        )
        so_far = "--calibration", whole
    found = cli("run", *parts, *so_far, "--json").json
    assert_same(found, cli("run", *parts, *SHORT, "--json").json, rel=1e-7)
    first = "--calibration", tmp_path / "step0.root"
    assert cli("run", *parts, *first).refused("passes that are left", "centres")
    cli("calibrate", *parts, *first, "-j", 2, "-o", rest := tmp_path / "rest.root")
    assert_equal_arrays(lyzflow.load(rest), lyzflow.load(whole))


def test_parts_that_overlap_or_disagree_are_refused(cli, parts, tmp_path):
    def part(name, *words):
        path = tmp_path / f"{name}.root"
        assert cli("calibrate", *words, "--step", "-o", path).code == 0
        return path

    def refused(*paths, words):
        return cli("merge", *paths, "-o", tmp_path / "sum.root").refused(words)

    first, both = part("first", parts[0], *SHORT), part("both", *parts[:2], *SHORT)
    assert refused(first, both, words="counted twice")
    assert refused(first, part("cut", parts[1], *SHORT, "--event-cut", "vz > 0"), words="event-cut")
    later = part("later", parts[0], "--calibration", first)
    assert refused(later, part("other", parts[1], "--calibration", both), words="same calibration")
    assert refused(later, part("earlier", parts[1], *SHORT), words="same calibration")
    cli("run", parts[1], "--calibration", later, "-o", state := tmp_path / "state.root")
    assert refused(later, state, words="parts of a calibration")
    assert not (tmp_path / "sum.root").exists()
    for a, b in ((later, state), (state, later)):
        with pytest.raises((lyzflow.InputError, TypeError)):
            lyzflow.load(a) + lyzflow.load(b)


def test_a_part_replaces_only_a_part_and_says_what_it_holds(cli, parts, tmp_path):
    part, step, whole = (tmp_path / f"{name}.root" for name in ("part", "step", "whole"))
    for _ in range(2):
        assert cli("calibrate", parts[0], *SHORT, "--step", "-o", part).code == 0
    cli("merge", part, "-o", step)
    cli("calibrate", *parts, *SHORT, "-o", whole)
    for kept in (step, whole):
        assert cli("calibrate", parts[1], *SHORT, "--step", "-o", kept).refused("--force")
    assert cli("run", parts[1], *SHORT, "-o", step).refused("--force")
    words = "centrality, over 1 file with 700 entries", "1 step to go"
    assert all(word in " ".join(cli("report", step).out.split()) for word in words)
    assert cli("report", step, "--json").refused(*words)


def test_percentiles_from_unlike_events_bring_a_warning():
    events = lyzflow.simulate(minimum_bias=True, events=3000, multiplicity=100, seed=2)
    settings = {"centrality": "sum(V0A_amp)", "classes": {"centrality": "0:60:3"}}
    config = lyzflow.Config(collection="Track", methods="qc2", **settings)

    def warnings(sample):
        state = lyzflow.Accumulator(calibration=lyzflow.calibrate(sample, config))
        return [text for text in state.fill(events).result().warnings if "unlike events" in text]

    assert not warnings(events[::3])
    assert "centrality from 0 to 20%" in warnings(events[events.mc_cent > 15])[0]


def test_a_step_that_lacks_the_part_of_a_run_is_not_used():
    events = lyzflow.simulate(minimum_bias=True, events=800, seed=1)
    config = lyzflow.Config(collection="Track", methods="ep", acceptance_run="run")
    centres = lyzflow.calibrate(events, config, step=True)
    part = lyzflow.calibrate(events[events.run != 1003], config, calibration=centres, step=True)
    with pytest.raises(lyzflow.InputError, match="lacks the run 1003"):
        lyzflow.Accumulator(calibration=part)
    with pytest.raises(lyzflow.InputError, match="lacks the part with the run 1003"):
        part.result()
    assert_equal_arrays(part.fill(events[events.run == 1003]), lyzflow.calibrate(events, config))


@pytest.mark.parametrize("acceptance", ["recenter", "weights"])
def test_a_variation_or_a_job_in_which_no_event_passes_is_calibrated_too(parts, acceptance):
    nothing = {"event_cut": "vz > 1000"}
    changes = {"acceptance": acceptance, "acceptance_by": {"vz": "-10:10:2"}}
    config = lyzflow.Config(**SETTINGS | changes | {"variations": {"nothing": nothing}})
    result = lyzflow.analyze(parts[0], config).result()
    assert result.classes[0].events > 100
    assert result.select(variation="nothing").classes[0].events == 0
    config = lyzflow.Config(**SETTINGS | changes | nothing | {"variations": {}})
    assert "no event passed" in " ".join(lyzflow.analyze(parts[0], config).result().warnings)


@pytest.fixture(scope="module")
def in_memory():
    events = lyzflow.simulate(minimum_bias=True, events=900, multiplicity=300, seed=4)
    config = lyzflow.Config(collection="Track", acceptance="recenter", acceptance_run="run")
    return events, config, lyzflow.calibrate(events, config)


@settings(max_examples=10)
@given(st.lists(st.integers(0, 900), min_size=1, max_size=3))
def test_any_division_of_the_events_gives_the_same_even_if_a_part_was_used(in_memory, cuts):
    events, config, whole = in_memory
    ends = [0, *sorted(cuts), 900]
    total = lyzflow.calibrate(events[: ends[1]], config, step=True)
    for start, stop in pairwise(ends[1:]):
        lyzflow.Accumulator(calibration=total)
        total = copy.copy(total) + lyzflow.calibrate(events[start:stop], config, step=True)
    assert_equal_arrays(total, whole)


@needs_root
def test_hadd_adds_parts_too(cli, parts, tmp_path):
    for k, file in enumerate(parts):
        cli("calibrate", file, *SHORT, "--step", "-o", tmp_path / f"{k}.root")
    assert hadd(tmp_path / "sum.root", *(tmp_path / f"{k}.root" for k in range(3)))
    cli("calibrate", *parts, "--calibration", tmp_path / "sum.root", "-o", tmp_path / "a.root")
    cli("calibrate", *parts, *SHORT, "-o", tmp_path / "b.root")
    assert_equal_arrays(lyzflow.load(tmp_path / "a.root"), lyzflow.load(tmp_path / "b.root"))


@pytest.mark.slow
def test_coffea_makes_the_steps(parts):
    processor = pytest.importorskip("coffea.processor")
    from coffea.nanoevents import BaseSchema

    from lyzflow.coffea import FlowProcessor

    executor = processor.FuturesExecutor(workers=2, status=False)
    runner, so_far = processor.Runner(executor, schema=BaseSchema, chunksize=500), None
    for _ in range(STEPS):
        flow = FlowProcessor(CONFIG, calibration=so_far, step=True)
        so_far = runner({"a": list(map(str, parts))}, flow, treename="events")["a"]
    assert_equal_arrays(so_far, lyzflow.calibrate(parts, CONFIG))
