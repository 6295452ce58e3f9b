"""Observables that users write. ρ is the manual's own, and is read from its page."""

import csv
import json
import math
import re
import subprocess
import sys
from itertools import permutations
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import toys
import uproot
from hypothesis import given
from hypothesis import strategies as st
from samples import events_of
from support import agrees, assert_same, differs, hadd, measure, needs_root, write_tree

import lyzflow

PAGE = (Path(__file__).parents[2] / "docs" / "observables.md").read_text(encoding="utf-8")
RHO = re.search(r"```python rho.py\n(.*?)```", PAGE, re.DOTALL)[1]
THIRDS = {
    "left": {"select": "eta < -0.33"},
    "middle": {"select": "abs(eta) <= 0.33"},
    "right": {"select": "eta > 0.33"},
}


def rho(*arguments):
    exec(RHO, names := {"__name__": "the_manual"})
    return names["Rho"](*arguments)


def correlated(seed, size, correlation, tracks=300):
    """Return events whose flow and mean pT fluctuate together, and their true ρ."""
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(2, size))
    flow, scale = (
        0.15 * (1 + 0.3 * a),
        1 + 0.08 * (correlation * a + (1 - correlation**2) ** 0.5 * b),
    )
    emitted = toys.emit(rng, np.full(size, tracks), {2: flow * toys.planes(rng, size)})
    emitted["pt"] = emitted["pt"] * scale[emitted["event"]]
    return emitted, np.corrcoef(flow**2, scale)[0, 1]


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    """Two files, the plugin, its settings, and the serial result."""
    folder, events = tmp_path_factory.mktemp("rho"), toys.lists(correlated(1, 4000, 0.5)[0], 4000)
    columns = {name: events[name] for name in ("phi", "pt", "eta")} | {"c": np.arange(4000) % 4}
    for k, part in enumerate((slice(1500), slice(1500, None))):
        write_tree(folder / f"{k}.root", {n: x[part] for n, x in columns.items()}, basket=500)
    (folder / "rho.py").write_text(RHO)
    thirds = "\n".join(f'{k} = {{select = "{v["select"]}"}}' for k, v in THIRDS.items())
    (folder / "rho.toml").write_text(
        f'methods = "qc2"\nclasses = {{c = "0:4:4"}}\n[subevents]\n{thirds}\n[observables]\n'
        'rho = {class = "Rho", n = 2}\n[variations]\nsoft = {track-cut = "pt < 2", source = "pt"}'
    )
    variations = {"soft": {"track_cut": "pt < 2", "source": "pt"}}
    settings = {"methods": "qc2", "classes": {"c": "0:4:4"}, "variations": variations}
    config = lyzflow.Config(**settings, subevents=THIRDS, observables={"rho": rho()})
    files = [folder / "0.root", folder / "1.root"]
    return folder, files, config, lyzflow.analyze(files, config)


