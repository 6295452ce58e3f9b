"""Figures speak the field's language, take several systems, and can be scaled."""

import re
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest

import lyzflow
from lyzflow import plot
from lyzflow._reporting.drawing.points import Points, limits


def legend(drawing):
    return [text.get_text() for text in drawing.ax.get_legend().get_texts()]


def points(drawing, name):
    return np.array(drawing.artists[name].lines[0].get_data())


def test_labels_name_the_gap_the_plane_and_the_correlator(events):
    subevents = {"left": {"select": "eta < 0"}, "right": {"select": "eta > 0"}}
    correlators = {"a": "sc(3, 2)", "b": "sc(3, 2, left, right)", "spread": "pt_cumulant(2)"}
    config = lyzflow.Config(methods="lyz,qc2,sp", eta_gap=1, subevents=subevents)
    result = lyzflow.Accumulator(replace(config, correlators=correlators)).fill(events).result()
    gapped = ["$v_{2}${LYZ}", "$v_{2}${2, |Δη| > 1}", "$v_{2}${SP, |Δη| > 1}"]
    assert legend(plot.flow_by_class(result)) == gapped
    assert legend(plot.correlator(result, ["a", "b"])) == ["SC(3, 2), a", "SC(3, 2), b"]
    assert plot.correlator(result, "spread").ax.get_ylabel() == r"$\kappa_{2}([p_\mathrm{T}])$"
    planed = lyzflow.Accumulator(replace(config, plane="left", resolution="right")).fill(events)
    assert legend(plot.flow_by_class(planed.result(), methods="sp")) == ["$v_{2}${SP, left}"]


def test_a_ratio_fills_its_frame_and_a_long_formula_stays_off_the_axis(events):
    derived = {"ratio": "v2.qc4 / (v2.qc2 + 0 * v2.qc4)"}
    settings = {"classes": {"cent": [0, 50, 100]}, "bins": {"y": {"axes": {"abs(eta)": [0, 1]}}}}
    config = lyzflow.Config(methods="qc2,qc4", derived=derived, **settings)
    result = lyzflow.Accumulator(config).fill(events).result()
    drawing = plot.correlator(result, "ratio")
    assert 0.8 < drawing.ax.get_ylim()[0] < points(drawing, "ratio")[1].min()
    assert drawing.ax.get_ylim()[1] >= 1
    assert list(drawing.ax.lines[0].get_ydata()) == [1, 1]
    assert list(plot.flow_by_class(result).ax.lines[0].get_ydata()) == [0, 0]
    assert (drawing.ax.get_ylabel(), legend(drawing)) == ("ratio", [f"ratio: {derived['ratio']}"])
    assert plot.flow_by_class(result).ax.get_ylim()[0] <= 0
    assert plot.differential(result, methods="qc2", class_index=0).ax.get_xlabel() == r"$|\eta|$"


def test_two_systems_take_their_names_or_those_of_their_files(files):
    config = lyzflow.Config(methods="qc2", bins={"pt": [0, 1, 3]}, classes={"cent": [0, 50, 100]})
    first, second = (lyzflow.analyze(path, config).result() for path in files[:2])
    drawing = plot.flow_by_class({"O–O": first, "Ne–Ne": second})
    assert legend(drawing) == ["O–O", "Ne–Ne"]
    assert points(drawing, "Ne–Ne qc2")[1, 0] == second.classes[0].methods["qc2"].value
    grid = plot.differential_grid({"O–O": first, "Ne–Ne": second})
    assert [text.get_text() for text in grid.figure.legends[0].get_texts()] == ["O–O", "Ne–Ne"]
    unnamed = plot.flow_by_class(second, ax=plot.flow_by_class(first).ax)
    assert [text.partition(",")[0] for text in legend(unnamed)] == ["part0", "part1"]


def test_either_axis_can_be_scaled(paper):
    options = {"methods": "qc2", "class_index": 2}
    plain = plot.differential(paper, "pions", **options)
    quarks = plot.differential(paper, "pions", **options, quarks=2)
    assert points(quarks, "qc2") == pytest.approx(points(plain, "qc2") / 2)
    assert quarks.ax.get_xlabel() == r"$p_\mathrm{T}$$/n_q$ (GeV/c)"
    assert quarks.ax.get_ylabel() == "$v_{2}$$/n_q$"
    bars = (
        np.ptp(each.artists["qc2"].lines[2][0].get_segments()[0][:, 1]) for each in (plain, quarks)
    )
    assert next(bars) == pytest.approx(2 * next(bars))
    scaled = plot.differential(paper, "pions", **options, scale=(lambda pt: np.hypot(pt, 1), 100))
    x, y = points(plain, "qc2")
    assert points(scaled, "qc2") == pytest.approx(np.array([np.hypot(x, 1), 100 * y]))
    assert scaled.ax.get_ylim()[1] > 5
    for scale in (2, (-1, 1), ("a", 1)):
        with pytest.raises(lyzflow.InputError, match="two factors"):
            plot.differential(paper, "pions", **options, scale=scale)


