"""No output replaces what is not its own, and no finished result is lost."""

import json
import subprocess
import sys
from pathlib import Path

import hist
import pytest
import uproot
from matplotlib.figure import Figure
from support import PT, assert_same, write_tree

import lyzflow
from lyzflow._state import file as state_file

DATA = Path(__file__).parent / "data"


@pytest.fixture
def folder(tmp_path, monkeypatch, events):
    """A folder with a file of every kind that a user would hate to lose."""
    monkeypatch.chdir(tmp_path)
    for k in range(2):
        write_tree(Path(f"data{k}.root"), events[100 * k : 100 * k + 100])
        lyzflow.analyze(f"data{k}.root").save(f"job{k}.root")
    with uproot.recreate("hists.root") as file:
        file["w"] = hist.Hist.new.Reg(4, 0, 6.2832).Double().fill([0.5, 2, 4, 6])
    Path("list.txt").write_text("data0.root")
    Path("notes.csv").write_text("run,comment")
    Path("locked.root").write_bytes(Path("job0.root").read_bytes())
    Path("locked.root").chmod(0o444)
    Path("data").mkdir()
    Path("data/events.root").write_bytes(Path("data0.root").read_bytes())
    Figure().savefig("data/acceptance.png")
    Path("data/submission.yaml").write_text("comment: my paper")
    return tmp_path


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("demo -o data", "events.root"),
        ("merge -o job0.root job1.root", "lacks"),
        ("merge job0.root -o hists.root", "not a lyzflow state"),
        ("report --root job0.root job1.root", "not a lyzflow export"),
        ("report job0.root --csv notes.csv", "not a lyzflow table"),
        ("report job0.root --html notes.csv", "not a lyzflow report"),
        ("report job0.root --root data0.root --force", "an input"),
        ("run data0.root --phi-weights hists.root:w -o hists.root --force", "an input"),
        ("run @list.txt -o list.txt --force", "an input"),
        ("run list.txt --csv list.txt --force", "an input"),
        ("run data0.root -o hists.root", "--force"),
        ("run data0.root -o locked.root", "read-only"),
        ("run data0.root -o new.root --plots data", "acceptance.png"),
        ("run data0.root -o new.root --hepdata data", "submission.yaml"),
        ("run data0.root -o new.root --plots notes.csv/plots", "not a folder"),
        ("run data0.root -o new.root --root new.root", "same name"),
        ("calibrate data0.root --acceptance recenter -o data1.root", "--force"),
        ("tag data0.root --calibration job0.root -o job1.root", "friend"),
        ("simulate job0.root --events 5", "toy"),
    ],
)
def test_a_slip_is_refused_before_anything_is_written(cli, folder, line, cause):
    if "hepdata" in line:
        pytest.importorskip("hepdata_lib")
    before = contents(folder)
    assert cli(*line.split()).refused(cause)
    assert contents(folder) == before


def test_the_library_has_the_same_guard(folder):
    state, before = lyzflow.load("job0.root"), contents(folder)
    writers = [
        state.save,
        lyzflow.Profile(state.result(), {"pt": PT}).save,
        lambda path, **force: lyzflow.simulate(path, events=5, **force),
        lambda path, **force: lyzflow.tag("data0.root", state.result(), path, **force),
        lambda path, **force: lyzflow.analyze("data0.root", checkpoint=path, **force),
    ]
    for write in writers:
        with pytest.raises(lyzflow.InputError, match="force=True"):
            write("data1.root")
    for write in (writers[0], *writers[3:]):
        with pytest.raises(lyzflow.InputError, match="an input"):
            write("data0.root", force=True)
    assert contents(folder) == before
    for write in writers:
        Path("other.root").write_bytes(before[folder / "data1.root"])
        write("other.root", force=True)
        assert Path("other.root").read_bytes() != before[folder / "data1.root"]


