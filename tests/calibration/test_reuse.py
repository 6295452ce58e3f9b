"""Other settings take from a calibration what still holds, and make the rest."""

from dataclasses import replace

import pytest
from support import PT, assert_same

import lyzflow
from lyzflow._calibration import reuse
from lyzflow._state.accumulator import resolve

SETTINGS = {
    "collection": "Track",
    "harmonic": [2, 3],
    "methods": "qc2",
    "centrality": "sum(V0A_amp)",
    "classes": {"centrality": "0:80:4"},
    "define": {"good": "nhits > 60"},
    "track_cut": "good",
    "acceptance": "recenter",
    "acceptance_run": "run",
    "bins": {"pt": PT},
    "variations": {"soft": {"reference": "pt < 2"}},
}
CONFIG = lyzflow.Config(**SETTINGS)
ACCEPTANCE = ["the reference", 'the bins "pt"']
PIONS = {"pions": {"axes": {"pt": PT}, "select": "pion"}, "pt": PT}
WITH_PIONS = {"bins": PIONS, "define": {"good": "nhits > 60", "pion": "pid == 211"}}


@pytest.fixture(scope="module")
def known(collisions):
    return lyzflow.calibrate(collisions[1], CONFIG)


@pytest.mark.parametrize(
    ("changes", "lacking"),
    [
        (WITH_PIONS, ['the bins "pions"']),
        ({"bins": {"a": {"axes": {"pt": PT}}}, "harmonic": 3}, []),
        ({"variations": {"b": {"reference": "pt<2"}, "a": {"angles": 3}}}, []),
        (
            {
                "classes": {"centrality": "0:80:8"},
                "restrict": {"acceptance": {"classes": "0:80:4"}},
            },
            [],
        ),
        ({"correlators": {"c": "2 -2"}}, []),
        ({"correlators": {"c": "sc(4, 2)"}}, ["the correlators"]),
        ({"harmonic": [4, 2]}, [f"{name} for v4" for name in ACCEPTANCE]),
        ({"variations": {"soft": {"reference": "pt < 1"}}}, ['the variation "soft"']),
        ({"methods": "qc2,ep"}, ["the flattening"]),
        ({"methods": "qc2,sp"}, ACCEPTANCE),
        ({"define": {"good": "nhits > 90"}}, ACCEPTANCE),
        ({"define": {"good": "nhits > 60", "phi": "-Track_phi"}}, None),
        ({"classes": {"centrality": "0:80:2"}}, ACCEPTANCE),
        ({"acceptance": "weights"}, ["the φ weights", *ACCEPTANCE]),
        ({"event_cut": "vz > 0"}, None),
    ],
)
def test_going_on_gives_what_starting_anew_does(collisions, known, changes, lacking):
    config = replace(CONFIG, **changes)
    if lacking is None:
        with pytest.raises(lyzflow.InputError, match="made with other settings"):
            lyzflow.calibrate(collisions[1], config, calibration=known)
        return
    plan, carried = resolve(config, known, may_lack=True)
    assert reuse.held_and_lacking(carried, plan)[1] == lacking
    found, expected = (
        lyzflow.calibrate(collisions[1], config, calibration=earlier)._calibration.arrays
        for earlier in (known, None)
    )
    assert found.keys() == expected.keys()
    for name, array in expected.items():
        assert found[name] == pytest.approx(array, abs=1e-10, nan_ok=True), name


def test_what_holds_is_taken_from_the_calibration_and_not_from_the_new_events(collisions, known):
    events, config = collisions[1][:900], replace(CONFIG, **WITH_PIONS)
    with pytest.raises(lyzflow.InputError, match='lacks only the bins "pions"'):
        lyzflow.Accumulator(config, calibration=known)
    more = lyzflow.calibrate(events, config, calibration=known)
    found, expected = (
        lyzflow.Accumulator(calibration=each).fill(events).result().classes[1].methods["qc2"]
        for each in (more, known)
    )
    assert found.value == pytest.approx(expected.value, rel=1e-10)
    assert found.differential["pt"].value == pytest.approx(expected.differential["pt"].value)
    assert found.differential["pions"].count.all()


def test_a_job_says_what_it_makes_and_that_it_will_not_merge(cli, collisions, known, tmp_path):
    path, flags = collisions[0], ["--bins", "eta=-1,0,1", "--calibration", tmp_path / "known.root"]
    known.save(flags[-1])
    job = cli("run", path, *flags, "--json", "--progress")
    said = job.err.partition("centres")[0]
    assert (
        'holds for the centrality, the reference and the bins "pt". It lacks the bins "eta"' in said
    )
    assert "will not merge" in said
    assert "will not merge" in " ".join(cli("run", path, *flags, "--dry-run").out.split())

    assert cli("calibrate", path, *flags, "--step", "-o", tmp_path / "more.root").code == 0
    again = cli("run", path, "--calibration", tmp_path / "more.root", "--json")
    assert "merge" not in again.err
    assert_same(again.json, job.json)


def test_the_acceptance_of_format_2_is_not_carried_over(request):
    old = lyzflow.load(request.path.parents[1] / "data" / "format2_by_eta.root")
    with pytest.raises(lyzflow.InputError, match="made with other settings"):
        resolve(replace(old.config, correlators={"c": "2 -2"}), old, may_lack=True)
