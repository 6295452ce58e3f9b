"""Tables as people type and download them. The numbers here are made up."""

import gzip
import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
import uproot

import lyzflow
from lyzflow import plot

NOTES = "#: name: Table 1\n#: description: Flow, made up.\n#: data_file: t.yaml\n"
POINTS = [[0.5, 0.05], [1.5, 0.16]]
# The cells of each kind of column, and the bars or boxes that they make, as (below, above).
CELLS = {
    "x": ("0.5", "1.5"),
    "low": ("0", "1"),
    "high": ("1", "2"),
    "dx": ("0.5", "0.5"),
    "y": ("0.05", "0.16"),
    "1": ("0.001", "0.001"),
    "3": ("0.003", "0.003"),
    "-3": ("-0.003", "-0.003"),
    "percent": ("2", "0.625"),
    "cell%": ("2%", "0.625%"),
    "count": ("0", "1"),
    "text": ("good", "poor"),
}
SMALL, LARGE, UNEVEN, NONE = (1e-3, 1e-3), (3e-3, 3e-3), (3e-3, 1e-3), (0, 0)


@pytest.fixture
def draw(tmp_path):
    def drawn(text, **options):
        (path := tmp_path / "table").write_bytes(text if isinstance(text, bytes) else text.encode())
        return plot.published(path, **options)

    return drawn


def table_of(headings, kinds):
    rows = zip(*(CELLS[kind] for kind in kinds.split()), strict=True)
    return "\n".join([headings, *map(",".join, rows)]) + "\n"


def curves(drawing):
    return {name: bars.lines[0].get_xydata().tolist() for name, bars in drawing.artists.items()}


def points(drawing):
    (only,) = curves(drawing).values()
    return only


def reaches(drawing):
    """Return how far the last curve's first bar, and the first box, reach below and above."""
    line, _, (*_, bars) = drawing.ax.containers[-1].lines
    value = line.get_ydata()[0]
    low, high = bars.get_segments()[0][:, 1]
    box = drawing.ax.patches[0].get_bbox().intervaly if drawing.ax.patches else (value, value)
    return pytest.approx((value - low, high - value, value - box[0], box[1] - value))


@pytest.mark.parametrize(
    ("headings", "kinds", "bar", "box"),
    [
        ("PT,V2,ERR", "x y 1", SMALL, NONE),
        ("pt,v2,dv2", "x y 1", SMALL, NONE),
        ("pt,v2{4},v2_err", "x y 1", SMALL, NONE),
        ("p_T (GeV/c),v_2,Δv_2", "x y 1", SMALL, NONE),
        (r"$p_{\rm T}$,$v_{2}$,$\sigma_{v_2}$", "x y 1", SMALL, NONE),
        ("pt,v2,+/-", "x y 1", SMALL, NONE),
        ("foo,bar,uncertainty", "x y 1", SMALL, NONE),
        ("y,v1,error", "x y 1", SMALL, NONE),
        ("y,dN/dy,error", "x y 1", SMALL, NONE),
        ("deta,v2,error", "x y 1", SMALL, NONE),
        ("centrality,<pT>,error", "x y 1", SMALL, NONE),
        ("pt,v2,Stat. error,Syst. error", "x y 1 3", SMALL, LARGE),
        ("pt,v2,v2StatErr,v2SysErr", "x y 1 3", SMALL, LARGE),
        ("pt,v2,error,sys_tracking", "x y 1 3", SMALL, LARGE),
        ("pt,v2,stat,sys,total", "x y 1 3 dx", SMALL, LARGE),
        ("pt,v2,stat,sys +,sys -", "x y 1 3 -3", SMALL, LARGE),
        ("pt,v2,stat +,stat -,norm+,norm-", "x y 1 3 3 -3", UNEVEN, LARGE),
        ('cent,v2,stat,"sys,centrality +","sys,centrality -"', "x y 1 3 -3", SMALL, LARGE),
        ("pt,v2,err+,err-", "x y 1 3", UNEVEN, NONE),
        ("pt,v2,err+,err-", "x y 1 -3", UNEVEN, NONE),
        ("pt,v2,-err,+err", "x y 3 1", UNEVEN, NONE),
        ("pt,v2,err_low,err_high", "x y 3 1", UNEVEN, NONE),
        ("x,y,exl,exh,eyl,eyh", "x y dx dx 3 1", UNEVEN, NONE),
        ("x,y,dx,dy", "x y dx 1", SMALL, NONE),
        ("y,yerr,x,xerr", "y 1 x dx", SMALL, NONE),
        ("pt,pt_err,v2,err", "x dx y 1", SMALL, NONE),
        ("pt,v2,dpt", "x y dx", NONE, NONE),
        ("ptmin,ptmax,v2,err", "low high y 1", SMALL, NONE),
        ("v2,err,pt_high,pt_low", "y 1 high low", SMALL, NONE),
        ("low,high,RAA,err", "low high y 1", SMALL, NONE),
        ("pt,v2,err (%)", "x y percent", SMALL, NONE),
        ("pt,v2,err", "x y cell%", SMALL, NONE),
        ("pt,v2,sys 10% +,sys 10% -", "x y 1 -3", NONE, UNEVEN),
        ("pt,sigma(v2),stat +,stat -", "x y 1 -3", UNEVEN, NONE),
        ("k,rho,stat +,stat -", "x y 1 -3", UNEVEN, NONE),
        ("cent,dv1/dy,err", "x y 1", SMALL, NONE),
        ("a,b", "x y", NONE, NONE),
        (NOTES + "v2,pt", "x y", NONE, NONE),
        (",pt,v2,err", "count x y 1", SMALL, NONE),
        ("bin,pt,v2,err,quality", "count x y 1 text", SMALL, NONE),
    ],
)
def test_columns_are_found_by_their_headings(draw, headings, kinds, bar, box):
    drawing = draw(table_of(headings, kinds))
    assert points(drawing) == POINTS
    assert (*bar, *box) == reaches(drawing)


