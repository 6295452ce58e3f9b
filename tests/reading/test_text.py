"""Generators' text files, and Parquet."""

import gzip
import re
import shlex
import subprocess
from functools import partial

import awkward as ak
import generator_text as written
import numpy as np
import pytest
import support
import uproot
from generator_text import WRITERS, write
from hypothesis import given
from hypothesis import strategies as st
from support import write_tree

import lyzflow
from lyzflow._kernels.text import find_lines, read_numbers
from lyzflow._reading.text import files as text
from lyzflow._running import checkpoint, tasks

# Some formats round the energy, which moves its mean in a bin.
assert_same = partial(support.assert_same, but=("means",))

EVENTS = written.events(1, [30, 0, 41, 25] * 10 + [33], flow=0.25)
BINS = {
    "charge": [-2, 0, 2],
    "pdg": [-3000, -400, -300, 0, 300],
    "energy": [0, 0.7, 9],
    "rapidity": [-1, 0, 1],
}
CONFIG = lyzflow.Config(methods="qc2,qc4", bins=BINS)
HAS = {
    "oscar2013": "b",
    "urqmd": "b",
    "jam": "b",
    "osc1997a": "b plane",
    "ampt": "b plane",
    "jetscape": "plane weight",
}


def arrays(events):
    found = ak.Array({k: [event[k] for event in events] for k in events[0]})
    found["mass"] = [[written.MASSES[code] for code in event["pdg"]] for event in events]
    return found


def expected(events, config=CONFIG):
    return lyzflow.Accumulator(config).fill(arrays(events))


@pytest.fixture(params=WRITERS)
def sample(request, tmp_path):
    return write(tmp_path / request.param, WRITERS[request.param](EVENTS))


@pytest.mark.parametrize(
    ("name", "events", "tracks", "cumulant"),
    [
        ("smash.oscar", 5, 160, 0.025822075),
        ("smash_ensembles.oscar", 5, 150, 0.027351078),
        ("jetscape.dat", 5, 200, 0.24459483),
        ("OSCAR.DAT", 2, 610, 0.0058425241),
        ("hepmc2.hepmc", 1, 556, 0.000701132),
    ],
)
def test_real_files(shared, cli, name, events, tracks, cumulant):
    path = shared / "data" / "text" / name
    (entry,) = cli(*shlex.split(cli("inspect", path).out.splitlines()[-1])[1:], "--json").json[
        "classes"
    ]
    assert (entry["events"], entry["tracks"]) == (events, tracks)
    assert entry["methods"]["qc2"]["cumulant"] == pytest.approx(cumulant, rel=1e-6)


def test_text_its_conversion_and_a_tree_of_the_same_events_give_one_result(sample, tmp_path):
    has, own = HAS.get(sample.name, "b plane weight"), {"methods": "qc2,qc4", "bins": BINS}
    own |= {"classes": {"b": [0, 7, 20]}} if "b" in has else {}
    own |= {"methods": "qc2,rp", "true_plane": "reaction_plane"} if "plane" in has else {}
    config = lyzflow.Config(**own, event_weight="generator_weight" if "weight" in has else None)
    columns = arrays(EVENTS)
    columns["reaction_plane"], columns["generator_weight"] = columns.plane, columns.weight
    plain = lyzflow.analyze(write_tree(tmp_path / "plain.root", columns), config)
    assert lyzflow.convert(sample, tmp_path / "converted.root") == len(EVENTS)
    for path in (sample, tmp_path / "converted.root"):
        assert_same(lyzflow.analyze(path, config), plain)


SPELLINGS = {
    "crlf": lambda data: data.replace(b"\n", b"\r\n"),
    "cr": lambda data: data.replace(b"\n", b"\r"),
    "blank lines": lambda data: b"\xef\xbb\xbf\n" + data.replace(b"\n", b"  \n \n"),
    "no last line end": lambda data: data.rstrip(),
    "fortran": lambda data: re.sub(rb"(\d)[eE]([-+]\d)", rb"\1D\2", data),
    "gzip": lambda data: gzip.compress(data[:999]) + gzip.compress(data[999:]),
}