def command(*words, **options):
    done = subprocess.run(
        [sys.executable, "-m", "lyzflow", *map(str, words)],
        capture_output=True,
        text=True,
        **options,
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("correlation", [0.5, 0])
def test_the_manuals_rho_is_short_and_finds_the_generated_correlation(correlation):
    assert len(RHO.splitlines()) < 60
    tracks, truth = correlated(2, 12_000, correlation)
    entry = measure(
        toys.lists(tracks, 12_000), methods="qc2", subevents=THIRDS, observables={"rho": rho()}
    )
    assert agrees(entry.observables["rho"], truth, max_error=0.03)
    assert entry.observables["rho"].status == "ok"


def test_it_runs_from_a_plugin_with_two_workers_and_varies(cli, sample):
    folder, files, _, state = sample
    flags = "-c", folder / "rho.toml", "--plugin", folder / "rho.py", "--chunk-size", 500
    found = cli("run", *files, *flags, "-j", 2, "--json").json
    assert_same(found, state, rel=1e-7)
    nominal, soft = (each["classes"][0]["observables"]["rho"] for each in found["analyses"])
    assert nominal["error_systematic"] == pytest.approx(abs(soft["value"] - nominal["value"]))
    assert nominal["error_systematic"] > 0


@pytest.mark.slow
def test_it_runs_on_dask_and_in_coffea(cli, sample):
    distributed, processor = map(pytest.importorskip, ("distributed", "coffea.processor"))
    from coffea.nanoevents import BaseSchema

    from lyzflow.coffea import FlowProcessor

    _, files, config, state = sample
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        assert_same(lyzflow.analyze(files, config, client=client, chunk_size=500), state, rel=1e-7)
    executor = processor.FuturesExecutor(workers=2, status=False)
    runner = processor.Runner(executor, schema=BaseSchema, chunksize=1000)
    found = runner({"a": list(map(str, files))}, FlowProcessor(config), treename="events")
    assert_same(found["a"], state, rel=1e-7)


@needs_root
def test_it_merges_with_hadd(sample, tmp_path):
    _, files, config, state = sample
    for k, file in enumerate(files):
        lyzflow.analyze(file, config).save(tmp_path / f"{k}.root")
    assert hadd(tmp_path / "sum.root", tmp_path / "0.root", tmp_path / "1.root")
    assert_same(lyzflow.load(tmp_path / "sum.root"), state, rel=1e-7)


@pytest.mark.slow
def test_it_is_drawn_and_exported(cli, sample, tmp_path):
    folder, _, _, state = sample
    state.save(saved := tmp_path / "s.root")
    values = [entry.observables["rho"].value for entry in state.result().classes]
    outputs = "--csv", tmp_path / "r.csv", "--root", tmp_path / "r.root", "--plots", tmp_path / "p"
    cli("report", saved, "--plugin", folder / "rho.py", *outputs)
    with (tmp_path / "r.csv").open(encoding="utf-8") as stream:
        rows = [row for row in csv.DictReader(stream) if row["observable"] == "rho"]
    assert [float(row["value"]) for row in rows[:4]] == pytest.approx(values)
    with uproot.open(tmp_path / "r.root") as file:
        assert file["observables/rho"].values() == pytest.approx(values)
    assert list((tmp_path / "p").glob("*rho*"))
    drawing = lyzflow.plot.correlator(state.result(), "rho")
    assert drawing.artists["rho"].lines[0].get_ydata() == pytest.approx(values)
    assert drawing.ax.get_ylabel() == rho().label


def test_its_classes_are_averaged_or_pooled_and_it_can_be_derived_from(sample):
    _, files, config, state = sample
    wide = lyzflow.analyze(files, lyzflow.Config(**config.to_dict() | {"classes": {"c": [0, 4]}}))
    (pooled,), (averaged,) = (
        state.result(classes=[0, 4], combine=k).classes for k in ("pool", "average")
    )
    assert pooled.observables["rho"].value == pytest.approx(
        wide.result().classes[0].observables["rho"].value
    )
    narrow = [entry.observables["rho"] for entry in state.result().classes]
    assert averaged.observables["rho"].averaged
    assert averaged.observables["rho"].value == pytest.approx(
        np.mean([e.value for e in narrow]), abs=0.02
    )
    twice = state.result().derive(lambda r: 2 * r.classes[0].observables["rho"].value)
    assert twice.error == pytest.approx(2 * narrow[0].error)


@pytest.mark.slow
def test_a_state_loads_and_merges_without_its_plugin_and_imports_nothing(sample, tmp_path):
    folder, files, config, state = sample
    for k, path in enumerate(files):
        lyzflow.analyze(path, config).save(tmp_path / f"{k}.root")
    for name in ("Rho", "the_manual"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('imported')")
    command("merge", "0.root", "1.root", "-o", "all.root", cwd=tmp_path)
    without = json.loads(command("report", "all.root", "--json", cwd=tmp_path).stdout)
    assert without["classes"][0]["observables"]["rho"]["flags"] == ["no_plugin"]
    assert "--plugin" in without["warnings"][0]
    assert_same(without, state, rel=1e-7, but=("observables",))

    def reported(code):
        (tmp_path / "plugin.py").write_text(code)
        flags = "--plugin", "plugin.py", "--json"
        return json.loads(command("report", "all.root", *flags, cwd=tmp_path).stdout)

    assert_same(reported((folder / "rho.py").read_text()), state, rel=1e-7)
    changed = reported(RHO.replace("total.real, weight", "total.real, 2 * weight"))
    assert "sums something else" in changed["classes"][0]["observables"]["rho"]["reason"]


def test_an_installed_package_supplies_its_class(sample, tmp_path, monkeypatch):
    from lyzflow._plugins import finding

    (tmp_path / "packaged_rho.py").write_text(RHO.replace("class Rho", "class Packaged"))
    (about := tmp_path / "packaged_rho-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: packaged-rho\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[lyzflow.observables]\nours = packaged_rho:Packaged\n")
    monkeypatch.syspath_prepend(tmp_path)
    finding.load_installed.cache_clear()
    config = lyzflow.Config(**sample[2].to_dict() | {"observables": {"rho": "ours"}})
    assert_same(lyzflow.analyze(sample[1], config), sample[3])


def test_other_arguments_or_other_sums_do_not_merge(sample):
    def state(observable):
        return lyzflow.Accumulator(lyzflow.Config(subevents=THIRDS, observables={"x": observable}))

    state(rho(2)) + state(rho(2))
    with pytest.raises(lyzflow.InputError, match="differ in observables"):
        state(rho(2)) + state(rho(3))


class Correlate(lyzflow.Observable):
    def __init__(self, spec, bins=None):
        self.spec, self.bins = spec, bins

    def sums(self, events):
        total, weight = events.correlate(self.spec)
        return {"real": total.real, "imag": total.imag, "weight": weight}

    def estimate(self, sums):
        return (sums["real"] + 0.5 * sums["imag"]) / sums["weight"]


def small_events(size=12, tracks=7):
    rng = np.random.default_rng(5)
    columns = {name: rng.uniform(0.2, 2, (size, tracks)) for name in ("pt", "w", "u")}
    columns |= {"phi": rng.uniform(0, 6, (size, tracks)), "eta": rng.uniform(-1, 1, (size, tracks))}
    return columns | {"g": rng.uniform(0.5, 2, size)}


SMALL = small_events()
OVERLAPPING = {"a": {"select": "eta < 0.5"}, "b": {"select": "eta > -0.5", "weight": "pt"}}
WEIGHTED = {"methods": "qc2", "weight": "w", "track_weight": "u", "event_weight": "g"}
SLOTS = st.tuples(
    st.sampled_from(["a", "b", "reference"]), st.integers(-3, 3), st.sampled_from(["", "pt"])
)


def by_loops(slots, poi=None, without=None):
    """`poi` is the harmonic, and a mask over the tracks. `without` holds the mothers."""
    u, w, eta = SMALL["u"], SMALL["w"], SMALL["eta"]
    weights = {"reference": u * w, "a": u * w * (eta < 0.5), "b": u * SMALL["pt"] * (eta > -0.5)}
    places = [(weights[name], h, value) for name, h, value in slots] + (
        [(u * poi[1], poi[0], "")] if poi else []
    )
    total = weight = 0
    for event, g in enumerate(SMALL["g"]):
        mothers = [(1, ())] if without is None else without(event)
        for factor, daughters in mothers:
            for tracks in permutations(set(range(7)) - set(daughters), len(places)):
                size, term = g, g * factor
                for i, (own, h, value) in zip(tracks, places, strict=True):
                    size *= own[event, i]
                    term *= own[event, i] * np.exp(1j * h * SMALL["phi"][event, i])
                    term *= SMALL[value][event, i] if value else 1
                total, weight = total + term, weight + size
    return (total.real + 0.5 * total.imag) / weight


def spec_of(slots):
    return " ".join(f"{name}{{{h}{':' * bool(value)}{value}}}" for name, h, value in slots)


@given(st.lists(SLOTS, min_size=1, max_size=3))
def test_any_tuple_with_values_equals_the_loops(slots):
    own = {"x": Correlate(spec_of(slots))}
    found = measure(SMALL, **WEIGHTED, subevents=OVERLAPPING, observables=own).observables["x"]
    assert found.value == pytest.approx(by_loops(slots), rel=1e-10, abs=1e-12)


@given(st.lists(SLOTS, max_size=2), st.integers(-3, 3))
def test_any_tuple_in_bins_equals_the_loops(slots, harmonic):
    own = {"x": Correlate(f"poi{{{harmonic}}} {spec_of(slots)}", "pt")}
    entry = measure(
        SMALL, **WEIGHTED, subevents=OVERLAPPING, observables=own, bins={"pt": [0, 1, 2]}
    )
    expected = [
        by_loops(slots, (harmonic, inside)) for inside in (SMALL["pt"] < 1, SMALL["pt"] >= 1)
    ]
    assert entry.observables["x"].differential["pt"].value == pytest.approx(
        expected, rel=1e-10, abs=1e-12
    )
    assert entry.observables["x"].flags == ("only_in_bins",)


def test_a_mothers_daughters_are_taken_out_of_its_tuples():
    rng, slots = np.random.default_rng(6), [("a", -1, "pt"), ("b", -2, "")]
    psi, first = rng.uniform(0, 6, (12, 2)), rng.integers(0, 6, (12, 2))
    mothers = {"K_phi": psi, "K_pt": 0 * psi + 1, "K_one": first, "K_two": first + 1}
    bins = {"k": {"collection": "K", "axes": {"pt": [0, 2]}, "daughters": ["one", "two"]}}
    own = {"x": Correlate(f"poi{{3}} {spec_of(slots)}", "k")}
    entry = measure(SMALL | mothers, **WEIGHTED, subevents=OVERLAPPING, observables=own, bins=bins)
    expected = by_loops(
        slots,
        without=lambda e: [
            (np.exp(3j * a), (i, i + 1)) for a, i in zip(psi[e], first[e], strict=True)
        ],
    )
    assert entry.observables["x"].differential["k"].value == pytest.approx([expected], rel=1e-10)


class Function(lyzflow.Observable):
    def __init__(self, sums, estimate=lambda sums: sums["x"]):
        self._sums, self._estimate = sums, estimate

    def sums(self, events):
        return self._sums(events)

    def estimate(self, sums):
        return self._estimate(sums)


@pytest.mark.parametrize("power", [0, 1, 3])
def test_q_and_column_are_what_they_say_and_may_be_changed_in_place(power):
    def sums(events):
        q = events.q("a", 2, power, value="pt + 1")
        q *= events.column("g + multiplicity")
        return {"x": q.imag}

    twice = {name: Function(sums) for name in "xy"}
    found = measure(SMALL, **WEIGHTED, subevents=OVERLAPPING, observables=twice).observables
    terms = (SMALL["u"] * SMALL["w"]) ** power * (SMALL["pt"] + 1) * np.sin(2 * SMALL["phi"])
    expected = (terms * (SMALL["eta"] < 0.5)).sum(axis=1) @ (SMALL["g"] * (SMALL["g"] + 7))
    assert [each.value for each in found.values()] == pytest.approx([expected] * 2, rel=1e-10)


def on_real_events(fault):
    """The made-up events have no g above 2."""
    return lambda events: (
        fault(events) if events.column("g").max() > 2 else {"x": events.column("g")}
    )


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda events: 1 / 0, "raised ZeroDivisionError in .*test_observables.py, line"),
        (lambda events: {"x": np.ones(3)}, r"one number for each of the 12 events.*\(3,\)"),
        (lambda events: {"x": np.ones((len(events), 2))}, "one number for each"),
        (lambda events: {"x": 1.0}, "one number for each"),
        (lambda events: {"x": np.sqrt(events.column("g") - 10)}, '"x" is NaN or infinite in'),
        (lambda events: {"x": events.column("g") * 1j}, "is complex"),
        (lambda events: {"y": events.column("g")}, "the same ones in every call"),
        (lambda events: {"x": events.q("reference", 0)}, "the same in every call"),
        (lambda events: [events.column("g")], "must return a dict"),
    ],
)
def test_a_fault_in_sums_is_named_and_loses_nothing(fault, words):
    variations = {"other": {"observables": {"mine": Function(on_real_events(fault))}}}
    state = lyzflow.Accumulator(lyzflow.Config(methods="qc2", variations=variations)).fill(SMALL)
    before = state.result().to_dict()
    with pytest.raises(lyzflow.InputError, match=f'observable "mine".*{words}'):
        state.fill(SMALL | {"g": SMALL["g"] + 5})
    assert state.result().to_dict() == before


