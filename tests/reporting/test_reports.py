import csv
import os
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest
import uproot
from support import PT

import lyzflow
from lyzflow import plot
from lyzflow._reporting.words import with_error

HOSTILE = "=<script>document.title='ran'</script>$\\x{$"


@pytest.fixture(scope="module")
def state(events):
    """Two classes, the second without events; an empty bin; two axes; and an awkward name."""
    bins = {
        "pt": [*PT, 50, 60],
        "map": {"axes": {"pt": [0, 1, 3], "eta": "-1:1:2"}},
        HOSTILE: {"axes": {f"`{HOSTILE}`": [0, 1]}},
    }
    config = lyzflow.Config(bins=bins, classes={"cent": [0, 100, 110]}, define={HOSTILE: "pt"})
    return lyzflow.Accumulator(config).fill(events)


@pytest.fixture(scope="module")
def saved(state, tmp_path_factory):
    state.save(path := tmp_path_factory.mktemp("report") / "state.root")
    return path


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.079437, 0.00066, "0.07944 ± 0.00066"),
        (0.0794, 0.00996, "0.079 ± 0.010"),
        (None, None, "–"),
        (0.0794, None, "0.0794"),
    ],
)
def test_values_are_rounded_to_their_errors(value, error, text):
    assert with_error(value, error) == text


def test_the_json_has_the_promised_shape(cli, saved, state):
    data = cli("report", saved, "--json").json
    assert data == state.result().to_dict()
    assert (data["format"], data["harmonic"], data["class_axis"]) == (1, 2, "cent")
    full, empty = data["classes"]
    lyz = full["methods"]["lyz"]
    assert (full["edges"], full["events"], len(lyz["r_theta"])) == ([0, 100], 3000, 5)
    assert lyz["V"] == lyz["value"]
    assert (lyz["differential"]["pt"]["status"][-1], lyz["differential"]["pt"]["value"][-1]) == (
        "undetermined",
        None,
    )
    assert lyz["differential"]["map"]["edges"] == [[0, 1, 3], [-1, 0, 1]]
    assert np.shape(lyz["differential"]["map"]["error_analytic"]) == (2, 2)
    assert all(m["value"] is None and m["reason"] for m in empty["methods"].values())


def test_tables_show_the_rounded_value_and_keep_names_as_text(state):
    result = state.result()
    lyz = result.classes[0].methods["lyz"]
    for text in (str(result), Page(result._repr_html_()).text):
        assert with_error(lyz.value, lyz.error) in text
        assert HOSTILE in text
    assert "3,000" in Page(state._repr_html_()).text
    assert "<script>" not in result._repr_html_() + state._repr_html_()


def test_histograms(state):
    result = state.result()
    lyz, h = result.classes[0].methods["lyz"], result.differential("map", "lyz", 0)
    assert (h.axes.name, h.axes[0].label) == (("pt", "eta"), "pt [GeV/c]")
    assert h.values() == pytest.approx(lyz.differential["map"].value)
    assert h.variances() == pytest.approx(lyz.differential["map"].error ** 2)
    size = result.generating_function(class_index=0)[{"part": "abs", "theta": 2}]
    assert size.values()[0] == pytest.approx(1, abs=0.01)
    assert size[lyz.r_theta[2] * 1j] < 0.05 < size[lyz.r_theta[2] * 1.3j]
    with pytest.raises(lyzflow.InputError, match="class_index"):
        result.differential("pt")


def test_csv_pandas_and_root_hold_the_values(cli, saved, state, tmp_path):
    assert (
        cli("report", saved, "--csv", tmp_path / "a.csv", "--root", tmp_path / "a.root").code == 0
    )
    bins = state.result().classes[0].methods["qc4"].differential["pt"]
    expected = bins.value
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    own = [
        r["value"] or "nan"
        for r in rows
        if (r["method"], r["bins"], r["class_index"]) == ("qc4", "pt", "0")
    ]
    assert list(map(float, own)) == pytest.approx(expected, nan_ok=True)
    assert {r["bins"] for r in rows} == {"", "pt", "map", f"'{HOSTILE}"}
    with uproot.open(tmp_path / "a.root") as file:
        assert file["qc4/class0/v2_pt"].values() == pytest.approx(np.nan_to_num(expected))
        assert file["qc4/class0/v2_pt"].errors()[0] == pytest.approx(bins.error[0])
        assert file["qc4/class0/v2_pt_status"].values()[[0, -1]].tolist() == [2, 0]
    pytest.importorskip("pandas")
    frame = (
        state.result().to_pandas().query("method == 'qc4' and bins == 'pt' and class_index == 0")
    )
    assert frame["value"].to_numpy() == pytest.approx(expected, nan_ok=True)


