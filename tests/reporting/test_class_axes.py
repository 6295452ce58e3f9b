"""Classes on several axes stay apart in every table, figure and export."""

import csv
from dataclasses import replace

import numpy as np
import pytest
import uproot

import lyzflow
from lyzflow import plot
from lyzflow._reporting.words import with_error

MIDDLE = "180 ≤ multiplicity < 210"
FIFTH = f"0 ≤ side < 1, {MIDDLE}"  # the class with the index 4


@pytest.fixture(scope="module")
def state(events):
    config = lyzflow.Config(
        define={"side": "mean(eta)"},
        classes={"side": [-1, 0, 1], "multiplicity": [150, 180, 210, 251]},
        methods="qc2,qc4",
        bins={"pt": [0, 0.5, 1, 2, 3]},
        correlators={"c2": "reference{2} reference{-2}"},
    )
    return lyzflow.Accumulator(config).fill(events)


@pytest.fixture(scope="module")
def result(state):
    return state.result()


@pytest.fixture(scope="module")
def saved(state, tmp_path_factory):
    state.save(path := tmp_path_factory.mktemp("axes") / "state.root")
    return path


def v2(result, *indices):
    return [result.classes[k].methods["qc2"].value for k in indices]


def v2_of_pt(result, index):
    return result.classes[index].methods["qc2"].differential["pt"].value.tolist()


def ordinates(bars):
    return bars.lines[0].get_ydata().tolist()


def test_the_table_has_a_column_for_each_axis(result):
    lines, found = result.to_text().splitlines(), result.classes[4].methods["qc2"]
    assert lines[0].split()[:3] == ["side", "multiplicity", "events"]
    assert lines[5].split()[:2] == ["0–1", "180–210"]
    assert with_error(found.value, found.error) in lines[5]
    assert f"{FIFTH}: " in result.to_text()
    assert "<td>0–1</td><td>180–210</td>" in result._repr_html_()


def test_a_doubt_names_its_classes_on_all_axes(result):
    classes = []
    for k, entry in enumerate(result.classes):
        doubt = {"status": "marginal", "flags": ("pile_up",)} if k in (1, 4, 5) else {}
        classes.append(
            replace(entry, methods={**entry.methods, "qc2": replace(entry.methods["qc2"], **doubt)})
        )
    text = " ".join(str(replace(result, classes=tuple(classes))).split())
    assert f"pile-up (-1 to 1 at {MIDDLE}; 0–1 at 210 ≤ multiplicity < 251)" in text


def test_a_row_has_the_ends_of_its_class_on_each_axis(cli, saved, result, tmp_path):
    path = tmp_path / "a.csv"
    assert cli("report", saved, "--csv", path).code == 0
    rows = list(csv.DictReader(path.read_text().splitlines()))
    row = next(r for r in rows if (r["class_index"], r["method"], r["bins"]) == ("4", "qc2", ""))
    assert list(row.values())[1:7] == ["side", "0.0", "1.0", "multiplicity", "180.0", "210.0"]
    assert list(row)[4:7] == ["class_axis_2", "class_low_2", "class_high_2"]
    assert [float(row["value"])] == v2(result, 4)


def test_root_has_a_histogram_for_each_bin_of_the_further_axes(cli, saved, result, tmp_path):
    path = tmp_path / "a.root"
    for _ in range(2):  # the second replaces the first
        assert cli("report", saved, "--root", path).code == 0
    with uproot.open(path) as file:
        assert file["qc2/v2_1"].values().tolist() == v2(result, 1, 4)
        assert file["qc2/v2_1"].title == "qc2, 180 #leq multiplicity < 210"
        assert file["correlators/c2_2"].values()[1] == result.classes[5].correlators["c2"].value
        assert file["qc2/class4/v2_pt"].title == f"qc2, {FIFTH}".replace("≤", "#leq")


def test_hepdata_has_an_independent_variable_for_each_axis(cli, saved, result, tmp_path):
    pytest.importorskip("hepdata_lib")
    assert cli("report", saved, "--hepdata", tmp_path).code == 0
    drawing = plot.published(tmp_path / "integrated.yaml", column="qc2", at={"multiplicity": 200})
    assert ordinates(drawing.artists["v2 (qc2)"]) == pytest.approx(v2(result, 1, 4), rel=1e-4)


def test_a_figure_by_class_has_a_curve_for_each_bin_of_the_further_axes(result):
    drawing = plot.flow_by_class(result)
    assert len(drawing.artists) == 6
    assert ordinates(drawing.artists[f"qc2, {MIDDLE}"]) == v2(result, 1, 4)
    for ax in (drawing.ax, plot.flow_by_class(result, label="mine").ax):
        assert len({text.get_text() for text in ax.get_legend().get_texts()}) == 6
    assert f"v2 qc2, {MIDDLE}" in plot.harmonics_by_class(result, methods="qc2").artists
    assert f"c2, {MIDDLE}" in plot.correlator(result).artists


def test_a_class_is_picked_by_a_value_on_each_axis(result):
    drawing = plot.differential(result, methods="qc2", at={"multiplicity": 200, "side": 0.5})
    assert ordinates(drawing.artists["qc2"]) == v2_of_pt(result, 4)
    assert drawing.ax.get_title("left") == FIFTH
    with pytest.raises(lyzflow.InputError, match="each of side and multiplicity"):
        plot.differential(result, at={"side": 0.5})


def test_any_axis_of_the_classes_can_be_the_abscissa(result):
    at = {"side": 0.5, "pt": 0.7}
    drawing = plot.differential(result, methods="qc2", along="multiplicity", at=at)
    assert ordinates(drawing.artists["qc2"]) == [v2_of_pt(result, k)[1] for k in (3, 4, 5)]
    assert drawing.ax.get_title("left") == r"0.5 ≤ $p_\mathrm{T}$ < 1 GeV/c, 0 ≤ side < 1"


def test_a_panel_belongs_to_one_whole_class(result):
    grid = plot.differential_grid(result, methods="qc2")
    assert grid.panels[4].texts[0].get_text() == FIFTH.replace(", ", "\n")
    assert np.array_equal(ordinates(grid.artists["class4 pt v2 qc2"]), v2_of_pt(result, 4))
    with pytest.raises(lyzflow.InputError, match="would be drawn in the panel of"):
        plot.differential_grid(result, class_indices=[3], panels=grid.panels[4:])
    with pytest.raises(lyzflow.InputError, match="a panel for each multiplicity"):
        plot.differential_grid(result, at={"multiplicity": 200})
