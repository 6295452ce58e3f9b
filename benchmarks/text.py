"""From 200 MB of OSCAR2013 to v2{2} and v2{4}, against SPARKX; and the memory at ten times that.

python benchmarks/text.py [--sparkx PYTHON_THAT_HAS_SPARKX]
"""

import argparse
import compileall
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import common
import generator_text
import numpy as np

import lyzflow

EVENTS, TRACKS = 4500, 500
LYZFLOW = """
import sys, time
from lyzflow import Config, analyze
start = time.perf_counter()
(found,) = analyze(sys.argv[1], Config(methods="qc2,qc4")).result().classes
print(time.perf_counter() - start, *(method.value for method in found.methods.values()))
"""
SPARKX = """
import sys, time
from sparkx import Oscar
from sparkx.flow.QCumulantFlow import QCumulantFlow
start = time.perf_counter()
events = Oscar(sys.argv[1]).particle_objects_list()
values = [QCumulantFlow(n=2, k=k).integrated_flow(events)[0] for k in (2, 4)]
print(time.perf_counter() - start, *values)
"""


def timed(python, code, path):
    """Return the seconds of the process, and those after its imports, and the values."""
    start = time.perf_counter()
    run = subprocess.run([python, "-c", code, path], check=True, capture_output=True, text=True)
    return time.perf_counter() - start, *map(float, run.stdout.splitlines()[-1].split())


def main(folder, sparkx):
    events = generator_text.events(1, [TRACKS] * EVENTS)
    small = generator_text.write(folder / "small.oscar", generator_text.oscar2013(events))
    compileall.compile_dir(Path(lyzflow.__file__).parent, quiet=1)  # as an installation does
    ours = [timed(sys.executable, LYZFLOW, small) for _ in range(4)][1:]
    theirs = timed(sparkx, SPARKX, small) if sparkx else None
    ours = np.median(ours + [timed(sys.executable, LYZFLOW, small) for _ in range(3)], axis=0)
    print(
        f"{small.stat().st_size / 1e6:.0f} MB: seconds in all and after the imports, and the values"
    )
    print("lyzflow", *(f"{x:.6g}" for x in ours))
    if theirs:
        print("SPARKX", *(f"{x:.6g}" for x in theirs))
        print(f"ratios: {theirs[0] / ours[0]:.0f} and {theirs[1] / ours[1]:.0f}")
    with (large := folder / "large.oscar").open("wb") as file:
        file.writelines(small.read_bytes() for _ in range(10))
    peaks = [common.peak_megabytes("run", path, "--methods", "qc2,qc4") for path in (small, large)]
    print(f"peak memory: {peaks[0]:.0f} MB, and {peaks[1] / peaks[0]:.2f} times that for 2 GB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sparkx")
    print(common.machine())
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), parser.parse_args().sparkx)
