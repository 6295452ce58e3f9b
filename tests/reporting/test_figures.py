"""Figures that can go into a paper as they are."""

import pickle

import matplotlib.pyplot as plt
import mplhep
import numpy as np
import pytest
from matplotlib.colors import to_hex

import lyzflow
from lyzflow import plot
from lyzflow._estimates.labels import Label
from lyzflow._reporting.drawing.overlay import Overlay, Subject
from lyzflow._reporting.drawing.points import Points
from lyzflow._reporting.series import Series

GOOD = [(0.02, 0.002, "ok"), (0.05, 0.003, "ok"), (0.08, 0.006, "ok")]


def drawn(rows, ax=None):
    value, error, status = map(np.array, zip(*rows, strict=True))
    series = Series("pt", np.arange(len(rows) + 1.0), value, error, status, error / 2)
    overlay = Overlay.on(ax or plt.subplots()[1])
    overlay.add(Points.of(series), Subject("qc4", 3, label=Label("4")))
    overlay.finish()
    return overlay.ax


def arrows(ax):
    """Return the x of those at the bottom, and of those at the top."""
    found = [line.get_xydata() for line in ax.lines if line.get_label() == "_outside"]
    return [[x for own in found for x, y in own if y == edge] for edge in (0, 1)]


def looks(ax):
    return [(to_hex(c.lines[0].get_color()), c.lines[0].get_marker()) for c in ax.containers]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def values(container):
    return container.lines[0].get_ydata().tolist()


@pytest.mark.parametrize("status", ["marginal", "ok"])
def test_wild_points_are_marked_and_do_not_set_the_limits(status):
    ax = drawn([*GOOD, (9000, 12_000, status), (-0.4, 0.3, status)])
    low, high = ax.get_ylim()
    assert -0.01 < low <= 0
    assert 0.086 < high < 0.11
    assert arrows(ax) == [[4.5], [3.5]]


def test_a_marginal_point_nearby_is_shown_and_a_spurious_one_is_not():
    ax = drawn([*GOOD, (0.105, 0.004, "marginal"), (0.45, 0.01, "marginal")])
    assert 0.109 < ax.get_ylim()[1] < 0.15
    assert arrows(ax) == [[], [4.5]]


def test_a_curve_that_is_marginal_throughout_is_still_shown():
    ax = drawn([(v, e, "marginal") for v, e, _ in GOOD] + [(2e4, 3e4, "marginal")])
    assert 0.086 < ax.get_ylim()[1] < 0.11
    assert max(map(abs, drawn([(2e4, 3e4, "marginal")]).get_ylim())) < 1


def test_the_users_own_limits_curves_and_texts_stay():
    ax = plt.subplots()[1]
    ax.plot([0, 3], [0, 0.3])
    ax.set(title="mine", ylabel="y")
    assert drawn(GOOD, ax).get_ylim()[1] > 0.3
    ax.set_ylim(0, 0.06)
    assert arrows(ax) == [[], [2.5]]
    assert drawn(GOOD, ax).get_ylim() == (0, 0.06)
    assert (ax.get_title(), ax.get_title("left"), ax.get_ylabel()) == ("mine", "", "y")
    ax.clear()
    assert legend(drawn(GOOD, ax)) == ["$v_{3}${4}"]
    assert pickle.loads(pickle.dumps(ax.figure)).axes[0].get_ylim() == ax.get_ylim()


def test_axes_that_share_their_ordinate_share_the_reliable_range():
    left, right = plt.subplots(1, 2, sharey=True)[1]
    drawn(GOOD, left)
    drawn([(0.1, 0.3, "marginal")], right)
    assert right.get_ylim()[1] < 0.11


def test_no_figure_of_sparse_data_has_a_wild_axis(paper):
    largest = 0
    for n, index in ((3, 3), (4, 1), (2, 4)):
        drawing = plot.differential(paper.select(n), "kaons", class_index=index)
        largest = max([largest, *(np.abs(values(c)).max() for c in drawing.artists.values())])
        assert max(map(abs, drawing.ax.get_ylim())) < 1.5
    assert largest > 2


