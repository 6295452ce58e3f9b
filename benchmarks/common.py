"""Timing that is fair between sides, and the machine that it ran on."""

import os
import platform
import statistics
import subprocess
import sys
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package starts from its bytecode


def medians(sides, rounds, warm_up=True):
    """Run each side once to warm up, then all in turn. Return the median seconds of each."""
    times = {name: [] for name in sides}
    for _ in range(rounds + warm_up):
        for name, side in sides.items():
            start = time.perf_counter()
            own = side()
            times[name].append(own if isinstance(own, float) else time.perf_counter() - start)
    return {name: statistics.median(values[warm_up:]) for name, values in times.items()}


def python(*arguments):
    return subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, check=True
    )


def peak_megabytes(*arguments):
    """Return the peak memory of a lyzflow command, as Linux counts it."""
    code = "import sys, lyzflow._cli as c; assert not c.console(); "
    code += "print(open('/proc/self/status').read())"
    return int(python("-c", code, *arguments).stdout.split("VmHWM:")[1].split()[0]) / 1024


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(": ")[1] for line in lines if "model name" in line), platform.machine())
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}"