def test_the_order_of_the_columns_does_not_matter(draw):
    for columns in itertools.permutations([("pt", "x"), ("v2", "y"), ("stat", "1"), ("sys", "3")]):
        headings, kinds = zip(*columns, strict=True)
        drawing = draw(table_of(",".join(headings), " ".join(kinds)))
        assert points(drawing) == POINTS
        assert reaches(drawing) == (*SMALL, *LARGE)
        plt.close("all")


@pytest.mark.parametrize(
    "text",
    [
        "pt;v2;err\r\n0,5;0,05;0,001\r\n1,5;0,16;0,002\r\n;;\r\n",
        'pt,v2,err\n"0,5","0,05","0,001"\n"1,5","0,16","0,002"\n',
        "pt\tv2\terr\n0 - 1\t0.05\t0.001\n1 - 2\t0.16\t0.002\n",
        "pT (GeV/c)  v2    err\n  0.5  0.05  ±0.001\n\n  1.5  0.16  ±0.002\n",
        "\ufeffsep=;\npt;v2;err\n0,5;0,05;0,001\n1,5;0,16;0,002\n",
        "pt\tv2\terr\r\n0.5\t0.05\t0.001\r\n1.5\t0.16\t0.002\r\n".encode("utf-16"),
        "cent,v2,err\n0.5%,0.05,0.001\n1.5 %,0.16,0.002\n",
        "pt v2 err\n0,5 0,05 0,001\n1,5 0,16 0,002\n",
        "# made up\n# pt v2 err\n5e-01 5e-02 1e-03\n# a remark\n1.5 0.16 0.002\n",
        "Table 2, v2 of pions\nEnergy,5020\n\npt, v2, err\n0.5, 0.05, 0.001\n1.5, 0.16, 0.002",
        ",pt,v2,,err\n,0.5,0.05,,0.001\n,1.5,0.16,,0.002\n",
        NOTES + table_of("PT,V2,ERR", "x y 1"),
        NOTES + table_of("V2,PT,ERR", "y x 1"),
        NOTES + table_of("PT,V2,dV2", "x y 1"),
        NOTES
        + table_of("'PT LOW','PT HIGH','V2','stat +','stat -'", "low high y 1 -3").replace(
            "-0.003", "-0.001"
        ),
        NOTES.replace("up.", "up, for\n5, 10, 20") + table_of("PT,V2,ERR", "x y 1"),
    ],
)
def test_separators_titles_and_comments_change_no_point(draw, text):
    drawing = draw(text)
    assert points(drawing) == POINTS
    assert reaches(drawing) == (*SMALL, *NONE)


