"""The reference samples, against the results of ALICE's Generic Framework and of MPD's zeros."""

import json
import runpy

import pytest
from support import measure

GFW = [
    "uniform",
    "uniform_gap",
    "uniform_weighted",
    "uniform_weighted_gap",
    "uniform_weighted_ref0.3-1.2",
    "uniform_weighted_gap_ref0.3-1.2",
    "uniform_weighted_ref1.8-100",
    "uniform_weighted_gap_ref1.8-100",
    "hole",
    "hole_gap",
]
MPD = ["sum_1/M", "sum_unnormalized", "product_1/M", "product_unnormalized"]


@pytest.fixture(scope="module")
def peers(shared):
    return json.loads((shared / "reference" / "peers.json").read_text())


@pytest.fixture(scope="module")
def samples(shared):
    generate = runpy.run_path(str(shared / "reference" / "make_samples.py"))["generate"]
    return {"uniform.root": generate(1), "hole.root": generate(2, hole=True)}


def settings_of(case):
    settings, words = {}, iter(case["flags"])
    for flag in words:
        value = True if flag == "--equal-events" else next(words)
        settings[flag[2:].replace("-", "_")] = float(value) if flag == "--eta-gap" else value
    return settings


def test_no_case_is_left_out(peers):
    assert (list(peers["gfw"]), list(peers["mpd"])) == (GFW, MPD)


@pytest.mark.parametrize("name", GFW)
def test_cumulants_equal_those_of_the_generic_framework(peers, samples, name):
    case, bins = peers["gfw"][name], {"pt": peers["about"]["pt_edges"]}
    events, settings = samples[case["sample"]], settings_of(case)
    methods = measure(events, methods="qc2,qc4,qc6,qc8", bins=bins, **settings).methods
    for order in (2, 4, 6, 8):
        found = methods[f"qc{order}"]
        assert found.cumulant == pytest.approx(case[f"c2{{{order}}}"], rel=1e-9, abs=0), order
        assert found.differential["pt"].cumulant == pytest.approx(
            case[f"d2{{{order}}}"], rel=1e-9, abs=0
        ), order
    for n in (3, 4):
        found = measure(events, methods="qc2", harmonic=n, **settings).methods["qc2"]
        assert found.cumulant == pytest.approx(case[f"c{n}{{2}}"], rel=1e-9, abs=0), n


@pytest.mark.parametrize("name", GFW)
def test_correlators_equal_those_of_the_generic_framework(peers, samples, name):
    case, specs = peers["gfw"][name], {}
    gap, expected = "--eta-gap" in case["flags"], case["correlators"]
    for key in expected:
        signs = [" ".join(h for h in key.split(",") if ("-" in h) == minus) for minus in (0, 1)]
        specs[key] = "backward{{{}}} forward{{{}}}".format(*signs) if gap else key
    for m in (3, 4):
        specs[m] = f"sc({m}, 2, backward, forward)" if gap else f"sc({m}, 2)"
    expected = [*expected.values(), case["SC(3,2)"], case["SC(4,2)"]]
    named = {f"c{k}": spec for k, spec in enumerate(specs.values())}
    entry = measure(samples[case["sample"]], methods="qc2", correlators=named, **settings_of(case))
    found = [entry.correlators[key].value for key in named]
    assert found == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("name", MPD)
def test_zeros_equal_those_of_mpd_to_the_accuracy_of_its_grid(peers, samples, name):
    case, bins = peers["mpd"][name], {"pt": peers["about"]["pt_edges"]}
    (found,) = measure(samples[case["sample"]], bins=bins, **settings_of(case)).methods.values()
    for key in ("V", "r_theta"):
        assert getattr(found, key) == pytest.approx(case[key], rel=1e-4), key
    assert found.differential["pt"].value == pytest.approx(case["differential"], rel=1e-4)
