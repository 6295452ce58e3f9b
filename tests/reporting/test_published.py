"""HEPData's tables as points. The numbers here are made up."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import lyzflow
from lyzflow import plot

YAML = """\
independent_variables:
- header: {name: PT, units: GEV}
  values:
  - {low: 0.2, high: 1.0}
  - {low: 1, high: 2, value: 1.4}
  - {low: 2, high: 4}
dependent_variables:
- header: {name: V2}
  qualifiers: [{name: CENTRALITY, units: pct, value: 0-5}, {name: RE, value: PB PB --> X}]
  values:
  - {value: 0.01, errors: [{symerror: 1e-3, label: stat}]}
  - {value: '-'}
  - {value: 0.03}
- header: {name: V2}
  qualifiers: [{name: CENTRALITY, units: pct, value: 40-50}, {name: RE, value: PB PB --> X}]
  values:
  - value: 0.05
    errors:
    - {symerror: 0.001, label: stat}
    - {symerror: 6%, label: sys}
    - {asymerror: {plus: 0.004, minus: 0}, label: 'sys,tracking'}
  - {value: 1e-1, errors: [{symerror: 0.002, label: stat}, {symerror: 0.005, label: sys}]}
  - {value: '-'}
"""
CSV = """\
#: name: Table 1
#: description: Flow, made up; for a test
#: keyword observables: V2

#: CENTRALITY [pct],,,0-5
#: RE,,,PB PB --> X
PT [GEV],PT [GEV] LOW,PT [GEV] HIGH,V2,stat +,stat -
0.6,0.2,1.0,0.01,0.001,-0.001
1.4,1,2,-,,
3,2,4,0.03,,

#: CENTRALITY [pct],,,40-50
#: RE,,,PB PB --> X
PT [GEV],PT [GEV] LOW,PT [GEV] HIGH,V2,stat +,stat -,sys +,sys -,"sys,tracking +","sys,tracking -"
0.6,0.2,1.0,0.05,0.001,-0.001,6%,-6%,0.004,0
1.4,1,2,0.1,0.002,-0.002,0.005,-0.005,,
3,2,4,-,,,,,,
"""
IN_A_SPREADSHEET = CSV.replace(",", ";").replace(".", ",").replace("\n", "\r\n")


@pytest.fixture
def table(tmp_path):
    def written(text):
        (path := tmp_path / "table").write_bytes(text.encode())
        return path

    return written


def errors_of(drawing):
    """Return each point's bar and each box, as their two ends."""
    bars = [s[:, 1] for s in drawing.ax.containers[-1].lines[2][0].get_segments()]
    boxes = [(box.get_y(), box.get_y() + box.get_height()) for box in drawing.ax.patches]
    return np.array(bars), np.array(boxes)


@pytest.mark.parametrize("text", [YAML, CSV, IN_A_SPREADSHEET], ids=["yaml", "csv", "spreadsheet"])
def test_points_bars_and_boxes_are_the_tables(table, text):
    drawing = plot.published(table(text), column="40-50")
    ((name, points),) = drawing.artists.items()
    assert (name, drawing.ax.get_xlabel()) == ("V2, CENTRALITY [pct] 40-50", "PT [GEV]")
    assert points.lines[0].get_xydata() == pytest.approx(np.array([[0.6, 0.05], [1.4, 0.1]]))
    bars, boxes = errors_of(drawing)
    assert bars == pytest.approx(np.array([[0.049, 0.051], [0.098, 0.102]]))
    assert boxes == pytest.approx(np.array([[0.047, 0.055], [0.095, 0.105]]))
    assert list(plot.published(table(text), column="0-5").artists) == ["V2, CENTRALITY [pct] 0-5"]
    first, second = (c.lines[0] for c in plot.published(table(text)).artists.values())
    assert first.get_ydata().tolist() == [0.01, 0.03]
    assert first.get_marker() != second.get_marker()


