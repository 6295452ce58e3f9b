import gc
import json
import os
from dataclasses import dataclass
from pathlib import Path

import matplotlib as mpl
import pytest
import uproot
from hypothesis import settings

import lyzflow
from lyzflow._cli import main

gc.set_threshold(50_000)  # as the command does, since uproot and numba make many small objects
mpl.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    if not os.environ.get("LYZFLOW_TEST_DATA"):
        pytest.skip("LYZFLOW_TEST_DATA does not name the folder of real and reference files")
    return Path(os.environ["LYZFLOW_TEST_DATA"]).resolve()


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    def refused(self, *words):
        assert self.code == 2
        assert not self.out
        assert all(word in self.err for word in words), self.err
        return True


@pytest.fixture
def cli(capsys):
    def run(*words):
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
        return Outcome(code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def events():
    """A clear zero, at χ = 1.7, with a multiplicity that varies."""
    return lyzflow.simulate(events=3000, multiplicity=(150, 250), flow={2: 0.12}, seed=1)


@pytest.fixture(scope="session")
def collisions(tmp_path_factory):
    """Minimum-bias events in a file, with the efficiency beside them, and as arrays."""
    path = tmp_path_factory.mktemp("collisions") / "collisions.root"
    lyzflow.simulate(
        path, minimum_bias=True, events=2400, multiplicity=500, seed=1, compression="lz4"
    )
    with uproot.open(path) as file:
        return path, file["events"].arrays()


@pytest.fixture(scope="session")
def files(tmp_path_factory, events):
    """The same events in three files, of several baskets each."""
    from support import write_tree

    folder = tmp_path_factory.mktemp("files")
    parts = [events[:700], events[700:2100], events[2100:]]
    return [write_tree(folder / f"part{k}.root", part, basket=350) for k, part in enumerate(parts)]