def test_an_error_of_the_axis_is_the_width_of_its_bin(draw):
    drawing = draw(table_of("pt,v2,pt_err", "x y dx"), xerr=True)
    widths = drawing.ax.containers[-1].lines[2][0].get_segments()
    assert [segment[:, 0].tolist() for segment in widths] == [[0, 1], [1, 2]]


@pytest.mark.parametrize(
    ("headings", "kinds", "names"),
    [
        ("pt,v2,err,v3,err", "x 3 3 y 1", ["v2", "v3"]),
        ("pt,v2,v3,v3_err,v2_err", "x 3 y 1 3", ["v2", "v3"]),
        ("pt,pi+,err,pi-,err", "x 3 3 y 1", ["pi+", "pi-"]),
        ("pt,0-5%,err,5-10%,err", "x 3 3 y 1", ["0-5%", "5-10%"]),
        (
            NOTES + "#: CENT,a,,,b\nPT,V2,stat +,stat -,V2,stat +,stat -",
            "x 3 3 -3 y 1 -3",
            ["V2, CENT a", "V2, CENT b"],
        ),
    ],
)
def test_values_side_by_side_each_get_their_errors(draw, headings, kinds, names):
    drawing = draw(table_of(headings, kinds))
    assert curves(drawing) == dict(zip(names, [[[0.5, 0.003], [1.5, 0.003]], POINTS], strict=True))
    assert (*(UNEVEN if "stat" in headings else SMALL), *NONE) == reaches(drawing)


@pytest.mark.parametrize("headings", ["pt,v2_p,v2_d", NOTES + "PT,V2,V3"])
def test_a_second_value_is_no_error_and_no_axis(draw, headings):
    first, second = curves(draw(table_of(headings, "x 3 y"))).values()
    assert (first, second) == ([[0.5, 0.003], [1.5, 0.003]], POINTS)


def test_a_second_heading_starts_a_second_curve(draw):
    drawing = draw("pt,v2\n1,0.1\ncent,RAA\n5,0.2\n")
    assert curves(drawing) == {"v2": [[1, 0.1]], "RAA": [[5, 0.2]]}


