"""Two workers against one, the memory of merging, and the size of a state.

python benchmarks/scaling.py
"""

import tempfile
from functools import partial
from pathlib import Path

import common  # first, since it sets one BLAS thread

# isort: split
import speed
import uproot

import lyzflow
from lyzflow._common.memory import keep_freed_memory

TRACKS = 100_000_000


def workers(folder):
    path = speed.write(folder / "events.root", speed.toy(TRACKS, 1000)[0], uproot.ZLIB(1))
    config = lyzflow.Config(bins={"pt": "0:4:20"})
    # The workers stay alive between calls, so that only the warm-up pays for their start.
    keep_freed_memory()  # as the workers do
    t = common.medians({n: partial(lyzflow.analyze, path, config, workers=n) for n in (1, 2)}, 5)
    print(f"zlib, 1,000 tracks an event, default methods: {t[1] * 1e9 / TRACKS:.1f} ns a track")
    print(f"two workers are {t[1] / t[2]:.2f} times as fast")


def merging(folder):
    events = lyzflow.simulate(events=2000, multiplicity=100, seed=1)
    config = lyzflow.Config(bins={"pt": "0:4:20"})
    paths = [folder / f"state{k}.root" for k in range(1000)]
    for k, path in enumerate(paths):
        lyzflow.Accumulator(config).fill(events[2 * k : 2 * k + 2]).save(path)
    for count in (10, 100, 1000):
        peak = common.peak_megabytes("merge", *paths[:count], "-o", folder / "all.root")
        print(f"merging {count} states peaks at {peak:.0f} MB")


def size(folder):
    config = lyzflow.Config(bins={"pt": "0:4:20"}, classes={"cent": "0:100:10"})
    events = lyzflow.simulate(events=20_000, seed=1)
    lyzflow.Accumulator(config).fill(events).save(path := folder / "ten.root")
    print(f"the state for 10 classes and 20 bins has {path.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    print(common.machine())
    with tempfile.TemporaryDirectory() as scratch:
        for part in (workers, merging, size):
            part(Path(scratch))
