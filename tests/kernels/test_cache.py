"""The cache of compiled kernels can only ever cost time."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import lyzflow

pytestmark = pytest.mark.slow
# It prints cos 0, from a kernel whose arithmetic stands in other files, and whether that compiled.
CODE = """
import numpy
from lyzflow._kernels.phase import unit_vectors as kernel
print(round(kernel(numpy.zeros(1), 2)[0, 0]), bool(kernel.stats.cache_misses))
"""
# The same for a loop that is written for LLVM directly, and how often that was done.
LOOP = """
import numpy
from lyzflow._kernels.loop import particles
from lyzflow._sums.rows import Rows, Spans
written, writer = [], particles.Writer
particles.Writer = lambda: written.append(1) or writer()
rows = Rows(numpy.zeros(9), Spans(numpy.array([0]), numpy.array([3])))
rows.total(rows.load(numpy.full(9, 2.0)), 0)
print(rows.run()[0, 0], len(written))
"""


@pytest.fixture
def start(tmp_path):
    package = Path(lyzflow.__file__).parent
    shutil.copytree(package, tmp_path / "lyzflow", ignore=shutil.ignore_patterns("__pycache__"))

    def started(code=CODE, **variables):
        variables |= {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.Popen(
            [sys.executable, "-c", code],
            env=os.environ | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    return started


def said(process):
    return process.communicate()[0].strip()


def test_jobs_that_start_together_and_damage_and_upgrades_leave_it_right(start, tmp_path):
    assert [said(job)[:2] for job in [start(), start()]] == ["1 ", "1 "]
    assert said(start()) == "1 False"
    (stored,) = (tmp_path / "cache").rglob("*.nbc")
    data = stored.read_bytes()
    stored.write_bytes(data[:500] + bytes(100) + data[600:])
    assert said(start()) == "1 True"
    source = tmp_path / "lyzflow" / "_kernels" / "simd.py"
    source.write_text(source.read_text().replace('sub, "fsub"', 'sub, "fmul"'))
    assert said(start()) == "0 True"


def test_a_written_loop_is_kept_and_is_written_again_after_damage(start, tmp_path):
    assert [said(start(LOOP)) for _ in range(2)] == ["6.0 1", "6.0 0"]
    (stored,) = (tmp_path / "cache").rglob("particles.*.nbc")
    stored.write_bytes(stored.read_bytes()[:-40] + bytes(40))
    assert [said(start(LOOP)) for _ in range(2)] == ["6.0 1", "6.0 0"]
    assert said(start(LOOP.replace("2.0)), 0)", "2.0)), 1)"))) == "12.0 1"


def test_a_full_disk_only_costs_time(start, tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert said(start(full + CODE, PYTHONDONTWRITEBYTECODE="1")) == "1 True"
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_without_the_compiler_the_library_says_so_and_the_command_runs(start, files):
    assert said(start(NUMBA_DISABLE_JIT="1")).endswith("Unset NUMBA_DISABLE_JIT.")
    command = [sys.executable, "-m", "lyzflow", "run", files[0]]
    done = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
