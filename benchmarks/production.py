"""Merge and report the states of the paper of realistic.py, against reading them with plain uproot.

python benchmarks/production.py [--states 20] [--rounds 3]

Each state takes about 500 MB of scratch space.
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import common  # first, since it sets one BLAS thread

# isort: split
from realistic import workloads

import lyzflow

READ = """
import sys, uproot
for path in sys.argv[1:]:
    with uproot.open(path, object_cache=None, array_cache=None) as file:
        for name in file.keys(filter_classname="TH2D"):
            file[name].values()
"""


def states_of_jobs(folder, count):
    files = [folder / f"events{k}.root" for k in range(count)]
    for seed, file in enumerate(files):
        lyzflow.simulate(file, minimum_bias=True, events=2000, multiplicity=300, seed=seed)
    calibration = lyzflow.calibrate(files, lyzflow.Config(**workloads(files[0])["paper"]))
    states = [folder / f"job{k}.root" for k in range(count)]
    for file, state in zip(files, states, strict=True):
        lyzflow.analyze(file, calibration=calibration).save(state)
    return states


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--states", type=int, default=20)
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    print(common.machine())
    with tempfile.TemporaryDirectory() as scratch:
        states = states_of_jobs(Path(scratch), args.states)
        size = sum(state.stat().st_size for state in states) / len(states)
        print(f"{len(states)} states of {size / 2**20:,.0f} MB on disk")
        merge = "merge", *states, "-o", (total := Path(scratch, "sum.root"))
        sides = {
            "reading": partial(common.python, "-c", READ, *states),
            "merging": partial(common.python, "-m", "lyzflow", *merge),
        }
        times = common.medians(sides, args.rounds)
        ratio = times["merging"] / times["reading"]
        print(f"merging takes {times['merging']:.1f} s, which is {ratio:.2f} × reading them")
        print(f"merging peaks at {common.peak_megabytes(*merge):,.0f} MB")
        print(f"the report peaks at {common.peak_megabytes('report', total):,.0f} MB")


if __name__ == "__main__":
    main()
