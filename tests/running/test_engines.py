import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest
from support import PT, assert_same

import lyzflow
from lyzflow._reading.provenance import Piece, Provenance
from lyzflow._running.tasks import divide

CONFIG = lyzflow.Config(bins={"pt": PT}, methods="lyz,qc4,ep")
FLAGS = ["--bins", "pt=0,0.5,1,2,5", "--methods", "lyz,qc4,ep"]


@pytest.fixture(scope="module")
def serial(files):
    return lyzflow.analyze(files, CONFIG).result().to_dict()


def test_two_workers_give_the_serial_result(cli, files, serial):
    found = cli("run", *files, *FLAGS, "-j", 2, "--chunk-size", 200, "--json").json
    assert_same(found, serial)
    assert (found["files"], found["cut_flow"]) == (serial["files"], serial["cut_flow"])


def test_one_file_is_shared_among_the_workers():
    pieces = [Piece("id", "t", k, k + 1, "f") for k in range(60)]
    assert [len(task) for task in divide(pieces, 2, whole_files=False)] == [
        20,
        14,
        9,
        6,
        4,
        3,
        2,
        1,
        1,
    ]
    assert divide(pieces, 2, whole_files=True) == [pieces]


@pytest.mark.slow
def test_a_script_needs_no_main_guard(files, tmp_path):
    code = f"import lyzflow\nprint(lyzflow.analyze({list(map(str, files))}, workers=2))"
    (tmp_path / "script.py").write_text(code)
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert done.stdout.count("3,000 events") == 1, done.stderr


def test_what_is_missing_from_a_piece():
    held = Provenance({"id": "f"}, {("id", "t"): [(0, 3), (5, 7), (20, 30)]})
    assert [(p.start, p.stop) for p in held.missing(Piece("id", "t", 2, 10, "f"))] == [
        (3, 5),
        (7, 10),
    ]
    assert not list(held.missing(Piece("id", "t", 21, 30, "f")))


@pytest.mark.parametrize(
    ("how", "workers"),
    [
        (signal.SIGKILL, 1),
        (signal.SIGINT, 1),
        (signal.SIGINT, 2),
        (signal.SIGTERM, 1),
        (signal.SIGHUP, 2),
    ],
)
@pytest.mark.slow
def test_an_interrupted_run_resumes_to_the_same_result(cli, files, tmp_path, how, workers):
    output, checkpoint = tmp_path / "s.root", tmp_path / "s.root.checkpoint"
    command = [
        sys.executable,
        "-m",
        "lyzflow",
        "run",
        *files,
        "-o",
        output,
        "--chunk-size",
        "1",
        "-j",
        str(workers),
    ]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # If the tests run as a shell's background job, their children are born ignoring Ctrl-C.
        preexec_fn=lambda: [
            signal.signal(s, signal.SIG_DFL) for s in (signal.SIGINT, signal.SIGHUP)
        ],
    ) as process:
        while not checkpoint.exists():
            assert process.poll() is None
            time.sleep(0.01)
        os.killpg(process.pid, how)
        said = process.communicate()[1]
    assert how == signal.SIGKILL or (process.returncode, "Traceback" in said) == (128 + how, False)
    assert how == signal.SIGKILL or said.strip() == "lyzflow: interrupted. Add --resume to go on."
    assert not output.exists()
    assert 0 < lyzflow.load(checkpoint).result().classes[0].events < 3000
    saved = checkpoint.read_bytes()
    assert cli("run", *files, "-o", output).refused("--resume", "--force")
    assert checkpoint.read_bytes() == saved
    assert cli("run", *files, "-o", output, "--resume", "-n", 3).refused("harmonic")
    assert cli("run", *files[1:], "-o", output, "--resume").refused("part0.root")
    found, expected = (
        cli("run", *files, "-o", output, "--resume", "--json").json,
        lyzflow.analyze(files).result(),
    )
    assert_same(found, expected)
    assert found["cut_flow"] == expected.cut_flow
    assert not checkpoint.exists()


def test_a_calibrated_run_resumes_with_its_calibration(files, serial, tmp_path):
    lyzflow.analyze(files[0], calibration=lyzflow.calibrate(files, CONFIG)).save(tmp_path / "c")
    assert_same(lyzflow.analyze(files, CONFIG, checkpoint=tmp_path / "c", resume=True), serial)


@pytest.mark.slow
def test_workers_end_when_their_parent_is_killed(files, tmp_path):
    words = [*files, "-o", tmp_path / "s.root", "--chunk-size", "1", "-j", "2"]
    command = [sys.executable, "-m", "lyzflow", "run", *words]
    # The pipe stays open as long as any process that inherited it lives.
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as process:
        try:
            while not (tmp_path / "s.root.checkpoint").exists():
                assert process.poll() is None
                time.sleep(0.01)
            process.kill()
            assert process.communicate(timeout=30)[0] == b""
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
