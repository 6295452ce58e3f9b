"""A production as batch jobs: the calibration in steps, one job, merging, and the report.

python benchmarks/production.py [--states 20] [--rounds 3]

It is the paper of realistic.py in classes of 1%, recentred in 300 runs and ten bins of the vertex,
with fifteen variations. Each state takes about 700 MB of scratch space.
"""

import argparse
import statistics
import tempfile
import time
from functools import partial
from pathlib import Path

import common  # first, since it sets one BLAS thread

# isort: split
import awkward as ak
import numpy as np
import uproot
from realistic import quality, toml_of, workloads

import lyzflow

JOBS, RUNS = 4, 75  # in each job
WIDE = {"classes": "0:80:8"}
READ = """
import sys, uproot
for path in sys.argv[1:]:
    with uproot.open(path, object_cache=None, array_cache=None) as file:
        for name in file.keys(filter_classname="TH2D"):
            file[name].values()
"""


def settings(path):
    cuts = {
        "vertex": [{"event_cut": f"abs(vz) < {end}"} for end in (5, 7)],
        "side": [{"event_cut": cut} for cut in ("-10 < vz < 0", "0 <= vz < 10")],
        "hits": [{"track_cut": quality(nhits=nhits)} for nhits in (60, 80, 90)],
        "dca": [{"track_cut": quality(dca=dca)} for dca in (1, 3)],
        "centrality": [{"centrality": f"sum(V0{side}_amp)"} for side in "AC"],
        "charge": [{"reference": f"pt < 3 and charge {sign} 0"} for sign in "<>"],
        "efficiency": [{"track_weight": ""}],
        "gap": [{"eta_gap": 0.8}],
    }
    return workloads(path)["paper"] | {
        "classes": {"centrality": "0:80:80"},
        "acceptance_by": {"vz": "-10:10:10"},
        "restrict": {"lyz": WIDE | {"harmonic": 2}, "bins": WIDE, "acceptance": WIDE},
        "variations": {
            f"{source}{k}": changes | {"source": source}
            for source, own in cuts.items()
            for k, changes in enumerate(own)
        },
    }


def files_of_jobs(path):
    """Divide the events among the jobs. A job's runs are interleaved, which is the hardest case."""
    with uproot.open(path) as file:
        events = file["events"].arrays(how="zip")
    files = [path.with_stem(f"events{k}") for k in range(JOBS)]
    for k, name in enumerate(files):
        own = events[k::JOBS]
        columns = {field: own[field] for field in own.fields if not field.startswith("n")}
        columns["run"] = k * RUNS + np.arange(len(own)) % RUNS
        with uproot.recreate(name, compression=uproot.ZSTD(1)) as file:
            tree = file.mktree("events", {k: ak.Array(x).type.content for k, x in columns.items()})
            for start in range(0, len(own), 2500):
                tree.extend({k: x[start : start + 2500] for k, x in columns.items()})
    return files


def measured(title, *commands):
    """Run some commands, and print the medians of their times and peaks."""
    times, peaks = [], []
    for words in commands:
        start = time.perf_counter()
        peaks.append(common.peak_megabytes(*words))
        times.append(time.perf_counter() - start)
    written = Path(words[words.index("-o") + 1]).stat().st_size / 2**20 if "-o" in words else 0
    seconds, peak = statistics.median(times), statistics.median(peaks)
    print(
        f"  {title:32}{seconds:6.0f} s, peak {peak:5,.0f} MB, writes {written:4,.0f} MB", flush=True
    )


def calibration_in_steps(files, toml):
    so_far = []
    for step in ("centrality", "acceptance"):
        parts = [file.with_stem(f"{step}{k}") for k, file in enumerate(files)]
        words = "-c", toml, "--step", *so_far, "-o"
        jobs = (("calibrate", file, *words, part) for file, part in zip(files, parts, strict=True))
        measured(f"a job for the {step}", *jobs)
        so_far = ["--calibration", toml.with_name(f"{step}.root")]
        measured("merging its parts", ("merge", *parts, "-o", so_far[1]))
    return so_far[1]


def filled_megabytes(state):
    """Those of the sums that are not zero. Their digits are noise, and do not compress."""
    with uproot.open(state, object_cache=None, array_cache=None) as file:
        names = file.keys(filter_classname="TH2D")
        return sum(8 * np.count_nonzero(file[name].values()) for name in names) / 2**20


def copies_of_a_job(file, job, count):
    """States that were filled from arrays do not know their entries, and so can be merged."""
    with uproot.open(file) as source:
        events = source["events"].arrays()
    state = lyzflow.Accumulator(calibration=lyzflow.load(job)).fill(events)
    paths = [file.with_stem(f"state{k}") for k in range(count)]
    for path in paths:
        state.save(path)
    return paths


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--states", type=int, default=20)
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    print(common.machine())
    with tempfile.TemporaryDirectory() as scratch:
        path, toml = Path(scratch, "collisions.root"), Path(scratch, "production.toml")
        lyzflow.simulate(path, minimum_bias=True, multiplicity=1900, events=60_000, seed=1)
        lines = (f"{k.replace('_', '-')} = {toml_of(v)}" for k, v in settings(path).items())
        toml.write_text("\n".join(lines), encoding="utf-8")
        files = files_of_jobs(path)
        calibration = calibration_in_steps(files, toml)
        job = path.with_stem("job")
        jobs = (("run", file, "--calibration", calibration, "-o", job) for file in files)
        measured("a job of the analysis", *list(jobs)[: args.rounds])
        print(f"  of its sums, {filled_megabytes(job):,.0f} MB are not zero")
        fewer = "--calibration", calibration, "--subsamples", "10", "-o", path.with_stem("fewer")
        jobs = (("run", file, *fewer) for file in files)
        measured("the same with ten subsamples", *list(jobs)[: args.rounds])

        states, total = copies_of_a_job(files[0], job, args.states), path.with_stem("sum")
        merge, peaks = ("merge", *states, "-o", total), []
        sides = {
            "reading": partial(common.python, "-c", READ, *states),
            "merging": lambda: peaks.append(common.peak_megabytes(*merge)),
        }
        times = common.medians(sides, args.rounds, warm_up=False)
        ratio = times["merging"] / times["reading"]
        print(f"  merging the states takes {times['merging']:.0f} s, {ratio:.2f} × reading them")
        print(f"  and peaks at {statistics.median(peaks):,.0f} MB")
        measured("the report", ("report", total, "--classes", WIDE["classes"]))


if __name__ == "__main__":
    main()
