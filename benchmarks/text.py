"""From 200 MB of OSCAR2013 to v2{2} and v2{4}, against SPARKX; and the memory at ten times that.

python benchmarks/text.py [--sparkx PYTHON_THAT_HAS_SPARKX]

Each side is a whole process, with its start-up.
"""

import argparse
import json
import subprocess
import tempfile
import time
from pathlib import Path

import common
import generator_text

EVENTS, TRACKS = 4500, 500
SPARKX = """
import sys
from sparkx import Oscar
from sparkx.flow.QCumulantFlow import QCumulantFlow
events = Oscar(sys.argv[1]).particle_objects_list()
print(*(QCumulantFlow(n=2, k=k).integrated_flow(events)[0] for k in (2, 4)))
"""


def main(folder, sparkx):
    events = generator_text.events(1, [TRACKS] * EVENTS)
    small = generator_text.write(folder / "small.oscar", generator_text.oscar2013(events))
    flags, found = ("--methods", "qc2,qc4", "--json"), {}

    def ours():
        code = "import sys, lyzflow._cli as c; sys.exit(c.console())"
        found.update(json.loads(common.python("-c", code, "run", small, *flags).stdout))

    seconds = common.medians({"lyzflow": ours}, 3)["lyzflow"]
    values = (f"{method['value']:.6f}" for method in found["classes"][0]["methods"].values())
    print(f"{small.stat().st_size / 1e6:.0f} MB. lyzflow: {seconds:.2f} s, for", *values)
    if sparkx:
        start = time.perf_counter()
        theirs = subprocess.run(
            [sparkx, "-c", SPARKX, small], check=True, capture_output=True, text=True
        )
        ratio = (time.perf_counter() - start) / seconds
        print(f"SPARKX takes {ratio:.0f} times as long, for {theirs.stdout.splitlines()[-1]}")
    with (large := folder / "large.oscar").open("wb") as file:
        file.writelines(small.read_bytes() for _ in range(10))
    peaks = [common.peak_megabytes("run", path, *flags) for path in (small, large)]
    print(f"peak memory: {peaks[0]:.0f} MB, and {peaks[1] / peaks[0]:.2f} times that for 2 GB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sparkx")
    print(common.machine())
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), parser.parse_args().sparkx)