def test_hepdata_may_call_its_value_anything_and_shift_it_twice_the_same_way(draw):
    drawing = draw(NOTES + table_of("v2,PT,sigma,sys +,sys -", "x count y 1 3"))
    assert curves(drawing) == {"sigma": POINTS}
    assert reaches(drawing) == (*NONE, 0, 0.003)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0.5,0.05,0.001\n1.5,0.16,0.002\n", "line 1 has numbers, but no heading"),
        (NOTES + "pt,v2\n1,2\n#: RE,K\n1,3\n", "line 7 has numbers, but no heading"),
        ("MB,0.06\n0-10,0.05\n", "no heading"),
        ("# my data\n0.5 0.05\n", "no heading"),
        ("a,b,c\n1,2,3\n", 'line 1: "c" may be an axis, a value or an error'),
        ("pt,v2,foo\n1,2,3\n", '"foo" may be'),
        (NOTES + "pt,v2,foo\n1,2,3\n", '"foo" may be'),
        ("pt,v2,,sys\n1,2,3,4\n", '"column 3" may be'),
        ("pt,v2,v2_rms\n1,2,3\n", 'a value, or an error of "v2"'),
        ("pt,v2,v2+,v2-\n1,2,3,4\n", 'a value, or an error of "v2"'),
        ("pt,v2,low,high\n1,2,3,4\n", "may be"),
        ("pt,v2,v2_low,v2_high\n1,2,3,4\n", "errors, limits or a bin"),
        ("pt,err\n1,2\n", "no heading names a value"),
        ("v2,err\n1,2\n", "no heading names an axis"),
        ("foo,pt,err\n1,2,3\n", "no heading names a value"),
        ("pt,flow,dv2\n1,2,3\n", 'a value, or an error of "flow"'),
        ("pt,RAA,ev2\n1,2,3\n", 'a value, or an error of "RAA"'),
        ("pt,p,d\n1,2,3\n", '"d" may be'),
        ("pt,v2,foo,sys +,sys -\n1,2,3,4,-4\n", "may be"),
        ("pt,v2,stat,stat (%)\n1,2,3,4\n", "one error twice"),
        ("foo,bar\nMB,soon\n1,2\n", 'line 2: "MB,soon" may be a heading or a row'),
        ("pt,v2\n1,2\n\nMB,soon\n2,3\n", 'line 4: "MB,soon" may be a heading or a row'),
        ("pt,v2,err,err\n1,2,3,4\n", "one error twice"),
        ("pt,v2,stat,sys,err\n1,2,3,4,5\n", "one error twice"),
        ("pt,v2,err1,err2\n1,2,3,4\n", "does not name one column"),
        ("pt,v2,v3_err\n1,2,3\n", "does not name one column"),
        ("pt,v2,err (1e-3)\n1,2,3\n", "does not name one column"),
        ("pt,v2,sys (x1000)\n1,2,3\n", "does not name one column"),
        ("pt,v2,v3,err\n1,2,3,4\n", "the error of several columns"),
        ("pt,err,v2,sys\n1,2,3,4\n", "the error of several columns"),
        ("pt,v2,stat,foo,sys\n1,2,3,4,5\n", "unlike errors"),
        ("pt,v2,sys_pt\n1,2,3\n", "an error of the axis"),
        ("pt,v2,err+\n1,2,3\n", "the other is missing"),
        ("pt,v2,rel_err\n1,2,3\n", "a fraction"),
        ("pt,v2 (%),err (%)\n1,2,3\n", "in the unit of its value"),
        ("pt,v2,err\nGeV,,%\n1,2,3\n", 'line 2: "%" is a unit'),
        ("pt,v2,pt,v3\n1,2,3,4\n", 'several columns are called "pt"'),
        ("pt,v2,eta,v3\n1,2,3,4\n", "only some of the values"),
        ("pt,v2,err\n0,5,0,05,0,001\n", "line 2: there are 6 cells, but 3 headings"),
        ("pt v2 stat sys\n1 2 3 4\n2 3 4\n", "line 3: there are 3 cells"),
        ('nch,v2\n500,0.05\n"1,200",0.04\n', 'line 3: "1,200" has another decimal mark'),
        ("cent,v2,err\nMB,0.05,0.01\n", 'no points to draw: line 2 is left out, since "MB"'),
    ],
)
def test_what_is_ambiguous_is_refused(draw, text, cause):
    with pytest.raises(lyzflow.InputError, match=cause):
        draw(text)
    assert not plt.get_fignums()


@pytest.mark.parametrize("position", [0, 1, 3])
@pytest.mark.parametrize(
    "odd",
    [
        "MB,0.061,0.001,-0.001",
        ">40,0.06",
        "40-inf,0.06,,",
        "MB,to come,soon",
        "40-50,nan,,",
        "40-50,<0.03,,",
    ],
)
@pytest.mark.parametrize("notes", [NOTES, ""], ids=["hepdata", "plain"])
def test_a_row_that_cannot_be_drawn_is_named_and_is_no_heading(draw, notes, odd, position):
    rows = ["0-10%,0.025,0.001,-0.001", "10-20%,0.048,0.001,-0.001", "20-40%,0.072,0.002,-0.002"]
    rows.insert(position, odd)
    line = notes.count("\n") + 2 + position
    with pytest.warns(UserWarning, match=f"table: line {line} is left out") as caught:
        drawing = draw(notes + "\n".join(["Centrality,v2,stat +,stat -", *rows]))
    assert curves(drawing) == {"v2": [[5, 0.025], [15, 0.048], [30, 0.072]]}
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (NOTES + "foo,bar\nhigh pt,no value\n1,2\n3,4\n", 5),
        (NOTES + "foo,bar\n1,2\n\nMB,soon\n3,4\n", 7),
        (NOTES + "foo,bar\n1,2\n3,4\n\n#: RE,K\nfoo,baz\nMB,5\n", 10),
        ("foo,bar\nMB,<0.2\n1,2\n3,4\n", 2),
    ],
)
def test_an_odd_row_is_named_under_unknown_headings_too(draw, text, line):
    with pytest.warns(UserWarning, match=f"line {line} is left out"):
        assert draw(text).artists["bar"].lines[0].get_xydata().tolist() == [[1, 2], [3, 4]]


