"""The peak memory of commands whose sums, or calibration, are just under the limit, with a cap.

python benchmarks/limits.py [--gigabytes 3.9] [--cap 6.5]
"""

import argparse
import resource
import tempfile
from pathlib import Path

import common

import lyzflow

BYTES_PER_BIN = 0.795e6  # with ten classes and the default methods
# 10,000 runs, ten classes and twelve places make φ weights of 660 MB, which have no margins.
BY_RUN = ["--classes=cent=0:100:10", "--acceptance=weights"]
BY_RUN += ["--acceptance-by=eta=-1:1:11", "--acceptance-run=floor(psi / (2 * pi) * 10000)"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=3.9, help="of sums")
    parser.add_argument("--cap", type=float, default=6.5, help="on the address space, in GB")
    args = parser.parse_args()
    bins, cap = int(args.gigabytes * 2**30 / BYTES_PER_BIN), int(args.cap * 2**30)
    settings = {"classes": "cent=0:100:10", "bins": f"pt=0:3:{bins}"}
    print(common.machine())
    print(f"{lyzflow.Accumulator(lyzflow.Config(**settings))._size / 2**30:.2f} GB of sums")
    with tempfile.TemporaryDirectory() as folder:
        events, state = Path(folder, "events.root"), Path(folder, "state.root")
        lyzflow.simulate(events, events=40_000, multiplicity=100, flow={2: 0.12}, seed=1)
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))  # the commands inherit it
        flags = [f"--{name}={value}" for name, value in settings.items()]
        for name, own in (("sums", flags), ("calibration", BY_RUN)):
            for command in (["run", events, *own, "-o", state], ["report", state]):
                peak = common.peak_megabytes(*command) / 1024
                print(f"large {name}: {command[0]} peaks at {peak:.1f} GB", flush=True)


if __name__ == "__main__":
    main()
