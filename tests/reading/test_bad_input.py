import http.server
import re
import shutil
import threading

import awkward as ak
import numpy as np
import pytest
import uproot
from support import assert_same, measure, pair_cumulant, write_tree, write_trees

import lyzflow


@pytest.fixture
def damaged(tmp_path, files):
    data = files[0].read_bytes()
    with uproot.open(files[0]) as file:
        place = int(file["events/phi"].member("fBasketSeek")[1]) + 500
    contents = {
        "empty": b"",
        "truncated": data[: len(data) // 2],
        "not a ROOT file": b"phi,pt\n" * 50,
        "cannot read entries": data[:place] + bytes(200) + data[place + 200 :],
    }
    paths = {
        cause: tmp_path / f"bad{k}.root" for k, cause in enumerate([*contents, "No such file"])
    }
    for cause, content in contents.items():
        paths[cause].write_bytes(content)
    return paths


def test_a_damaged_file_is_named_and_the_output_is_untouched(cli, damaged, files, tmp_path):
    lyzflow.Accumulator().save(output := tmp_path / "out.root")
    earlier = output.read_bytes()
    for cause, path in damaged.items():
        assert cli("run", files[1], path, "-o", output).refused(path.name, cause)
    assert output.read_bytes() == earlier


@pytest.mark.parametrize(("place", "change"), [(6, -1), (6, 0), (6, 1), (13, 4)])
def test_a_zstd_block_needs_the_size_and_the_checksum_that_it_claims(tmp_path, place, change):
    phi = np.random.default_rng(1).integers(1, 6, (50, 30)).astype(np.float32)
    with uproot.recreate(path := tmp_path / "z.root", compression=uproot.ZSTD(5)) as file:
        file.mktree("events", {"phi": "var * float32"}).extend({"phi": ak.from_regular(phi)})
    with uproot.open(path) as file:
        branch = file["events/phi"]
        header = int(branch.member("fBasketSeek")[0]) + branch.basket_key(0).fKeylen
    data = bytearray(path.read_bytes())
    assert data[header : header + 2] == b"ZS"
    data[header + place] += change
    path.write_bytes(data)
    if change:
        with pytest.raises(lyzflow.InputError, match="cannot read entries"):
            lyzflow.analyze(path)
    else:
        assert_same(lyzflow.analyze(path), lyzflow.Accumulator().fill({"phi": phi}))


@pytest.mark.parametrize("flags", [[], ["-j", 2], ["--acceptance", "recenter"]])
def test_skipping_takes_all_of_a_file_or_none(cli, damaged, files, flags):
    bad = [path for cause, path in damaged.items()]
    found = cli(
        "run", *bad, *files[1:], "--skip-bad-files", "--chunk-size", 100, "--json", *flags
    ).json
    assert_same(found, cli("run", *files[1:], "--json", *flags).json)
    assert [item["path"] for item in found["skipped_files"]] == list(map(str, bad))
    assert len(found["files"]) == 2


def test_skipping_hides_no_mistake_in_the_settings(cli, damaged, files):
    assert cli("run", *files, "--skip-bad-files", "--weight", "ptt").refused('Did you mean "pt"')
    assert cli("run", damaged["empty"], "--skip-bad-files").refused("no file could be read")


def test_the_same_file_is_refused_under_any_name(cli, files, tmp_path):
    assert cli("run", files[0], files[0]).refused("twice")
    assert cli("run", files[0], shutil.copy(files[0], tmp_path / "copy.root")).refused("same file")


def test_a_file_without_entries_is_fine(cli, files, events, tmp_path):
    empty = write_tree(tmp_path / "empty.root", events[:0])
    assert_same(cli("run", empty, files[0], "--json").json, cli("run", files[0], "--json").json)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--define", "phi=Phi"], ['no branch "Phi"', 'Did you mean "phi"']),
        (["--bins", "pT=0,1"], ['Did you mean "pt"']),
        (["--tree", "Events"], ['Did you mean "events"']),
        (["--bins", "pt=1,0.5"], ["must increase"]),
        (["--methods", "lyz,qc3"], ['no method "qc3"']),
        (["--preset", "nano"], ["nanoaod"]),
        (["--event-cut", "pt > 1"], ["list in each event"]),
        (["--track-cut", "multiplicity > 1"], ["cannot use multiplicity"]),
        (["--track-cut", "pt > 1", "--track-cut", "pt < 2"], ["once"]),
        (["--define", "phi=phi * 180 / pi"], ["degrees"]),
        (["--bins", "pt=0:1:90000", "--classes", "cent=0:100:100"], ["limit is 4 GB"]),
        (["--group-by", "phi"], ["one row per track"]),
        (["-n", "0"], ["harmonic"]),
        (["-j", "0"], ["workers"]),
        (["-o", "no/such/folder.root"], ["folder"]),
    ],
)
def test_bad_settings_name_the_cause(cli, files, flags, words):
    assert cli("run", files[0], *flags).refused(*words)


def test_columns_of_unequal_length_are_refused(cli, tmp_path):
    trees = {"t": {"phi": [[1.0, 2], [3]], "pt": [[1.0], [2, 3]]}, "other": {"cent": [1.0]}}
    path = write_trees(tmp_path / "f.root", trees)
    assert cli("run", path, "--weight", "pt").refused("f.root", "different lengths")
    assert cli("run", path, "--weight", "pt * phi").refused("f.root", "different lengths")
    assert cli("run", path, "--event-cut", "`other/cent` > 0").refused("1 entries")