@pytest.mark.parametrize(
    ("estimate", "words"),
    [(lambda sums: sums["y"], "raised KeyError"), (lambda sums: [1, 2], "one real number")],
)
def test_a_fault_in_estimate_is_named_and_the_state_is_saved(estimate, words, tmp_path):
    own = {"mine": Function(lambda events: {"x": events.column("g")}, estimate)}
    state = lyzflow.Accumulator(lyzflow.Config(observables=own)).fill(SMALL)
    with pytest.raises(lyzflow.InputError, match=f'observable "mine".*{words}'):
        state.result()
    state.save(tmp_path / "state.root")
    assert lyzflow.load(tmp_path / "state.root").histograms["v2/nominal/observable_0"].sum() > 0


@pytest.mark.parametrize("root", [math.sqrt, np.sqrt])
def test_an_estimate_without_a_value_is_undetermined(root):
    own = {
        "mine": Function(lambda events: {"x": events.column("g")}, lambda sums: root(-sums["x"]))
    }
    found = measure(SMALL, observables=own).observables["mine"]
    assert (found.status, found.value, found.flags) == ("undetermined", None, ("no_value",))


@pytest.mark.parametrize(
    ("observables", "words"),
    [
        ({"x": Correlate("lft{2} 2")}, 'no subevent "lft"'),
        ({"x": Correlate("poi{2} -2")}, "must name one of the settings' bins"),
        ({"x": Correlate("2 two")}, "is no harmonic"),
        ({"x": Correlate("0:ptt")}, 'no branch "ptt"'),
        ({"qc2": Correlate("2 -2")}, "has this name"),
        ({"x": "Corelate"}, 'Did you mean "Correlate"'),
        ({"x": {"class": "Correlate", "specs": "2"}}, "unexpected keyword argument 'specs'"),
        ({"x": len}, "expected a lyzflow.Observable"),
    ],
)
def test_bad_observables_are_refused(observables, words):
    with pytest.raises(lyzflow.InputError, match=words):
        measure(SMALL, observables=observables)


