"""States are merged and reported a few analyses at a time, and an empty one takes no memory."""

import weakref

import pytest
import uproot
from support import PT, assert_same, hadd, needs_root

import lyzflow
from lyzflow._state import loading, on_disk
from lyzflow._sums.histograms import Histograms

CONFIG = lyzflow.Config(
    harmonic=[2, 3],
    bins={"pt": PT},
    acceptance="recenter",
    variations={"soft": {"track_cut": "pt < 2", "source": "pt"}},
)


@pytest.fixture(scope="module")
def jobs(files, tmp_path_factory):
    folder, calibration = tmp_path_factory.mktemp("jobs"), lyzflow.calibrate(files, CONFIG)
    calibration.save(folder / "calibration.root")
    states = [lyzflow.analyze(file, calibration=calibration) for file in files]
    for k, state in enumerate(states):
        state.save(folder / f"job{k}.root")
    return folder / "calibration.root", sorted(folder.glob("job*")), sum(states)


@pytest.fixture
def most_in_memory(monkeypatch):
    """Count the variations whose tables exist at the same time, each by its second harmonic."""
    alive, counts, allocated = weakref.WeakSet(), [0], Histograms.allocated

    def counting(self):
        borrows = any(table.lender for table in self.whole_layout.values())
        alive.update([self] * borrows)
        counts.append(len(alive))
        return allocated(self)

    monkeypatch.setattr(Histograms, "allocated", counting)
    return lambda: max(counts)


@pytest.mark.parametrize(("limit", "most"), [(0, 1), (on_disk.AT_ONCE, 2)])
def test_merge_and_report_hold_only_so_much(
    cli, jobs, tmp_path, monkeypatch, most_in_memory, limit, most
):
    _, paths, total = jobs
    monkeypatch.setattr(on_disk, "AT_ONCE", limit)
    cli("merge", *paths, "-o", tmp_path / "sum.root")
    found = cli("report", tmp_path / "sum.root", "--json").json
    assert most_in_memory() == most
    assert_same(found, total)
    assert_same(lyzflow.load(tmp_path / "sum.root"), total)


def test_a_calibration_has_no_tables_in_its_file_or_in_memory(files, jobs, most_in_memory):
    path, paths, _ = jobs
    with uproot.open(path) as file:
        assert all(name.startswith("lyzflow_") for name in file)
    calibration = lyzflow.load(path)
    assert "0 events" in repr(calibration + calibration)
    loading.load_for_a_job(str(paths[0]))
    assert most_in_memory() == 0
    assert calibration.result().classes[0].events == 0


@needs_root
def test_hadd_takes_a_calibration_among_the_states(jobs, tmp_path):
    calibration, paths, total = jobs
    assert hadd(tmp_path / "sum.root", calibration, *paths)
    assert_same(lyzflow.load(tmp_path / "sum.root"), total)


def test_a_state_that_is_replaced_while_it_is_read_is_refused(jobs, tmp_path):
    _, paths, total = jobs
    total.save(path := tmp_path / "s.root")
    state = loading.on_disk(str(path))
    lyzflow.load(paths[0]).save(path)
    with pytest.raises(lyzflow.InputError, match="replaced while"):
        state.result()