def test_other_spellings_read_alike_in_any_blocks_and_count_once(sample, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", 9001)
    monkeypatch.setattr(tasks, "_PIECES_PER_TASK", 3)
    whole, other = expected(EVENTS).result(), tmp_path / "other.txt"
    for name, change in SPELLINGS.items():
        other.write_bytes(change(sample.read_bytes()))
        assert_same(lyzflow.analyze(other, CONFIG, chunk_size=7 if name == "gzip" else None), whole)
        with pytest.raises(lyzflow.InputError, match="same file"):
            lyzflow.analyze([sample, other], CONFIG)


def test_a_file_that_is_cut_off_names_its_line_and_the_way_to_its_whole_events(sample, tmp_path):
    data, cut = sample.read_bytes(), tmp_path / "cut"
    lines, whole = data.splitlines(keepends=True), expected(EVENTS[:-1]).result()
    for kept in (b"".join(lines[:-20]), b"".join(lines[:-2])[:-45], gzip.compress(data, 0)[:-900]):
        cut.write_bytes(kept)
        with pytest.raises(
            lyzflow.InputError, match=r"cut off at line \d+.* its 40 whole"
        ) as caught:
            lyzflow.analyze(cut, CONFIG)
        subprocess.run(str(caught.value).split("`")[1], shell=True, cwd=tmp_path, check=True)
        assert_same(lyzflow.analyze(tmp_path / "whole.dat", CONFIG), whole)


@pytest.mark.parametrize("name", WRITERS)
def test_wherever_a_file_ends_it_gives_whole_events_or_is_refused(name, tmp_path):
    events, path = written.events(2, [3, 2, 4]), tmp_path / "cut"
    data, plan = write(path, WRITERS[name](events)).read_bytes(), lyzflow._plan.Plan(CONFIG)
    for end in range(len(data) // 2, len(data), 3):
        path.write_bytes(data[:end])
        try:
            pieces = lyzflow._reading.pieces.pieces_of(str(path), plan)
        except lyzflow.InputError as error:
            if "cut off" not in str(error):
                raise
            continue
        ((_, found),) = lyzflow._reading.pieces.read(pieces, CONFIG)
        px = np.concatenate([event["px"] for event in events[: found.size]])
        assert found.evaluate("px").values == pytest.approx(px), end


@pytest.mark.parametrize(
    "damage", [lambda line: b"", lambda line: line * 2, lambda line: line.replace(b".", b",")]
)
def test_a_damaged_line_is_refused(sample, damage):
    lines = sample.read_bytes().splitlines(keepends=True)
    lines[20] = damage(lines[20])
    sample.write_bytes(b"".join(lines))
    with pytest.raises(lyzflow.InputError, match=r"line \d+ \("):
        lyzflow.analyze(sample, CONFIG)


def test_an_endless_line_is_refused(sample, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", 2**19)
    sample.write_bytes(sample.read_bytes() + b"1" * 2**22)
    with pytest.raises(lyzflow.InputError, match="longer than"):
        lyzflow.analyze(sample, CONFIG)


EARLY = written.events(3, [20] * 20)
LATE = written.events(4, [25] * 20)


def with_times_and_ensembles():
    yield written.OSCAR
    for n in range(10):
        for word, time, events in (("in", 0, EARLY), ("out", 20, EARLY), ("out", 200, LATE)):
            for k in (0, 1):
                yield from written.oscar_block(f"{n} ensemble {k} {word}", events[2 * n + k], time)
        yield from (
            f"# event {n} ensemble {k} end 0 impact {n} scattering_projectile_target yes"
            for k in (0, 1)
        )
    yield from (*written.oscar_block("10 in", EARLY[0], 0), "# event 10 end 0 impact 20 empty yes")


def urqmd_with_times():
    for n, (early, late) in enumerate(zip(EARLY, LATE, strict=True)):
        yield from (*written.urqmd_header(n, late, 20), *written.urqmd_block(early, 20))
        yield from written.urqmd_header(n, late, 20) if n % 2 else ()
        yield from written.urqmd_block(late)


@pytest.mark.parametrize("lines", [with_times_and_ensembles, urqmd_with_times])
def test_only_the_last_time_is_an_event_unless_another_is_chosen(lines, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", 5000)
    path = write(tmp_path / "times", lines())
    lyzflow.convert(path, tmp_path / "times.root")
    for each in (path, tmp_path / "times.root"):
        result = lyzflow.analyze(each, CONFIG, chunk_size=3).result()
        assert_same(result, expected(LATE))
        assert result.cut_flow["events"]["dropped"]["not the last time step"] >= 20
        chosen = lyzflow.Config(methods="qc2,qc4", bins=BINS, event_cut="time == 20")
        assert_same(lyzflow.analyze(each, chosen), expected(EARLY))
    ends = [k for k, line in enumerate(lines()) if line.endswith((" 25", "25         200"))]
    write(path, list(lines())[: ends[-1]])
    with pytest.raises(lyzflow.InputError, match="cut off"):
        lyzflow.analyze(path, CONFIG)


def test_an_ensemble_can_be_chosen(tmp_path):
    config = lyzflow.Config(methods="qc2,qc4", bins=BINS, event_cut="ensemble == 1")
    path = write(tmp_path / "times", with_times_and_ensembles())
    assert_same(lyzflow.analyze(path, config), expected(LATE[1::2]))


def test_a_damaged_header_does_not_swallow_its_event(tmp_path):
    (path := tmp_path / "a").write_text(
        "\n".join(written.urqmd(EVENTS)).replace("pvec:", "pvec", 1)
    )
    with pytest.raises(lyzflow.InputError, match=r"line 1 .* from UQMD to pvec"):
        lyzflow.analyze(path, CONFIG)


def test_the_steps_of_a_film_are_one_event(tmp_path):
    lines = list(
        written.osc1997a([event for pair in zip(EARLY, LATE, strict=True) for event in pair])
    )
    for k, place in enumerate(k for k, line in enumerate(lines) if len(line.split()) == 4):
        lines[place] = f"{k // 2} {' '.join(lines[place].split()[1:])} 2 {k % 2 + 1}"
    assert_same(lyzflow.analyze(write(tmp_path / "film", lines), CONFIG), expected(LATE))


@pytest.mark.slow
def test_workers_resuming_and_tagging(tmp_path, monkeypatch, cli):
    monkeypatch.setattr(text, "_BLOCK", 2**19)
    monkeypatch.setattr(checkpoint, "_SHORTEST_WAIT", 0)
    monkeypatch.setattr(checkpoint, "_BYTES_A_SECOND", 1e99)
    monkeypatch.setattr(tasks, "_PIECES_PER_TASK", 1)
    events, config, path = (
        written.events(5, [60] * 600, flow=0.3),
        lyzflow.Config(),
        tmp_path / "a.gz",
    )
    path.write_bytes(gzip.compress(write(tmp_path / "a", written.ampt(events)).read_bytes(), 1))
    whole, take, taken = expected(events, config), lyzflow.Accumulator._take, []
    assert_same(lyzflow.analyze(path, config, workers=2), whole, rel=1e-7)

    def interrupted(self, events, piece):
        taken.append(piece.stop - piece.start)
        if len(taken) == 4:
            raise KeyboardInterrupt
        take(self, events, piece)

    monkeypatch.setattr(lyzflow.Accumulator, "_take", interrupted)
    with pytest.raises(KeyboardInterrupt):
        lyzflow.analyze(path, config, checkpoint=tmp_path / "c", chunk_size=50)
    state = lyzflow.analyze(path, config, checkpoint=tmp_path / "c", resume=True)
    assert sum(taken) - taken[3] == 600
    assert_same(state, whole, rel=1e-7)
    assert lyzflow.tag(path, state.result(), tmp_path / "t.root") == (600, 600)
    with uproot.open(tmp_path / "t.root") as file:
        assert file["lyz"]["lyz_qx"].array(library="np") == pytest.approx(
            whole.result().event_planes(arrays(events)).qx.to_numpy()
        )


def test_holes_bring_a_warning_and_what_is_not_final_is_counted(tmp_path):
    lines = [line.replace("0 211 27", "0 211 -1") for line in written.jetscape(EVENTS)]
    assert "holes" in " ".join(
        lyzflow.analyze(write(tmp_path / "j", lines), CONFIG).result().warnings
    )
    result = lyzflow.analyze(write(tmp_path / "h", written.hepmc3(EVENTS)), CONFIG).result()
    assert result.cut_flow["tracks"]["dropped"]["not a final particle"] == len(EVENTS)


def test_ampts_deuterons_get_their_code_and_charge(tmp_path):
    path = write(tmp_path / "a", (re.sub(r"^ +211 ", "42 ", line) for line in written.ampt(EVENTS)))
    config = lyzflow.Config(track_cut="pdg == 1000010020 and charge == 1")
    found = lyzflow.analyze(path, config).result().classes[0].tracks
    assert found == ak.sum(arrays(EVENTS).pdg == 211)


def test_parquet_from_plain_arrow_is_converted(tmp_path):
    arrow, parquet = (pytest.importorskip(name) for name in ("pyarrow", "pyarrow.parquet"))
    parquet.write_table(arrow.table({"px": [[1.0, 2], [], [3]], "n": [1, 2, 3]}), tmp_path / "p", 2)
    assert lyzflow.convert(tmp_path / "p", tmp_path / "p.root") == 3
    with uproot.open(tmp_path / "p.root") as file:
        assert file["events"]["px"].array().to_list() == [[1, 2], [], [3]]
    parquet.write_table(arrow.table({"px": [[1.0, None]]}), tmp_path / "p")
    with pytest.raises(lyzflow.InputError, match="missing values"):
        lyzflow.convert(tmp_path / "p", tmp_path / "p.root")


def test_convert_joins_files_and_guards_its_output(tmp_path, cli):
    first, second = (write(tmp_path / k, written.ampt(e)) for k, e in (("a", EARLY), ("b", LATE)))
    for _ in range(2):
        assert cli("convert", first, second, "-o", tmp_path / "out.root").code == 0
    assert_same(lyzflow.analyze(tmp_path / "out.root", CONFIG), expected(EARLY + LATE))
    other = write(tmp_path / "c", written.urqmd(LATE))
    assert cli("convert", first, other, "-o", tmp_path / "mixed.root").refused("other columns")
    assert not (tmp_path / "mixed.root").exists()
    assert cli("convert", first, "-o", other).code == 2
    assert cli("convert", tmp_path / "out.root", "-o", tmp_path / "x.root").refused("already")


@pytest.mark.parametrize("layout", ["lists", "records", "rows"])
def test_parquet(layout, tmp_path, cli):
    pytest.importorskip("pyarrow")
    events, path = arrays([event for event in EVENTS if len(event["px"])]), tmp_path / "events"
    tracks = {name: events[name] for name in ("px", "py", "pz", "pdg", "mass")}
    rows = ak.flatten(ak.zip(tracks | {"event": ak.local_index(events.b)}))
    data = {
        "lists": events,
        "records": ak.Array({"Track": ak.zip(tracks), "b": events.b}),
        "rows": rows,
    }
    ak.to_parquet(
        data[layout],
        path,
        row_group_size=9 if layout != "rows" else 200,
        extensionarray=layout == "lists",
    )
    config = lyzflow.Config(
        methods="qc2,qc4", bins=BINS, group_by="event" if layout == "rows" else None
    )
    assert cli("convert", path, "-o", tmp_path / "out.root").code == 0
    for each, size in (
        (path, None),
        (path, 4 if layout != "rows" else 150),
        (tmp_path / "out.root", None),
    ):
        assert_same(lyzflow.analyze(each, config, chunk_size=size), expected(EVENTS))
    assert ("--group-by" if layout == "rows" else "lyzflow run") in cli("inspect", path).out
    path.write_bytes(path.read_bytes()[:-100])
    assert cli("run", path).refused("Parquet")


def parsed(data, columns):
    rows, _ = find_lines(data := np.frombuffer(data, np.uint8))
    out = np.empty((columns, len(rows)))
    return rows, read_numbers(data, rows, 0, np.empty(0, np.int64), True, out), out


FORMS = st.sampled_from(["{!r}", "{:.8E}", "{:+.16e}", "{:.3f}", "{:.25f}", "{:g}"])


@given(
    st.lists(
        st.tuples(st.floats(allow_subnormal=False), FORMS, st.sampled_from("eD")),
        min_size=1,
        max_size=9,
    )
)
def test_numbers_are_read_as_python_reads_them(numbers):
    words = [form.format(x) for x, form, _ in numbers]
    line = "\t ".join(word.replace("e", own[2]) for word, own in zip(words, numbers, strict=True))
    _, bad, out = parsed(line.encode(), len(words))
    assert bad == -1
    assert out[:, 0] == pytest.approx(list(map(float, words)), rel=1e-15, abs=0, nan_ok=True)


def test_fortrans_own_numbers():
    _, bad, out = parsed(b"-.5E+00-0.25D1 0.1-100 ***** 12-100.5 3.", 7)
    assert (bad, out[:, 0]) == (
        -1,
        pytest.approx([-0.5, -2.5, 1e-101, np.nan, 12, -100.5, 3], nan_ok=True, abs=0),
    )


@given(st.text("0123456789 \t\r\n.-+eEnaif*x,", max_size=30))
def test_any_text_has_pythons_lines_and_no_number_that_python_would_refuse(text):
    rows, bad, out = parsed(text.encode(), 1)
    lines = [(k, line) for k, line in enumerate(text.splitlines()) if line.strip()]
    assert [(k, text[a:b]) for a, b, k in rows] == [(k, line.lstrip()) for k, line in lines]
    for (_, line), value in zip(lines[: bad if bad >= 0 else None], out[0], strict=False):
        if "*" not in line and not re.search(r"[\d.][-+]\d{3}", line):
            assert value == pytest.approx(float(line), nan_ok=True)