@pytest.mark.parametrize(
    ("calls", "labels", "title"),
    [
        (
            [{"name": name} for name in ("pt", "pions", "kaons", "protons")],
            ["all tracks", "pions", "kaons", "protons"],
            "0–10%",
        ),
        ([{"class_index": k} for k in (0, 2)], ["0–10%", "20–30%"], "pions"),
        ([{"harmonic": n} for n in (2, 3)], ["$v_{2}${2}", "$v_{3}${2}"], "pions, 0–10%"),
        ([{}, {"variation": "tight"}], ["nominal", "tight"], "pions, 0–10%"),
        ([{}, {}], ["$v_{2}${2}", "$v_{2}${2} (2)"], "pions, 0–10%"),
    ],
)
def test_overlays_are_distinct_by_themselves(paper, calls, labels, title):
    ax = plt.subplots()[1]
    for call in calls:
        own = paper.select(call.get("harmonic"), call.get("variation"))
        name, index = call.get("name", "pions"), call.get("class_index", 0)
        plot.differential(own, name, methods="qc2", class_index=index, ax=ax)
    assert (legend(ax), ax.get_title("left")) == (labels, title)
    assert all(len(set(column)) == len(calls) for column in zip(*looks(ax), strict=True))


def test_with_several_methods_the_colour_tells_the_species_and_there_is_one_ratio_panel(paper):
    first = plot.differential(paper, "pions", methods="qc2,qc4", class_index=2)
    second = plot.differential(paper, "protons", methods="qc2,qc4", class_index=2, ax=first.ax)
    colours, markers = zip(*looks(first.ax), strict=True)
    assert colours[0] == colours[1] != colours[2] == colours[3]
    assert markers[0] == markers[2] != markers[1] == markers[3]
    assert legend(first.ax)[3] == "protons, $v_{2}${4}"
    assert first.figure.axes == [first.ax, second.ratio_ax]
    assert looks(second.ratio_ax) == looks(first.ax)[1::2]
    assert (first.ax.get_xlabel(), "GeV" in second.ratio_ax.get_xlabel()) == ("", True)


def test_a_label_and_a_style_are_kept_and_not_reused(paper):
    style = {"c": "#0072b2", "marker": "h", "ms": 11, "ls": "--", "capsize": 2, "xerr": True}
    ax = plot.flow_by_class(paper, methods="qc2", label="mine", **style).ax
    plot.flow_by_class(paper.select(3), methods="qc2", ax=ax)
    plot.flow_by_class(paper.select(4), methods="qc2", ax=ax, fmt="kx")
    line = ax.containers[0].lines[0]
    assert (line.get_markersize(), line.get_linestyle(), legend(ax)[0]) == (11, "--", "mine")
    assert (looks(ax)[0], looks(ax)[2]) == (("#0072b2", "h"), ("#000000", "x"))
    assert looks(ax)[1][0] != "#0072b2"
    ax.figure.canvas.draw()


def test_any_axis_is_the_abscissa_and_the_others_are_picked_by_value(paper):
    maps = np.array([entry.methods["qc2"].differential["map"].value for entry in paper.classes])

    def line(**options):
        drawing = plot.differential(paper, "map", methods="qc2", **options)
        return values(drawing.artists["qc2"]), drawing.ax.get_title("left")

    assert line(along="eta", at={"pt": 1, "centrality": 25}) == (
        maps[2, 1].tolist(),
        r"map, 20–30%, 1 ≤ $p_\mathrm{T}$ < 3 GeV/c",
    )
    assert line(at={"eta": 0.5}, class_index=1)[0] == maps[1, :, 3].tolist()
    assert line(at=[3], class_index=1)[0] == maps[1, :, 3].tolist()
    assert line(along="centrality", at={"pt": 0.5, "eta": -0.1})[0] == maps[:, 0, 1].tolist()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"along": "etta"}, 'Did you mean "eta"'),
        ({"at": {"eta": 0.8}}, "-0.8 ≤ eta < 0.8"),
        ({"at": {"pt": 1}}, "It can pick eta"),
        ({"at": [0.5]}, "bin number"),
        ({"at": {"centrality": 5}}, "once"),
        ({"along": "centrality"}, "Leave out class_index"),
    ],
)
def test_a_slice_that_does_not_exist_is_refused_and_leaves_no_figure(paper, options, cause):
    with pytest.raises(lyzflow.InputError, match=cause):
        plot.differential(paper, "map", class_index=0, **options)
    assert not plt.get_fignums()


