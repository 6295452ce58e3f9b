"""Plant one bug at a time in a copy of the source, and see whether the physics tests catch it.

python benchmarks/mutations.py [NAME ...]

The bugs are in mutations.toml. The exit code is 1 if any survives.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "src" / "lyzflow"
# In the order in which they catch a bug soonest, for a run ends at the first failure.
TESTS = [
    "tests/methods/test_brute_force.py",
    "tests/kernels/test_grid.py",
    "tests/kernels/test_products.py",
    "tests/results/test_planes.py",
    "tests/methods/test_cumulants.py",
    "tests/methods/test_peers.py",
    "tests/methods/test_correlators.py",
    "tests/methods/test_subevent_planes.py",
    "tests/methods/test_observables.py",
    "tests/methods/test_named_correlators.py",
    "tests/methods/test_distribution.py",
    "tests/methods/test_correlations.py",
    "tests/methods/test_sine.py",
    "tests/results/test_derived.py",
    "tests/methods/test_daughters.py",
    "tests/methods/test_pairs.py",
    "tests/results/test_mass_fit.py",
    "tests/methods/test_true_plane.py",
    "tests/reading/test_text.py",
    "tests/reading/test_generators.py",
    "tests/reading/test_plain_tables.py",
    "tests/reading/test_guesses.py",
    "tests/state/test_accumulator.py",
    "tests/state/test_windows.py",
    "tests/results/test_joining.py",
    "tests/results/test_derive.py",
    "tests/sums",
    "tests/methods/test_kept_points.py",
    "tests/state/test_restrict.py",
    "tests/expression",
    "tests/plan",
    "tests/calibration",
    "tests/methods/test_comparison.py",
    "tests/methods/test_lyz.py",
    "tests/checks/test_wide_classes.py",
    "tests/checks/test_together.py",
    "tests/checks/test_false_alarms.py",
]


def chosen_bugs(names):
    bugs = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    if unknown := [name for name in names if name not in bugs]:
        sys.exit(f"no such bug: {', '.join(unknown)}. There are: {', '.join(bugs)}")
    bugs, stale = {name: bugs[name] for name in names or bugs}, []
    for name, bug in bugs.items():
        path = PACKAGE / bug["file"]
        count = path.read_text(encoding="utf-8").count(bug["old"]) if path.exists() else 0
        if count != 1:
            stale.append(f"{name}: {bug['old']!r} is {count} times in {bug['file']}, not once")
    if stale:
        sys.exit("\n".join(stale))
    return bugs


def plant(bug, package):
    path = package / bug["file"]
    text = path.read_text(encoding="utf-8")
    path.write_text(text.replace(bug["old"], bug["new"]), encoding="utf-8")


def python(package, *arguments):
    env = {**os.environ, "PYTHONPATH": str(package.parent), "OPENBLAS_NUM_THREADS": "1"}
    env.pop("NUMBA_CACHE_DIR", None)  # only a cache beside the source moves with a copy
    return subprocess.run(
        [sys.executable, *arguments], cwd=ROOT, env=env, capture_output=True, encoding="utf-8"
    )


def first_failure(package):
    """Return the test that fails first and pytest's output, or None if all pass."""
    run = python(package, "-m", "pytest", "-xq", "-rfE", "-p", "no:cacheprovider", *TESTS)
    if run.returncode == 0:
        return None
    failed = re.search(r"^(?:FAILED|ERROR) \S+::(.*?)(?: - .*)?$", run.stdout, re.MULTILINE)
    if run.returncode != 1 or not failed:
        sys.exit(f"the tests did not run:\n{run.stdout}{run.stderr}")
    return failed[1], run.stdout


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help="the bugs to plant (default: all)")
    bugs, survivors = chosen_bugs(parser.parse_args().names), []
    with tempfile.TemporaryDirectory() as folder:
        # The first run fills the kernels' cache, which each copy then takes along.
        sound = shutil.copytree(PACKAGE, Path(folder, "sound", "lyzflow"))
        imported = python(sound, "-c", "import lyzflow; print(lyzflow.__file__)").stdout.strip()
        if Path(imported).parent != sound:
            sys.exit(f"the tests would import {imported or 'nothing'}, and not the copy")
        if failure := first_failure(sound):
            sys.exit(f"the tests fail without any bug:\n{failure[1]}")
        for name, bug in bugs.items():
            start = time.perf_counter()
            package = shutil.copytree(sound, Path(folder, "planted", "lyzflow"))
            plant(bug, package)
            failure = first_failure(package)
            shutil.rmtree(package)
            if failure is None:
                survivors.append(name)
            outcome = failure[0] if failure else "SURVIVES"
            print(f"{name:42}{time.perf_counter() - start:4.0f} s  {outcome}", flush=True)
    print(f"{len(bugs) - len(survivors)} of {len(bugs)} bugs are caught.")
    if survivors:
        sys.exit(f"These survive: {' '.join(survivors)}")


if __name__ == "__main__":
    main()
