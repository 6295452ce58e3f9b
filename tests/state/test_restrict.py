"""What is restricted equals an unrestricted run, joined to the same edges."""

import re
import shlex

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import Phase, given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from support import PT, assert_same

import lyzflow
from lyzflow._observables.zeros import kept_points

NARROW, WIDE = "0:100:8", [0, 50, 100]
SETTINGS = {
    "methods": "lyz,qc2,qc4,sp",
    "eta_gap": 0.2,
    "track_weight": "1 + 0.5 / (1 + pt)",
    "classes": {"cent": NARROW},
    "bins": {"pt": PT, "positive": {"axes": {"pt": PT}, "select": "charge > 0"}},
}
EVERY_METHOD = {"methods": "lyz,lyz-bessel,lyz-product,qc2,qc4,ep,sp,rp", "true_plane": "psi"}


@pytest.fixture(scope="module")
def sample():
    options = {"multiplicity": (100, 300), "saturation": 0, "dead_sector": 20, "seed": 3}
    events = lyzflow.simulate(events=4000, flow={2: 0.12, 3: 0.05}, **options)
    events["run"] = np.arange(len(events)) % 2
    events["psi"] = np.arange(len(events)) % 3
    return events


def filled(events, **changes):
    config = lyzflow.Config(**SETTINGS | changes)
    needs_one = config.acceptance != "none" or "ep" in config.methods
    known = lyzflow.calibrate(events, config) if needs_one else None
    return lyzflow.Accumulator(config, calibration=known).fill(events)


@pytest.fixture(scope="module")
def whole(sample):
    return filled(sample)


@pytest.fixture(scope="module")
def restricted(sample):
    return filled(sample, restrict={"lyz": {"classes": WIDE}, "bins": {"classes": WIDE}})


@pytest.mark.parametrize("edges", [WIDE, [0, 100], [50, 100]])
def test_pooled_it_is_the_unrestricted_run(whole, restricted, edges):
    assert restricted._size < 0.45 * whole._size
    found, expected = (each.result(classes=edges, combine="pool") for each in (restricted, whole))
    assert np.isfinite(found.classes[0].methods["lyz"].differential["pt"].value).all()
    assert_same((found), (expected))


def test_averaged_the_integrated_values_keep_their_narrow_classes(whole, restricted):
    found, averaged = (each.result(classes=WIDE).classes[0].methods for each in (restricted, whole))
    pooled = whole.result(classes=WIDE, combine="pool").classes[0].methods
    assert averaged["qc2"].value != pytest.approx(pooled["qc2"].value, rel=1e-5)
    for name, estimate in found.items():
        assert estimate.value == pytest.approx(averaged[name].value, rel=1e-9)
        bins = pooled[name].differential["pt"]
        assert estimate.differential["pt"].value == pytest.approx(bins.value, rel=1e-9)


def test_wider_than_their_own_classes_the_bins_are_averaged_over_those(sample, restricted):
    wide = filled(sample, classes={"cent": WIDE})
    found, expected = (
        each.result(classes=[0, 100]).classes[0].methods["qc2"].differential["pt"]
        for each in (restricted, wide)
    )
    assert found.value == pytest.approx(expected.value, rel=1e-9)


def test_until_the_classes_are_joined_it_is_hidden_and_the_result_says_how(
    cli, whole, restricted, tmp_path
):
    result = restricted.result()
    assert list(result.classes[0].methods) == ["qc2", "qc4", "sp"]
    assert result.classes[3].methods["qc2"].value == whole.result().classes[3].methods["qc2"].value
    assert not result.classes[3].methods["qc2"].differential
    assert "lyz" not in restricted.result(classes=[0, 25, 100]).classes[0].methods
    with pytest.raises(lyzflow.InputError, match="restrict keeps lyz"):
        lyzflow.Profile(result, {"pt": PT})
    restricted.save(path := tmp_path / "state.root")
    (flags,) = re.findall(r"lyzflow report (.*)\.$", cli("report", path).err, re.MULTILINE)
    shown = cli("report", path, *shlex.split(flags), "--json")
    assert "restrict" not in shown.err
    assert_same(shown.json, restricted.result(classes=WIDE))