@pytest.mark.parametrize("junk", [np.nan, np.inf, -999, 999, -9, -99.9, None])
def test_tracks_without_an_azimuth_are_dropped_and_counted(events, junk):
    phi = events.phi[:200]
    spoilt = ak.concatenate([phi[:, :5], [[junk] * 2] * 200, phi[:, 5:]], axis=1)
    result = lyzflow.Accumulator().fill({"phi": spoilt}).result()
    assert_same(result, lyzflow.Accumulator().fill({"phi": phi}))
    assert result.cut_flow["tracks"]["dropped"] == {"no valid azimuth": 400}
    assert "dropped 400" in result.warnings[0]


@pytest.mark.parametrize("define", [{}, {"phi": "atan2(py, px)"}])
def test_spectators_do_not_fake_flow(events, define):
    phi, rest = ak.values_astype(events.phi[:200], float), [[0.0] * 50] * 200
    arrays = {
        k: ak.concatenate([f(phi), rest], axis=1) for k, f in (("px", np.cos), ("py", np.sin))
    }
    assert measure(arrays, define=define).methods["qc2"].cumulant == pytest.approx(
        pair_cumulant(phi)
    )


def test_weights_that_are_not_finite_are_dropped_and_counted():
    arrays = {
        "phi": [[1.0, 2, 3], [1, 2], None],
        "w": [[1, np.inf, None], [1, 1], None],
        "g": [1, np.nan, 1],
    }
    flow = (
        lyzflow.Accumulator(lyzflow.Config(weight="w", event_weight="g"))
        .fill(arrays)
        .result()
        .cut_flow
    )
    assert flow["events"] == {
        "read": 3,
        "dropped": {"no reference track": 1, "weight not finite": 1},
        "used": 1,
    }
    assert flow["tracks"] == {
        "read": 5,
        "dropped": {"event dropped": 2, "weight not finite": 2},
        "used": 1,
        "reference": 1,
    }


def test_the_range_of_phi_does_not_change_the_values(events):
    shifted = {"phi": (ak.values_astype(events.phi, float) + np.pi) % (2 * np.pi) - np.pi}
    for name, found in measure(shifted).methods.items():
        assert found.value == pytest.approx(measure(events).methods[name].value, rel=1e-9)


def test_bins_in_the_wrong_unit_are_warned_of(cli, files):
    assert "MeV" in cli("run", files[0], "--define", "pt=1000 * pt", "--bins", "pt=0:4:20").err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_settings_and_lists_as_people_save_them(cli, files, tmp_path, encoding):
    odd = shutil.copy(files[0], tmp_path / "é [1]: a.root")
    (tmp_path / "list.txt").write_bytes(
        f"# my files\r\n\r\n  {odd.name}  \r\n{files[1]} # more\r\n".encode(encoding)
    )
    toml = '# é\r\ntrack-cut = " pt > 0.2 "\r\nharmonic = 3\r\n\r\n[bins]\r\npt = [0, 1, 2]\r\n'
    (tmp_path / "a.toml").write_bytes(toml.encode(encoding))
    found = cli(
        "run", f"@{tmp_path / 'list.txt'}", "-c", tmp_path / "a.toml", "-n", 2, "--json"
    ).json
    assert_same(
        found, lyzflow.analyze(files[:2], lyzflow.Config(track_cut="pt>0.2", bins={"pt": "0:2:2"}))
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('wieght = "pt"', 'Did you mean "weight"'),
        ("weight = pt", "line 1"),
        ("bins = 3", "NAME=EDGES"),
        ("", "empty"),
        ('[bins]\ntrack-cut = "pt > 1"', "above"),
    ],
)
def test_mistakes_in_a_settings_file(cli, files, tmp_path, text, cause):
    (tmp_path / "a.toml").write_text(text + "\n")
    assert cli("run", files[0], "-c", tmp_path / "a.toml").refused("a.toml", cause)


def test_a_url_is_read(cli, files):
    data = files[0].read_bytes()

    class Ranges(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            body = data[int(wanted[1]) : int(wanted[2]) + 1] if wanted else data
            self.send_response(404 if self.path != "/a.root" else 206 if wanted else 200)
            self.send_header("Content-Length", len(body))
            self.end_headers()
            if self.command == "GET":
                self.wfile.write(body)

        def do_HEAD(self):
            self.do_GET()

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Ranges) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        found, missing = cli("run", f"{url}/a.root", "--json"), cli("run", f"{url}/b.root")
        server.shutdown()
    assert_same(found.json, lyzflow.analyze(files[0]))
    assert missing.refused("b.root")


def test_no_output_replaces_other_events(cli, files, tmp_path):
    other = write_tree(tmp_path / "other.root", {"phi": [[1.0]]})
    for command in (["run", files[0], "-o"], ["run", files[0], "--root"], ["simulate"]):
        assert cli(*command, other).refused("replace the events")
    assert cli("run", other, "--json").json["classes"][0]["tracks"] == 1


def test_a_definition_in_the_wrong_case_is_warned_of(cli, files):
    assert 'does not replace "phi"' in cli("run", files[0], "--define", "Phi=2 * phi").err


@pytest.mark.parametrize("weight", ["0", "-1"])
def test_event_weights_that_do_not_add_up_give_no_value(events, weight):
    for found in measure(events, event_weight=weight, methods="lyz,qc2,sp,ep").methods.values():
        assert (found.value, found.reason) == (None, "the event weights sum to zero or less")


def test_slips_in_python_are_input_errors(files):
    state = lyzflow.Accumulator()
    with uproot.open(files[0]) as file:
        for slip in (
            lambda: lyzflow.Profile(state, {"pt": [0, 1]}),
            lambda: lyzflow.simulate(flow=0.1),
            lambda: state.fill(file["events"]),
            lambda: lyzflow.analyze(files, {"weight": "pt"}),
        ):
            with pytest.raises(lyzflow.InputError):
                slip()
