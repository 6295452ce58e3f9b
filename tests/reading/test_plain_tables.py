"""Tables with a heading and a row for each track, lists of files, and text that is neither."""

import gzip

import numpy as np
import pytest
import uproot
from hypothesis import given
from hypothesis import strategies as st
from reading.test_generators import EVENTS, as_inspect_advises, figures, right, run, said
from support import write_tree

import lyzflow
from lyzflow._reading.text import plain

ROWS = [
    [str(number), *(repr(float(x)) for x in momentum)]
    for number, event in enumerate(EVENTS)
    for momentum in zip(event["px"], event["py"], event["pz"], strict=True)
]
HEADING = ["event", "px", "py", "pz"]


def table(separator=",", heading=HEADING, rows=ROWS):
    return "".join(f"{separator.join(row)}\n" for row in [heading, *rows])


def saved(path, text):
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


IN_MEV = [[row[0], *(f"{1000 * float(x):.1f}" for x in row[1:])] for row in ROWS]
IN_DEGREES = [[row[0], f"{np.degrees(np.arctan2(float(row[2]), float(row[1])))}"] for row in ROWS]
FORMS = {
    "commas": table(),
    "blanks": table("   "),
    "tabs": table("\t"),
    "decimal commas": table(";").replace(".", ","),
    "quoted decimal commas": table(rows=[[f'"{x}"'.replace(".", ",") for x in r] for r in ROWS]),
    "from Excel": ("\ufeff" + table(";").replace("\n", "\r\n") + ";;;\r\n").encode(),
    "UTF-16": table("\t").encode("utf-16"),
    "gzip": gzip.compress(table().encode()),
    "from NumPy": "# " + table(" "),
    "from pandas": table(",", ["", *HEADING], [[str(k), *r] for k, r in enumerate(ROWS)]),
    "from R": table(" ", [f'"{x}"' for x in HEADING], [[f'"{k}"', *r] for k, r in enumerate(ROWS)]),
    "a title": "Tracks of my first run\n\n" + table(),
    "MeV": table(",", ["Event", "px [MeV/c]", "py [MeV/c]", "pz [MeV/c]"], IN_MEV),
    "degrees": table(",", ["evt", "φ (deg)"], IN_DEGREES),
    "words": table(",", [*HEADING, "name"], [[*row, "pi+"] for row in ROWS]),
    "joined": table(rows=ROWS[:71]) + table(rows=ROWS[71:]),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["tracks.txt", "tracks.csv"])
def test_a_table_reads_alike_however_it_was_saved(cli, tmp_path, form, name):
    path = saved(tmp_path / name, FORMS[form])
    assert figures(run(cli, path)) == right()
    assert figures(as_inspect_advises(cli, path)) == right()


def test_a_unit_in_the_heading_gives_gev(cli, tmp_path):
    path = saved(tmp_path / "a.csv", FORMS["MeV"])
    hard = sum(np.count_nonzero(np.hypot(event["px"], event["py"]) > 0.5) for event in EVENTS)
    assert figures(run(cli, path, "--track-cut", "pt > 0.5"))[1] == hard


def test_an_unknown_unit_and_rounded_event_numbers_are_warned_of(cli, tmp_path):
    path = saved(tmp_path / "a.csv", table(heading=["event", "px [100 MeV]", "py", "z [cm]"]))
    assert 'px in "100 MeV"' in (text := said(run(cli, path)))
    assert "cm" not in text
    assert "spreadsheet" not in text
    rows = [[f"1.2345{int(row[0]) // 3}E+11", *row[1:]] for row in ROWS]
    assert "spreadsheet" in said(run(cli, saved(tmp_path / "b.csv", table(rows=rows))))


def test_convert_does_not_join_the_events_of_two_tables(cli, tmp_path):
    paths = [saved(tmp_path / f"{k}.csv", table(rows=ROWS[k : k + 20])) for k in (0, 20)]
    assert cli("convert", *paths, "-o", tmp_path / "a.root").refused("would become one")


def test_prose_is_not_taken_for_a_list(cli, tmp_path):
    assert cli("run", saved(tmp_path / "a.txt", "Notes on my run\n")).refused("a.txt", "JAM")


def test_no_output_replaces_an_input_that_is_given_by_its_url(cli, tmp_path):
    path = write_tree(tmp_path / "a.root", {q: [e[q] for e in EVENTS] for q in ("px", "py")})
    assert cli("run", path.as_uri(), "-o", path, "--force").refused("input")


def test_an_empty_cell_is_missing_and_counted(cli, tmp_path):
    path = saved(tmp_path / "a.csv", table(rows=[["0", "", "0.1", "0.2"], *ROWS]))
    assert figures(outcome := run(cli, path)) == right()
    assert "dropped 1 of" in said(outcome)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (["3", "0.1", "0.2"], "3 cells, and the heading 4"),
        (["3", "0.1", "O.2", "0.3"], '"O.2" in the column py'),
        (["3", "1,234", "0.2", "0.3"], "thousands"),
    ],
)
def test_a_bad_row_is_named(cli, tmp_path, row, words):
    path = saved(tmp_path / "a.csv", table(";", rows=[*ROWS[:100], row, *ROWS[100:]]))
    assert run(cli, path).refused("line 102", words)


