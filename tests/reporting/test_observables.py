"""An observable gets its tables, figures and exports as any other estimate does."""

import ast
import csv
import inspect
import re
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pytest
import uproot
from matplotlib.colors import to_hex

import lyzflow
from lyzflow import _reporting, plot
from lyzflow._estimates import records
from lyzflow._reporting.words import with_error
from lyzflow._results.exports import Exports
from lyzflow._settings.values import METHOD_NAMES

RHO, SLOPE = "ρ(v2², [pT])", r"$\gamma_{112}$"


class ReportedByClass(lyzflow.Observable):
    def __init__(self, label=None):
        self.label = label

    def sums(self, events):
        pt, tracks = events.correlate("reference{0:pt}")
        return {"pt": pt.real, "tracks": tracks}

    def estimate(self, sums):
        return sums["pt"] / sums["tracks"]


class ReportedInBins(lyzflow.Observable):
    """It is far beyond what a v_n can be."""

    label, bins = SLOPE, "pt"

    def sums(self, events):
        pairs, weight = events.correlate("poi{2} reference{-2}")
        return {"pairs": pairs.real, "weight": weight}

    def estimate(self, sums):
        return -300 * sums["pairs"] / sums["weight"]


def filled(events, **observables):
    """The last class has no events."""
    config = lyzflow.Config(
        harmonic=[2, 3],
        classes={"multiplicity": [150, 200, 251, 300]},
        methods="qc2,qc4",
        bins={"eta": [-1, 0, 1], "pt": [0, 0.5, 1, 3]},
        correlators={"c2": "reference{2} reference{-2}"},
        observables=observables,
    )
    return lyzflow.Accumulator(config).fill(events)


@pytest.fixture(scope="module")
def state(events):
    return filled(events, rho=ReportedByClass(RHO), slope=ReportedInBins())


@pytest.fixture(scope="module")
def result(state):
    return state.result()


def rho(result):
    return [entry.observables["rho"].value for entry in result.classes[:2]]


def slope(result):
    return result.classes[1].observables["slope"].differential["pt"]


def ordinates(bars):
    return bars.lines[0].get_ydata().tolist()


def export(result, **paths):
    """Twice, since an export must be known as lyzflow's own."""
    exports = Exports(paths, False, [])
    for _ in range(2):
        checked = {Path(each.check().path) for each in exports.files(result.config)}
        assert not list(exports.write(result))
    return checked


def test_tables_show_values_by_class_and_in_bins(result):
    found, bins = result.classes[1].observables["rho"], slope(result)
    for text in (result.to_text(), result._repr_html_()):
        assert with_error(found.value, found.error) in text
        assert with_error(bins.value[2], bins.error[2]) in text
        assert SLOPE in text
        assert "slope" not in text


def test_rows_hold_an_observable_once_and_without_a_harmonic(result, events, tmp_path):
    export(result, csv=(path := tmp_path / "a.csv"))
    rows = [r for r in csv.DictReader(path.read_text().splitlines()) if r["observable"]]
    assert {(r["method"], r["harmonic"], r["correlator"]) for r in rows} == {("observable", "", "")}
    assert [r["value"] for r in rows if r["observable"] == "rho"] == [*map(str, rho(result)), ""]
    in_class = [r for r in rows if (r["observable"], r["class_index"]) == ("slope", "1")]
    assert [float(r["value"]) for r in in_class] == slope(result).value.tolist()
    pytest.importorskip("pandas")
    assert result.to_pandas().query("observable == 'rho'")["value"].dropna().tolist() == rho(result)
    assert "observable" not in filled(events[:50]).result().to_pandas()


def test_root_has_a_folder_of_observables(result, tmp_path):
    export(result, root=(path := tmp_path / "a.root"))
    with uproot.open(path) as file:
        assert file["observables/rho"].values().tolist() == [*rho(result), 0]
        assert file["observables/rho"].title == f"observables, {RHO}"
        assert file["observables/rho_status"].values().tolist() == [2, 2, 0]
        assert np.array_equal(file["observables/class1/slope_pt"].values(), slope(result).value)
        assert "slope" not in file["observables"].keys(recursive=False, cycle=False)


def test_no_name_hides_another_histogram(events, tmp_path):
    named = dict.fromkeys(["rho", "rho_status", "class1"], ReportedByClass())
    result = filled(events, **named, slope=ReportedInBins()).result()
    export(result, root=(path := tmp_path / "a.root"))
    with uproot.open(path) as file:
        assert file["observables/rho_status"].values().tolist() == [2, 2, 0]
        assert file["observables/rho_status_"].values().tolist() == [*rho(result), 0]
        assert file["observables/class1_"].values().tolist() == [*rho(result), 0]