@pytest.mark.parametrize(
    ("labels", "bar", "box"),
    [
        (["error"], 3, 0),
        (["error", "sys"], 3, 4),
        (["stat", "norm"], 3, 4),
        (["stat", "sys", "total"], 3, 4),
        (["stat", "sys,a", "total sys"], 3, 12),
        (["stat+sys"], 3, 0),
        (["sys + stat"], 3, 0),
        (["stat", "sys,MC statistics"], 3, 4),
        (["stat", "stat,bkg"], 5, 0),
        (["sys,a", "sys,b"], 0, 5),
    ],
)
def test_errors_are_told_apart_by_their_labels_and_none_counts_twice(table, labels, bar, box):
    heading = "".join(f',"{label} +","{label} -"' for label in labels)
    cells = "".join(f",{size},-{size}" for size in (3, 4, 12)[: len(labels)])
    bars, boxes = errors_of(plot.published(table(f"x,y{heading}\n1,20{cells}\n")))
    assert (np.ptp(bars), np.ptp(boxes) if boxes.size else 0) == (2 * bar, 2 * box)


def test_a_table_of_two_axes_and_of_ranges_as_text(table):
    path = table("centrality,pt,v2\n0-5%,1,0.01\n0-5%,2,0.02\n5-20%,1,0.03\n5-20%,2,0.04\n")
    with pytest.raises(lyzflow.InputError, match='axis "pt" too'):
        plot.published(path)
    line = plot.published(path, at={"pt": 2}).artists["v2"].lines[0]
    assert line.get_xydata().tolist() == [[2.5, 0.02], [12.5, 0.04]]
    line = plot.published(path, along="pt", at={"cent": 5}).artists["v2"].lines[0]
    assert line.get_xydata().tolist() == [[1, 0.03], [2, 0.04]]


def test_our_own_submission_lies_on_our_own_points(paper_state, paper, cli, tmp_path):
    pytest.importorskip("hepdata_lib")
    paper_state.save(saved := tmp_path / "s.root")
    assert cli("report", saved, "-n", 2, "--classes", "0,20,30", "--hepdata", tmp_path).code == 0
    ours = plot.flow_by_class(paper_state.result(classes=[0, 20, 30]), methods="qc2")
    colour = ours.artists["qc2"].lines[0].get_color()
    theirs = plot.published(tmp_path / "integrated.yaml", column="qc2", label="old", ax=ours.ax)
    mine, read = (next(iter(each.artists.values())).lines[0] for each in (ours, theirs))
    assert read.get_xydata() == pytest.approx(mine.get_xydata(), rel=1e-3)
    assert mine.get_color() == colour != read.get_color()
    assert [t.get_text() for t in ours.ax.get_legend().get_texts()] == ["$v_{2}${2}", "old"]
    assert (ours.ax.get_ylabel(), len(ours.ax.patches)) == ("$v_{2}$", 4)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (YAML, {"column": "V2"}, "more than one column. There are 0: V2, CENT"),
        (YAML, {"column": 2}, "no column"),
        (YAML.replace("0.03", "O.03"), {}, '"O.03" is not a number'),
        (YAML.replace("  - {low: 2, high: 4}\n", ""), {}, "as many values"),
        (YAML.replace("{low: 2,", "{low: [2,"), {}, "line 6"),
        (CSV.replace("0.03", "O.03"), {}, "line 10"),
        ("name: Table 1\ndata_file: table1.yaml\n", {}, "submission.yaml"),
        ("", {}, "no points"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(table, text, options, cause):
    with pytest.raises(lyzflow.InputError, match=cause):
        plot.published(table(text), **options)
    assert not plt.get_fignums()


def test_in_a_panel_the_points_join_the_grids_legend_and_change_no_label(table, paper):
    grid = plot.differential_grid(paper, "pions", harmonics=[2], methods="qc2")

    def texts():
        return [(ax.get_xlabel(), ax.get_ylabel(), ax.get_title("left")) for ax in grid.panels]

    before = texts()
    for ax in grid.panels[1:3]:
        plot.published(table(YAML), column="40-50", label="theirs", ax=ax)
    (legend,) = grid.figure.legends
    assert [text.get_text() for text in legend.get_texts()] == ["$v_{2}${2}", "theirs"]
    assert texts() == before
    assert not any(ax.get_legend() for ax in grid.panels)