def test_a_word_in_the_first_row_is_named_if_its_column_is_needed(cli, tmp_path):
    path = saved(tmp_path / "a.csv", table(rows=[["0", "#DIV/0!", "0.1", "0.2"], *ROWS]))
    assert run(cli, path).refused('"#DIV/0!" in line 2')


def test_a_table_needs_distinct_columns_and_one_that_numbers_the_events(cli, tmp_path):
    twice = saved(tmp_path / "a.csv", table(heading=["event", "px", "py", "py"]))
    assert run(cli, twice).refused('two columns are called "py"')
    unnamed = saved(tmp_path / "b.csv", table(heading=["k", "px", "py", "pz"]))
    assert run(cli, unnamed).refused("--group-by")
    assert figures(run(cli, unnamed, "--group-by", "k")) == right()


def test_the_same_table_in_another_form_is_the_same_file(cli, tmp_path):
    paths = [saved(tmp_path / f"{k}.csv", FORMS[k]) for k in ("commas", "decimal commas")]
    assert cli("run", *paths).refused("same")


@given(rows=st.integers(1, 200), chunk=st.integers(1, 500))
def test_blocks_and_chunks_do_not_change_a_table(tmp_path_factory, rows, chunk):
    path = saved(tmp_path_factory.mktemp("table") / "a.csv", FORMS["joined"])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plain, "_ROWS", rows)
        state = lyzflow.analyze(path, lyzflow.Config(methods="qc2"), chunk_size=chunk)
    (entry,) = state.result().classes
    assert (entry.events, entry.tracks, entry.methods["qc2"].cumulant) == right()


def test_a_table_is_converted(cli, tmp_path):
    lyzflow.convert(saved(tmp_path / "a.csv", FORMS["MeV"]), tmp_path / "a.root")
    assert figures(as_inspect_advises(cli, tmp_path / "a.root")) == right()


@pytest.mark.parametrize("name", ["iss.dat", "iss.txt", "a.f20"])
def test_unknown_text_gets_the_formats_and_a_way_to_one(cli, tmp_path, name):
    path = saved(tmp_path / name, "2\n211 0.14 0.1 0.2 0.3\n-211 0.14 0.3 0.2 0.1\n")
    for command in ("run", "inspect"):
        outcome = cli(command, path)
        assert outcome.refused("JAM", "OSCAR2013", "a table with a heading")
        assert "@" not in outcome.err


@pytest.mark.parametrize(("start", "kind"), [(b"BZh91", "bzip2"), (b"PK\3\4", "spreadsheet")])
def test_a_packed_file_is_named_for_what_it_is(cli, tmp_path, start, kind):
    assert cli("run", saved(tmp_path / "a", start + bytes(200))).refused(kind)


@pytest.mark.parametrize("given_as", ["files.list", "@files.list", "@files"])
def test_inspect_takes_a_list_as_run_does(cli, tmp_path, monkeypatch, given_as):
    monkeypatch.chdir(tmp_path)
    for k, part in enumerate((EVENTS[:5], EVENTS[5:])):
        write_tree(tmp_path / f"{k}.root", {q: [event[q] for event in part] for q in ("px", "py")})
    saved(tmp_path / given_as.removeprefix("@"), "0.root\n1.root\n")
    assert figures(as_inspect_advises(cli, given_as)) == right()


def test_no_output_replaces_a_list(cli, tmp_path):
    tracks = saved(tmp_path / "a.csv", table())
    lyzflow.analyze(tracks).save(state := tmp_path / "state.root")
    for command, named in (("merge", state), ("convert", tracks), ("run", tracks)):
        listing = saved(tmp_path / "list", f"{named}\n")
        assert cli(command, f"@{listing}", "-o", listing, "--force").refused("input")
        assert listing.read_text() == f"{named}\n"
    with pytest.raises(lyzflow.InputError, match="input"):
        lyzflow.analyze(f"@{listing}", checkpoint=listing, force=True)


@pytest.mark.parametrize("variation", ["nominal", "plain"])
def test_tag_does_not_replace_the_weights_of_its_state(cli, tmp_path, files, variation):

    with uproot.recreate(weights := tmp_path / "weights.root") as file:
        file["w"] = np.ones(8), np.linspace(0, 2 * np.pi, 9)
    before = weights.read_bytes()
    config = lyzflow.Config(phi_weights=f"{weights}:w", variations={"plain": {"phi_weights": None}})
    lyzflow.analyze(files, config).save(state := tmp_path / "state.root")
    flags = ("--calibration", state, "--variation", variation, "-o", weights, "--force")
    assert cli("tag", files[0], *flags).refused("input")
    assert weights.read_bytes() == before