def test_hepdata_is_valid(cli, saved, state, tmp_path):
    pytest.importorskip("hepdata_lib")
    import yaml
    from hepdata_validator.full_submission_validator import FullSubmissionValidator

    assert cli("report", saved, "--hepdata", tmp_path, "--json").json
    assert FullSubmissionValidator().validate(archive=str(tmp_path / "submission.tar.gz"))
    values = yaml.safe_load((tmp_path / "class0_pt.yaml").read_text())["dependent_variables"][0][
        "values"
    ]
    expected = state.result().classes[0].methods["lyz"].differential["pt"]
    assert (values[0]["value"], values[0]["errors"][0]["symerror"]) == pytest.approx(
        (expected.value[0], expected.error[0]), rel=1e-3
    )
    assert values[-1] == {"value": "-"}


def test_hepdata_has_no_placeholders(cli, saved, tmp_path):
    pytest.importorskip("hepdata_lib")
    assert cli("report", saved, "--hepdata", tmp_path).code == 0
    submission = (tmp_path / "submission.yaml").read_text()
    assert "Example" not in submission
    assert submission.count("location: ''") == submission.count("data_file:") > 1


def test_a_missing_extra_gives_the_command_that_installs_it(
    cli, saved, state, tmp_path, monkeypatch
):
    for module in ("hepdata_lib", "distributed", "pandas"):
        monkeypatch.setitem(sys.modules, module, None)
    assert cli("report", saved, "--hepdata", tmp_path).refused('pip install ".[hepdata]"')
    assert cli("run", saved, "--scheduler", "127.0.0.1:1").refused('pip install ".[dask]"')
    with pytest.raises(ImportError, match=r"\[pandas\]"):
        state.result().to_pandas()


def test_plots_draw_on_the_given_axes_and_leave_out_what_is_undetermined(state, events):
    result = state.result()
    ax = plt.subplots()[1]
    drawn = plot.differential(result, "pt", class_index=0, ax=ax)
    expected = result.classes[0].methods["qc2"].differential["pt"].value
    assert drawn.ax is ax
    assert (
        drawn.artists["qc2"].lines[0].get_ydata().tolist()
        == expected[np.isfinite(expected)].tolist()
    )
    assert "GeV" in drawn.ratio_ax.get_xlabel()
    assert len(result.plot().artists["lyz"].lines[0].get_ydata()) == 1
    assert plot.chi_by_class(result).artists["lyz"].lines[0].get_ydata() == [
        result.classes[0].methods["lyz"].chi
    ]
    zeros = plot.generating_function(result, class_index=0).artists["zeros"]
    assert tuple(zeros.get_xdata()) == result.classes[0].methods["lyz"].r_theta
    planes = result.event_planes(events)
    artists = plot.q_distribution(result, class_index=0, planes=planes).artists
    x, mean = artists["planes"].get_data()
    assert mean[:25] == pytest.approx(np.interp(x, *artists["weight"].get_data())[:25], abs=0.15)
    assert plot.plane_difference(result, planes).ax.get_yscale() == "log"
    assert not plot.differential(result, class_index=1).artists
    for draw in (plot.generating_function, plot.q_distribution, plot.acceptance):
        drawn = draw(result, class_index=1)
        drawn.figure.canvas.draw()
        assert drawn.ax.get_xlabel()


@pytest.mark.slow
def test_the_page_in_a_browser(cli, saved, state, tmp_path):
    if not (browser := shutil.which("chromium")):
        pytest.skip("chromium is not on the PATH")
    page = tmp_path / "report.html"
    assert cli("report", saved, "--html", page).code == 0
    probe = """<script>onload = () => document.body.append(
        `decoded ${[...document.images].filter(i => i.naturalWidth > 0).length}`)</script>"""
    page.write_text(page.read_text() + probe)
    flags = ["--headless", "--dump-dom", "--no-first-run"]
    unwanted = ("gpu", "quic", "background-networking", "component-update", "sync")
    flags += [f"--disable-{feature}" for feature in unwanted]
    flags += [f"--user-data-dir={tmp_path / 'profile'}", *["--no-sandbox"] * (os.geteuid() == 0)]
    shown = Page(
        subprocess.run(
            [browser, *flags, page.as_uri()], capture_output=True, text=True, timeout=120
        ).stdout
    )
    sources = [a.get("src") or a.get("href") for _, a in shown.tags if a.keys() & {"src", "href"}]
    sources = [source for source in sources if not source.startswith("#")]
    assert len(sources) == 9 + 6  # of the result, and of the input
    assert all(source.startswith("data:image/png") for source in sources)
    assert [tag for tag, _ in shown.tags].count("script") == 1
    for words in (
        "decoded 15",
        HOSTILE,
        "lyzflow: v2",
        "lyz is free of nonflow",
        "no events",
        "Cut flow",
        "uproot",
    ):
        assert words in shown.text