def test_a_curve_that_alone_is_scaled_says_so(paper):
    options = {"methods": "qc2", "class_index": 2}
    ax = plot.differential(paper, "pions", **options, scale=(1, 2)).ax
    both = plot.differential(paper, "pt", **options, ax=ax)
    assert legend(both) == ["pions × 2", "all tracks"]
    assert "scaled" not in ax.get_ylabel()


def test_quarks_leave_the_classes_alone_and_a_bin_is_named_by_its_symbol(paper):
    options = {"methods": "qc2", "along": next(iter(paper.classes[0].where)), "at": {"pt": 1.2}}
    plain, quarks = (plot.differential(paper, "pions", **options, quarks=n) for n in (None, 2))
    assert points(quarks, "qc2") == pytest.approx(points(plain, "qc2") / [[1], [2]])
    assert quarks.ax.get_xlabel() == plain.ax.get_xlabel()
    assert re.search(r"≤ \$p_.*\$ < [\d.]+ GeV/c", plain.ax.get_title("left"))


@pytest.mark.parametrize(
    ("values", "errors", "marginal", "expected"),
    [
        ([0.4, 0.42, -0.05], [np.nan, np.nan, 0.02], True, (-0.07, 0)),
        ([0.4, 0.42], [np.nan, np.nan], True, (0, 0.42)),
        ([0.716, 0.718], [0.001, 0.001], False, (0.715, 0.719)),  # a mean pT
        ([0.85, 0.9], [0.01, 0.01], False, (0.84, 1)),  # a ratio
    ],
)
def test_the_limits_of_what_is_no_flow(values, errors, marginal, expected):
    x, error = np.arange(len(values)), np.tile(errors, (2, 1))
    hollow = np.full(len(x), marginal)
    curve = Points(x, np.array([x, x + 1]), np.array(values), error, np.nan * error, hollow, (0, 3))
    assert limits([curve], 0, np.inf) == pytest.approx(expected)


def test_no_ratio_is_taken_to_a_marginal_value(events):
    config = lyzflow.Config(methods="qc2,qc4", bins={"pt": [0, 0.5, 1, 3]})
    result = lyzflow.Accumulator(config).fill(events).result()
    pairs = result.classes[0].methods["qc2"].differential["pt"]
    pairs.status[0] = "marginal"
    ratios = plot.differential(result).ratio_ax
    assert ratios.get_ylabel().endswith("{2}")
    assert len(ratios.containers[0].lines[0].get_xdata()) == 2
    pairs.status[1] = "marginal"
    assert plot.differential(result).ratio_ax.get_ylabel().endswith("{4}")


def test_a_legend_covers_no_point(events):
    methods = "lyz,qc2,qc4,qc6,sp"
    config = lyzflow.Config(methods=methods, bins={"eta": "-0.8:0.8:16"}, track_cut="pt > 0.1")
    result = lyzflow.Accumulator(config).fill(events).result()
    ax = plt.subplots()[1]
    ax.plot([-0.8, 0.8], [0.04, 0.04])  # which takes the room below the points
    drawing = plot.differential(result, ratio=False, ax=ax)
    drawing.figure.canvas.draw()
    box = ax.get_legend().get_window_extent()
    for name in methods.split(","):
        assert not box.count_contains(ax.transData.transform(points(drawing, name).T))


def test_results_and_diagnostics_go_to_separate_folders(events, tmp_path):
    result = lyzflow.Accumulator(lyzflow.Config(bins={"pt": [0, 1, 3]})).fill(events).result()
    for _ in range(2):
        result.export(plots=tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"v2_pt.png", "v2_pt.pdf", "diagnostics"}
    (own := tmp_path / "diagnostics/generating_function.png").write_bytes(b"mine")
    with pytest.raises(lyzflow.InputError, match="force"):
        result.export(plots=tmp_path)
    assert own.read_bytes() == b"mine"