@hypothesis_settings(max_examples=5, phases=[Phase.generate])
@given(
    st.dictionaries(
        st.sampled_from(["lyz", "lyz-bessel", "lyz-product", "qc2", "qc4", "ep", "rp", "bins"]),
        st.sampled_from([WIDE, [0, 25, 50, 100], [50, 87.5]]),
        min_size=4,
    )
)
def test_any_methods_can_each_have_their_own_classes(sample, edges):
    events, restrict = sample[:400], {name: {"classes": own} for name, own in edges.items()}
    found, expected = (filled(events, **EVERY_METHOD, restrict=own) for own in (restrict, {}))
    options = {"classes": WIDE, "combine": "pool"}
    for mine, theirs in zip(*(x.result(**options).classes for x in (found, expected)), strict=True):
        for name, estimate in theirs.methods.items():
            assert (mine.methods[name].value or 0) == pytest.approx(estimate.value or 0, rel=1e-7)
            bins = estimate.differential["pt"].value
            found_bins = mine.methods[name].differential["pt"].value
            assert found_bins == pytest.approx(bins, rel=1e-6, nan_ok=True)
    assert found.result(classes=[0, 100]).classes[0].methods.keys() == theirs.methods.keys()


@pytest.mark.parametrize("mode", ["recenter", "weights"])
def test_an_acceptance_in_wider_classes_is_that_of_a_run_in_those(sample, mode):
    common = {"acceptance": mode, "acceptance_run": "run", "correlators": {"c": "3 -3"}}
    found = filled(sample, **common, restrict={"acceptance": {"classes": WIDE}})
    expected = filled(sample, **common, classes={"cent": WIDE})
    assert found._calibration.digest == expected._calibration.digest
    assert_same((found.result(classes=WIDE, combine="pool")), (expected.result()))
    assert {entry.methods["qc2"].status for entry in found.result().classes} == {"ok"}


def test_a_harmonic_that_is_left_out_is_as_in_a_run_without_that(sample):
    common = {"classes": None, "acceptance": "weights"}
    restrict = {"lyz": {"harmonic": 2}, "bins": {"harmonic": [3]}, "acceptance": {"harmonic": 2}}
    found = filled(sample, **common, harmonic=[3, 2], restrict=restrict).result()
    third = filled(sample, classes=None, harmonic=3, methods="qc2,qc4,sp").result()
    second = filled(sample, **common, bins={}).result()
    assert_same((found.select(harmonic=2)), (second))
    mine, theirs = found.select(harmonic=3).classes[0].methods, third.classes[0].methods
    assert mine.keys() == theirs.keys()
    assert mine["sp"].differential["pt"].value == pytest.approx(
        theirs["sp"].differential["pt"].value
    )


def test_an_observable_in_bins_goes_with_the_harmonic_that_keeps_them(cli, sample, files):
    class Count(lyzflow.Observable):
        bins = "pt"

        def sums(self, events):
            return {"weight": events.correlate("poi{0}")[1]}

        def estimate(self, sums):
            return sums["weight"]

    common = {"harmonic": [2, 3], "observables": {"count": Count()}}
    result = filled(sample[:300], **common, restrict={"bins": {"harmonic": 2}}).result()
    assert result.classes[0].observables["count"].differential["pt"].value.all()
    assert not result.select(harmonic=3).classes[0].observables
    assert "count" in result.to_text()
    with pytest.raises(lyzflow.InputError, match="Keep them for v2"):
        lyzflow.Config(**SETTINGS | common, restrict={"bins": {"harmonic": 3}})
    flags = "--classes", "cent=0:100:4", "--restrict", "lyz.classes=cent=0,50,100", "--json"
    restrict = cli("run", files[0], *flags).json["config"]["restrict"]
    assert restrict == {"lyz": {"classes": {"cent": WIDE}}}


def test_a_profile_needs_the_zeros_but_not_the_bins_of_a_corrected_run(sample):
    restrict = {"lyz": {"harmonic": 2, "classes": WIDE}, "acceptance": {"classes": WIDE}}
    state = filled(sample, harmonic=[2, 3], acceptance="recenter", restrict=restrict)
    result = state.result(classes=WIDE)
    profile = lyzflow.Profile(result, bins={"other": {"axes": {"pt": PT}}}).fill(sample)
    expected = result.classes[1].methods["lyz"].differential["pt"]
    assert np.all(abs(profile.differential(1).value - expected.value) < 0.5 * expected.error)
    with pytest.raises(lyzflow.InputError, match="keeps lyz from v3"):
        lyzflow.Profile(result.select(harmonic=3), {"pt": PT})


def test_ten_points_give_the_bins_of_fixed_classes(sample, monkeypatch):
    common = {"acceptance": "recenter", "methods": "lyz,qc2"}
    expected = filled(sample, **common).result(classes=WIDE, combine="pool")
    monkeypatch.setattr(kept_points, "LARGE", 0)
    state = filled(sample, **common, restrict={"lyz": {"classes": WIDE}})
    assert state.histograms["v2/nominal/lyz/pt"].axes["kept r"].size == 10
    found = state.result(classes=WIDE, combine="pool")
    assert np.isfinite(found.classes[1].methods["lyz"].differential["pt"].value).all()
    assert_same((found), (expected), rel=1e-5)

    monkeypatch.setattr(kept_points, "_HIGHEST", 1.7)
    zero = state.result(classes=WIDE).classes[1].methods["lyz"]
    assert zero.value == pytest.approx(expected.classes[1].methods["lyz"].value)
    assert all("outside_lattice" in flags for flags in zero.differential["pt"].flags)