def test_a_second_dash_in_a_bin_is_a_minus_where_the_bin_then_rises(draw):
    drawing = draw("eta,v2\n-2--1,0.1\n-1--1,0.2\n1--2,0.3\n")
    assert curves(drawing) == {"v2": [[-1.5, 0.1], [0, 0.2], [1.5, 0.3]]}


def test_the_open_bins_of_all_blocks_are_named_in_one_warning(draw):
    block = "C,C LOW,C HIGH,v2\n5.0,0,10,{0}\n15.0,10,20,-\n>20,>20,>20,{0}\n\n"
    text = f"{NOTES}#: RE,,,pi\n{block.format(0.05)}#: RE,,,K\n{block.format(0.04)}"
    with pytest.warns(UserWarning, match='RE pi", line 8 .*">20".*RE K", line 14') as caught:
        assert curves(draw(text)) == {"v2, RE pi": [[5, 0.05]], "v2, RE K": [[5, 0.04]]}
    assert len(caught) == 1
    with pytest.warns(UserWarning, match="table: line 14 [^;]*$"):
        draw(text, column="K")


def yaml_of(last_bin="{low: 20, high: 30}", first_error="symerror: 0.002"):
    return f"""\
independent_variables:
- header: {{name: Centrality, units: '%'}}
  values: [{{low: 0, high: 10}}, {{low: 10, high: 20}}, {last_bin}]
dependent_variables:
- header: {{name: v2}}
  values:
  - {{value: 0.02, errors: [{{{first_error}, label: stat}}]}}
  - {{value: 0.05}}
  - {{value: 0.06}}
"""


@pytest.mark.parametrize("open_bin", ["{value: '>20'}", "{low: 20, high: .inf}", "{low: 20}"])
def test_an_open_bin_in_yaml_is_named(draw, open_bin):
    with pytest.warns(UserWarning, match="row 3 is left out, since .*20"):
        assert points(draw(yaml_of(open_bin))) == [[5, 0.02], [15, 0.05]]


def test_an_error_with_an_unknown_side_is_named_but_a_one_sided_one_is_not(draw):
    with pytest.warns(UserWarning, match='row 1 is drawn without .* ".nan"'):
        unknown = draw(yaml_of(first_error="asymerror: {plus: 0.01, minus: .nan}"))
    one_sided = draw(yaml_of(first_error="asymerror: {plus: 0.01, minus: ''}"))
    for drawing in (unknown, one_sided):
        assert points(drawing) == [[5, 0.02], [15, 0.05], [25, 0.06]]
        assert reaches(drawing) == (0, 0.01, *NONE)


def test_a_text_on_another_axis_picks_rows(draw):
    text = "species,pt,v2\npion,1,0.1\npion,2,0.2\nkaon,1,0.05\n"
    with pytest.raises(lyzflow.InputError, match='axis "species" too'):
        draw(text)
    assert points(draw(text, at={"species": "pion"})) == [[1, 0.1], [2, 0.2]]


def test_other_formats_are_named_for_what_they_are(draw, tmp_path):
    with uproot.recreate(root := tmp_path / "download.root") as file:
        file["Table 1/Hist1D_y1"] = np.array([0.05, 0.16]), np.array([0.0, 1, 2])
    yoda = b"BEGIN YODA_SCATTER2D_V2 /REF/A/d01-x01-y01\n---\n# xval\tyval\n0.5\t0.05\nEND\n"
    with gzip.open(packed := tmp_path / "A.yoda.gz", "wb") as file:
        file.write(yoda)
    for content, kind in [
        (root.read_bytes(), "a ROOT file"),
        (yoda, "a YODA file"),
        (packed.read_bytes(), "a compressed YODA file"),
        (gzip.compress(b"tables"), "a gzip archive"),
        (b'{"headers": [], "values": []}', "JSON"),
    ]:
        with pytest.raises(lyzflow.InputError, match=f"this is {kind}.*YAML or CSV"):
            draw(content)
