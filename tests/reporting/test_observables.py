"""An observable gets its tables, figures and exports as any other estimate does."""

import ast
import csv
import inspect
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import numpy as np
import pytest
import uproot
from matplotlib.colors import to_hex

import lyzflow
from lyzflow import _reporting, plot
from lyzflow._estimates import records
from lyzflow._estimates.labels import Label, Name
from lyzflow._reporting.exports import Exports
from lyzflow._reporting.words import with_error
from lyzflow._settings.values import METHOD_NAMES

RHO, SLOPE = "ρ(v2², [pT])", r"$\gamma_{112}$"
ONLY_IN_BINS = lyzflow.Estimate(status="undetermined", reason="in bins", flags=("only_in_bins",))
NO_PLUGIN = lyzflow.Estimate(status="undetermined", reason="no plugin", flags=("no_plugin",))


@pytest.fixture(scope="module")
def plain(events):
    config = lyzflow.Config(
        harmonic=[2, 3],
        classes={"multiplicity": [150, 200, 251]},
        methods="qc2,qc4",
        bins={"eta": [-1, 0, 1], "pt": [0, 0.5, 1, 3]},
        correlators={"c2": "reference{2} reference{-2}"},
    )
    return lyzflow.Accumulator(config).fill(events).result()


def with_observables(result, **observables):
    """Each is its text, and a function that makes its estimate from the v2{2} of a class."""
    labels = {Name("observables", name): Label(text) for name, (text, _) in observables.items()}
    made = [
        {name: make(entry.methods["qc2"]) for name, (_, make) in observables.items()}
        for entry in result.classes
    ]
    family = replace(result._family, members={})
    for key, member in result._family.members.items():
        pairs = zip(member.classes, made, strict=True)
        classes = tuple(replace(entry, observables=new) for entry, new in pairs)
        family.members[key] = replace(
            member, classes=classes, _labels=member._labels | labels, _family=family
        )
    return replace(next(iter(family.members.values())), _joint=True)


def integrated(v2):
    return lyzflow.Estimate(status="ok", value=30 * v2.value, error=30 * v2.error)


def in_bins(v2):
    bins = v2.differential["pt"]
    bins = replace(bins, value=-40 * bins.value, error=40 * bins.error)
    return replace(ONLY_IN_BINS, differential={"pt": bins})


@pytest.fixture(scope="module")
def result(plain):
    lost = ("lost", lambda _: NO_PLUGIN)
    return with_observables(plain, rho=(RHO, integrated), slope=(SLOPE, in_bins), lost=lost)


def rho(result):
    return [entry.observables["rho"].value for entry in result.classes]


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
        assert "undetermined: no plugin" in text
        assert "slope" not in text


def test_rows_hold_an_observable_once_and_without_a_harmonic(result, plain, tmp_path):
    export(result, csv=(path := tmp_path / "a.csv"))
    rows = [r for r in csv.DictReader(path.read_text().splitlines()) if r["observable"]]
    assert {(r["method"], r["harmonic"], r["correlator"]) for r in rows} == {("observable", "", "")}
    assert [float(r["value"]) for r in rows if r["observable"] == "rho"] == rho(result)
    in_class = [r for r in rows if (r["observable"], r["class_index"]) == ("slope", "1")]
    assert [float(r["value"]) for r in in_class] == slope(result).value.tolist()
    pytest.importorskip("pandas")
    assert result.to_pandas().query("observable == 'rho'")["value"].tolist() == rho(result)
    assert "observable" not in plain.to_pandas()


def test_root_has_a_folder_of_observables(result, tmp_path):
    export(result, root=(path := tmp_path / "a.root"))
    with uproot.open(path) as file:
        assert file["observables/rho"].values().tolist() == rho(result)
        assert file["observables/rho"].title == f"observables, {RHO}"
        assert file["observables/lost_status"].values().tolist() == [0, 0]
        assert np.array_equal(file["observables/class1/slope_pt"].values(), slope(result).value)
        assert "slope" not in file["observables"].keys(recursive=False, cycle=False)


def test_no_name_hides_another_histogram(plain, tmp_path):
    named = dict.fromkeys(["rho", "rho_status", "class1"], ("", integrated))
    result = with_observables(plain, **named, slope=(SLOPE, in_bins))
    export(result, root=(path := tmp_path / "a.root"))
    with uproot.open(path) as file:
        assert file["observables/rho_status"].values().tolist() == [2, 2]
        assert file["observables/rho_status_"].values().tolist() == rho(result)
        assert file["observables/class1_"].values().tolist() == rho(result)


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
    assert not plot.correlator(result, "lost").artists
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


def test_a_class_without_bins_hides_no_other(result):
    first, second = result.classes
    first = replace(first, observables=first.observables | {"slope": NO_PLUGIN})
    result = replace(result.select(), classes=(first, second))
    assert result.to_text().count(SLOPE) == 1
    drawing = plot.differential(result, methods="slope", along="multiplicity")
    assert ordinates(drawing.artists["slope"]) == [slope(result).value[0]]
    with pytest.raises(lyzflow.InputError, match="no bins in this class"):
        result.differential("pt", "slope", 0)


def test_the_standard_figures_include_observables(result, tmp_path):
    result = result.select(harmonic=2)
    exports = Exports({"plots": tmp_path / "plots", "html": tmp_path / "a.html"}, False, [])
    assert not list(exports.write(result))
    files = set((tmp_path / "plots").iterdir())
    assert files < {Path(each.path) for each in exports.files(result.config)}
    assert {file.stem for file in files if "observable" in file.stem} == {
        *("observable_rho", "observable_lost"),
        *("class0_observable_slope_pt", "class1_observable_slope_pt"),
    }
    page = (tmp_path / "a.html").read_text()
    assert "The observable rho." in page
    assert "The observable slope in the bins pt." in page


@pytest.mark.parametrize("text", [r"$\nonsense{$", "a $ b", "$$", "$a$$\n$$b^$", "<b>", "\\"])
def test_no_text_breaks_a_figure(plain, text):
    result = with_observables(plain, a=(text, integrated), b=(text + "^", integrated))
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