def test_harmonics_share_their_counts_and_each_is_as_if_alone(sample, tmp_path):
    common = {"acceptance": "recenter", "classes": {"cent": WIDE}, "methods": "qc4,sp"}
    both, alone = (filled(sample[:1000], **common, harmonic=n) for n in ([2, 3], 3))
    assert both._size < 1.85 * alone._size
    both.save(tmp_path / "both.root")
    loaded = lyzflow.load(tmp_path / "both.root")
    for name, table in alone.histograms.items():
        assert loaded.histograms[name].values() == pytest.approx(table.values(), rel=1e-9, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("joining", [[], ["--classes", "0,50,100"]])
@pytest.mark.parametrize("harmonics", [[2, 3], [3, 2]])
def test_harmonics_with_other_methods_and_bins_are_printed_drawn_and_exported(
    cli, sample, tmp_path, harmonics, joining
):
    own = {"harmonic": 2, "classes": WIDE}
    changes = {"classes": {"cent": "0:100:4"}, "bins": {"pt": PT}, "harmonic": harmonics}
    changes["variations"] = {"soft": {"track_cut": "pt < 2", "source": "pt"}}
    state = filled(sample, **changes, restrict={"lyz": own, "bins": own})
    state.save(path := tmp_path / "state.root")
    names = {"html": "r.html", "csv": "r.csv", "root": "r.root", "hepdata": "tables"}
    flags = [word for kind, name in names.items() for word in (f"--{kind}", tmp_path / name)]
    printed = cli("report", path, *joining, *flags, "--details")
    assert printed.code == 0, printed.err
    assert ("lyz" in printed.out.splitlines()[0]) == bool(joining)
    assert all((tmp_path / name).exists() for name in names.values())
    if joining:
        drawing = lyzflow.plot.harmonics_by_class(state.result(classes=WIDE), methods="lyz")
        assert list(drawing.artists) == ["v2 lyz"]
        plt.close(drawing.figure)


@pytest.mark.parametrize(
    ("restrict", "words"),
    [
        ({"lzy": {"harmonic": 2}}, "cannot be restricted"),
        ({"qc6": {"harmonic": 2}}, "have no qc6"),
        ({"acceptance": {"harmonic": 2}}, "have no acceptance"),
        ({"lyz": 2}, "expected a table"),
        ({"lyz": {"harmonics": 2}}, "Did you mean"),
        ({"lyz": {"harmonic": 3}}, "no harmonic 3"),
        ({"lyz": {"classes": [0, 30]}}, "no edge at 30"),
        ({"lyz": {"classes": {"b": WIDE}}}, 'are in cent, not "b"'),
        ({m: {"classes": WIDE} for m in ("lyz", "qc2", "qc4", "sp")}, "without any method"),
    ],
)
def test_a_slip_is_refused(restrict, words):
    with pytest.raises(lyzflow.InputError, match=words):
        lyzflow.Config(**SETTINGS, restrict=restrict)


def test_a_variation_drops_what_it_lacks_but_a_source_keeps_the_restrictions():
    restrict = {"lyz": {"classes": WIDE}}
    lyzflow.Config(**SETTINGS, restrict=restrict, variations={"pairs": {"methods": "qc2"}})
    with pytest.raises(lyzflow.InputError, match="must keep the restriction of lyz"):
        lyzflow.Config(
            **SETTINGS, restrict=restrict, variations={"a": {"restrict": {}, "source": "a"}}
        )


def test_the_refusal_of_a_large_state_gives_lines_that_make_it_fit(cli, files, tmp_path):
    text = 'harmonic = [2, 3]\nsubsamples = 200\nclasses = {cent = "0:100:100"}\n'
    text += 'bins = {pt = "0:4:40"}\n'
    (path := tmp_path / "large.toml").write_text(text)
    refusal = cli("run", files[0], "-c", path).err
    ((size, lines),) = re.findall(r"would be (\S+) MB .* \[restrict\]:\n((?:.*\n)*)", refusal)
    assert lines in re.sub("\n +", "\n", cli("run", files[0], "-c", path, "--dry-run").out)
    path.write_text(f"{text}[restrict]\n{lines}")
    assert f"state        {size} MB." in cli("run", files[0], "-c", path, "--dry-run").out
    path.write_text(f"{text}[restrict]\nlyz = {{harmonic = 2}}\nangles = 3")
    assert cli("run", files[0], "-c", path).refused('"angles" is inside [restrict]')
