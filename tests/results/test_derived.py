"""Derived values: formulas in the settings, on a saved state, and from `derive`."""

import csv
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import uproot
import yaml
from samples import events_of, flowing
from support import assert_same

import lyzflow

PT = [0, 0.5, 1, 9]
CONFIG = lyzflow.Config(
    harmonic=[2, 3],
    methods="qc2,qc4",
    classes={"c": [0, 1, 2]},
    bins={"pt": PT, "left": {"axes": {"pt": PT}, "select": "eta < 0"}, "eta": [-1, 0, 1]},
    correlators={"pairs": "2 -2", "d2": {"spec": "poi{2} -2", "bins": "pt"}},
    variations={"soft": {"reference": "pt < 1", "source": "pt"}},
    derived={"ratio": "v2.qc4 / v2.qc2", "square": "ratio^2"},
)


def filled(seed, flow, config=CONFIG):
    events = events_of(flowing(seed, 2000, 150, flow)) | {"c": np.arange(2000) % 2}
    return lyzflow.Accumulator(config).fill(events)


@pytest.fixture(scope="module")
def state():
    return filled(1, 0.15)


@pytest.fixture(scope="module")
def other():
    return filled(2, 0.1)


@pytest.fixture(scope="module")
def result(state):
    return state.result()


def assert_like(records, expected):
    """Compare the estimates or the bins of all classes with what `derive` gives."""
    for field in ("value", "error", "error_systematic", "error_systematic_significant"):
        found = np.array([getattr(each, field) for each in records])
        assert found == pytest.approx(getattr(expected, field), rel=1e-9, abs=1e-14), field
    assert [np.asarray(each.status).tolist() for each in records] == expected.status.tolist()


def test_a_formula_has_the_errors_that_derive_gives(result):
    def ratios(pick):
        return result.derive(
            lambda r: [
                pick(c.methods["qc4"]).value / pick(c.methods["qc2"]).value for c in r.classes
            ]
        )

    found = [entry.derived["ratio"] for entry in result.classes]
    assert_like(found, ratios(lambda estimate: estimate))
    assert found[0].differential.keys() == {"pt", "left", "eta"}
    assert_like([x.differential["pt"] for x in found], ratios(lambda e: e.differential["pt"]))
    assert result.classes[0].derived["square"].value == pytest.approx(found[0].value ** 2)
    assert result.select(harmonic=3).classes[0].derived["ratio"].value == found[0].value


def test_bins_that_are_named_meet_integrated_values(result):
    def function(r):
        methods = (entry.methods["qc2"] for entry in r.classes)
        return [
            (m.differential["left"].value - m.differential["pt"].value) / m.value for m in methods
        ]

    extended = result.with_derived("x", "(v2.qc2.left - v2.qc2.pt) / v2.qc2")
    found = [entry.derived["x"] for entry in extended.classes]
    assert found[0].flags == ("only_in_bins",)
    assert_like([each.differential["left"] for each in found], result.derive(function))
    assert "x" not in result.classes[0].derived


def test_a_correlator_in_bins_gives_the_differential_flow(result):
    entry = result.with_derived("v2", "d2.pt / sqrt(pairs)").classes[0]
    expected = entry.methods["qc2"].differential["pt"].value
    assert entry.derived["v2"].differential["pt"].value == pytest.approx(expected, rel=1e-9)


def test_it_is_no_better_than_its_parts_and_says_which(result):
    for entry in result.with_derived("x", "v3.qc2.cumulant + v2.qc2").classes:
        assert entry.derived["x"].status == "marginal"
        assert (
            entry.derived["x"].flags
            == result.select(3).classes[entry.edges[0] > 0].methods["qc2"].flags
        )
        assert entry.derived["x"].reason.startswith("for v3.qc2.cumulant, ")


@pytest.mark.parametrize("formula", ["1 / (v2.qc4 - v2.qc2)", "sqrt(v2.qc2 - v2.qc4 + 0.003)"])
def test_a_formula_that_breaks_down_within_the_noise_is_not_ok(result, formula):
    found = result.with_derived("x", formula).classes[0].derived["x"]
    assert found.status == "marginal"
    assert "unstable" in found.flags


def test_what_is_restricted_to_wider_classes_has_a_value_once_they_are_joined():
    state = filled(1, 0.15, replace(CONFIG, restrict={"qc4": {"classes": [0, 2]}}))
    narrow, wide = (
        state.result(classes=edges).classes[0].derived["ratio"] for edges in (None, [0, 2])
    )
    assert (narrow.status, wide.status) == ("undetermined", "ok")
    assert "v2.qc4 is not kept" in narrow.reason


