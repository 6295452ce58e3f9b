"""The command and its workers set up their processes. A program's own is left as it is."""

import os
import platform
import signal
import subprocess
import sys
from textwrap import dedent

import pytest

import lyzflow
from lyzflow._common import memory
from lyzflow._common.signals import STOP_SIGNALS
from lyzflow._running import engines


def command_that(body):
    """Run the command in a process, with these lines in place of its work."""
    script = dedent("""
        import os, signal, sys, time
        from lyzflow import _cli
        from lyzflow._common.output import Destination, Kind
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # as under nohup
        _cli.main = lambda: exec(sys.argv[1], globals()) or 0
        sys.exit(_cli.console())
    """)
    words = [sys.executable, "-c", script, dedent(body)]
    return subprocess.run(words, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize("name", ["SIGTERM", "SIGXCPU", "SIGUSR1", "SIGUSR2", "SIGKILL"])
def test_a_signal_while_writing_leaves_only_the_earlier_file(tmp_path, name):
    if name == "SIGKILL" and sys.platform != "linux":
        pytest.skip("only Linux has files without a name")
    (output := tmp_path / "out").write_text("earlier")
    done = command_that(f"""
        if "{name}" != "SIGKILL":
            vars(os).pop("O_TMPFILE", None)
        with Destination({str(output)!r}, Kind("any", bool)).opened() as stream:
            stream.write(b"half")
            signal.raise_signal(signal.{name})
    """)
    assert done.returncode == (-9 if name == "SIGKILL" else 128 + getattr(signal, name))
    assert list(tmp_path.iterdir()) == [output]
    assert output.read_text() == "earlier"


def test_a_second_signal_does_not_cut_the_cleaning_up_short():
    done = command_that("""
        try:
            signal.raise_signal(signal.SIGTERM)
        finally:
            signal.raise_signal(signal.SIGUSR1)
            print("saved")
    """)
    assert (done.returncode, done.stdout) == (143, "saved\n")


def test_a_signal_that_python_drops_still_stops_the_command():
    done = command_that("""
        class Finalized:
            def __del__(self):
                signal.raise_signal(signal.SIGTERM)
        Finalized()
        while True:
            time.sleep(0.01)
    """)
    assert done.returncode == 143


def test_under_nohup_a_closed_terminal_stops_nothing():
    assert command_that("signal.raise_signal(signal.SIGHUP)").returncode == 0


@pytest.fixture
def allocator_settings(monkeypatch):
    """Record each call of mallopt, and make none."""
    calls = []

    class Glibc:
        def mallopt(self, *setting):
            calls.append(setting)

    monkeypatch.setattr(memory, "_glibc", Glibc)
    return calls


def test_a_program_keeps_its_allocator_and_its_signals(cli, files, tmp_path, allocator_settings):
    handlers = [signal.getsignal(number) for number in STOP_SIGNALS]
    lyzflow.analyze(files, checkpoint=tmp_path / "c").save(tmp_path / "s.root")
    assert cli("run", files[0]).code == 0
    assert not allocator_settings
    assert [signal.getsignal(number) for number in STOP_SIGNALS] == handlers


def test_a_worker_tunes_its_allocator(allocator_settings, monkeypatch):
    monkeypatch.setattr(engines.signal, "signal", lambda *_: None)
    monkeypatch.setattr(engines.threading.Thread, "start", lambda _: None)
    engines._start_worker(os.getppid())
    assert len(allocator_settings) == 2


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is tuned")
@pytest.mark.parametrize("user_has_tuned", [False, True])
def test_the_command_keeps_freed_memory_unless_the_user_has_tuned(monkeypatch, user_has_tuned):
    for name in [name for name in os.environ if name.startswith(("MALLOC_", "GLIBC_"))]:
        monkeypatch.delenv(name)
    if user_has_tuned:
        monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", "65536")
    done = command_that("""
        blocks = [bytearray(2**24) for _ in range(12)]
        del blocks
        print(int(open("/proc/self/statm").read().split()[1]) * os.sysconf("SC_PAGESIZE"))
    """)
    assert (int(done.stdout) < 2**27) == user_has_tuned