def test_the_harmonics_against_centrality_have_their_values_and_systematic_errors(paper):
    drawing = plot.harmonics_by_class(paper, methods={2: "qc2", 3: ["qc2"]})
    found = [c.methods["qc2"] for n in (2, 3) for c in paper.select(n).classes]
    shown = [*values(drawing.artists["v2 qc2"]), *values(drawing.artists["v3 qc2"])]
    assert shown == [e.value for e in found if e.value is not None]
    heights = [2 * e.error_systematic for e in found if e.error_systematic]
    assert [box.get_height() for box in drawing.ax.patches] == pytest.approx(heights)
    assert (drawing.ax.get_ylabel(), drawing.ax.get_xlim()) == ("$v_n$", (0, 100))
    assert f"v2 {paper.recommended}" in plot.harmonics_by_class(paper).artists

    ax = plot.flow_by_class(paper, methods="qc2", band=True).ax
    corners = ax.collections[-1].get_paths()[0].vertices
    assert np.ptp(corners[corners[:, 0] == corners[:, 0].min(), 1]) == pytest.approx(heights[0])
    assert not ax.patches


def test_the_grid_has_a_panel_for_each_class_and_one_look_for_each_species(paper):
    grid = plot.differential_grid(paper, ["pions", "protons"], methods="qc2")
    assert [ax.texts[0].get_text() for ax in grid.panels][::4] == ["0–10%", "45–100%"]
    assert len({tuple(looks(ax)) for ax in grid.panels}) == 1
    assert len({ax.get_ylim() for ax in grid.panels}) == 1
    assert [bool(ax.get_xlabel()) for ax in grid.panels] == [False, False, True, True, True]
    expected = paper.classes[1].methods["qc2"].differential["protons"]
    assert values(grid.artists["class1 protons v2 qc2"]) == expected.value.tolist()
    assert len(grid.panels[1].patches) >= np.isfinite(expected.error_systematic).sum() > 5

    plot.differential_grid(paper, "kaons", harmonics=[2], methods="qc2", panels=grid.panels)
    (only,) = grid.figure.legends
    assert [text.get_text() for text in only.get_texts()] == ["pions", "protons", "kaons"]


def test_an_experiments_style_keeps_its_type(paper):
    with plt.style.context(mplhep.style.ALICE):
        drawing = plot.differential_grid(paper, class_indices=[0, 1])
        drawing.figure.canvas.draw()
        assert drawing.ax.xaxis.label.get_fontsize() == plt.subplots()[1].xaxis.label.get_fontsize()


def test_the_legend_keeps_clear_of_error_bars():
    ax = drawn([(0.05, 0.004, "ok")] * 9 + [(0.07, 0.02, "ok")])
    ax.set_ylim(0, 0.09)
    ax.figure.canvas.draw()
    (bars,) = ax.containers[0].lines[2]
    box = ax.get_legend().get_window_extent().transformed(ax.transData.inverted())
    assert not any(path.intersects_bbox(box, filled=False) for path in bars.get_paths())


def test_arrows_look_like_no_point_and_do_not_hide_each_other(paper):
    ax = plt.subplots()[1]
    for name in ("pions", "kaons", "protons"):
        plot.differential(paper, name, methods="qc2", class_index=0, ax=ax)
    ax.set_ylim(-9, -8)
    assert len(set(arrows(ax)[1])) == sum(len(values(c)) for c in ax.containers) > 20
    found = [line for line in ax.lines if line.get_label() == "_outside"]
    assert {line.get_markerfacecolor() for line in found} == {"none"}


def test_curves_that_do_not_belong_on_these_axes_are_noticed(paper):
    grid = plot.differential_grid(paper, "pions", harmonics=[2], class_indices=[0, 1])
    with pytest.raises(lyzflow.InputError, match=r"\(20.0, 30.0\) would be drawn in .* \(10.0,"):
        plot.differential_grid(paper, "kaons", class_indices=[0, 2], panels=grid.panels)
    assert len(grid.panels[0].containers) == 1
    ax = plot.flow_by_class(paper, methods="qc2").ax
    with pytest.warns(UserWarning, match="another abscissa") as caught:
        plot.differential(paper, methods="qc2", class_index=0, ax=ax)
    assert caught[0].filename == __file__


def test_a_wrong_argument_is_named_and_leaves_no_figure(paper, paper_state):
    for call, cause in [
        (lambda: plot.differential(paper, class_index=0, method="qc2"), 'mean "methods"'),
        (lambda: plot.flow_by_class(paper, harmonic=3), r"select\(harmonic="),
        (lambda: plot.harmonics_by_class(paper_state), r"state.result\(\), not Accumulator"),
        (lambda: plot.differential(paper, at={"centralty": 5}), 'mean "centrality"'),
        (lambda: plot.differential_grid(paper, at={"centrality": 5}), "class_indices"),
    ]:
        with pytest.raises(lyzflow.InputError, match=cause):
            call()
    assert not plt.get_fignums()
