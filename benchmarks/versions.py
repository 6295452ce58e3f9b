"""Three analyses of realistic.py and the paper's report, alternated with other versions.

git worktree add ../earlier COMMIT
python benchmarks/versions.py ../earlier/src [--events 60000] [--rounds 5] [--only paper]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import common  # first, since it sets one BLAS thread

# isort: split
from realistic import settings_file, workloads

import lyzflow

WORKLOADS = ("ordinary", "recentred", "paper", "report")
# Each version treats the memory as its command does. Before 0.3.0, the library did that by itself.
SERVER = """
import json, sys, time, lyzflow
from lyzflow._common import memory
getattr(memory, "keep_freed_memory", lambda: None)()
for line in sys.stdin:
    path, settings = json.loads(line)
    start = time.perf_counter()
    lyzflow.analyze(path, lyzflow.Config(**settings)).result()
    print(time.perf_counter() - start, flush=True)
"""


def environment(source):
    untuned = {k: v for k, v in os.environ.items() if not k.startswith("MALLOC_")}
    return untuned | {"PYTHONPATH": str(source)}


def server(source):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", SERVER], env=environment(source), **pipes)


def in_a_server(process, path, workload):
    print(json.dumps([str(path), workloads(path)[workload]]), file=process.stdin, flush=True)
    return float(process.stdout.readline())


def as_a_command(source, path, workload, *flags):
    lyzflow_of(source, "run", path, "-c", settings_file(path, workload), *flags)


def lyzflow_of(source, *words):
    command = [sys.executable, "-m", "lyzflow", *words]
    subprocess.run(command, env=environment(source), capture_output=True, check=True)


def reports(sources, path, rounds):
    """Each version draws the report from a state that it has made itself."""
    states = {source: path.with_stem(f"state{k}") for k, source in enumerate(sources.values())}
    for source, state in states.items():
        as_a_command(source, path, "paper", "-o", state)

    def report(source):
        lyzflow_of(source, "report", states[source], "--html", path.with_suffix(".html"))

    compare("the HTML report of the paper", report, sources, rounds)


def compare(title, run, versions, rounds):
    times = common.medians({name: partial(run, each) for name, each in versions.items()}, rounds)
    print(title)
    for name, seconds in times.items():
        print(f"  {seconds:7.2f} s{seconds / times['this']:7.2f} ×  {name}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="+", type=Path, help="folders that hold a package lyzflow")
    parser.add_argument("--events", type=int, default=60_000)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=WORKLOADS, default=WORKLOADS)
    args = parser.parse_args()
    print(common.machine())
    sources = {"this": Path(lyzflow.__file__).parents[1]} | {str(s): s for s in args.sources}
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        path = Path(scratch, "collisions.root")
        options = {"events": args.events, "compression": "zstd", "seed": 1}
        lyzflow.simulate(path, minimum_bias=True, multiplicity=1900, **options)
        servers = {name: stack.enter_context(server(source)) for name, source in sources.items()}
        for workload in args.only:
            if workload == "report":
                reports(sources, path, args.rounds)
                continue
            run = partial(in_a_server, path=path, workload=workload)
            compare(f"{workload}, without start-up", run, servers, args.rounds)
            run = partial(as_a_command, path=path, workload=workload)
            compare(f"{workload}, as a command", run, sources, args.rounds)


if __name__ == "__main__":
    main()