def test_hepdata_has_tables_of_observables(result, tmp_path):
    pytest.importorskip("hepdata_lib")
    assert export(result, hepdata=tmp_path) == set(tmp_path.iterdir())
    table = plot.published(tmp_path / "observables.yaml", column="rho")
    assert ordinates(table.artists[RHO]) == pytest.approx(rho(result), rel=1e-4)
    table = plot.published(tmp_path / "class1_observables_pt.yaml")
    assert ordinates(table.artists[SLOPE]) == pytest.approx(slope(result).value, rel=1e-4)
    assert "c2: reference{2} reference{-2}" in (tmp_path / "correlators.yaml").read_text()


def test_an_observable_is_drawn_by_class_as_a_correlator_is(result):
    drawing = plot.correlator(result, "rho")
    assert ordinates(drawing.artists["rho"]) == rho(result)
    assert drawing.ax.get_ylabel() == RHO
    plot.correlator(result, "c2", ax=drawing.ax)
    assert len({to_hex(bars.lines[0].get_color()) for bars in drawing.ax.containers}) == 2
    with pytest.raises(lyzflow.InputError, match="only in bins"):
        plot.correlator(result, "slope")


def test_the_bins_of_an_observable_are_no_flow(result):
    expected = slope(result).value.tolist()
    histogram = result.differential(method="slope", class_index=1)
    assert (histogram.values().tolist(), histogram.label) == (expected, SLOPE)
    drawing = plot.differential(result, methods="slope", class_index=1)
    assert (ordinates(drawing.artists["slope"]), drawing.ax.get_ylabel()) == (expected, SLOPE)
    assert drawing.ax.get_ylim()[0] < min(expected) < -1
    assert plot.differential(result, "pt", methods="qc2,slope", class_index=1).ratio_ax is None
    grid = plot.differential_grid(result, methods="slope")
    assert [len(ax.containers) for ax in grid.panels] == [1, 1]  # not one for each harmonic
    assert ordinates(grid.artists["class1 pt slope"]) == expected
    with pytest.raises(lyzflow.InputError, match='slope has no bins "eta"'):
        result.differential("eta", "slope", 1)


def test_without_its_plugin_an_observable_is_reported_as_undetermined(state, tmp_path, monkeypatch):
    state.save(tmp_path / "state.root")
    for known in ("DEFINED", "_IN_USE"):  # as in a new process
        monkeypatch.setattr(f"lyzflow._plugins.plugin.{known}", {})
    result = lyzflow.load(tmp_path / "state.root").result()
    assert len(re.findall(r"rho +– +undetermined", result.select().to_text())) == 3
    assert not plot.correlator(result, "rho").artists
    assert not plot.differential(result, methods="slope", class_index=0).artists
    export(result, csv=tmp_path / "a.csv", root=tmp_path / "a.root")
    assert "no_plugin" in (tmp_path / "a.csv").read_text()


@pytest.mark.slow
def test_the_standard_figures_include_observables(result, tmp_path):
    result = result.select(harmonic=2)
    exports = Exports({"plots": tmp_path / "plots", "html": tmp_path / "a.html"}, False, [])
    assert not list(exports.write(result))
    files = set((tmp_path / "plots").rglob("*.*"))
    assert files < {Path(each.path) for each in exports.files(result.config)}
    assert {file.stem for file in files if "observable" in file.stem} == {
        "observable_rho",
        *("class0_observable_slope_pt", "class1_observable_slope_pt"),
    }
    page = (tmp_path / "a.html").read_text()
    assert "The observable rho." in page
    assert "The observable slope in the bins pt." in page


@pytest.mark.parametrize("text", [r"$\nonsense{$", "a $ b", "$$", "$a$$\n$$b^$", "<b>", "\\"])
def test_no_text_breaks_a_figure(events, text):
    result = filled(events[:300], a=ReportedByClass(text), b=ReportedByClass(text + "^")).result()
    ax = plot.flow_by_class(result).ax
    for name in "ab":
        plot.correlator(result, name, ax=ax).figure.canvas.draw()


def sources():
    return {path: ast.parse(path.read_text()) for path in Path(*_reporting.__path__).rglob("*.py")}


def test_reporting_reads_no_private_field():
    kinds = [kind for _, kind in inspect.getmembers(records, is_dataclass)] + [lyzflow.Result]
    names = {name for kind in kinds for name in (*dir(kind), *(f.name for f in fields(kind)))}
    private = {name for name in names if name.startswith("_") and not name.endswith("__")}
    for path, tree in sources().items():
        read = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
        # The overlay of a figure has curves of its own.
        assert not read & private - ({"_curves"} if path.stem == "overlay" else set()), path


def test_reporting_knows_no_method_by_name():
    for path, tree in sources().items():
        texts = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
        assert not texts & set(METHOD_NAMES), path