def test_its_own_doubt_lowers_its_status():
    class Careful(Correlate):
        def doubt(self, sums):
            return "There are too few pairs." if sums["weight"] < 1e6 else None

    found = measure(small_events(60), observables={"x": Careful("2 -2")}).observables["x"]
    assert (found.status, found.flags, found.reason) == (
        "marginal",
        ("own_doubt",),
        "There are too few pairs",
    )


def test_behind_a_hole_it_is_doubted_until_it_is_recentred_at_any_harmonic():
    rng = np.random.default_rng(7)
    tracks = toys.emit(rng, np.full(3000, 300), {3: 0.1 * toys.planes(rng, 3000)})
    events = events_of(toys.kept(tracks, toys.outside(tracks, 1, 30)))
    own = {"whole": Correlate("left{3} right{-3}"), "bins": Correlate("poi{3} right{-3}", "pt")}
    settings = {
        "methods": "qc2",
        "subevents": THIRDS,
        "observables": own,
        "bins": {"pt": [0, 0.6, 9]},
    }
    for acceptance, holds, status in (("none", differs, "marginal"), ("recenter", agrees, "ok")):
        found = measure(events, **settings, acceptance=acceptance).observables
        for estimate in (found["whole"], found["bins"].differential["pt"]):
            assert holds(estimate, 0.01)
            assert np.all(estimate.status == status)


