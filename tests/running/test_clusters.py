"""Dask and coffea, with a real scheduler and worker processes on loopback."""

import os
import signal
import threading
import time
from dataclasses import replace

import awkward as ak
import pytest
from samples import flowing, with_holes_by_run
from support import PT, assert_same, write_tree

import lyzflow
from lyzflow._running import cluster

pytestmark = pytest.mark.slow
distributed = pytest.importorskip("distributed")
CONFIG = lyzflow.Config(bins={"pt": PT}, classes={"cent": [0, 50, 100]})


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as local,
        local.get_client() as client,
    ):
        yield client


@pytest.fixture(scope="module")
def serial(files):
    return lyzflow.analyze(files, CONFIG).result().to_dict()


def test_dask_gives_the_serial_result(cli, client, files, serial):
    assert_same(lyzflow.analyze(files, CONFIG, client=client, chunk_size=100), serial)
    flags = ["--bins", "pt=0,0.5,1,2,5", "--classes", "cent=0,50,100", "--json"]
    assert_same(cli("run", *files, *flags, "--scheduler", client.scheduler.address).json, serial)
    with pytest.raises(lyzflow.InputError, match="Did you mean"):
        lyzflow.analyze(files, lyzflow.Config(weight="ptt"), client=client)


def test_a_large_state_travels_in_pieces(client, files, monkeypatch):
    config = replace(CONFIG, harmonic=[2, 3], variations={"soft": {"track_cut": "pt < 2"}})
    fetched, total = [], cluster.Cluster._tree

    def counting(self, add, futures):
        fetched.append(add.__name__)
        return total(self, add, futures)

    monkeypatch.setattr(cluster, "AT_ONCE", 0)
    monkeypatch.setattr(cluster.Cluster, "_tree", counting)
    found = lyzflow.analyze(files, config, client=client, chunk_size=100)
    assert_same(found, lyzflow.analyze(files, config))
    assert fetched.count("_total_of_pieces") == 2 * fetched.count("_total") > 2


def test_a_worker_killed_in_mid_run_loses_and_doubles_nothing(client, files, serial):
    pids, killed = client.run(os.getpid), []

    def kill_one():
        deadline = time.monotonic() + 60
        while not killed and time.monotonic() < deadline:
            holding = {
                w for w, keys in client.has_what().items() if any("Job" in key for key in keys)
            }
            if busy := [w for w, keys in client.processing().items() if keys and w in holding]:
                os.kill(pids[busy[0]], signal.SIGKILL)
                killed.append(busy[0])
            time.sleep(0.01)

    killer = threading.Thread(target=kill_one)
    killer.start()
    found = lyzflow.analyze(files, CONFIG, client=client, chunk_size=8).result()
    killer.join()
    assert killed
    assert_same(found, serial)
    assert found.cut_flow == serial["cut_flow"]


@pytest.mark.parametrize("executor", ["iterative", "futures", "dask"])
def test_the_coffea_processor_gives_a_result_for_each_dataset(client, files, serial, executor):
    processor = pytest.importorskip("coffea.processor")
    from coffea.nanoevents import BaseSchema

    engine = {
        "iterative": lambda: processor.IterativeExecutor(status=False),
        "futures": lambda: processor.FuturesExecutor(workers=2, status=False),
        "dask": lambda: processor.DaskExecutor(client=client, status=False),
    }[executor]()
    fileset = {"a": [str(files[0])], "b": list(map(str, files[1:]))}
    runner = processor.Runner(engine, schema=BaseSchema, chunksize=500)
    found = runner(fileset, lyzflow.coffea.FlowProcessor(CONFIG), treename="events")
    assert_same(found["a"], lyzflow.analyze(files[0], CONFIG))
    assert_same(found["a"] + found["b"], serial)
    with pytest.raises(lyzflow.InputError, match="twice"):
        found["a"] + lyzflow.analyze(files[0], CONFIG)


@pytest.mark.filterwarnings("ignore:Missing cross-reference")
def test_fill_takes_nanoevents_and_loads_only_what_it_needs(events, tmp_path):
    nanoevents = pytest.importorskip("coffea.nanoevents")
    tracks = ak.zip(
        {name: events[name] for name in ("phi", "pt", "eta", "charge")} | {"mass": 0 * events.pt}
    )
    numbers = dict.fromkeys(("run", "luminosityBlock", "event"), ak.local_index(events.psi))
    path = write_tree(
        tmp_path / "nano.root",
        {"PFCands": tracks, "Jet": tracks[["phi", "pt", "eta", "mass"]][:, :2], **numbers},
        "Events",
    )
    config = lyzflow.Config(bins={"pt": PT})
    expected = lyzflow.analyze(path, config)
    for pick in (lambda nano: nano, lambda nano: nano.PFCands):
        log = []
        nano = nanoevents.NanoEventsFactory.from_root(
            {str(path): "Events"}, mode="virtual", access_log=log
        ).events()
        assert_same(lyzflow.Accumulator(config).fill(pick(nano)), expected)
        assert {getattr(item, "branch", item) for item in log} == {
            "nPFCands",
            "PFCands_phi",
            "PFCands_pt",
        }
    cut = lyzflow.Accumulator(config).fill(tracks[tracks.eta > 0])
    assert_same(lyzflow.Accumulator(config).fill(nano.PFCands[nano.PFCands.eta > 0]), cut)


def test_coffea_compares_runs_where_their_column_is_defined(tmp_path):
    nanoevents = pytest.importorskip("coffea.nanoevents")
    events = with_holes_by_run(flowing(1, 2000), 5, 40)
    path = write_tree(tmp_path / "runs.root", {key: events[key] for key in ("phi", "run")})
    factory = nanoevents.NanoEventsFactory.from_root(
        {str(path): "events"}, schemaclass=nanoevents.BaseSchema, mode="virtual"
    )
    state = lyzflow.Accumulator(lyzflow.Config(define={"run": "run"})).fill(factory.events())
    assert "acceptance_by_run" in state.result().classes[0].methods["qc2"].flags