def test_no_sum_depends_on_a_formula(state, cli, tmp_path):
    plain = filled(1, 0.15, replace(CONFIG, derived={}))
    plain.save(path := tmp_path / "plain.root")
    formulas = "--derived", "ratio=v2.qc4 / v2.qc2", "--derived", "square=ratio^2"
    assert_same(cli("report", path, *formulas, "--json").json, state)
    assert_same(state + lyzflow.Accumulator(plain.config), state)


def test_the_ratio_of_two_systems_is_an_ordinary_result(state, other, result, cli, tmp_path):
    def ratios(a, b):
        pairs = zip(a.classes, b.classes, strict=True)
        return [x.methods["qc2"].value / y.methods["qc2"].value for x, y in pairs]

    expected = lyzflow.derive(ratios, result, other.result())
    assert expected.value == pytest.approx([1.5, 1.5], abs=0.1)
    state.save(tmp_path / "a.root")
    other.save(tmp_path / "b.root")
    flags = "--with", f"b={tmp_path / 'b.root'}", "--derived", "systems=v2.qc2 / b.v2.qc2"
    exports = (x for kind in ("csv", "root", "hepdata") for x in (f"--{kind}", tmp_path / kind))
    reported = cli("report", tmp_path / "a.root", *flags, *exports, "--json").json
    found = [entry["derived"]["systems"] for entry in reported["classes"]]
    assert [each["error"] for each in found] == pytest.approx(expected.error)
    assert [each["error_systematic"] for each in found] == pytest.approx(expected.error_systematic)
    assert found[0]["differential"]["pt"]["value"] == pytest.approx([1.5] * 3, abs=0.15)

    with (tmp_path / "csv").open(encoding="utf-8") as stream:
        rows = [row for row in csv.DictReader(stream) if row["derived"] == "systems"]
    assert [float(row["value"]) for row in rows if not row["bins"]] == pytest.approx(expected.value)
    with uproot.open(tmp_path / "root") as file:
        assert file["derived/systems"].errors() == pytest.approx(expected.error)
    table = yaml.safe_load((tmp_path / "hepdata" / "derived.yaml").read_text(encoding="utf-8"))
    points = table["dependent_variables"][-1]["values"]
    assert [point["value"] for point in points] == pytest.approx(expected.value, rel=1e-3)


def test_what_derive_returns_can_be_drawn_and_exported(result, tmp_path):
    in_bins = result.derive(
        lambda r: [2 * c.methods["qc2"].differential["pt"].value for c in r.classes]
    )
    whole = result.derive(lambda r: [2 * c.methods["qc2"].value for c in r.classes])
    extended = result.with_derived("whole", whole).with_derived("twice", in_bins, bins="pt")
    assert_like([c.derived["whole"] for c in extended.classes], whole)
    assert_like([c.derived["twice"].differential["pt"] for c in extended.classes], in_bins)
    drawn = lyzflow.plot.correlator(extended, "whole").artists["whole"]
    assert drawn.lines[0].get_ydata() == pytest.approx(whole.value)
    drawn = lyzflow.plot.differential(extended, methods="twice", class_index=1).artists["twice"]
    assert drawn.lines[0].get_ydata() == pytest.approx(in_bins.value[1])
    plt.close("all")
    for _ in range(2):  # it replaces its own file
        extended.export(root=tmp_path / "derived.root")
    with uproot.open(tmp_path / "derived.root") as file:
        assert file["derived/class1/twice_pt"].values() == pytest.approx(in_bins.value[1])

    further = extended.with_derived("further", "whole / v2.qc2").classes[0].derived["further"]
    assert (further.value, further.error, further.status) == (pytest.approx(2), None, "marginal")
    with pytest.raises(lyzflow.InputError, match=r"would be \(2,\)"):
        result.with_derived("x", in_bins)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("v2.qc6 / v2.qc2", "no result of these settings"),
        ("v4.qc2", "no result of these settings"),
        ("v2.qc2.pions", "no measurement"),
        ("sum(pairs)", "no arithmetic"),
        ("2 * pi", "uses no result"),
    ],
)
def test_a_bad_formula_is_refused_before_the_run(formula, words):
    with pytest.raises(lyzflow.InputError, match=f'derived "x".*{words}'):
        replace(CONFIG, derived={"x": formula})


@pytest.mark.parametrize(
    ("name", "formula", "words"),
    [
        ("pairs", "v2.qc2", "has this name"),
        ("x", "v2.qc2.pt / v2.qc2.eta", "different edges"),
        ("x", "v2.qc2.width", "has no width"),
    ],
)
def test_a_formula_that_does_not_suit_the_result_is_refused(result, name, formula, words):
    with pytest.raises(lyzflow.InputError, match=words):
        result.with_derived(name, formula)