class Mean(lyzflow.Observable):
    def __init__(self, spec):
        self.spec = spec

    def sums(self, events):
        total, weight = events.correlate(self.spec)
        return {"total": total.real, "weight": weight}

    def estimate(self, sums):
        return sums["total"] / sums["weight"]


@pytest.fixture(scope="module")
def charged():
    """Its v2 is 0.1, and does not depend on the charge."""
    rng = np.random.default_rng(4)
    tracks = toys.emit(rng, np.full(4000, 300), {2: 0.1 * toys.planes(rng, 4000)})
    return tracks | {"charge": rng.choice([-1, 1], len(tracks["pt"]))}


@pytest.mark.parametrize("spec", ["left{2:charge} right{-2:charge}", "1:charge 1:charge -2"])
def test_a_hole_for_one_charge_is_doubted_until_the_charges_are_recentred_apart(charged, spec):
    def found(tracks, **more):
        settings = {"methods": "qc2", "subevents": THIRDS, "acceptance": "recenter", **more}
        events = toys.lists(tracks, 4000)
        return measure(events, observables={"a": Mean(spec)}, **settings).observables["a"]

    seen = toys.kept(charged, toys.outside(charged, 1, 57) | (charged["charge"] < 0))
    assert differs(together := found(seen), 0)
    assert "uneven_acceptance" in together.flags
    assert "--acceptance-by" in together.reason
    assert agrees(apart := found(seen, acceptance_by={"charge": [-2, 0, 2]}), 0)
    assert "uneven_acceptance" not in apart.flags
    assert found(charged).status == "ok"


