"""root:// against a real server, which the test starts, and reaches on the loopback address."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import pytest
from support import assert_same

import lyzflow

pytestmark = pytest.mark.skipif(
    not (shutil.which("xrootd") and find_spec("fsspec_xrootd") and find_spec("XRootD")),
    reason="this needs the program xrootd, and: pip install xrootd fsspec-xrootd",
)


@pytest.fixture
def served(files):
    """Yield the URL of a folder that holds a.root."""
    with tempfile.TemporaryDirectory() as folder, socket.socket() as probe:
        Path(folder).chmod(0o777)  # the server does not run as root
        Path(shutil.copy(files[0], f"{folder}/a.root")).chmod(0o644)
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
        probe.close()
        settings = f"xrd.network nodnr\nall.export {folder} r/o\nall.adminpath {folder}\n"
        Path(folder, "settings").write_text(settings + f"all.pidpath {folder}\n")
        user = ["-R", "nobody"] if os.geteuid() == 0 else []
        command = ["xrootd", "-I", "v4", "-p", str(port), "-c", f"{folder}/settings", *user]
        with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as server:
            try:
                for _ in range(200):
                    with socket.socket() as client:
                        if not client.connect_ex(("127.0.0.1", port)):
                            break
                    assert server.poll() is None
                    time.sleep(0.05)
                yield f"root://127.0.0.1:{port}/{folder}"
            finally:
                server.kill()


def test_a_file_is_read_and_a_missing_one_is_skipped_at_once(served, files):
    # In a process of its own, since the client's threads would outlive the test.
    urls = [f"{served}/{name}.root?token=SECRET" for name in "ab"]
    command = [sys.executable, "-m", "lyzflow", "run", *urls, "--skip-bad-files", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert_same(found, lyzflow.analyze(files[0]))
    (skipped,) = found["skipped_files"]
    assert "b.root" in skipped["path"]
    assert "tries" not in skipped["reason"]
    assert "SECRET" not in done.stdout + done.stderr