def test_a_rerun_replaces_its_own_output_and_empty_files(cli, folder):
    for name in ("s.root", "a.csv", "a.html", "a.root", "all.root", "toy.root", "friend.root"):
        Path(name).touch()
    Path("plots").mkdir()
    Path("plots/v2_mine.png").write_text("mine")
    lines = [
        "run data0.root --methods qc2 -o s.root --csv a.csv --html a.html --root a.root",
        "report s.root --plots plots",
        "merge job0.root job1.root -o all.root",
        "simulate toy.root --events 5",
        "tag data0.root --calibration job0.root -o friend.root",
    ]
    for line in lines * 2:
        assert cli(*line.split()).code == 0, line
    assert Path("plots/v2_mine.png").read_text() == "mine"


# The validator leaves its files open, and unpacks in a way that Python 3.12 deprecates.
@pytest.mark.filterwarnings("ignore:Python 3.14 will:DeprecationWarning", "ignore::ResourceWarning")
def test_a_submission_and_the_files_of_release_1_can_be_replaced(cli, folder):
    pytest.importorskip("hepdata_lib")
    Path("old.root").write_bytes((DATA / "format1.root").read_bytes())
    Path("plots").mkdir()
    for kind in ("png", "pdf"):
        Figure(figsize=(6.4, 4.8)).savefig(f"plots/acceptance.{kind}", dpi=150)
    line = "run data0.root --methods qc2 -o old.root --plots plots --hepdata hep"
    assert [cli(*line.split(), "--bins", f"{x}=0,1").code for x in ("pt", "eta")] == [0, 0]


def test_merge_may_add_to_one_of_its_inputs_or_to_a_part_of_its_sum(cli, folder):
    for line in (
        "job0.root -o all.root",
        "job?.root -o all.root",
        "job0.root job1.root -o job1.root",
    ):
        assert cli("merge", *line.split()).code == 0
    assert_same(lyzflow.load("job1.root"), lyzflow.load("all.root"))
    assert cli("merge", "job0.root", "-o", "all.root").refused("lacks")
    assert cli("merge", "job0.root", "-o", "all.root", "--force").code == 0


def test_merge_spares_a_state_that_was_filled_from_arrays(cli, folder, events):
    for k in range(2):
        lyzflow.Accumulator().fill(events[k::2]).save(f"job{k}.root")
    assert cli("merge", "-o", "job0.root", "job1.root").refused("lacks")
    for parts in ("job0.root", "job?.root", "job?.root"):
        assert cli("merge", parts, "-o", "all.root").code == 0
    assert cli("merge", "job1.root", "-o", "all.root").refused("lacks")


def test_the_result_is_printed_and_exported_even_if_saving_fails(cli, folder, monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(state_file, "_histogram", full)
    outcome = cli("run", "data0.root", "-o", "s.root", "--csv", "a.csv", "--json")
    assert (outcome.code, json.loads(outcome.out)["classes"][0]["events"]) == (2, 100)
    assert "No space left" in outcome.err
    assert Path("a.csv").exists()
    assert not Path("s.root").exists()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="this system has no /dev/full")
def test_a_full_disk_under_the_output_gives_no_traceback(folder):
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "lyzflow", "report", "job0.root"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "No space left" in done.stderr


def test_a_calibration_replaces_only_a_calibration(cli, files, tmp_path):
    command = ["calibrate", files[0], "--acceptance", "recenter", "-o", path := tmp_path / "s.root"]
    assert [cli(*command).code, cli(*command).code] == [0, 0]
    calibration = lyzflow.load(path)
    assert cli("run", files[0], "-o", path).code == 0
    assert cli(*command).refused("not a lyzflow calibration")
    with pytest.raises(lyzflow.InputError, match="not a lyzflow calibration"):
        calibration.save(path)


def test_a_state_of_arrays_is_not_merged_with_a_sum_that_holds_it(cli, events, tmp_path):
    first, second, both, out = (tmp_path / f"{name}.root" for name in "abcd")
    lyzflow.Accumulator().fill(events[:10]).save(first)
    lyzflow.Accumulator().fill(events[10:20]).save(second)
    assert cli("merge", first, second, "-o", both).code == 0
    assert cli("merge", first, both, "-o", out).refused("once")
    assert cli("merge", both, second, "-o", out).refused("once")