def test_self_pairs_that_are_subtracted_by_hand_are_doubted_behind_a_recentred_hole(charged):
    class ByHand(Mean):
        def sums(self, events):
            q, m = events.q("reference", 2), events.q("reference", 0)
            return {"total": abs(q) ** 2 - m, "weight": m * (m - 1)}

    few = toys.kept(charged, charged["pt"] < 0.35)
    settings = {"acceptance": "recenter", "observables": {"a": ByHand(""), "b": Mean("2 -2")}}
    events = toys.lists(toys.kept(few, toys.outside(few, 1, 60)), 4000)
    by_hand, exact = measure(events, methods="qc2", **settings).observables.values()
    assert by_hand.value > 1.05 * exact.value
    assert ("events.correlate" in by_hand.reason, exact.status) == (True, "ok")
    assert measure(toys.lists(few, 4000), methods="qc2", **settings).observables["a"].status == "ok"


class Above(lyzflow.Observable):
    """The share of the events that have more tracks than a limit."""

    limit = 100

    def sums(self, events):
        return {"above": events.column("multiplicity") > self.limit, "all": np.ones(len(events))}

    def estimate(self, sums):
        return sums["above"] / sums["all"]


def test_a_mean_over_events_is_averaged_by_events():
    counts = np.random.default_rng(5).integers(60, 140, 3000)
    events = toys.lists(toys.emit(np.random.default_rng(6), counts, {}), 3000)
    settings = {"classes": {"multiplicity": "60:140:4"}, "observables": {"a": Above()}}
    state = lyzflow.Accumulator(lyzflow.Config(methods="qc2", **settings)).fill(events)
    found = state.result(classes=[60, 140]).classes[0].observables["a"]
    assert (found.status, found.averaged) == ("ok", True)
    assert found.value == pytest.approx(np.mean(counts > 100), abs=1e-3)


def test_states_with_another_cut_in_the_code_do_not_merge():
    edited = Above()
    edited.limit = 120
    first, second = (
        lyzflow.Accumulator(lyzflow.Config(observables={"a": each})) for each in (Above(), edited)
    )
    with pytest.raises(lyzflow.InputError, match="asks for multiplicity"):
        first + second


def test_a_sum_that_depends_on_its_batch_is_refused(charged):
    class Variance(Above):
        def sums(self, events):
            tracks = events.column("multiplicity")
            return {"above": (tracks - tracks.mean()) ** 2, "all": np.ones(len(events))}

    with pytest.raises(lyzflow.InputError, match='"above" of an event depends on the other'):
        measure(toys.lists(charged, 4000), observables={"a": Variance()})


def test_a_run_with_an_observable_in_bins_gives_planes_for_a_profile(cli, files, tmp_path):
    page = re.search(r"(import lyzflow\s+class PairsInBins.*?)\nconfig", PAGE, re.DOTALL)[1]
    for name in ("a.py", "b.py"):
        (tmp_path / name).write_text(page)
    plugins = "--plugin", tmp_path / "a.py", "--plugin", tmp_path / "b.py"
    flags = (
        "--bins",
        "pt=0,1,3",
        "--observable",
        "r=PairsInBins",
        "-o",
        (state := tmp_path / "s.root"),
    )
    assert "both define PairsInBins" in cli("run", *files, *flags, *plugins).err
    found = cli("profile", *files, "--calibration", state, "--bins", "eta=-1,0,1", "--json").json
    assert found["classes"][0]["methods"]["lyz"]["differential"]["eta"]["status"] == ["ok", "ok"]


def test_a_correlation_that_a_wide_class_makes_is_doubted():
    """The flow and the mean pT both follow the multiplicity, and nothing else ties them."""
    rng = np.random.default_rng(8)
    size = rng.uniform(0, 1, 6000)
    flow = (0.25 - 0.12 * size) * (1 + 0.3 * rng.normal(size=6000))
    tracks = toys.emit(rng, (300 + 400 * size).astype(int), {2: flow * toys.planes(rng, 6000)})
    tracks["pt"] = tracks["pt"] * (1 + 0.2 * size + 0.07 * rng.normal(size=6000))[tracks["event"]]
    events, own = (
        ak.Array(toys.lists(tracks, 6000)),
        {"subevents": THIRDS, "observables": {"rho": rho()}},
    )
    found = measure(events, methods="qc2", **own).observables["rho"]
    assert differs(found, 0)
    assert found.flags == ("wide_class",)
